"""Tracks as a graph on the sides of their detections and on their missed steps."""

from functools import cached_property

import numpy as np
import pandas as pd

from rfscell.core.posterior import follow
from rfscell.core.sides import sides
from rfscell.core.types import Integers


class Branches:
    """Whole families of tracks.

    Attributes:
        holder: The detection that holds each step's cell, alone or with others; -1 where it was missed.
        previous: The step before each, or -1.
        key: Names a step. That of a detected one is the same in any forest.
        entry, exit: The vertices by which each step is reached and left.
    """

    def __init__(self, tracks: pd.DataFrame, first_key: int) -> None:
        """The keys of other steps than detected ones fall from `first_key`, which is negative."""
        self.tracks, self.ids = tracks, tracks["id"].to_numpy()
        self.detection, self.frame = tracks["detection"].to_numpy(), tracks["frame"].to_numpy()
        self.holder = np.maximum(self.detection, tracks["shared_detection"].to_numpy())
        own = first_key - np.arange(len(tracks))
        self.key = np.where(self.detection >= 0, 2 * self.detection + 1, own)
        self.entry, self.exit = np.where(self.holder >= 0, sides(self.holder), own)
        steps = pd.Index(self.ids << 32 | self.frame)
        same, mothers = (
            steps.get_indexer(pd.Index(ids << 32 | self.frame - 1))
            for ids in (self.ids, tracks["parent"].to_numpy())
        )
        self.previous = np.where(same >= 0, same, mothers)

    @cached_property
    def ties(self) -> Integers:
        """Each step with the one before, and the two sides of each clump."""
        later, clumps = np.flatnonzero(self.previous >= 0), self.holder[self.holder != self.detection]
        return np.hstack([[self.exit[self.previous[later]], self.entry[later]], sides(clumps)])

    def _last(self, detections: Integers) -> Integers:
        """For each step, the latest of these before it on its branch, or -1."""
        so_far = detections[follow(self.previous, (detections >= 0) | (self.previous < 0))]
        return np.append(so_far, -1)[self.previous]

    @cached_property
    def last_holder(self) -> Integers:
        """The detection that held each step's cell last, or -1."""
        return self._last(self.holder)

    @cached_property
    def source(self) -> Integers:
        """The detection that each step's own follows, through any clumps, or -1."""
        return np.where(self.detection >= 0, self._last(self.detection), -1)

    def links(self, targets: Integers) -> set[tuple[int, int]]:
        """The reported links between detections of single cells, into some of them."""
        return {link for link in _pairs(self.source, self.detection, targets) if link[0] >= 0}

    def edges(self, targets: Integers) -> set[tuple[int, int]]:
        """The detections, clumps included, that some follow directly; -1 for a cell with no past."""
        return _pairs(self.last_holder, self.holder, targets)

    def at(self, keys: Integers, values: np.ndarray, missing: float) -> np.ndarray:
        """The values of the steps with some keys."""
        return np.append(values, missing)[pd.Index(self.key).get_indexer(pd.Index(keys))]


def _pairs(source: Integers, target: Integers, wanted: Integers) -> set[tuple[int, int]]:
    rows = np.isin(target, wanted)
    return set(zip(source[rows].tolist(), target[rows].tolist(), strict=True))
