"""The intensity as heat maps over position and over velocity."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtr

from rfscell.core.movie import Movie
from rfscell.core.posterior import Presence, sum_by
from rfscell.core.types import Floats, Integers
from rfscell.result.tables import dataset_of

_BINS = 48
_MOST_BLOCKS = 128
_NARROWEST = 0.25  # in bins; anything narrower counts as a point
_RANGE_SAMPLE = 20_000


def intensity(movie: Movie, presences: Mapping[str, Presence]) -> xr.Dataset:
    """The maps of each presence, under its prefix and on one grid, in the input's units."""
    dimension, length = movie.dimension, -(-movie.frames // _MOST_BLOCKS)
    block_frames = np.bincount(np.arange(movie.frames) // length)
    scale = np.tile(movie.scale, 2)
    edges = _edges(movie, presences[""])
    names = [f"{kind}{axis}" for kind in ("", "velocity_") for axis in "xyz"[:dimension]]
    planes = {"": (0, 1), "_xz": (0, 2), "_yz": (1, 2)} if dimension == 3 else {"": (0, 1)}
    variables: dict[str, tuple[list[str], np.ndarray]] = {}
    drawn = {}
    for prefix, presence in presences.items():
        for kind, offset in (("position", 0), ("velocity", dimension)):
            for suffix, plane in planes.items():
                axes = [offset + plane[1], offset + plane[0]]
                if (key := (id(presence), *axes)) not in drawn:
                    counts = _heat_map(presence, presence.frame // length, len(block_frames), axes, edges)
                    drawn[key] = counts / block_frames[:, None, None].astype(np.float32)
                variables[prefix + kind + suffix] = (["block", *(names[axis] for axis in axes)], drawn[key])
    centres = (edges[:, 1:] + edges[:, :-1]) / 2 / scale[:, None]
    variables["first_frame"] = (["block"], movie.first_frame + length * np.arange(len(block_frames)))
    return dataset_of(variables, dict(zip(names, centres, strict=True))).set_coords("first_frame")


def _edges(movie: Movie, presence: Presence) -> Floats:
    """The bins' edges for each part of the state: around the detections, and around most velocities."""
    dimension = movie.dimension
    points = movie.points if len(movie.points) else np.zeros((1, dimension))
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.maximum(0.02 * (high - low), 1e-3 * ((high - low).max() or 1))
    likely = np.flatnonzero(presence.weight >= 0.5)
    likely = likely[:: 1 + len(likely) // _RANGE_SAMPLE]
    reach = np.abs(presence.state[likely, dimension:]) + 2 * np.sqrt(presence.variance[likely, dimension:])
    fastest = 1.5 * np.quantile(reach, 0.9, axis=0) if len(likely) else np.ones(dimension)
    fastest = np.where(fastest > 0, fastest, 1)
    return np.linspace(np.r_[low - margin, -fastest], np.r_[high + margin, fastest], _BINS + 1).T


def _heat_map(presence: Presence, block: Integers, blocks: int, axes: list[int], edges: Floats) -> Floats:
    """Gaussians of like width are binned by their means and blurred together."""
    width = edges[axes, 1] - edges[axes, 0]
    row, column = (
        np.clip((presence.state[:, axis] - edges[axis, 0]) / step, 0, _BINS - 1).astype(int)
        for axis, step in zip(axes, width, strict=True)
    )
    place = (block * _BINS + row) * _BINS + column
    variance = [presence.variance[:, axis] / step**2 for axis, step in zip(axes, width, strict=True)]
    octave = np.log2(np.clip((variance[0] + variance[1]) / 2 / _NARROWEST**2, 1, 4**6)).astype(int) // 2
    distance = np.subtract.outer(np.arange(_BINS), np.arange(_BINS))
    total = np.zeros((blocks, _BINS, _BINS), np.float32)
    for level in np.flatnonzero(sum_by(octave, presence.weight)):
        own = np.flatnonzero(octave == level)
        weight = presence.weight[own]
        counts = sum_by(place[own], weight, total.size).astype(np.float32).reshape(total.shape)
        sds = (np.sqrt(np.average(part[own], weights=weight)) + 1e-9 for part in variance)
        down, across = (ndtr((distance + 0.5) / sd) - ndtr((distance - 0.5) / sd) for sd in sds)
        total += _conserving(down) @ counts @ _conserving(across).T
    return total


def _conserving(blur: Floats) -> Floats:
    """Keep what would spill over the edge, so that a map adds up to the expected count."""
    return np.where(blur > 1e-9, blur / blur.sum(axis=0), 0).astype(np.float32)
