"""Counting cells and divisions over posterior samples."""

from typing import NamedTuple

import numpy as np

from rfscell.core.types import Floats, Integers
from rfscell.smooth.choice import Samples
from rfscell.smooth.graph import LONGEST_UNSEEN, Graph


class Census(NamedTuple):
    """A row for each sample: every detection's predecessor, and each frame's cells and divisions."""

    predecessors: Integers
    cells: Integers
    divisions: Integers


def take_census(graph: Graph, samples: Samples, seed: int) -> Census:
    """The count changes only where a cell comes, divides or goes; when it does so unseen is drawn."""
    frame, frames, count = graph.scene.frame, len(graph.scene.counts), len(graph.scene)
    predecessors = np.full((len(samples), count + 1), -1, np.int32)  # the last column takes unused claims
    claimant = np.where(graph.is_clutter, -2, graph.row).astype(np.int32)
    delay, begun, ended, parted = graph.ways["delay"], [], [], np.zeros((len(samples), frames), int)
    random = np.random.default_rng(seed)
    for number, predecessor in enumerate(predecessors):
        chosen = samples[number]
        first, pairs = graph.first[chosen], chosen[graph.second[chosen] >= 0]
        predecessor[first], predecessor[graph.second[pairs]] = claimant[chosen], claimant[pairs]
        late = random.random(len(pairs)) < graph.ways["aside"][pairs]  # the mother was missed first
        wait = np.where(late, np.maximum(delay[pairs], 2), 1)
        parted[number] = np.bincount(frame[graph.row[pairs]] + wait, minlength=frames)
        begun.append(number * count + np.flatnonzero(predecessor[:-1] == -1))
        ended.append(number * count + np.flatnonzero(first < 0))
    predecessors, changes = predecessors[:, :-1], parted.ravel().copy()
    for events, chances, direction in (
        (np.concatenate(begun), graph.priors.waiting, -1),
        (np.concatenate(ended), graph.priors.lingering, 1),
    ):
        sample, row = np.divmod(events, count)
        rows, which = np.unique(row, return_inverse=True)
        unseen = _lengths(chances(rows, LONGEST_UNSEEN), which, random.random(len(row)))
        when = frame[row] + (unseen + 1 if direction > 0 else -unseen)
        changes -= direction * np.bincount((sample * frames + when)[when < frames], minlength=len(changes))
    cells = np.cumsum(changes.reshape(parted.shape), axis=1)
    never_detected = graph.priors.never_detected(cells.mean(axis=0), parted.sum() / max(cells.sum(), 1))
    return Census(predecessors, cells + random.poisson(never_detected, cells.shape), parted)


def _lengths(at_least: Floats, which: Integers, uniform: Floats) -> Integers:
    """Draw lengths from rows of the probabilities that they reach 1, 2, ..."""
    lengths, going = np.zeros(len(which), int), np.arange(len(which))
    for column in at_least.T:
        going = going[uniform[going] < column[which[going]]]
        lengths[going] += 1
    return lengths


def distributions(counts: Integers) -> Floats:
    """For each frame, the share of the samples with each count."""
    width, frames = counts.max() + 1, counts.shape[1]
    tally = np.bincount((np.arange(frames) * width + counts).ravel(), minlength=frames * width)
    return tally.reshape(frames, width) / len(counts)
