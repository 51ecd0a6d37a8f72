"""A store's clock and its units."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfscell.core.types import Floats, Integers
from rfscell.result.columns import reading_from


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
    def area(self) -> str:
        return f"{self.length}\N{SUPERSCRIPT TWO}"

    @property
    def speed(self) -> str:
        return f"{self.length} per {'min' if self.in_hours else 'frame'}"

    @property
    def speed_factor(self) -> float:
        """Turns length per unit of time into the unit of speed."""
        return 1 / 60 if self.in_hours else 1.0
