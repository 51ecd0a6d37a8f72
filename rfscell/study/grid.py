"""One grid for the intensity of all runs, each of which draws its maps around its own detections."""

import numpy as np
import xarray as xr

from rfscell.core.detections import axes_of
from rfscell.core.types import Floats
from rfscell.study.scenario import Scene

_BINS = 48
_MOST_BLOCKS = 5
_PLANES = {"": "yx", "_xz": "zx", "_yz": "zy"}


class Grid:
    """Bins over the field, over the truth's velocities, and over a few blocks of frames.

    Attributes:
        dimensions: Those of each map, by its name.
    """

    def __init__(self, scene: Scene) -> None:
        axes, field, frames = axes_of(scene.truth), scene.model.field, scene.frames
        steps = scene.truth.sort_values("frame").groupby("id")[axes].diff().abs()
        reach = 1.5 * steps.quantile(0.99)
        self._blocks = np.r_[frames[:: -(-len(frames) // _MOST_BLOCKS)], frames.stop]
        self._edges = {}
        for axis, lower, upper in zip(axes, field.lower, field.upper, strict=True):
            self._edges[axis] = np.linspace(lower, upper, _BINS + 1)
            self._edges[f"velocity_{axis}"] = np.linspace(-1, 1, _BINS + 1) * (
                reach[axis] if reach[axis] > 0 else 1
            )
        self.dimensions = {
            kind + suffix: ("block", *(prefix + axis for axis in plane))
            for kind, prefix in (("position", ""), ("velocity", "velocity_"))
            for suffix, plane in _PLANES.items()
            if set(plane) <= set(axes)
        }

    @property
    def coordinates(self) -> xr.Dataset:
        """The bins' centres, and each block's first frame."""
        centres = {name: (edges[1:] + edges[:-1]) / 2 for name, edges in self._edges.items()}
        return xr.Dataset(coords={"first_frame": ("block", self._blocks[:-1]), **centres})

    def maps(self, intensity: xr.Dataset) -> dict[str, np.ndarray]:
        """A result's maps on this grid, with their totals kept."""
        blocks = np.r_[intensity["first_frame"].values, self._blocks[-1]]
        in_time = _overlaps(self._blocks, blocks) / np.diff(self._blocks)[:, None]
        maps = {}
        for name, (_, *axes) in self.dimensions.items():
            down, across = (self._shares(axis, intensity[axis].values) for axis in axes)
            averaged = np.tensordot(in_time, intensity[name].values, 1)
            maps[name] = (down @ averaged @ across.T).astype(np.float32)
        return maps

    def _shares(self, axis: str, centres: Floats) -> Floats:
        """The share of each of a result's bins that falls in each of ours. The outer ones take the rest."""
        width = centres[1] - centres[0]
        ours = np.r_[-np.inf, self._edges[axis][1:-1], np.inf]
        return _overlaps(ours, np.r_[centres - width / 2, centres[-1] + width / 2]) / width


def _overlaps(rows: Floats, columns: Floats) -> Floats:
    """The length that each pair of bins has in common, given the edges of both."""
    return np.maximum(np.minimum.outer(rows[1:], columns[1:]) - np.maximum.outer(rows[:-1], columns[:-1]), 0)
