"""The channels of a movie of images, under the names that their measurements get."""

from collections import Counter
from operator import itemgetter
from typing import Any

import numpy as np

from rfscell.core.detections import RESULT_COLUMNS
from rfscell.core.errors import InputError
from rfscell.io.images.axes import Hyperstack
from rfscell.io.images.frames import Frames
from rfscell.io.images.sources import open_hyperstack

_COLOURS = ("red", "green", "blue")
_TAKEN = {*RESULT_COLUMNS, "frame", "x", "y", "z", "label", "area", "volume", "intensity", "score"}
_TAKEN |= {"major_axis", "minor_axis", "elongation", "movie"}


def open_frames(source: Any, *, channel: int | str | None = None) -> Frames:
    """Open a movie without reading it. A colour image gives its brightest colour at each pixel.

    Args:
        source: An image file, a folder or pattern of them, a Zarr store, an array or a list of frames.
        channel: The channel to read, by its name or its number from 0. By default the first.
    """
    return channel_frames(open_hyperstack(source, prefer_masks=False), channel)


def open_channels(source: Any) -> dict[str, Frames]:
    """Every channel of a movie, by the name of the column that holds a cell's mean in it."""
    return named_channels(open_hyperstack(source, prefer_masks=False))


def channel_frames(images: Hyperstack, channel: int | str | None) -> Frames:
    channels = named_channels(images)
    if channel in channels:
        return channels[channel]
    return images.frames(0 if channel is None else channel_number(images, channel), _brightness)


def named_channels(images: Hyperstack) -> dict[str, Frames]:
    """The channels in order. One colour image gives its brightness, and then each of its colours."""
    channels = {name: images.frames(number, _brightness) for number, name in enumerate(column_names(images))}
    if len(channels) == 1 and images.length("S") >= len(_COLOURS):
        channels |= {name: images.frames(0, itemgetter((..., place))) for place, name in enumerate(_COLOURS)}
    return channels


def column_names(images: Hyperstack) -> list[str]:
    """For each channel its own name, where it has one that no other channel or column has."""
    names = images.channel_names()
    if names == [""]:
        return ["intensity"]
    uses = Counter([*_TAKEN, *names, *(f"{name}_total" for name in names)])
    uses.update(f"channel_{other}" for other, name in enumerate(names) if name != f"channel_{other}")
    return [
        name if name and uses[name] == 1 else f"channel_{number}_{name}".rstrip("_")
        for number, name in enumerate(names)
    ]


def find_channel(images: Hyperstack, channel: int | str) -> int | None:
    """A channel's number, from its number or name. A number wins over a name such as "2"."""
    wanted = str(channel).casefold()
    for names in (map(str, range(images.length("C"))), column_names(images), images.channel_names()):
        if wanted in (folded := [name.casefold() for name in names]):
            return folded.index(wanted)
    return None


def channel_number(images: Hyperstack, channel: int | str) -> int:
    number = find_channel(images, channel)
    if number is None:
        names = images.channel_names()
        choice = f"Choose from 0 to {len(names) - 1}" if len(names) > 1 else "It has only channel 0"
        choice += f" ({', '.join(name or 'unnamed' for name in names)})" * any(names)
        raise InputError(f"{images.stack.name}: has no channel {channel}. {choice}.")
    return number


def _brightness(pixels: np.ndarray) -> np.ndarray:
    """The brightest colour, without the opacity that follows a grey or three colours."""
    return pixels[..., 0] if pixels.shape[-1] < 3 else pixels[..., :3].max(axis=-1)
