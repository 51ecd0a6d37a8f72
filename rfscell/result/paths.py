"""Each track's own detections, for measuring along it with a few arrays in memory at a time."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.types import Booleans, Floats, Integers
from rfscell.result.columns import finite, read_column, read_columns
from rfscell.result.units import Units

_LIFE = ["id", "parent", "family", "generation", "first_frame", "last_frame", "divides"]


class Paths:
    """The detections that belong to one cell each, ordered by track and then by frame.

    Attributes:
        lineage: A row for each track.
        rows: Each detection's row in the store's `detections`.
        track: Its track's row in `lineage`.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree, self.units = tree, Units.of(tree)
        self.lineage = read_columns(tree, "lineage", [*_LIFE, "division_probability"])
        self._track_of = pd.Index(self.lineage["id"]).get_indexer
        track = self._track_of(read_column(tree, "detections", "id")).astype(np.int32)
        self.rows = np.argsort(track, kind="stable")[np.count_nonzero(track < 0) :].astype(np.int32)
        self.track = track[self.rows]

    def column(self, name: Hashable) -> Floats:
        """A numeric column of `detections`, NaN where it is missing or infinite."""
        return finite(read_column(self.tree, "detections", name))[self.rows]

    @cached_property
    def place(self) -> Integers:
        """Each detection's frame, counted from 0 without steps."""
        return self.units.place(self.column("frame")).astype(np.int32)

    @cached_property
    def continues(self) -> Booleans:
        """Whether a detection follows another of its track."""
        return np.diff(self.track, prepend=-1) == 0

    @cached_property
    def ends(self) -> tuple[Integers, Integers]:
        """Each track's first and last detection; -1 if it has none of its own."""
        counts = np.bincount(self.track, minlength=len(self.lineage))
        stops = np.cumsum(counts)
        return np.where(counts, stops - counts, -1), np.where(counts, stops - 1, -1)

    @cached_property
    def mothers(self) -> Integers:
        """The row of each track's mother, or -1."""
        return self._track_of(self.lineage["parent"])

    def positions(self, axis: str) -> Floats:
        """Along one axis, in the unit of length."""
        return self.column(axis) * self.tree.attrs["scale"]["xyz".index(axis)]

    def steps(self) -> tuple[Floats, Floats]:
        """The length and duration of the step to each detection.

        A track's first has neither, and one over a gap, which would seem slow, has no duration.
        """
        squares = np.where(self.continues, 0, np.nan)
        for axis in self.tree.attrs["axes"]:
            squares[1:] += np.diff(self.positions(axis)) ** 2
        is_direct = self.continues & (np.diff(self.place, prepend=0) == 1)
        durations = np.diff(self.units.times, prepend=np.nan)[self.place]
        return np.sqrt(squares), np.where(is_direct, durations, np.nan)

    def sums(self, values: Floats) -> Floats:
        """For each track, the sum of the values that are known; NaN if none is."""
        known = ~np.isnan(values)
        track, tracks = self.track[known], len(self.lineage)
        sums = np.bincount(track, values[known], tracks)
        return np.where(np.bincount(track, minlength=tracks), sums, np.nan)

    def means(self, values: Floats) -> Floats:
        """For each track, the mean of the values that are known."""
        return self.sums(values) / self.sums(np.where(np.isnan(values), np.nan, 1))

    def predecessors(self) -> Integers:
        """The reported forest, in the form of a posterior sample."""
        (first, last), previous = self.ends, np.full(self.tree["detections"].sizes["row"], -2, np.int32)
        previous[self.rows] = np.where(self.continues, np.roll(self.rows, 1), -1)
        daughters = (first >= 0) & (self.mothers >= 0) & (last[self.mothers] >= 0)
        previous[self.rows[first[daughters]]] = self.rows[last[self.mothers[daughters]]]
        return previous


def at(values: np.ndarray, places: Integers, missing: float = np.nan) -> Floats:
    """The values at some places, and `missing` where the place is -1."""
    picked = np.full(len(places), missing, float)
    picked[places >= 0] = values[places[places >= 0]]
    return picked
