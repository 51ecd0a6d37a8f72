"""A table of tracks, checked and turned into arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.types import Floats, Integers

_MOST_FRAMES = 10_000_000


@dataclass(frozen=True)
class Forest:
    """Cells ordered by track and then frame.

    Attributes:
        row: Each cell's place in the table it came from.
        track: Its track, counted from 0.
        previous: The cell it follows, in its own track or its parent's, or -1.
    """

    row: Integers
    frame: Integers
    track: Integers
    points: Floats
    previous: Integers

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def successors(self) -> Integers:
        """How many cells follow each cell: more than one in a division."""
        return np.bincount(self.previous + 1, minlength=len(self) + 1)[1:]

    @property
    def mothers(self) -> Integers:
        return np.flatnonzero(self.successors > 1)

    @property
    def link_count(self) -> int:
        return int(self.successors.sum())

    @property
    def track_count(self) -> int:
        return int(self.track.max(initial=-1)) + 1


def read_forests(tracks: pd.DataFrame, truth: pd.DataFrame) -> tuple[Forest, Forest]:
    """Both tables' forests, over the truth's axes."""
    axes = ["x", "y", "z"] if "z" in truth else ["x", "y"]
    return _read_forest(tracks, axes, "the tracks"), _read_forest(truth, axes, "the truth")


def frame_range(found: Forest, true: Forest) -> pd.RangeIndex:
    """Every frame from the first to the last of either forest."""
    frames = np.r_[found.frame, true.frame]
    first, last = (int(frames.min()), int(frames.max())) if len(frames) else (0, -1)
    if last - first >= _MOST_FRAMES:
        raise InputError(f"the frames run from {first} to {last}; give frame numbers, not times")
    return pd.RangeIndex(first, last + 1, name="frame")


def count_by_frame(frame: Integers, frames: pd.RangeIndex, weights: Floats | None = None) -> Floats:
    """The number, or the total weight, of the items in each frame."""
    return np.bincount(frame - frames.start, weights, minlength=len(frames)).astype(float)


def _read_forest(table: pd.DataFrame, axes: list[str], name: str) -> Forest:
    try:
        frame, ids = _whole_numbers(table, "frame"), _whole_numbers(table, "id")
        parent = _whole_numbers(table.reindex(columns=["parent"]).fillna(0), "parent")
        points = np.column_stack([_numbers(table, axis) for axis in axes])
        row = np.lexsort([frame, ids])
        track = np.unique(ids[row], return_inverse=True)[1]
        return Forest(row, frame[row], track, points[row], _link(frame[row], ids[row], parent[row]))
    except InputError as error:
        raise InputError(f"in {name}, {error}") from None


def _numbers(table: pd.DataFrame, column: str) -> Floats:
    if column not in table:
        raise InputError(f"there is no column '{column}'; both tables need frame, id and the same axes")
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(f"data row {bad[0]} has '{table[column].iloc[bad[0]]}' for {column}; give a number")
    return values


def _whole_numbers(table: pd.DataFrame, column: str) -> Integers:
    values = _numbers(table, column)
    if len(bad := np.flatnonzero((values % 1 != 0) | (np.abs(values) >= 2**53))):
        raise InputError(
            f"data row {bad[0]} has {values[bad[0]]} for {column}; give a whole number below 2^53"
        )
    return values.astype(np.int64)


def _link(frame: Integers, ids: Integers, parent: Integers) -> Integers:
    """The cell before each cell. A parent must end before its child starts, which rules out cycles."""
    names, firsts, lengths = np.unique(ids, return_index=True, return_counts=True)
    if len(bad := np.flatnonzero((np.diff(ids) == 0) & (np.diff(frame) == 0))):
        raise InputError(
            f"track {ids[bad[0]]} has two rows in frame {frame[bad[0]]}; give each cell its own id"
        )
    if len(bad := np.flatnonzero((parent > 0) & (parent != np.repeat(parent[firsts], lengths)))):
        raise InputError(
            f"track {ids[bad[0]]} changes its parent in frame {frame[bad[0]]}; start a new id there"
        )
    children = firsts[parent[firsts] > 0]
    if len(bad := children[~np.isin(parent[children], names)]):
        raise InputError(
            f"track {ids[bad[0]]} has the parent {parent[bad[0]]}, which has no rows; use 0 for none"
        )
    previous = np.arange(len(ids)) - 1
    previous[firsts] = -1
    previous[children] = np.searchsorted(ids, parent[children], side="right") - 1
    if len(bad := children[frame[previous[children]] >= frame[children]]):
        raise InputError(
            f"track {ids[bad[0]]} starts in frame {frame[bad[0]]}, before its parent {parent[bad[0]]} has "
            "ended; end a track at its division and give both daughters new ids"
        )
    return previous
