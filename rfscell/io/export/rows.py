"""A result's tables, read in parts so that a large one need not fit in memory."""

from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rfscell._ext.kdtree import PointTree
from rfscell.core.types import Floats, Integers
from rfscell.result import Result, column_names, edges_of, link_probabilities, read_columns

_BLOCK_ROWS = 2**16  # as in a chunk of the store


class Rows:
    """Those of the named columns that the tracks or the detections have. Both are ordered by frame.

    Attributes:
        frames: Every frame of the movie, with or without rows.
    """

    def __init__(self, result: Result, group: str, names: Iterable[Hashable] | None = None) -> None:
        self._tree, self._group = result.tree, group
        self._loaded: pd.DataFrame | None = vars(result).get(group)  # The user may have added columns.
        present = list(column_names(result.tree, group) if self._loaded is None else self._loaded)
        self.columns = present if names is None else [name for name in names if name in present]
        self.frames: Integers = result.tree["frame"].to_numpy()
        self._block = range(0), self.read(rows=slice(0))

    def __len__(self) -> int:
        return self._tree[self._group].sizes["row"] if self._loaded is None else len(self._loaded)

    def read(self, names: Iterable[Hashable] | None = None, rows: slice = slice(None)) -> pd.DataFrame:
        """Some columns of some rows, with the rows' numbers as the index."""
        names = self.columns if names is None else list(names)
        if self._loaded is None:
            table = read_columns(self._tree, self._group, names, rows)
        else:
            table = self._loaded.iloc[rows][names]
        return table.set_axis(pd.RangeIndex(len(self))[rows])

    def blocks(self, names: Iterable[Hashable] | None = None) -> Iterator[pd.DataFrame]:
        """All rows in at least one block."""
        for start in range(0, max(len(self), 1), _BLOCK_ROWS):
            yield self.read(names, slice(start, start + _BLOCK_ROWS))

    @cached_property
    def counts(self) -> Integers:
        """The number of rows in each frame."""
        counts = np.zeros(len(self.frames), np.int64)
        for block in self.blocks(["frame"]):
            counts += np.bincount(np.searchsorted(self.frames, block["frame"]), minlength=len(counts))
        return counts

    def of_frame(self, place: int) -> pd.DataFrame:
        """The rows of a frame, which is named by its place in `frames`."""
        start = int(self.counts[:place].sum())
        stop = start + int(self.counts[place])
        held, table = self._block
        if not held.start <= start <= stop <= held.stop:
            held = range(start - start % _BLOCK_ROWS, stop + -stop % _BLOCK_ROWS)
            self._block = held, table = held, self.read(rows=slice(held.start, held.stop))
        return table.iloc[start - held.start : stop - held.start]


class Links(NamedTuple):
    """The links of the forest, as rows of the tracks, and the `family` of every row."""

    earlier: Integers
    later: Integers
    probability: Floats
    family: Integers


def links_of(result: Result) -> Links:
    """A link may join any two rows, so this takes five whole columns of the tracks."""
    blocks = Rows(result, "tracks", ["frame", "id", "parent", "detected", "link_probability"]).blocks()
    tracks = pd.concat(block.astype(dict.fromkeys(["id", "parent"], np.int32)) for block in blocks)
    founders = read_columns(result.tree, "lineage", ["id", "family"]).set_index("id")["family"]
    probability = link_probabilities(tracks)
    earlier, later = edges_of(tracks)
    return Links(earlier, later, probability[later], tracks["id"].map(founders).to_numpy(np.int64))


def scale_of(result: Result) -> Floats:
    """The physical length of a step along x, y and z."""
    return np.array(result.tree.attrs["scale"] or [1.0] * len(result.tree.attrs["axes"]), float)


def extent_of(result: Result) -> tuple[Floats, Floats]:
    """The least and the greatest position along x, y and z."""
    positions = Rows(result, "tracks", result.tree.attrs["axes"])
    ends = pd.concat(block.agg(["min", "max"]) for block in positions.blocks()).fillna(0).to_numpy(float)
    return ends.min(axis=0), ends.max(axis=0)


def spacing_of(result: Result) -> float | None:
    """The median physical distance to the nearest cell in the fullest frame, if it has two."""
    positions = Rows(result, "tracks", result.tree.attrs["axes"])
    fullest = positions.of_frame(int(positions.counts.argmax()))
    points = np.unique(fullest.to_numpy(float) * scale_of(result), axis=0)
    return float(np.median(PointTree(points).spacings(points))) if len(points) > 1 else None
