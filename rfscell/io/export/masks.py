"""The input's masks, relabelled by track."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.atomic import atomic_file, atomic_folder, entries
from rfscell.core.detections import axes_of
from rfscell.core.errors import InputError
from rfscell.core.types import Integers
from rfscell.io.export.cells import by_frame, frames_of, scale_of
from rfscell.io.export.tiff import is_own_tiff, write_frames, write_stack
from rfscell.io.images import Frames, open_masks
from rfscell.result import Result


def write_masks(result: Result, path: str | Path, source: Any, overwrite: bool) -> None:
    """Write one stack if `path` names a TIFF file, else a folder with a file for each frame."""
    if source is None:
        raise InputError("the format masks relabels the masks that were tracked; name them with --masks")
    if "label" not in result.detections:
        raise InputError(
            "the result has no column 'label' that ties its cells to masks; "
            "track the masks themselves, or a table that has this column"
        )
    masks = open_masks(source)
    frames = mask_frames(result, masks)
    relabelled = relabel(result, masks, frames)
    if Path(path).suffix.lower() in (".tif", ".tiff"):
        micrometres = tuple(scale_of(result).tolist()) if result.tree.attrs["unit"] == "µm" else ()
        with atomic_file(path, overwrite, is_own_tiff) as file:
            write_stack(relabelled, (len(frames), *masks.shape), label_type(result), file, micrometres)
    else:
        with atomic_folder(path, overwrite, lambda old: is_mask_folder(old, set())) as folder:
            write_frames(relabelled, len(frames), folder)


def is_mask_folder(path: Path, other_files: set[str]) -> bool:
    """Whether a folder holds exported masks, perhaps some named files, and nothing else."""
    masks = [entry for entry in entries(path) if entry.name not in other_files] if path.is_dir() else []
    return bool(masks) and all(is_own_tiff(mask) for mask in masks)


def label_type(result: Result) -> np.dtype:
    """16 bits, unless the ids need more."""
    return np.promote_types(np.uint16, np.min_scalar_type(result.tracks["id"].to_numpy().max(initial=0)))


def mask_frames(result: Result, masks: Frames) -> list[int]:
    """The result's frame number for each of the masks."""
    frames, dimension = frames_of(result), len(axes_of(result.tracks))
    if len(masks.shape) != dimension:
        raise InputError(
            f"{masks.source}: its frames are {len(masks.shape)}D but the tracks are {dimension}D; "
            "give the movie that was tracked"
        )
    if len(masks) == len(frames):
        return frames
    if frames[0] >= 0 and frames[-1] < len(masks):
        return list(range(len(masks)))
    raise InputError(
        f"{masks.source}: has {len(masks)} frames, but the result runs from frame {frames[0]} to "
        f"{frames[-1]}; give the movie that was tracked"
    )


def relabel(result: Result, masks: Frames, frames: list[int]) -> Iterator[np.ndarray]:
    """Each mask with its cells' ids for labels, and with 0 where the object is clutter."""
    cells = result.detections.loc[result.detections["id"] > 0, ["frame", "id", "label"]]
    dtype = label_type(result)
    for frame, mask, rows in zip(frames, masks, by_frame(cells, frames), strict=True):
        place = f"{masks.source}, frame {frame}"
        labels = _labels(rows["label"], place)
        foreground = mask != 0
        owners = pd.Index(labels).get_indexer(mask[foreground].astype(np.uint64))
        areas = np.bincount(owners + 1, minlength=len(labels) + 1)[1:]
        if not areas.all():
            raise InputError(
                f"{place}: has no label {labels[areas.argmin()]}; give the masks that were tracked"
            )
        image = np.zeros(mask.shape, dtype)
        image[foreground] = np.append(rows["id"].to_numpy(), 0).astype(dtype)[owners]
        yield image


def _labels(column: pd.Series, place: str) -> Integers:
    labels = pd.to_numeric(column, errors="coerce")
    if labels.isna().any() or not (labels.is_unique and ((labels > 0) & (labels % 1 == 0)).all()):
        raise InputError(
            f"{place}: the result's column 'label' does not give each cell a whole number of its own; "
            "track the masks themselves"
        )
    return labels.to_numpy(np.uint64)
