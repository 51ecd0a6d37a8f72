"""Discs and balls that stand for cells without a mask."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Floats
from rfscell.io.export.alignment import Alignment
from rfscell.io.export.rows import extent_of, scale_of, spacing_of
from rfscell.result import Result

_LARGEST_RADIUS = 8.0  # pixels
_MOST_PIXELS = 2**30
_MOST_GIVEN_PIXELS = 2**31
_LEAST_SPACING = 2.0  # pixels along x


@dataclass(frozen=True)
class Canvas:
    """Where cells are drawn. Every array runs over (z,) y, x.

    Attributes:
        shape: The size of a frame.
        radii: A marker's radius in pixels.
        origin, zoom: What moves positions onto the frame, where they are not the pixels of a known image.
    """

    alignment: Alignment
    shape: tuple[int, ...]
    radii: Floats
    origin: Floats
    zoom: float = 1.0

    def mark_missing(self, image: np.ndarray, cells: pd.DataFrame) -> None:
        """Add a marker for each cell that the image lacks. Whatever the overlaps, all labels stay visible."""
        areas = np.bincount(image[image != 0], minlength=cells["id"].to_numpy().max(initial=0) + 1)
        cells = cells[areas[cells["id"]] == 0]
        positions = (self.alignment.pixels(cells) - self.origin) * self.zoom
        centres = np.clip(np.rint(positions), 0, np.subtract(self.shape, 1)).astype(int).tolist()
        ids = cells["id"].tolist()
        areas[0] = image.size + 1  # The background may lose its last pixel.
        for cell, centre in zip(ids, centres, strict=True):
            pixel = _nearest_spare_pixel(image, centre, areas)
            areas[image[pixel]] -= 1
            image[pixel] = cell
        reach = [size // 2 for size in self._ball.shape]
        for cell, centre in zip(ids, centres, strict=True):
            window = image[_around(centre, reach)]
            cut = (
                slice(max(r - c, 0), max(r - c, 0) + size)
                for c, r, size in zip(centre, reach, window.shape, strict=True)
            )
            window[self._ball[tuple(cut)] & (window == 0)] = cell

    @cached_property
    def _ball(self) -> Booleans:
        steps = [np.arange(-int(radius), int(radius) + 1) / radius for radius in self.radii]
        return np.linalg.norm(np.meshgrid(*steps, indexing="ij"), axis=0) <= 1


def canvas_for(result: Result, alignment: Alignment) -> Canvas:
    """The movie's frame if it is known. Otherwise one that holds all cells, in their pixels if it can."""
    steps = (alignment.pixel * scale_of(result))[::-1]
    spacing = (spacing_of(result) or _LARGEST_RADIUS * steps[-1]) / steps[-1]
    if alignment.shape is not None and math.prod(alignment.shape) <= _MOST_GIVEN_PIXELS:
        return Canvas(alignment, alignment.shape, _radii(spacing, steps), np.zeros(len(steps)))
    lower, upper = ((end / alignment.pixel)[::-1] for end in extent_of(result))
    zoom = 10.0 ** max(math.ceil(math.log10(_LEAST_SPACING / spacing)), 0)
    while np.prod((upper - lower) * zoom + 1) > _MOST_PIXELS:
        zoom /= 10
    radii = _radii(spacing * zoom, steps)
    # Noise puts a cell a little beyond the image's edge; stage coordinates put it far beyond.
    is_outside = lower < -np.maximum(0.1 * (upper - lower), radii / zoom)
    is_too_far = np.prod(np.abs(upper) * zoom + 1) > _MOST_PIXELS
    origin = np.where(is_outside | is_too_far, np.floor(lower * zoom) / zoom, 0.0)
    shape = np.ceil(np.maximum(upper - origin, 0) * zoom + radii).astype(int) + 1
    return Canvas(alignment, tuple(shape.tolist()), radii, origin, zoom)


def _radii(spacing: float, steps: Floats) -> Floats:
    """Round in physical space, and small enough that neighbours `spacing` pixels apart seldom touch."""
    return np.minimum(min(spacing / 3, _LARGEST_RADIUS) * steps[-1] / steps, _LARGEST_RADIUS)


def _around(centre: list[int], reach: list[int]) -> tuple[slice, ...]:
    return tuple(slice(max(c - r, 0), c + r + 1) for c, r in zip(centre, reach, strict=True))


def _nearest_spare_pixel(image: np.ndarray, centre: list[int], areas: np.ndarray) -> tuple[int, ...]:
    """A pixel at or near `centre` that is not the last of its label."""
    if areas[image[tuple(centre)]] > 1:
        return tuple(centre)
    for doubling in range(max(image.shape).bit_length() + 1):
        window = _around(centre, [2**doubling] * image.ndim)
        spare = np.argwhere(areas[image[window]] > 1) + np.array([side.start for side in window])
        if len(spare):
            return tuple(spare[np.square(spare - centre).sum(axis=1).argmin()])
    raise InputError(
        "a frame has more cells than pixels; give positions in pixels, or the movie with --masks"
    )
