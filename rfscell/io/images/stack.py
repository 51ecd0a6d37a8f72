"""What every image format is reduced to: an array with named axes that is read in parts."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.io.units import hours_in, micrometres_in, unit_name

MAX_FRAME_PIXELS = 2**31
MAX_FRAMES = 1_000_000
_MOVIES_NAMED = 4

Index = tuple[int | slice, ...]

_AXIS_LETTERS = {"t": "T", "time": "T", "frame": "T", "c": "C", "channel": "C", "z": "Z", "y": "Y", "x": "X"}


@dataclass(frozen=True)
class Stack:
    """An unread array.

    Attributes:
        name: What messages call it.
        shape: Its length along each axis.
        axes: A letter an axis: T, Z, Y, X, C for channels, S for colours, and Q where it is not known.
        read: Returns the part at an index, which holds an integer or `slice(None)` for every axis.
        spacing: The physical length of a step along X, Y and Z, where known.
        interval: The hours between frames, where known.
        hours: Each frame's own time, where known.
        channels: The channels' names, where the source has them. They may be empty.
    """

    name: str
    shape: tuple[int, ...]
    axes: str
    read: Callable[[Index], np.ndarray]
    spacing: Mapping[str, float] = field(default_factory=dict)
    unit: str = ""
    interval: float | None = None
    hours: Floats | None = None
    channels: tuple[str, ...] = ()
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
    stack = Stack(name, shape, axes, lambda index: np.asarray(array[index]))
    if "C" in axes:
        stack = replace(stack, channels=("",) * shape[axes.index("C")])
    for axis, values in getattr(array, "indexes", {}).items():  # xarray's coordinates
        letter = _AXIS_LETTERS.get(str(axis).lower())
        if letter == "C" and values.dtype.kind not in "iuf":
            stack = replace(stack, channels=tuple(map(str, values)))
        elif letter == "T" and values.dtype.kind in "mM" and len(values):
            stack = replace(stack, hours=np.asarray((values - values[0]).total_seconds()) / 3600)
    return stack


def check_size(name: str, shape: tuple[int, ...], what: str = "a frame") -> None:
    """Refuse a block of pixels that is too large to read at once."""
    if math.prod(shape) > MAX_FRAME_PIXELS:
        raise InputError(
            f"{name}: {what} of {describe_shape(shape)} pixels is over the limit of {MAX_FRAME_PIXELS:,}. "
            "Crop or bin the movie, or export it again if that size is wrong."
        )


def describe_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def in_one_unit(steps: Mapping[str, tuple[float, str]]) -> tuple[dict[str, float], str]:
    """Steps that each have a unit, in that of X. One that cannot be converted is left out."""
    unit = unit_name(steps["X"][1]) if "X" in steps else ""
    spacing = {}
    for axis, (step, own) in steps.items():
        if unit_name(own) == unit:
            spacing[axis] = step
        elif (given := micrometres_in(own)) and (wanted := micrometres_in(unit)):
            spacing[axis] = step * given / wanted
    return spacing, unit


def in_hours(duration: Any, unit: Any) -> float | None:
    """A duration from a file's metadata, or None if it is missing or no use."""
    try:
        hours = float(duration) * (hours_in(str(unit)) or math.nan)
    except (TypeError, ValueError):
        return None
    return hours if math.isfinite(hours) else None


def several_movies(path: Path, movies: Mapping[str, Path]) -> InputError:
    names = ", ".join(list(movies)[:_MOVIES_NAMED]) + ", ..." * (len(movies) > _MOVIES_NAMED)
    return InputError(
        f"{path}: holds {len(movies)} movies ({names}). Track them all with `rfscell run` or track_many, "
        f"or choose one, as in '{next(iter(movies.values()))}'."
    )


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
