"""A choice of events as a forest with a step for each cell in each frame, unseen ones included."""

from typing import NamedTuple

import numpy as np

from rfscell.core.posterior import sum_by
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.smooth.census import division_delays
from rfscell.smooth.events import CELLS, PIECE, Event
from rfscell.smooth.graph import Graph
from rfscell.smooth.identities import Follower
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.weights import Laws


class Forest(NamedTuple):
    """Steps in the order of their frames.

    Attributes:
        holder: The detection that holds the cell, alone or with others; -1 where it was missed.
        offset: From that detection's centre to the cell, where the mask shows it.
        spans: For a mother's detection, the earliest and the latest frame that may be her last; else -1.
    """

    frame: Integers
    previous: Integers
    holder: Integers
    offset: Floats
    spans: Integers


class _Growing:
    """A forest that starts as the detected cells alone, and gains runs of missed steps."""

    def __init__(self, frame: Integers, previous: Integers) -> None:
        self.frame, self.previous = frame.astype(np.int64), previous.astype(np.int64)

    def add_runs(self, after: Integers, first_frame: Integers, lengths: Integers) -> Integers:
        """Add runs that follow some steps, or -1; return the last step of each."""
        ends = len(self.frame) + np.cumsum(lengths)
        place = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        previous = np.where(
            place == 0, np.repeat(after, lengths), len(self.frame) + np.arange(len(place)) - 1
        )
        self.frame = np.r_[self.frame, np.repeat(first_frame, lengths) + place]
        self.previous = np.r_[self.previous, previous]
        return np.where(lengths > 0, ends - 1, after)


def prompt_links(laws: Laws, graph: Graph, of_ways: Floats) -> Floats:
    """The probabilities that each detection's cells are detected in the frame before, and in the next."""
    prompt = np.append(laws.visibility.skipped(graph.edges) == 0, False)[graph.edge] & (CELLS[graph.kind] > 0)
    count = len(laws.scene)
    return sum_by(graph.outgoing * count + graph.node, of_ways * prompt, 2 * count).reshape(2, count)


def grow(
    laws: Laws, graph: Graph, chosen: Integers, also: Booleans, prompt: Floats, verdicts: Verdicts
) -> Forest:
    """The chosen cells, and `also` some lone detections.

    A track goes on beyond its detections while its cell is likelier there than not. It is not, if it
    has `prompt` links that are likely together, though none is likely enough to report.
    """
    scene, (way_in, way_out) = laws.scene, chosen.T
    first, previous, offset = Follower(laws, graph, verdicts).trace(chosen, False)
    holder = np.repeat(np.arange(len(scene)), np.diff(first))
    lone = np.flatnonzero(also & (np.diff(first) == 0))
    steps, forest = (
        len(holder),
        _Growing(scene.frame[np.r_[holder, lone]], np.r_[previous, np.full(len(lone), -1)]),
    )
    frame, slot = scene.frame[holder], scene.slot[holder]

    def frames_for(runs: Integers, slots: Integers) -> Integers:
        return np.abs(scene.times[np.clip(slots + runs, 0, len(scene.times) - 1)] - scene.times[slots])

    mothers, wait = np.flatnonzero(graph.event[way_out[holder]] == Event.DIVISION), np.zeros(steps, int)
    delays = division_delays(laws, graph, way_out[holder[mothers]])
    runs = [(np.cumsum(delays, axis=1) < share).sum(axis=1) for share in (0.05, 0.5, 0.95)]
    wait[mothers], spans = frames_for(runs[1], slot[mothers]), np.full((2, len(scene)), -1)
    spans[:, holder[mothers]] = (
        scene.times[slot[mothers] + runs[0]],
        scene.times[slot[mothers] + runs[2] + 1] - 1,
    )
    reached, later = forest.add_runs(np.arange(steps), frame + 1, wait), np.flatnonzero(previous >= 0)
    since = (frame + wait + 1)[previous[later]]
    filled = forest.add_runs(reached[previous[later]], since, frame[later] - since)
    forest.previous[later] = filled
    limit = laws.model.limits.longest_gap
    last = np.flatnonzero(graph.event[way_out[holder]] == Event.END)
    lingering = laws.fates.lingering(holder[last]) * (1 - prompt[1, holder[last], None])
    stays = frames_for((lingering > 0.5).sum(axis=1), slot[last])
    forest.add_runs(last, frame[last] + 1, stays.clip(max=limit) if limit is not None else stays)
    begun = np.flatnonzero(graph.event[way_in[holder]] == Event.START)
    waiting = laws.arrivals.waiting(holder[begun]) * (1 - prompt[0, holder[begun], None])
    early = frames_for(-(waiting > 0.5).sum(axis=1), slot[begun])
    early = early.clip(max=limit) if limit is not None else early
    filled = forest.add_runs(np.full(len(begun), -1), frame[begun] - early, early)
    forest.previous[begun] = filled

    order = np.argsort(forest.frame, kind="stable")
    place = np.append(np.argsort(order, kind="stable"), -1)
    added = len(order) - steps - len(lone)
    offsets = np.vstack(
        [offset[:, : scene.dimension] * laws.steps.unit, np.zeros((len(order) - steps, scene.dimension))]
    )
    holders = np.r_[holder, lone, np.full(added, -1)]
    return Forest(forest.frame[order], place[forest.previous[order]], holders[order], offsets[order], spans)


def owners_of_pieces(graph: Graph, chosen: Integers) -> Integers:
    """For each piece, the detection of its cell: in its own frame where that is known. -1 for the others."""
    owner, ends = np.full(len(chosen), -1), graph.far_ends
    before, after = ends[chosen[:, 0], 0], ends[chosen[:, 1], 0]
    pieces = np.flatnonzero(graph.kind[chosen[:, 0]] == PIECE)
    for piece in pieces:  # forward from a break
        if before[piece] >= 0:
            cell = before[piece] if graph.event[chosen[piece, 0]] == Event.BREAK else owner[before[piece]]
            owner[piece] = after[cell] if cell >= 0 else -1
    for piece in pieces[::-1]:  # backward from a rejoin
        if owner[piece] < 0 and after[piece] >= 0:
            cell = after[piece] if graph.event[chosen[piece, 1]] == Event.REJOIN else owner[after[piece]]
            owner[piece] = before[cell] if cell >= 0 else -1
    return owner
