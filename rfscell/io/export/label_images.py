"""Masks labelled by track, and the Cell Tracking Challenge's folder of them, as TIFF files."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rfscell.core.atomic import atomic_file, atomic_folder, entries
from rfscell.core.extras import import_extra
from rfscell.io.export.alignment import Alignment, align, even_step, remembered
from rfscell.io.export.markers import Canvas, canvas_for
from rfscell.io.export.rows import Rows, scale_of
from rfscell.io.export.tracked_masks import TrackedMasks, label_type
from rfscell.io.images import open_frames
from rfscell.io.units import micrometres_in
from rfscell.result import Result, read_columns

_TRACK_FILE = "res_track.txt"
_SOFTWARE = "rfscell"
_LARGEST_CLASSIC_TIFF = 2**32 - 2**25


def write_masks(result: Result, path: str | Path, overwrite: bool, source: Any, **aligning: Any) -> list[str]:
    """Write one stack if `path` names a TIFF file, else a folder with a file for each frame."""
    masks = TrackedMasks(result, source, **aligning)
    count, shape, calibration = len(masks.movie), masks.movie.shape, _calibration(result, masks)
    frames = dict(zip(masks.alignment.images, result.tree["frame"].to_numpy(), strict=True))
    images = (
        masks.labels(frames[image]) if image in frames else np.zeros(shape, masks.dtype)
        for image in range(count)
    )
    if Path(path).suffix.lower() not in (".tif", ".tiff"):
        with atomic_folder(path, overwrite, lambda old: _is_mask_folder(old, set())) as folder:
            _write_frames(images, count, folder, calibration)
        return list(masks.alignment.notes)
    if (hours := masks.alignment.hours) is not None and len(hours) == count:
        calibration["Plane"] = {"DeltaT": np.repeat(3600 * hours, np.prod(shape[:-2], dtype=int)).tolist()}
    with atomic_file(path, overwrite, _is_own_tiff) as file:
        _write_tiff(
            file,
            (plane for image in images for plane in image.reshape(-1, *shape[-2:])),
            shape=(count, *shape),
            dtype=masks.dtype,
            ome=True,
            bigtiff=bool(count * np.prod(shape, dtype=float) * masks.dtype.itemsize > _LARGEST_CLASSIC_TIFF),
            metadata={"axes": "T" + "ZYX"[-len(shape) :]} | calibration,
        )
    return list(masks.alignment.notes)


def write_ctc(result: Result, path: str | Path, overwrite: bool, source: Any, **aligning: Any) -> list[str]:
    """A label must be in every frame of its life, so a cell without a mask is drawn as a marker."""
    cells = Rows(result, "tracks", ["id", *result.tree.attrs["axes"]])
    has_labels = bool(Rows(result, "detections", ["label"]).columns)
    masks = None
    if has_labels and (source is not None or remembered(result, "masks")):
        masks = TrackedMasks(result, source, **aligning)
        alignment = masks.alignment
    else:
        found = remembered(result, "images") if source is None and not has_labels else source
        alignment = align(result, None if found is None else open_frames(found), **aligning)
    canvas, dtype = canvas_for(result, alignment), label_type(result)
    # The challenge allows no gaps, so images between the tracked ones are left out.
    is_whole_movie = alignment.shape is not None and (np.diff(alignment.images) == 1).all()
    first = int(alignment.images[0]) if is_whole_movie else 0
    count = alignment.count if is_whole_movie else len(cells.frames)

    def draw(place: int) -> np.ndarray:
        if not 0 <= place < len(cells.frames):
            return np.zeros(canvas.shape, dtype)
        image = np.zeros(canvas.shape, dtype) if masks is None else masks.labels(cells.frames[place])
        canvas.mark_missing(image, cells.of_frame(place))
        return image

    lives = read_columns(result.tree, "lineage", ["id", "first_frame", "last_frame", "parent"])
    lives.iloc[:, 1:3] = first + np.searchsorted(cells.frames, lives.iloc[:, 1:3])
    with atomic_folder(path, overwrite, lambda old: _is_mask_folder(old, {_TRACK_FILE})) as folder:
        _write_frames(map(draw, range(-first, count - first)), count, folder, {})
        np.savetxt(folder / _TRACK_FILE, lives.to_numpy(np.int64), fmt="%d")
    notes = list(_challenge_notes(cells.frames, first, alignment, canvas))
    if source is not None and masks is None:
        notes.append(
            "The result has no column 'label', so markers were drawn at the size of the given movie."
        )
    elif masks is None and (moved := result.tree.attrs.get("origin", {}).get("masks")):
        notes.append(f"The masks are no longer at {moved}, so markers were drawn; name them with --masks.")
    if dtype != np.uint16:
        notes.append("The ids pass 65,535, so the masks have 32 bits, not the challenge's 16.")
    return notes


def _challenge_notes(frames: np.ndarray, first: int, alignment: Alignment, canvas: Canvas) -> Iterator[str]:
    if alignment.shape is not None:
        yield from alignment.notes
    if frames[0] != first:
        yield f"The challenge counts frames from 0, so frame {frames[0] - first} is the first mask."
    if (np.diff(frames) > 1).any():
        yield "The challenge's frames rise by one, so the masks are numbered in turn."
    if canvas.origin.any() or canvas.zoom != 1:
        origin = ", ".join(f"{value:.12g}" for value in canvas.origin[::-1])
        yield f"The positions do not fit an image, so pixel = (position - ({origin})) * {canvas.zoom:g}."


def _calibration(result: Result, masks: TrackedMasks) -> dict[str, Any]:
    """The pixel's size in µm and the interval in seconds, which are OME's default units."""
    movie, alignment = masks.movie, masks.alignment
    steps = []
    if micrometres := micrometres_in(result.tree.attrs["unit"]):
        steps = (micrometres * alignment.pixel * scale_of(result)).tolist()
    elif micrometres := micrometres_in(movie.unit):
        steps = [micrometres * step for step in movie.scale]
    calibration: dict[str, Any] = {f"PhysicalSize{a}": step for a, step in zip("XYZ", steps, strict=False)}
    if alignment.hours is not None and (seconds := even_step(3600 * alignment.hours, alignment.images)):
        calibration["TimeIncrement"] = seconds
    return calibration


def _write_frames(images: Iterable[np.ndarray], count: int, folder: Path, ome: dict[str, Any]) -> None:
    """A file for each frame, numbered from 0 as the Cell Tracking Challenge does."""
    digits = max(3, len(str(count)))
    for number, image in enumerate(images):
        metadata = {"axes": "ZYX"[-image.ndim :]} | ome
        _write_tiff(folder / f"mask{number:0{digits}}.tif", image, ome=bool(ome), metadata=metadata)


def _write_tiff(path: Path, pixels: Any, **options: Any) -> None:
    import_extra("tifffile", "images").imwrite(
        path, pixels, photometric="minisblack", compression="zlib", software=_SOFTWARE, **options
    )


def _is_own_tiff(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with import_extra("tifffile", "images").TiffFile(path) as tiff:
            return tiff.pages.first.software == _SOFTWARE
    except (ValueError, IndexError, struct.error):
        return False


def _is_mask_folder(path: Path, other_files: set[str]) -> bool:
    """Whether a folder holds exported masks, perhaps some named files, and nothing else."""
    masks = [entry for entry in entries(path) if entry.name not in other_files] if path.is_dir() else []
    return bool(masks) and all(map(_is_own_tiff, masks))
