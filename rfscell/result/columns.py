"""What the measurements need of a store: its clock, its units, and a few columns at a time."""

from collections.abc import Hashable, Iterable
from contextlib import AbstractContextManager
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from rfscell.core.detections import LIKELIHOOD_COLUMNS
from rfscell.core.types import Floats, Integers
from rfscell.result.store import reading
from rfscell.result.tables import dataset_to_table

_NO_MEASUREMENTS = {"frame", "time_h", "id", "detection", "label", "x", "y", "z", *LIKELIHOOD_COLUMNS}


class Units(NamedTuple):
    """A movie's times and lengths: hours where the store knows them, and frames otherwise.

    Attributes:
        frames: The frames' numbers in the input, which may rise in steps.
        times: The time of each.
        length: The name of the physical unit of length.
    """

    frames: Integers
    times: Floats
    in_hours: bool = False
    length: str = "units"

    @classmethod
    def of(cls, tree: xr.DataTree) -> Self:
        """Those of a movie's store."""
        frames, in_hours = np.asarray(tree["frame"]), "time_h" in tree.variables
        with reading_from(tree):
            times = np.asarray(tree["time_h"]) if in_hours else frames
        in_pixels = tree.attrs.get("origin") and set(tree.attrs["scale"]) == {1}
        length = tree.attrs.get("unit") or ("pixels" if in_pixels else "units")
        return cls(frames, times.astype(float), in_hours, length)

    @classmethod
    def counted(cls, frames: int, length: str = "") -> Self:
        """Those of frames that count from 0."""
        return cls(np.arange(frames), np.arange(frames, dtype=float), length=length or "units")

    def place(self, frames: ArrayLike) -> Integers:
        """Where frames lie in the movie, counted from 0 without steps."""
        return np.searchsorted(self.frames, np.asarray(frames))

    def at(self, frames: ArrayLike, later: ArrayLike = 0) -> Floats:
        """The times of frames, or of those so many places later."""
        return self.times[self.place(frames) + np.asarray(later, int)]

    @property
    def interval(self) -> float:
        """The usual time between two frames."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 1.0

    @property
    def time(self) -> str:
        return "h" if self.in_hours else "frames"

    @property
    def speed(self) -> str:
        return f"{self.length} per {'min' if self.in_hours else 'frame'}"

    @property
    def speed_factor(self) -> float:
        """Turns length per unit of time into the unit of speed."""
        return 1 / 60 if self.in_hours else 1.0


def column_names(tree: xr.DataTree, group: str) -> dict[Hashable, str]:
    """A table's columns, each with the name of its variable."""
    attributes = tree.children[group].attrs
    return {attributes["names"].get(stored, stored): stored for stored in attributes["columns"]}


def reading_from(tree: xr.DataTree) -> AbstractContextManager[None]:
    """A block in which a failure to read names the tree's store."""
    return reading(tree.encoding.get("source", "the result"))


def read_columns(
    tree: xr.DataTree, group: str, names: Iterable[Hashable] | None = None, rows: slice = slice(None)
) -> pd.DataFrame:
    """A table, or those of the named columns that it has. The others' chunks are not read."""
    with reading_from(tree):
        stored, dataset = column_names(tree, group), tree.children[group].to_dataset(inherit=False)
        wanted = [
            stored[name] for name in dict.fromkeys(stored if names is None else names) if name in stored
        ]
        return dataset_to_table(dataset.isel(row=rows).assign_attrs(columns=wanted))


def measurement_names(tree: xr.DataTree) -> list[Hashable]:
    """The numeric columns that came with the input or were measured in its images."""
    of_tracks, variables = column_names(tree, "tracks"), tree.children["detections"].variables
    return [
        name
        for name, stored in column_names(tree, "detections").items()
        if name in of_tracks
        and name not in _NO_MEASUREMENTS
        and variables[stored].dtype.kind in "iuf"
        and not variables[stored].attrs.keys() & {"categories", "time_dtype"}
    ]


def physical_points(tree: xr.DataTree, table: pd.DataFrame) -> Floats:
    """A table's positions in the unit of length."""
    return np.ascontiguousarray(table[list(tree.attrs["axes"])].to_numpy(float) * tree.attrs["scale"])


def finite(column: pd.Series) -> Floats:
    """A numeric column as floats, NaN where it is missing or infinite."""
    values = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)
