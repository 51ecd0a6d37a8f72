"""Fluorescence images of a simulated movie."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rfscell.core.detections import axes_of
from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.simulate.arguments import require_truth

_MITOTIC_BRIGHTNESS = 1.8
_MITOTIC_ELONGATION = 2.0
_BRIGHTNESS_SPREAD = 0.15  # between cells, on a logarithmic scale
_MOST_PIXELS = 2**27  # in a frame
_REACH = 4  # standard deviations to which a cell is drawn


def render_images(
    truth: pd.DataFrame,
    *,
    shape: Sequence[int] | None = None,
    frames: range | None = None,
    sigma: float | Sequence[float] = 2.5,
    brightness: float = 60.0,
    background: float = 100.0,
    unevenness: float = 0.3,
    read_noise: float = 3.0,
    bit_depth: int = 16,
    seed: int = 0,
) -> Iterator[np.ndarray]:
    """Yield a camera's image of each frame, drawn when it is asked for.

    A cell is a Gaussian spot. A mitotic one is brighter, and longer in the direction in which its
    daughters will part. The camera counts photons and adds noise of its own.

    Args:
        truth: `frame`, `id`, `parent`, and `x`, `y` and in 3D `z` in pixels. Without a `mitotic` column,
            cells are mitotic in their last frame before they divide. A column `brightness` scales each row's.
        shape: An image's shape, (z,) y, x. By default it reaches from the origin past every cell.
        frames: The frames to draw. By default from the truth's first to its last.
        sigma: A cell's standard deviation in pixels; one number, or one for each of x, y and z.
        brightness: Photons in the central pixel of a typical cell.
        background: Photons in a pixel of the background, where the light is brightest.
        unevenness: The share of the background that is lost in the corners.
        read_noise: The standard deviation of the camera's own noise.
        bit_depth: Counts saturate at this many bits, at most 16.
        seed: The same seed gives the same images.
    """
    require_truth(truth)
    sigmas = np.broadcast_to(np.asarray(sigma, float), len(axes_of(truth)))[::-1]
    if sigmas.min() <= 0 or min(brightness, background, read_noise) < 0 or not 0 <= unevenness <= 1:
        raise InputError("Give a positive sigma, no negative light or noise, and an unevenness from 0 to 1.")
    if not 1 <= bit_depth <= 16:
        raise InputError(f"The bit depth must be from 1 to 16, not {bit_depth}.")
    centres = truth[axes_of(truth)[::-1]].to_numpy(float)
    size = tuple(shape or np.maximum(np.ceil(centres.max(axis=0) + _REACH * sigmas), 1).astype(int).tolist())
    if len(size) != len(sigmas):
        raise InputError(f"The shape {size} does not fit a truth in {len(sigmas)}D.")
    if math.prod(size) > _MOST_PIXELS:
        raise InputError(
            f"Frames of shape {size} would have over {_MOST_PIXELS:,} pixels. Use a smaller field."
        )
    heights, precisions = _looks(truth.reset_index(drop=True), sigmas, np.random.default_rng([seed, 0]))
    rows_by_frame = truth.groupby("frame").indices
    numbers = frames or range(min(rows_by_frame), max(rows_by_frame) + 1)
    light = background * _illumination(size, unevenness)

    def render(frame: int) -> np.ndarray:
        photons = np.broadcast_to(light, size).copy()
        for row in rows_by_frame.get(frame, ()):
            _add_spot(photons, centres[row], precisions[row], brightness * heights[row])
        random = np.random.default_rng([seed, 1, frame - numbers.start])
        counts = random.poisson(photons) + random.normal(0, read_noise, size)
        return counts.round().clip(0, 2**bit_depth - 1).astype(np.uint8 if bit_depth <= 8 else np.uint16)

    return map(render, numbers)


def _looks(truth: pd.DataFrame, sigmas: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Each row's relative brightness, and the inverse of its spot's covariance."""
    axes = axes_of(truth)[::-1]
    ids, cell = np.unique(truth["id"], return_inverse=True)
    heights = random.lognormal(0, _BRIGHTNESS_SPREAD, len(ids))[cell] * np.asarray(truth.get("brightness", 1))

    daughters = truth.sort_values("frame").drop_duplicates("id").groupby("parent")[axes]
    partings = (daughters.last() - daughters.first()).reindex(ids).fillna(0).to_numpy() / sigmas
    divides = partings.any(axis=1)
    directions = np.where(divides[:, None], partings, random.normal(size=partings.shape))
    directions = (directions / np.linalg.norm(directions, axis=1, keepdims=True))[cell]

    is_last = truth["frame"] == truth.groupby("id")["frame"].transform("max")
    mitotic = np.asarray(truth.get("mitotic", is_last & divides[cell]), bool)
    # Stretched one way and squeezed the others, so that a mitotic cell covers about the same area.
    stretch = np.where(mitotic, _MITOTIC_ELONGATION, 1.0)[:, None, None]
    along = directions[:, :, None] * directions[:, None, :]
    precisions = (along / stretch + (np.eye(len(axes)) - along) * stretch) / np.outer(sigmas, sigmas)
    return heights * np.where(mitotic, _MITOTIC_BRIGHTNESS, 1.0), precisions


def _illumination(shape: tuple[int, ...], unevenness: float) -> Floats:
    y, x = (np.linspace(-1, 1, length) for length in shape[-2:])
    return 1 - unevenness * np.add.outer(y**2, x**2) / 2


def _add_spot(photons: Floats, centre: Floats, precision: Floats, height: float) -> None:
    reach = _REACH * np.sqrt(np.diag(np.linalg.inv(precision)))
    lows, highs = np.clip([np.ceil(centre - reach), np.ceil(centre + reach)], 0, photons.shape).astype(int)
    window = tuple(map(slice, lows, highs))
    offsets = np.moveaxis(np.mgrid[window], 0, -1) - centre
    photons[window] += height * np.exp(-0.5 * np.sum(offsets @ precision * offsets, axis=-1))
