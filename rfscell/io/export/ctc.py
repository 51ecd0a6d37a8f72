"""The Cell Tracking Challenge's folder of masks and `res_track.txt`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.atomic import atomic_folder
from rfscell.io.export.cells import by_frame, frames_of
from rfscell.io.export.markers import Canvas, canvas_around, canvas_of_shape
from rfscell.io.export.masks import is_mask_folder, label_type, mask_frames, relabel
from rfscell.io.export.tiff import write_frames
from rfscell.io.images import open_frames, open_masks
from rfscell.result import Result

_TRACK_FILE = "res_track.txt"


def write_ctc(result: Result, path: str | Path, source: Any, overwrite: bool) -> list[str]:
    """Write the folder and return notes. A label must be in every frame of its life, so gaps are drawn."""
    has_masks = source is not None and "label" in result.detections
    if source is None:
        frames, canvas = frames_of(result), canvas_around(result)
    else:
        movie = open_masks(source) if has_masks else open_frames(source)
        frames, canvas = mask_frames(result, movie), canvas_of_shape(result, movie.shape)
    dtype = label_type(result)
    if has_masks:
        images, markers = relabel(result, movie, frames), result.tracks[~result.tracks["detected"]]
    else:
        images, markers = (np.zeros(canvas.shape, dtype) for _ in frames), result.tracks

    with atomic_folder(path, overwrite, lambda old: is_mask_folder(old, {_TRACK_FILE})) as folder:
        write_frames(_with_markers(images, by_frame(markers, frames), canvas), len(frames), folder)
        lives = result.lineage[["id", "first_frame", "last_frame", "parent"]].to_numpy(np.int64)
        np.savetxt(folder / _TRACK_FILE, lives - np.array([0, frames[0], frames[0], 0]), fmt="%d")
    return list(_notes(frames[0], canvas, dtype, ignores_source=source is not None and not has_masks))


def _notes(first_frame: int, canvas: Canvas, dtype: np.dtype, ignores_source: bool) -> Iterator[str]:
    if first_frame:
        yield f"The challenge counts frames from 0, so frame {first_frame} is the first mask."
    if ignores_source:
        yield "The result has no column 'label', so markers were drawn at the size of the given movie."
    if canvas.origin.any() or canvas.zoom != 1:
        origin = ", ".join(f"{value:.12g}" for value in canvas.origin[::-1])
        yield f"The positions do not fit an image, so pixel = (position - ({origin})) * {canvas.zoom:g}."
    if dtype != np.uint16:
        yield "The ids pass 65,535, so the masks have 32 bits, not the challenge's 16."


def _with_markers(
    images: Iterable[np.ndarray], markers: Iterable[pd.DataFrame], canvas: Canvas
) -> Iterator[np.ndarray]:
    for image, cells in zip(images, markers, strict=True):
        canvas.draw(image, cells)
        yield image
