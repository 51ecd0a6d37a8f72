"""Recognise a source of images, find the movies in it, and open one with the reader of its format."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rfscell.core.errors import InputError
from rfscell.core.extras import import_extra
from rfscell.io.images.axes import Hyperstack, join_stacks, settle_axes
from rfscell.io.images.folders import IMAGE_SUFFIXES, TIFF_SUFFIXES, Folder, image_files, is_pattern
from rfscell.io.images.frames import Frames
from rfscell.io.images.names import Role, split_names
from rfscell.io.images.stack import Index, Stack, array_stack, decoding
from rfscell.io.images.tiff import open_tiff, tiff_movies
from rfscell.io.images.zarr import image_beneath, is_zarr, is_zarr_image, open_zarr, zarr_labels, zarr_movies


def is_image_source(source: object) -> bool:
    """Whether a path, array or list is a movie of images rather than a table or lists of points."""
    if isinstance(source, str | os.PathLike):
        return _is_image_path(Path(source))
    if isinstance(source, Frames):
        return True
    if hasattr(source, "shape"):
        return len(source.shape) > 2 and _is_frame_shape(source.shape[1:])
    if not isinstance(source, Sequence) or not source:
        return False
    first = source[0]
    if isinstance(first, str | os.PathLike):
        return Path(first).suffix.lower() in IMAGE_SUFFIXES
    return hasattr(first, "dtype") and _is_frame_shape(first.shape)


def _is_frame_shape(shape: tuple[int, ...]) -> bool:
    return len(shape) > 2 or (len(shape) == 2 and shape[0] > 0 and shape[1] > 3)


def source_exists(source: str | Path) -> bool:
    """Whether the file, the folder or the files of a pattern are still there."""
    path = Path(source)
    return path.exists() or _is_position(path) or (is_pattern(path) and bool(image_files(path)))


def _is_position(path: Path) -> bool:
    """Whether a path names a stage position in a file, as `plate.ome.tif/2` does."""
    return path.name.isdecimal() and path.parent.suffix.lower() in TIFF_SUFFIXES and path.parent.is_file()


def _is_image_path(path: Path) -> bool:
    if _is_position(path):
        return True
    if not path.is_dir():
        return path.suffix.lower() in IMAGE_SUFFIXES or (is_pattern(path) and bool(image_files(path)))
    if is_zarr(path):
        return is_zarr_image(path)
    return len(image_files(path)) >= max(1, len(list(path.glob("*.csv"))))


def find_movies(source: Any, *, prefer_masks: bool = True) -> dict[str, Path]:
    """The path or pattern of each movie in a source of images, by name. Empty unless there are several."""
    if not isinstance(source, str | os.PathLike) or not is_image_source(source):
        return {}
    path = Path(source)
    if is_zarr(path):
        movies = zarr_movies(path)
    elif path.is_dir() or is_pattern(path):
        movies = _open_folder(path, prefer_masks).movies()
    else:
        movies = tiff_movies(path) if path.suffix.lower() in TIFF_SUFFIXES and path.is_file() else {}
    return movies if len(movies) > 1 else {}


def match_images(names: Iterable[str], images: Any) -> dict[str, Path]:
    """For each of the movies that `find_movies` has named, its images among those of a whole plate."""
    found = find_movies(images, prefer_masks=False)
    matched = {}
    for name in names:
        if name not in found:
            held = f"its movies are named like '{next(iter(found))}'" if found else "it is not a plate"
            raise InputError(
                f"{images if isinstance(images, str | os.PathLike) else 'images'}: has no images for the "
                f"movie '{name}'; {held}. Give the images that the masks were made from."
            )
        matched[name] = found[name]
    return matched


def open_hyperstack(source: Any, *, prefer_masks: bool, flat: bool = False) -> Hyperstack:
    """Open any source of images. `prefer_masks` decides where it holds both masks and raw images."""
    if isinstance(source, str | os.PathLike):
        return settle_axes(_open_path(Path(source), prefer_masks), flat=flat)
    return settle_axes(_open_object(source), in_memory=True, flat=flat)


def absolute_path(source: Any) -> str:
    """Empty for a source that is no path."""
    return os.path.abspath(source) if isinstance(source, str | os.PathLike) else ""  # noqa: PTH100


def images_with(masks: Any) -> Path | None:
    """The images that a source of masks brings along: the OME-Zarr image beneath its labels."""
    if not isinstance(masks, str | os.PathLike) or not is_zarr(path := Path(masks)):
        return None
    return path if zarr_labels(path) else image_beneath(path)


def are_single_frames(files: Sequence[Path]) -> bool:
    """Whether each file is one time point: a plane, or a volume whose name counts the time."""
    if not all(file.suffix.lower() in IMAGE_SUFFIXES and file.is_file() for file in files):
        return False
    is_timed = any(part.role is Role.TIME and part.varies for part in split_names([f.stem for f in files]))
    try:
        return all(not _inner_axes(file).strip("SCZ" if is_timed else "") for file in files)
    except InputError:
        return False  # A damaged file fails in its turn.


def _open_folder(path: Path, prefer_masks: bool) -> Folder:
    return Folder(path, prefer_masks, _inner_axes)


def _inner_axes(file: Path) -> str:
    stack = _open_file(file, alone=True)
    lengths = zip(stack.axes, stack.shape, strict=True)
    return "".join(axis for axis, length in lengths if length > 1 and axis not in "YX")


def _open_object(source: Any) -> Stack:
    if isinstance(source, Frames):
        stack = _open_list(source, source.source)
        spacing = dict(zip("XYZ", source.scale, strict=False))
        axes = "T" + "ZYX"[-len(source.shape) :]
        return replace(
            stack, axes=axes, spacing=spacing, unit=source.unit, hours=source.times, notes=source.notes
        )
    if hasattr(source, "shape"):
        return array_stack(source, "the array", getattr(source, "dims", None))
    if isinstance(source, Sequence) and source:
        return _open_list(source, "the list of frames")
    raise InputError(
        f"This {type(source).__name__} holds no images. Give a path, an array or a list of frames."
    )


def _open_path(path: Path, prefer_masks: bool) -> Stack:
    if is_zarr(path):
        return open_zarr(path, prefer_masks=prefer_masks)
    if _is_position(path):
        return open_tiff(path.parent, position=int(path.name))
    if not path.is_dir() and not is_pattern(path):
        return _open_file(path)
    series = _open_folder(path, prefer_masks).series()
    if [[series.files[0][0][:1]]] == series.files:
        return _open_file(series.files[0][0][0])
    stack = _open_nested(series.files, "TCZ", str(path))
    hours = series.hours
    if hours is None and len(series.files) > 1:
        hours = series.steps * stack.interval if stack.interval else None
    channels = series.channels or stack.channels
    notes = series.notes + stack.notes
    return replace(stack, hours=stack.hours if hours is None else hours, channels=channels, notes=notes)


def _open_nested(files: Any, axes: str, name: str) -> Stack:
    """Lists of lists of files as one stack, with an axis for each level that has several."""
    if not axes:
        return _open_file(files, alone=True)
    parts = _Unopened(len(files), lambda part: _open_nested(files[part], axes[1:], name))
    return parts[0] if len(files) == 1 else join_stacks(parts, name, axes[0])


def _open_list(frames: Any, name: str) -> Stack:
    def open_frame(number: int) -> Stack:
        frame = frames[number]
        if isinstance(frame, str | os.PathLike):
            return _open_file(Path(frame), alone=True)
        with decoding(f"frame {number}"):
            return array_stack(frame if hasattr(frame, "shape") else np.asarray(frame), f"frame {number}")

    return join_stacks(_Unopened(len(frames), open_frame), name, "T")


def _open_file(path: Path, *, alone: bool = False) -> Stack:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    if path.suffix.lower() in TIFF_SUFFIXES:
        return open_tiff(path, alone=alone)
    with decoding(str(path)):
        return _open_npy(path) if path.suffix.lower() == ".npy" else _open_picture(path)


def _open_npy(path: Path) -> Stack:
    # Mapped anew for each frame, since a lasting map would keep every page it has read in memory.
    def read(index: Index) -> np.ndarray:
        return np.array(np.load(path, mmap_mode="r")[index])

    if path.name.endswith("_seg.npy"):
        raise InputError(f"{path}: is a pickle, which is never opened. Have Cellpose save TIFF or PNG masks.")
    return replace(array_stack(np.load(path, mmap_mode="r"), str(path)), read=read)


def _open_picture(path: Path) -> Stack:
    """A PNG, JPEG or BMP file. One with a palette gives its indices, which in a mask are the labels."""
    pillow = import_extra("PIL.Image", "images")
    formats = ("PNG", "JPEG", "BMP")

    def read(index: Index) -> np.ndarray:
        with pillow.open(path, formats=formats) as picture:
            return np.array(picture)[index]

    with pillow.open(path, formats=formats) as picture:
        shape, colours = (picture.height, picture.width), len(picture.getbands())
    if colours == 1:
        return Stack(str(path), shape, "YX", read)
    return Stack(str(path), (*shape, colours), "YXS", read)


class _Unopened(Sequence[Stack]):
    """Stacks that are opened when asked for, so that a long folder never has many files open."""

    def __init__(self, length: int, open_part: Callable[[int], Stack]) -> None:
        self._length = length
        self._open_part = lru_cache(maxsize=1)(open_part)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, number: Any) -> Any:
        return self._open_part(number)
