"""From masks or raw images to detections."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.detections import SIZE_COLUMNS, Detections
from rfscell.core.errors import InputError
from rfscell.core.mapper import Mapper
from rfscell.io.images.channels import channel_frames, named_channels
from rfscell.io.images.frames import Frames
from rfscell.io.images.masked import open_masked, open_matching
from rfscell.io.images.measure import measure_movie, measure_spots
from rfscell.io.images.sources import absolute_path, open_hyperstack
from rfscell.io.images.stack import describe_shape
from rfscell.io.timeline import times_note

_KINDS = ("masks", "spots", "transmitted")
_FEATURES = (*SIZE_COLUMNS, "score", "intensity", "elongation")


def read_images(
    source: Any,
    *,
    images: Any = None,
    scale: float | Sequence[float] | None = None,
    unit: str | None = None,
    kind: str | None = None,
    channel: int | str | None = None,
    diameter: float | None = None,
    mapper: Mapper | None = None,
) -> Detections:
    """Measure the cells in label masks, or detect them in raw images.

    Args:
        source: Anything that `open_frames` takes.
        images: The images that the masks were made from, for each cell's mean and total in every channel.
        scale: The physical size of a pixel along x, y and z, in place of the metadata's.
        unit: The name of that physical unit.
        kind: "masks", "spots" for fluorescence, or "transmitted" light. By default the pixels decide.
        channel: The channel to track, by name or by number from 0. By default the first that holds masks,
            or else the first. For masks with images, the images' channel whose `intensity` is evidence.
        diameter: A typical cell's width in pixels, for raw images. By default it is estimated.
        mapper: Calls `function(common, piece)` for many pieces, as on a cluster, to measure masks.
    """
    if kind not in (None, *_KINDS):
        raise InputError(f"The kind of images is 'transmitted', 'masks' or 'spots', not {kind!r}.")
    found = open_masked(source, images, channel, insist=kind == "masks") if kind in (None, "masks") else None
    if found is None:
        return _detect(source, images, channel, scale, unit, kind, diameter)
    movie, evidence = found
    masks = _calibrated(movie.masks, next(iter(movie.channels.values()), None), scale, unit)
    table, shapes = measure_movie(masks, movie.channels, mapper, movie.opener())
    notes = [f"Read {_describe(masks)} as label masks.", *masks.notes, *movie.notes]
    if evidence or images is not None:
        table["intensity"] = table[evidence or next(iter(movie.channels))]
    if movie.channels:
        notes.append(_channels_note(list(movie.channels), evidence, "intensity" in table))
    if diameter is not None:
        notes.append("The diameter is for raw images, so it was not used.")
    features = [name for name in _FEATURES if name != "intensity" or evidence]
    return replace(_detections(table, masks, features, notes, movie.origin), shapes=shapes)


def _channels_note(names: list[str], evidence: str | None, has_intensity: bool) -> str:
    note = f"Measured each cell's mean and total in {', '.join(names)}. "
    if evidence:
        alias = "" if evidence == "intensity" else ", as the column intensity"
        return (
            note + f"The mean of {evidence} is evidence for tracking{alias}, unless --feature names others."
        )
    note += f"The column intensity repeats {names[0]}. " * (has_intensity and names[0] != "intensity")
    return note + f"No channel is evidence for tracking unless you name it, as with --feature {names[0]}."


def _detect(
    source: Any,
    images: Any,
    channel: int | str | None,
    scale: Any,
    unit: str | None,
    kind: str | None,
    diameter: float | None,
) -> Detections:
    from rfscell.detect import detect_cells

    stack = open_hyperstack(source, prefer_masks=False)
    frames = _calibrated(channel_frames(stack, channel), None, scale, unit)
    channels = named_channels(stack if images is None else open_matching(images, frames))
    try:
        table, note = detect_cells(frames, scale=frames.scale or None, diameter=diameter, kind=kind)
    except InputError as error:
        raise InputError(f"{frames.source}: {error}") from error
    notes = [f"Read {_describe(frames)} as raw images. {note}", *frames.notes]
    if images is not None or stack.length("C") > 1:
        # The detector's own `intensity` is a height above the background.
        channels = {"channel_0" if name == "intensity" else name: part for name, part in channels.items()}
        table = table.join(
            measure_spots(table, channels, table.attrs.get("diameter", diameter or 6), frames.scale)
        )
        notes.append(
            f"Measured the mean and total of {', '.join(channels)} over that width around each cell."
        )
    table.attrs.clear()
    return _detections(table, frames, _FEATURES, notes, {"images": absolute_path(source)})


def _detections(
    table: pd.DataFrame, frames: Frames, features: Sequence[str], notes: list[str], origin: dict[str, str]
) -> Detections:
    return Detections(
        table,
        features=tuple(name for name in features if name in table and np.isfinite(table[name]).all()),
        scale=frames.scale,
        unit=frames.unit,
        frames=(0, len(frames) - 1),
        source=Path(frames.source).name,
        notes=(*notes, *_calibration_notes(frames)),
        times=frames.times,
        origin={role: path for role, path in origin.items() if path},
    )


def _calibrated(frames: Frames, raw: Frames | None, scale: Any, unit: str | None) -> Frames:
    """Take pixel size and times from the user, the source or the matching images, in that order."""
    # Segmenters seldom copy them to their masks.
    if raw is not None and frames.times is None:
        frames = replace(frames, times=raw.times)
    if scale is None or np.size(scale) == 0:
        known = raw if raw is not None and not (frames.unit or (frames.scale and not raw.unit)) else frames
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


def _calibration_notes(frames: Frames) -> Iterator[str]:
    """Metadata is often a program's default, so the user should see what was taken."""
    if frames.scale and frames.unit:
        yield f"A pixel is {' x '.join(f'{step:.4g}' for step in frames.scale)} {frames.unit}."
    if frames.times is not None and len(frames) > 1:
        yield times_note(frames.times)


def _describe(frames: Frames) -> str:
    count = "1 frame" if len(frames) == 1 else f"{len(frames)} frames"
    return f"{count} of {describe_shape(frames.shape[::-1])} pixels"
