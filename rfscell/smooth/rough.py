"""A first model, from the distances between successive frames alone."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rfscell._ext.kdtree import PointTree
from rfscell.core.movie import Movie
from rfscell.core.types import Booleans, Floats
from rfscell.model import Model
from rfscell.smooth.laws.fates import newborn_prior
from rfscell.smooth.laws.steps import FINEST, first_mixtures
from rfscell.smooth.scene import Scene, ball_volume

_SAMPLE = 2000
_SAMPLED_FRAMES = 40
_SHARES = np.array([0.04, 0.1, 0.3, 0.5, 0.7, 0.9])
_NEIGHBOURS = 8
_SMALLEST_FIELD = 40  # in steps, along each axis


def field_of(movie: Movie, step: Floats) -> dict[str, list[float]]:
    """The box around the detections. A few cells in a small one would make births look common."""
    low, high = movie.points.min(axis=0), movie.points.max(axis=0)
    margin = np.maximum(_SMALLEST_FIELD * step - (high - low), 0) / 2
    return {"lower": (low - margin).tolist(), "upper": (high + margin).tolist()}


def rough_model(scene: Scene) -> Model:
    """Plain guesses, at the movie's own scale."""
    movie, (step, matched) = scene.movie, _step_scale(scene)
    counts = np.diff(movie.starts)
    count = float(counts[counts > 0].mean())
    spacing = _spacing(movie) or 10 * float(step.mean())
    step *= max(2 * FINEST * spacing / step.max(), 1)
    lengths = tuple(step.tolist())
    shape = step / np.exp(np.log(step).mean())
    beside = {"among_cells": 0.45, "beside_cells": 0.1, "beside_distance": spacing / 2}
    return Model(
        field=field_of(movie, step),
        motion={
            "constant_velocity_weight": 0.0,
            "diffusion_sd": lengths,
            "acceleration_sd": lengths,
            "jolts": True,
        },
        measurement={"sd": tuple(step / 4)},
        fate={"exits": 0.1, "by_frame": True, "age_hazard": newborn_prior(movie.frames).tolist()},
        division={
            "distance": tuple(np.sqrt(3 * step * shape * np.clip(spacing / 2, step.mean(), 8 * step.mean()))),
            "position_sd": tuple(1.5 * step),
            "velocity_sd": lengths,
            "midpoint_spread": 1.5,
            "distance_spread": 0.5,
            "spacing": spacing,
        },
        detection={
            "probability": float(np.clip(np.sqrt(matched), 0.6, 0.9)),
            "by_frame": True,
            "dark_divisions": 0.1,
            "merge_distance": spacing,
        },
        clutter={"rate": count * max(1 - matched, 0.02), **beside},
        birth={
            "rate": 0.003 * count * matched,
            "initial_count": float(counts[counts > 0][0]) * matched,
            "position_sd": tuple(3 * step),
            "velocity_sd": lengths,
            "edge_gain": 10,
            "edge_width": float(2 * step.mean()),
            "among_cells": 0.5,
            "beside_distance": spacing / 2,
        },
        links={"tail": 3, "drift": True, "sd": tuple(step), **first_mixtures(spacing / step.mean())},
    )


