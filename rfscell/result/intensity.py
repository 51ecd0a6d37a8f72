"""The intensity as heat maps over position and over velocity."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import xarray as xr

from rfscell.core.movie import Movie
from rfscell.core.numerics import ndtr
from rfscell.core.posterior import Intensity, sum_by
from rfscell.core.types import Floats, Integers
from rfscell.result.tables import dataset_of

_BINS = 48
_MOST_BLOCKS = 128
_NARROWEST = 0.25  # in bins; anything narrower counts as a point
_OCTAVES = 6  # of width
_RANGE_SAMPLE = 20_000


def intensity_maps(movie: Movie, intensities: Mapping[str, Intensity]) -> xr.Dataset:
    """The maps of each intensity, under its prefix and on one grid, in the input's units."""
    dimension, length = movie.dimension, -(-movie.frames // _MOST_BLOCKS)
    block_frames = np.bincount(np.arange(movie.frames) // length)
    scale = np.tile(movie.scale, 2)
    edges = _edges(movie, intensities[""])
    names = [f"{kind}{axis}" for kind in ("", "velocity_") for axis in "xyz"[:dimension]]
    planes = {"": (0, 1), "_xz": (0, 2), "_yz": (1, 2)} if dimension == 3 else {"": (0, 1)}
    variables: dict[str, tuple[list[str], np.ndarray]] = {}
    views = {
        kind + suffix: [offset + plane[1], offset + plane[0]]
        for kind, offset in (("position", 0), ("velocity", dimension))
        for suffix, plane in planes.items()
    }
    drawn = {}
    for prefix, intensity in intensities.items():
        if id(intensity) not in drawn:
            maps = {name: _HeatMap(len(block_frames), axes, edges) for name, axes in views.items()}
            for some in intensity.in_blocks():
                for one in maps.values():
                    one.add(some, some.frame // length)
            frames = block_frames[:, None, None].astype(np.float32)
            drawn[id(intensity)] = {name: one.blurred() / frames for name, one in maps.items()}
        for name, axes in views.items():
            variables[prefix + name] = (
                ["block", *(names[axis] for axis in axes)],
                drawn[id(intensity)][name],
            )
    centres = (edges[:, 1:] + edges[:, :-1]) / 2 / scale[:, None]
    variables["first_frame"] = (["block"], movie.first_frame + length * np.arange(len(block_frames)))
    return dataset_of(variables, dict(zip(names, centres, strict=True))).set_coords("first_frame")


def _edges(movie: Movie, intensity: Intensity) -> Floats:
    """The bins' edges for each part of the state: around the detections, and around most velocities."""
    dimension = movie.dimension
    points = movie.points if len(movie.points) else np.zeros((1, dimension))
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.maximum(0.02 * (high - low), 1e-3 * ((high - low).max() or 1))
    stride, reaches = 1 + len(intensity.frame) // _RANGE_SAMPLE, []
    for _, weight, state, variance, _ in intensity.in_blocks():
        likely = np.flatnonzero(weight >= 0.5)[::stride]
        reaches.append(np.abs(state[likely, dimension:]) + 2 * np.sqrt(variance[likely, dimension:]))
    reach = np.concatenate(reaches)
    fastest = 1.5 * np.quantile(reach, 0.9, axis=0) if len(reach) else np.ones(dimension)
    fastest = np.where(fastest > 0, fastest, 1)
    return np.linspace(np.r_[low - margin, -fastest], np.r_[high + margin, fastest], _BINS + 1).T


class _HeatMap:
    """Gaussians of like width are binned by their means and blurred together."""

    def __init__(self, blocks: int, axes: list[int], edges: Floats) -> None:
        self._shape, self._axes = (blocks, _BINS, _BINS), axes
        self._low, self._width = edges[axes, 0], edges[axes, 1] - edges[axes, 0]
        self._counts = defaultdict[int, Floats](lambda: np.zeros(blocks * _BINS**2, np.float32))
        self._variances = np.zeros((2, _OCTAVES + 1))

    def add(self, intensity: Intensity, block: Integers) -> None:
        parts = list(zip(self._axes, self._low, self._width, strict=True))
        row, column = (
            np.clip((intensity.state[:, axis] - low) / step, 0, _BINS - 1).astype(int)
            for axis, low, step in parts
        )
        place, weight = (block * _BINS + row) * _BINS + column, intensity.weight.astype(float)
        variance = [intensity.variance[:, axis] / step**2 for axis, _, step in parts]
        ratio = np.clip((variance[0] + variance[1]) / 2 / _NARROWEST**2, 1, 4**_OCTAVES)
        octave = np.log2(ratio).astype(int) // 2
        self._variances += [sum_by(octave, weight * part, _OCTAVES + 1) for part in variance]
        for level in np.flatnonzero(sum_by(octave, weight)).tolist():
            own = np.flatnonzero(octave == level)
            first = place[own].min()
            counts = sum_by(place[own] - first, weight[own])
            self._counts[level][first : first + len(counts)] += counts

    def blurred(self) -> Floats:
        distance = np.subtract.outer(np.arange(_BINS), np.arange(_BINS))
        total = np.zeros(self._shape, np.float32)
        for level, counts in sorted(self._counts.items()):
            sds = np.sqrt(self._variances[:, level] / (counts.sum(dtype=float) + 1e-300)) + 1e-9
            down, across = (ndtr((distance + 0.5) / sd) - ndtr((distance - 0.5) / sd) for sd in sds)
            total += _conserving(down) @ counts.reshape(self._shape) @ _conserving(across).T
        return total


def _conserving(blur: Floats) -> Floats:
    """Keep what would spill over the edge, so that a map adds up to the expected count."""
    return np.where(blur > 1e-9, blur / blur.sum(axis=0), 0).astype(np.float32)
