"""What every image format is reduced to: an array with named axes that is read in parts."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfscell.core.errors import InputError

MAX_FRAME_PIXELS = 2**31
MAX_FRAMES = 1_000_000

Index = tuple[int | slice, ...]

_AXIS_LETTERS = {"t": "T", "time": "T", "frame": "T", "c": "C", "channel": "C", "z": "Z", "y": "Y", "x": "X"}
_MICROMETRE = {
    "um",
    "micron",
    "microns",
    "micrometer",
    "micrometre",
    "\\u00b5m",
    "\N{GREEK SMALL LETTER MU}m",
}


@dataclass(frozen=True)
class Stack:
    """An unread array.

    Attributes:
        name: What messages call it.
        shape: Its length along each axis.
        axes: A letter an axis: T, Z, Y, X, C for channels, S for colours, and Q where it is not known.
        read: Returns the part at an index, which holds an integer or `slice(None)` for every axis.
        spacing: The physical length of a step along X, Y and Z, where known.
    """

    name: str
    shape: tuple[int, ...]
    axes: str
    read: Callable[[Index], np.ndarray]
    spacing: Mapping[str, float] = field(default_factory=dict)
    unit: str = ""
    notes: tuple[str, ...] = ()


def array_stack(array: Any, name: str, axis_names: Any = None) -> Stack:
    """Wrap a NumPy, Dask, Zarr or xarray array."""
    shape = tuple(array.shape)
    if any(math.isnan(length) for length in shape):
        raise InputError(f"{name}: its shape is not known. Call compute_chunk_sizes() on it first.")
    axes = "".join(_AXIS_LETTERS.get(str(axis).lower(), "Q") for axis in axis_names or ())
    if len(axes) != len(shape) or axes.count("X") != 1 or axes.count("Y") != 1:
        has_colours = len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 4
        axes = ("YXS" if has_colours else "YX").rjust(len(shape), "Q")
    if len(shape) < 2:
        raise InputError(f"{name}: an array of shape {shape} is not an image. Give one over t, (z,) y, x.")
    return Stack(name, shape, axes, lambda index: np.asarray(array[index]))


def check_size(name: str, shape: tuple[int, ...], what: str = "a frame") -> None:
    """Refuse a block of pixels that is too large to read at once."""
    if math.prod(shape) > MAX_FRAME_PIXELS:
        raise InputError(
            f"{name}: {what} of {describe_shape(shape)} pixels is over the limit of {MAX_FRAME_PIXELS:,}. "
            "Crop or bin the movie, or export it again if that size is wrong."
        )


def describe_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def unit_name(unit: str) -> str:
    """One spelling for the many of the micrometre."""
    return "µm" if unit.lower() in _MICROMETRE else unit


@contextmanager
def decoding(place: str) -> Iterator[None]:
    """Turn a decoder's failure into an InputError. On damaged files they raise every kind of exception."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{place}: does not fit in memory. Crop or bin the movie.") from error
    except OSError as error:
        if error.filename is None:
            raise damaged(place, error) from error
        raise InputError(f"{place}: cannot be opened ({error.strerror}). Check the path.") from error
    except Exception as error:
        raise damaged(place, error) from error


def damaged(place: str, cause: object) -> InputError:
    reason = " ".join(str(cause).split())[:160] or type(cause).__name__
    return InputError(f"{place}: damaged or not an image ({reason}). Copy or export it again.")
