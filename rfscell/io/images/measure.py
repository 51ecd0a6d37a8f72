"""Measure a whole movie: its masks, here or in blocks of frames on workers, or the light around its spots."""

import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rfscell.core.detections import axes_of
from rfscell.core.errors import InputError
from rfscell.core.mapper import Mapper
from rfscell.core.shapes import Contacts, Overlaps, Shapes
from rfscell.core.types import Floats
from rfscell.io.images.frames import Frames
from rfscell.io.images.objects import Objects, measure_objects
from rfscell.io.images.run_lengths import RunLengths

# A block opens the movie anew and reads two frames besides its own, so it should not be small.
_LEAST_BLOCK_FRAMES = 8
_LEAST_BLOCK_PIXELS = 2**25
_MOST_BLOCKS = 256
_MOST_PIXELS_AT_ONCE = 2**21

Opener = Callable[[], tuple[Frames, Mapping[str, Frames]]]
_Measured = list[tuple[Objects, Overlaps]]


class _Reopening(NamedTuple):
    """What a worker needs to open a movie itself, and to be sure that it is the same one."""

    reopen: Opener
    signature: tuple[Any, ...]
    scale: Floats


def measure_movie(
    masks: Frames, channels: Mapping[str, Frames], mapper: Mapper | None = None, reopen: Opener | None = None
) -> tuple[pd.DataFrame, Shapes]:
    """A row for each object, with its mean and total in each channel, and the objects' shapes.

    With a `mapper`, workers call `reopen` for the masks and channels. What they cannot read is read here.
    """
    scale = np.array(masks.scale or [1.0] * len(masks.shape))
    size = max(_LEAST_BLOCK_FRAMES, _LEAST_BLOCK_PIXELS // math.prod(masks.shape), len(masks) // _MOST_BLOCKS)
    if mapper is None or reopen is None or size >= len(masks):
        return _joined(_measure(masks, channels, scale, range(len(masks))))
    blocks = [range(len(masks))[first : first + size] for first in range(0, len(masks), size)]
    done = mapper(_measure_elsewhere, _Reopening(reopen, _signature(masks, channels), scale), blocks)
    parts = (
        part or _measure(masks, channels, scale, block) for block, part in zip(blocks, done, strict=True)
    )
    return _joined([frame for part in parts for frame in part])


def measure_spots(
    table: pd.DataFrame, channels: Mapping[str, Frames], diameter: float, scale: tuple[float, ...]
) -> pd.DataFrame:
    """Each channel's mean and total in a disc or ball, `diameter` pixels wide along x, at each detection."""
    axes = axes_of(table)[::-1]
    radii = diameter / 2 * (scale[0] / np.array(scale[::-1]) if scale else np.ones(len(axes)))
    reach = radii.astype(int)
    offsets = np.argwhere(np.ones(2 * reach + 1)) - reach
    offsets = offsets[((offsets / radii) ** 2).sum(axis=1) <= 1]
    centres = np.rint(table[axes].to_numpy()).astype(int)
    columns = {name + suffix: np.zeros(len(table)) for name in channels for suffix in ("", "_total")}
    for frame, all_rows in table.groupby("frame").indices.items():
        for name, frames in channels.items():
            image, last = frames[frame], np.array(frames.shape) - 1
            for rows in np.array_split(all_rows, 1 + len(all_rows) * len(offsets) // _MOST_PIXELS_AT_ONCE):
                pixels = centres[rows, None].clip(0, last) + offsets
                inside = ((pixels >= 0) & (pixels <= last)).all(axis=2)
                total = image[*np.moveaxis(pixels.clip(0, last), 2, 0)].sum(axis=1, where=inside, dtype=float)
                columns[name][rows], columns[f"{name}_total"][rows] = total / inside.sum(axis=1), total
    return pd.DataFrame(columns, index=table.index)


def _brightness(runs: RunLengths, channels: Mapping[str, Frames], frame: int) -> dict[str, Floats]:
    """Each object's mean in each channel, under the channel's name, and its total."""
    sizes = runs.total(runs.lengths)
    columns: dict[str, Floats] = {}
    for name, images in channels.items():
        total = runs.total_of_image(images[frame])
        columns |= {name: total / sizes, f"{name}_total": total}
    return columns


def _signature(masks: Frames, channels: Mapping[str, Frames]) -> tuple[Any, ...]:
    """Another machine may have another file under the same path."""
    last = [zlib.crc32(np.ascontiguousarray(frames[-1]).data) for frames in (masks, *channels.values())]
    return len(masks), *masks.shape, *channels, *last


def _measure_elsewhere(movie: _Reopening, block: range) -> _Measured | None:
    try:
        masks, channels = movie.reopen()
        is_same = _signature(masks, channels) == movie.signature
        return _measure(masks, channels, movie.scale, block) if is_same else None
    except (InputError, OSError):
        return None


def _measure(masks: Frames, channels: Mapping[str, Frames], scale: Floats, block: range) -> _Measured:
    """Each frame's objects, and their overlaps with those of the frame before."""
    earlier = RunLengths.of(masks[block.start - 1] if block.start else np.zeros((1, 1), int))
    measured = []
    for frame in block:
        mask = masks[frame]
        runs = RunLengths.of(mask)
        objects = measure_objects(mask, runs, scale)
        objects.columns.update(_brightness(runs, channels, frame))
        measured.append((objects, earlier.overlaps(runs)))
        earlier = runs
    return measured


def _joined(measured: _Measured) -> tuple[pd.DataFrame, Shapes]:
    """Number the objects through the movie."""
    frames = [objects for objects, _ in measured]
    counts = [len(objects.neck) for objects in frames]
    firsts = np.cumsum([0, *counts])
    columns = {name: np.concatenate([part.columns[name] for part in frames]) for name in frames[0].columns}
    overlaps = [
        (part.source + firsts[frame - 1], part.target + firsts[frame], part.pixels)
        for frame, (_, part) in enumerate(measured)
    ]
    contacts = [
        (part.contacts.first + first, part.contacts.second + first, part.contacts.boundary)
        for first, part in zip(firsts, frames, strict=False)
    ]
    shapes = Shapes(
        covariance=np.concatenate([part.covariance for part in frames]),
        neck=np.concatenate([part.neck for part in frames]),
        border=np.concatenate([part.border for part in frames]),
        overlaps=Overlaps(*map(np.concatenate, zip(*overlaps, strict=True))),
        contacts=Contacts(*map(np.concatenate, zip(*contacts, strict=True))),
    )
    return pd.DataFrame({"frame": np.repeat(np.arange(len(frames)), counts), **columns}, copy=False), shapes
