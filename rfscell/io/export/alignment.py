"""Where a result's frames and positions lie in a movie of images."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.types import Floats, Integers
from rfscell.io.export.rows import scale_of
from rfscell.io.images import Frames, source_exists
from rfscell.io.units import micrometres_in
from rfscell.result import Result, image_numbers

# The attributes of TrackMate's `ImageData`, for x, y and z.
TRACKMATE_STEPS = ("pixelwidth", "pixelheight", "voxeldepth")
TRACKMATE_SIZES = ("width", "height", "nslices")
_MOST_IMAGES = 100_000


@dataclass(frozen=True)
class Alignment:
    """A result laid over a movie, which may be one that is only imagined.

    Attributes:
        images: For each of the result's frames, the place of its image in the movie.
        pixel: A pixel's size along x, y and z, in the units of the positions.
        count: The number of images; just enough where the movie is not known.
        shape: An image's shape over (z,) y, x, where it is known.
        hours: Each frame's time after the first image, where it is known.
        notes: What had to be assumed.
    """

    images: Integers
    pixel: Floats
    count: int
    shape: tuple[int, ...] | None
    hours: Floats | None
    notes: tuple[str, ...]

    def pixels(self, table: pd.DataFrame) -> Floats:
        """A table's positions in pixels, over (z,) y, x."""
        return (table[list("xyz"[: len(self.pixel)])].to_numpy(float) / self.pixel)[:, ::-1]


def align(
    result: Result, movie: Frames | None, first_image: int | None = None, pixel_size: float | None = None
) -> Alignment:
    """Lay a result over a movie, or raise if it does not fit.

    Args:
        first_image: The frame that the first image shows.
        pixel_size: A pixel's width in the units of the positions.
    """
    tree, dimension = result.tree, len(result.tree.attrs["axes"])
    frames = tree["frame"].to_numpy()
    count, source = (None, "") if movie is None else (len(movie), movie.source)
    try:
        images = image_numbers(tree, count, source, first_image)
    except InputError as error:
        raise InputError(f"{error}, or say which frame the first image shows with --first-image") from None
    if movie is not None and len(movie.shape) != dimension:
        raise InputError(
            f"{movie.source}: its frames are {len(movie.shape)}D but the tracks are {dimension}D; "
            "give the movie that was tracked"
        )
    pixel, notes = pixel_of(result, movie, pixel_size)
    if frames[0] and count != len(frames) and first_image is None and "first_image" not in tree.attrs:
        notes.append(f"Took frame {frames[0] - images[0]} for the first image; --first-image says otherwise.")
    shape: tuple[int, ...] | None
    if movie is not None:
        count, shape = len(movie), movie.shape
    else:
        sizes, length = _stated(result, TRACKMATE_SIZES[:dimension]), _stated(result, ("nframes",))
        count = max(int(images[-1]) + 1, 0 if length is None else min(int(length[0]), _MOST_IMAGES))
        shape = None if sizes is None else tuple(math.ceil(size) for size in sizes[::-1])
    hours = None
    if "time_h" in tree.variables and len(frames) > 1:
        hours = tree["time_h"].to_numpy()
        hours = hours - hours[0] + images[0] * np.median(np.diff(hours) / np.diff(images))
    return Alignment(images, pixel, count, shape, hours, tuple(notes))


def even_step(times: Floats | None, numbers: Integers) -> float | None:
    """The time from one number to the next, if it is the same throughout."""
    if times is None or len(times) < 2:
        return None
    steps = np.diff(times) / np.diff(numbers)
    return float(f"{steps.mean():.12g}") if np.allclose(steps, steps.mean(), rtol=1e-6, atol=0) else None


def remembered(result: Result, *roles: str) -> str | None:
    """The path of the first of the `masks` and `images` that the store names and that are still there."""
    paths = map(result.tree.attrs.get("origin", {}).get, roles)
    return next((path for path in paths if path and source_exists(path)), None)


def pixel_of(result: Result, movie: Frames | None, given: float | None) -> tuple[Floats, list[str]]:
    """Positions count pixels, unless they came from a table that gave them in a physical unit."""
    if given is not None and not 0 < given < math.inf:
        raise InputError(f"--pixel-size must be a positive number, not {given}")
    scale, unit = scale_of(result), result.tree.attrs["unit"]
    pixel = _stated(result, TRACKMATE_STEPS[: len(scale)])
    micrometres = micrometres_in(unit) if scale[0] == 1 and not result.tree.attrs.get("origin") else None
    if micrometres and movie is not None and movie.scale and (own := micrometres_in(movie.unit)):
        pixel = np.resize(movie.scale, len(scale)) * own / micrometres / scale
    if given is not None:
        return given * (np.ones(len(scale)) if pixel is None else pixel / pixel[0]), []
    if pixel is not None:
        return pixel, []
    note = f"No pixel size is known, so a pixel was taken to be 1 {unit}; --pixel-size says otherwise."
    return np.ones(len(scale)), [note] if micrometres and movie is not None else []


def _stated(result: Result, names: tuple[str, ...]) -> Floats | None:
    """Positive numbers from the `ImageData` of a result that came from TrackMate."""
    image = result.tree.attrs.get("trackmate_image", {})
    with suppress(KeyError, ValueError):
        values = np.array([float(image[name]) for name in names])
        if ((values > 0) & np.isfinite(values)).all():
            return values
    return None
