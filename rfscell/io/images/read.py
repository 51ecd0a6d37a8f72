"""From a source of images to frames, label images or detections."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.detections import SIZE_COLUMNS, Detections
from rfscell.core.errors import InputError
from rfscell.core.shapes import Shapes
from rfscell.io.images.axes import Movie
from rfscell.io.images.frames import Frames
from rfscell.io.images.labels import MaskSample, pack_colours
from rfscell.io.images.measure import join_shapes, measure_objects
from rfscell.io.images.runs import Runs
from rfscell.io.images.sources import open_movie
from rfscell.io.images.stack import describe_shape

_FEATURES = (*SIZE_COLUMNS, "score", "intensity", "elongation")


def open_frames(source: Any, *, channel: int | None = None) -> Frames:
    """Open a movie without reading it. A colour image gives its brightest colour at each pixel.

    Args:
        source: An image file, a folder or pattern of them, a Zarr store, an array or a list of frames.
        channel: The channel to read, from 0. By default the first.
    """
    movie = open_movie(source, prefer_masks=False)
    return movie.frames(_channels(movie, channel)[0], _brightness)


def open_masks(source: Any, *, channel: int | None = None) -> Frames:
    """Open a movie of masks as label images, whose values are the `label` column of `read_images`."""
    samples = _sample_channels(source, channel)
    return (_find_masks(samples) or samples[0]).label_images()


def read_images(
    source: Any,
    *,
    images: Any = None,
    scale: float | Sequence[float] | None = None,
    unit: str | None = None,
    kind: str | None = None,
    channel: int | None = None,
) -> Detections:
    """Measure the cells in label masks, or detect them in fluorescence images.

    Args:
        source: Anything that `open_frames` takes.
        images: The images that the masks were made from, for each cell's mean `intensity`.
        scale: The physical size of a pixel along x, y and z, in place of the metadata's.
        unit: The name of that physical unit.
        kind: "masks" or "spots". By default the pixels decide.
        channel: The channel to read. By default the first that holds masks, or else the first.
    """
    if kind not in (None, "masks", "spots"):
        raise InputError(f"The kind of images is 'masks' or 'spots', not {kind!r}.")
    samples = [] if kind == "spots" else _sample_channels(source, channel)
    masks = _find_masks(samples) or (samples[0] if kind == "masks" else None)
    frames = masks.label_images() if masks else open_frames(source, channel=channel)
    raw = _open_matching(images, frames) if masks and images is not None else None
    frames = _with_scale(frames, raw, scale, unit)
    table, note, shapes = _measure(frames, raw) if masks else (*_detect(frames), None)
    return Detections(
        table,
        features=tuple(name for name in _FEATURES if name in table and np.isfinite(table[name]).all()),
        scale=frames.scale,
        unit=frames.unit,
        frames=(0, len(frames) - 1),
        source=Path(frames.source).name,
        notes=(note, *frames.notes),
        shapes=shapes,
    )


def _brightness(pixels: np.ndarray) -> np.ndarray:
    """The brightest colour, without the opacity that follows a grey or three colours."""
    return pixels[..., 0] if pixels.shape[-1] < 3 else pixels[..., :3].max(axis=-1)


def _channels(movie: Movie, channel: int | None) -> Sequence[int]:
    channels = range(movie.length("C"))
    if channel is not None and channel not in channels:
        raise InputError(f"{movie.stack.name}: has no channel {channel}. Choose from 0 to {channels[-1]}.")
    return channels if channel is None else [channel]


def _sample_channels(source: Any, channel: int | None) -> list[MaskSample]:
    movie = open_movie(source, prefer_masks=True)
    return [MaskSample(movie.frames(number, pack_colours)) for number in _channels(movie, channel)]


def _find_masks(samples: list[MaskSample]) -> MaskSample | None:
    filled = [sample for sample in samples if not sample.is_blank] or samples
    return next((sample for sample in filled if sample.looks_like_masks()), None)


def _open_matching(images: Any, masks: Frames) -> Frames:
    raw = open_frames(images)
    raw_shape, mask_shape = (len(raw), *raw.shape), (len(masks), *masks.shape)
    if raw_shape != mask_shape:
        raise InputError(
            f"{raw.source}: the images are {describe_shape(raw_shape)}, but the masks in {masks.source} are "
            f"{describe_shape(mask_shape)}. Give the images that the masks were made from."
        )
    return raw


def _with_scale(frames: Frames, raw: Frames | None, scale: Any, unit: str | None) -> Frames:
    """Take the pixel size from the user, the source or the matching images, in that order."""
    if scale is None or np.size(scale) == 0:
        # Segmenters seldom copy the pixel size to their masks.
        known = raw if raw is not None and not frames.scale else frames
        notes = frames.notes
        if len(frames.shape) == 3 and not known.scale:
            notes += ("No pixel size is recorded, so voxels are taken as cubes; give the scale if not.",)
        return replace(frames, scale=known.scale, unit=unit or known.unit, notes=notes)
    steps, dimensions = np.ravel(scale).astype(float), len(frames.shape)
    if len(steps) not in (1, dimensions) or not np.all((steps > 0) & np.isfinite(steps)):
        raise InputError(
            f"{frames.source}: the scale {steps.tolist()} does not fit {dimensions}D frames. "
            f"Give one positive number, or one for each of {', '.join('xyz'[:dimensions])}."
        )
    return replace(frames, scale=tuple(np.broadcast_to(steps, dimensions).tolist()), unit=unit or "")


def _measure(masks: Frames, raw: Frames | None) -> tuple[pd.DataFrame, str, Shapes]:
    scale = np.array(masks.scale or [1.0] * len(masks.shape))
    frames, overlaps = [], []
    earlier = Runs.of(np.zeros((1, 1), int))
    for frame, mask in enumerate(masks):
        runs = Runs.of(mask)
        frames.append(measure_objects(mask, runs, scale))
        overlaps.append(earlier.overlaps(runs))
        if raw is not None:
            frames[-1].columns["intensity"] = runs.total_of_image(raw[frame]) / runs.total(runs.lengths)
        earlier = runs
    parts = [objects.columns for objects in frames]
    table = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    table.insert(0, "frame", np.repeat(np.arange(len(parts)), [len(part["label"]) for part in parts]))
    return table, f"Read {_describe(masks)} as label masks.", join_shapes(frames, overlaps)


def _detect(frames: Frames) -> tuple[pd.DataFrame, str]:
    from rfscell.detect import detect_spots

    table = detect_spots(frames, scale=frames.scale or None)
    note = (
        f"Read {_describe(frames)} as raw images, and detected bright spots with a sigma of "
        f"{table.attrs['sigma']:.2g} pixels and a score over {table.attrs['threshold']:.2g}. "
        "Phase contrast and bright field need masks instead."
    )
    table.attrs.clear()
    return table, note


def _describe(frames: Frames) -> str:
    count = "1 frame" if len(frames) == 1 else f"{len(frames)} frames"
    return f"{count} of {describe_shape(frames.shape[::-1])} pixels"
