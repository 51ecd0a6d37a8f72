"""Cutting a crowded window into overlapping boxes, since evidence travels only so far in space."""

from typing import NamedTuple

import numpy as np

from rfscell._ext.kdtree import PointTree
from rfscell.core.movie import Movie
from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.smooth.scene import NEIGHBOURS

_MOST = 275_000  # detections in a tile, as far as its margins allow
_NEIGHBOURHOODS, _STEPS = 1.25, 3  # in a margin
_LEAST_GAIN = 0.9  # Where a half with its margin holds more of the detections than this, a cut is of no use.
_SAMPLE = 1000


class Tile(NamedTuple):
    """What lies within `margin` of a box is smoothed, for the sake of what lies in it.

    Attributes:
        lower, upper: The corners of the box, which holds the lower but not the upper.
        stage: How far the whole field, and the box with it, has moved by each frame.
    """

    lower: Floats
    upper: Floats
    margin: float
    stage: Floats

    def beyond(self, points: Floats, frame: np.ndarray) -> Floats:
        """How far each point lies outside the box, in margins; 0 only if it is inside."""
        farthest = np.zeros(len(points))
        for axis in np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper)):
            along = points[:, axis] - self.stage[frame, axis]
            outside = np.maximum(self.lower[axis] - along, along - np.nextafter(self.upper[axis], -np.inf))
            np.maximum(farthest, outside / self.margin, out=farthest)
        return farthest


def is_crowded(detections: int) -> bool:
    """Whether a window of so many detections is too much for one task."""
    return detections > _MOST


def tiles_of(movie: Movie, model: Model) -> list[Tile]:
    """Boxes that fill all space. Each is halved across its longest side until it holds few enough."""
    shifts, strain = movie.registration if model.motion.jolts else (0 * movie.points[:1], np.zeros(1))
    stage = np.cumsum(np.broadcast_to(shifts, (movie.frames, movie.dimension)), axis=0)
    points = movie.points - stage[movie.frame]
    margin = _margin(movie, model) + float(np.abs(strain).max())

    def split(lower: Floats, upper: Floats, held: Floats) -> list[Tile]:
        if len(held) > _MOST and len(own := held[((held >= lower) & (held < upper)).all(axis=1)]):
            low, middle, high = np.quantile(own[:: 1 + len(own) // _SAMPLE**2], [0.02, 0.5, 0.98], axis=0)
            del own
            axis = np.argmax(high - low)
            below, above = held[:, axis] <= middle[axis] + margin, held[:, axis] >= middle[axis] - margin
            if max(below.mean(), above.mean()) < _LEAST_GAIN:
                is_cut = np.arange(movie.dimension) == axis
                first = split(lower, np.where(is_cut, middle, upper), held[below])
                return first + split(np.where(is_cut, middle, lower), upper, held[above])
        return [Tile(lower, upper, margin, stage)]

    return split(np.full(movie.dimension, -np.inf), np.full(movie.dimension, np.inf), points)


def _margin(movie: Movie, model: Model) -> float:
    """Wide enough for the neighbours that tell a cell's flow and crowding, and for a long step."""
    points = movie.points[movie.in_frame(np.diff(movie.starts).argmax())]
    reaches = PointTree(points).nearest(points[:: 1 + len(points) // _SAMPLE], NEIGHBOURS + 1)[0][:, -1]
    step = np.linalg.norm(model.step_sd(movie.dimension))
    return float(_NEIGHBOURHOODS * np.median(reaches) + _STEPS * step)


def confined(model: Model, points: Floats) -> Model:
    """The model whose field is the box around some points, with the same intensities in it."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    slack = np.maximum(2 * model.birth.edge_width - (upper - lower), 0) / 2
    lower, upper = lower - slack, upper + slack
    share = float(np.prod(upper - lower) / model.field.volume)
    changes, totals = {}, {}
    for name, section in (("clutter", model.clutter), ("birth", model.birth)):
        among, beside = section.among_cells, section.beside_cells
        total = totals[name] = share * max(1 - among - beside, 0) + among + beside
        changes[name] = {"rate": section.rate * total, "among_cells": among / total}
        changes[name]["beside_cells"] = beside / total
    changes["birth"]["edge_gain"] = 1 + (model.birth.edge_gain - 1) * share / totals["birth"]
    return model.replace(field={"lower": lower.tolist(), "upper": upper.tolist()}, **changes)