def _spacing(movie: Movie) -> float:
    """The median distance between nearest detections of a frame, or 0 if no frame has two."""
    crowded = np.flatnonzero(np.diff(movie.starts) > 1)
    frames = [movie.points[movie.in_frame(frame)] for frame in crowded[:: 1 + len(crowded) // 10]]
    distances = [PointTree(points).spacings(points[:: 1 + len(points) // 200]) for points in frames]
    return float(np.median(np.concatenate(distances))) if frames else 0.0


class _Surroundings(NamedTuple):
    """From a sample of detections to their nearest in some frame, and the density of points there."""

    offsets: Floats
    background: Floats

    def excess(self, step: Floats) -> Floats:
        """The likelihood ratio of each offset for being the cell's own step."""
        peak = np.prod(np.sqrt(2 * np.pi) * step) * self.background[:, None]
        return np.exp(-0.5 * self.offsets**2 @ step**-2.0) / peak

    def gains(self, step: Floats, rows: Booleans | slice = slice(None)) -> Floats:
        """The log likelihood ratio of the whole sample, for each of `_SHARES` having such a step."""
        return np.log1p(np.outer(_SHARES, self.excess(step).sum(axis=1)[rows] - 1)).sum(axis=1)


def _step_scale(scene: Scene) -> tuple[Floats, float]:
    """The spread of a cell's step along each axis, and the share of detections that have a successor.

    Around a detection, the next frame holds the local background and perhaps one point more. The scale is
    that of the Gaussian excess which explains the offsets best; nearest neighbours alone fail in clutter.
    """
    movie, later, same = scene.movie, _surroundings(scene, 1), _surroundings(scene, 0)
    squares = (later.offsets**2).sum(axis=2)
    if not (squares[np.isfinite(squares)] > 0).any():
        return np.full(movie.dimension, (np.ptp(movie.points, axis=0).max() or 1.0) / 100), 0.9
    typical = np.sqrt(np.median(squares.min(axis=1))) or np.sqrt(squares[squares > 0].min()) / 10
    steps = [np.full(movie.dimension, scale) for scale in typical * np.geomspace(1 / 45, 2, 14)]
    # Identical positions, as on a pixel grid, would draw the scale to 0.
    moved = squares.min(axis=1) > 0
    moved |= moved.mean() < 0.2
    # Clusters and the field's edges make an excess too, but within a frame as well.
    fits = [later.gains(step, moved) - max(same.gains(step).max(), 0) for step in steps]
    best = np.unravel_index(np.argmax(fits), np.shape(fits))
    step, matched = steps[best[0]], float(_SHARES[best[1]])
    finite = np.where(np.isfinite(later.offsets), later.offsets, 0) ** 2
    for _ in range(6):
        odds = matched * later.excess(step)
        weights = odds / (1 - matched + odds.sum(axis=1, keepdims=True))
        variance = np.einsum("ik,ika->a", weights, finite) / max(weights.sum(), 1e-9)
        # A flat or sparse axis borrows from the others.
        variance += variance.mean() * (0.01 + 3 / (weights.sum() + 1))
        step = np.maximum(np.sqrt(variance), step / 2)
        matched = float(np.clip(weights.sum() / len(weights), 0.03, 0.98))
    return step, matched


def _surroundings(scene: Scene, ahead: int) -> _Surroundings:
    """In the next frame that has detections, or with `ahead` 0 among the others of their own."""
    movie, pairs = scene.movie, list(pairwise(scene.times))
    pairs = pairs[:: 1 + len(pairs) // _SAMPLED_FRAMES]
    stride = 1 + sum(movie.starts[now + 1] - movie.starts[now] for now, _ in pairs) // _SAMPLE
    extent, d = np.ptp(movie.points, axis=0).max() or 1.0, movie.dimension
    offsets, background = [np.empty((0, _NEIGHBOURS, d))], [np.empty(0)]
    for now, later in pairs:
        here = (scene.points[movie.in_frame(now)] + ahead * scene.strain[movie.in_frame(now)])[::stride]
        there = scene.points[movie.in_frame(later if ahead else now)]
        found = PointTree(there).nearest(here, _NEIGHBOURS + 1 - ahead)
        distance, nearest = (part[:, -_NEIGHBOURS:] for part in found)
        offsets.append(
            (np.vstack([there, np.full(d, np.inf)])[nearest] - here[:, None]) / np.sqrt(later - now)
        )
        reach = np.clip(distance[:, -1], 1e-6 * extent, 2 * extent)
        background.append(min(len(there), _NEIGHBOURS - 1) / ball_volume(reach, d))
    return _Surroundings(np.concatenate(offsets), np.concatenate(background))
