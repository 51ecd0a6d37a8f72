"""Counting the cells and the divisions in each frame of sampled forests."""

import numpy as np

from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats, Integers
from rfscell.smooth.events import CELLS, Event
from rfscell.smooth.graph import Graph
from rfscell.smooth.weights import Laws


class Census:
    """The count changes only where a cell comes, divides or goes; when it does so unseen is drawn."""

    def __init__(self, laws: Laws, graph: Graph, random: np.random.Generator) -> None:
        self._laws, self._graph, self._random = laws, graph, random
        change = np.zeros(len(Event), np.int8)
        change[[Event.DIVISION, Event.HIDDEN_DIVISION]] = 1
        self._change = np.zeros(len(graph.ways), np.int8)
        events = graph.events
        self._change[graph.hub_ways] = change[events.event] + CELLS[events.kind] * (
            (events.event == Event.START) * 1 - (events.event == Event.END)
        )
        self._ways: list[Integers] = []

    def add(self, ways: Integers) -> None:
        """A sample."""
        self._ways.append(ways[self._change.take(ways) != 0])

    def counts(self) -> tuple[Integers, Integers]:
        """The cells and the divisions in each sample and frame."""
        laws, graph, scene = self._laws, self._graph, self._laws.scene
        sample = np.repeat(np.arange(len(self._ways)), [len(ways) for ways in self._ways])
        ways, which = np.unique(np.concatenate(self._ways), return_inverse=True)
        event, node = graph.event[ways], graph.node[ways]
        at_least = np.zeros((len(ways), len(laws.visibility.runs)))
        at_least[event == Event.END] = laws.fates.lingering(node[event == Event.END])
        at_least[event == Event.START, :-1] = laws.arrivals.waiting(node[event == Event.START])
        late = division_delays(laws, graph, ways[event == Event.DIVISION])
        at_least[event == Event.DIVISION, : late.shape[1] - 1] = 1 - np.cumsum(late, axis=1)[:, :-1]
        unseen, begins = (
            _lengths(at_least, which, self._random.random(len(which))),
            event[which] == Event.START,
        )
        slot = scene.slot[node[which]]
        frame = np.where(
            begins,
            scene.times[slot - unseen * begins],
            scene.times[np.minimum(slot + unseen, len(scene.times) - 1)] + 1,
        )
        frames, change = scene.movie.frames + 1, self._change[ways][which]
        born = (change > 0) & ~begins
        changes, divisions = (
            sum_by(sample * frames + frame, values, len(self._ways) * frames)
            .reshape(-1, frames)[:, :-1]
            .astype(int)
            for values in (change, born)
        )
        cells = np.cumsum(changes, axis=1)
        cells[:, scene.times] += self._random.poisson(
            self._never_detected(cells.mean(axis=0)[scene.times]), (len(self._ways), len(scene.times))
        )
        return cells, divisions

    def _never_detected(self, cells: Floats) -> Floats:
        """The expected daughters, newcomers and first cells in each frame that no detection ever shows."""
        visibility, (death, _, division) = self._laws.visibility, self._laws.model.fate.typical()
        arriving = np.r_[cells[0], 2 * division * cells[:-1] + self._laws.arrivals.rate]
        so_far = np.zeros(len(cells) + 1)  # the last place stands for the frame before the first
        for slot, missed in enumerate(visibility.missed):
            so_far[slot] = missed * (arriving[slot] + (1 - death) * so_far[slot - 1])
        return so_far[:-1] * (death + (1 - death) * visibility.never)


def division_delays(laws: Laws, graph: Graph, ways: Integers) -> Floats:
    """For some divisions, the probability that the mother was missed 0, 1, 2, ... times first."""
    one, other = (graph.edges.take(edge) for edge in graph.states["edge"][graph.ways["state"][ways]].T)
    weights = laws.division_times(one, other, len(laws.visibility.runs))
    weights[:, 0] += 1e-300
    return weights / weights.sum(axis=1, keepdims=True)


def _lengths(at_least: Floats, which: Integers, uniform: Floats) -> Integers:
    """Draw lengths from rows of the probabilities that they reach 1, 2, ..."""
    lengths, going = np.zeros(len(which), int), np.arange(len(which))
    for column in at_least.T:
        going = going[uniform[going] < column[which[going]]]
        lengths[going] += 1
    return lengths
