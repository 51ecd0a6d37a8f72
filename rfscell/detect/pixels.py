"""What every detector does to a frame first."""

from typing import Any

import numpy as np

from rfscell.core.types import Floats, Integers


def sample_frames(images: Any, count: int) -> list[int]:
    """The numbers of so many frames, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, len(images) - 1, count).astype(int)).tolist()


def binned(image: np.ndarray, factor: int) -> Floats:
    """The means of square blocks of a 2D image."""
    rows, columns = (length // factor for length in image.shape)
    blocks = image[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor)
    return finite_pixels(blocks.mean(axis=1, dtype=float).mean(axis=2))


def finite_pixels(frame: np.ndarray) -> Floats:
    """A copy in floating point, with missing pixels at the median."""
    pixels = np.array(frame, float)
    known = np.isfinite(pixels)
    if not known.all():
        pixels[~known] = np.median(pixels[known]) if known.any() else 0
    return pixels


def robust_sd(values: Floats) -> float:
    """A standard deviation that ignores outliers."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def weighted_median(values: Any, weights: Any) -> float:
    """The value with half of the weight on either side."""
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def trend(pixels: Floats) -> Floats:
    """A smooth fit to the background. Its slope would otherwise be mirrored into a ridge at each edge."""
    for axis, length in enumerate(pixels.shape):
        powers = np.vander(np.linspace(-1, 1, length, dtype=np.float32), min(4, 1 + length // 40))
        basis = np.linalg.qr(powers).Q
        pixels = np.moveaxis(np.moveaxis(pixels, axis, -1) @ basis @ basis.T, -1, axis)
    return pixels


def without_padding(image: np.ndarray) -> tuple[np.ndarray, Integers]:
    """The image and its origin without the margins of drift correction, whose edges pass for spots."""
    image = np.asarray(image)
    origin = np.zeros(image.ndim, int)
    is_lit = ((image != 0) & ~np.isnan(image)).reshape(-1, *image.shape[-2:]).any(axis=0)
    rows, columns = np.flatnonzero(is_lit.any(axis=1)), np.flatnonzero(is_lit.any(axis=0))
    if min(len(rows), len(columns)) < 2:
        return image, origin
    box = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    if is_lit[box].mean() < 0.95 or is_lit[box].size < is_lit.size / 4:
        return image, origin  # cells on a dark field
    origin[-2:] = rows[0], columns[0]
    return image[..., *box], origin


def busiest_part(image: np.ndarray, most_pixels: float) -> tuple[np.ndarray, Integers]:
    """A part and its origin: the image without padding, halved until it is small, for what varies most."""
    part, origin = without_padding(image)
    while part.size > most_pixels:
        axis = int(np.argmax(part.shape))
        halves = np.array_split(part, 2, axis=axis)
        busier = int(np.argmax([finite_pixels(half[..., ::2, ::2]).var() for half in halves]))
        origin[axis] += busier * halves[0].shape[axis]
        part = halves[busier]
    return part, origin
