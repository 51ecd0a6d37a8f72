"""Masks together with the images in which their cells are measured."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rfscell.core.errors import InputError
from rfscell.io.images.axes import Hyperstack
from rfscell.io.images.channels import (
    channel_frames,
    channel_number,
    column_names,
    find_channel,
    named_channels,
)
from rfscell.io.images.frames import Frames
from rfscell.io.images.labels import MaskChannel, find_masks
from rfscell.io.images.sources import absolute_path, images_with, open_hyperstack
from rfscell.io.images.stack import describe_shape


class MaskedMovie:
    """Masks with the images that were given, or else with those that were saved in the same source.

    Attributes:
        masks: The label images.
        channels: The images to measure, by the name of their column.
        origin: As in `Detections`.
    """

    def __init__(self, source: Any, stack: Hyperstack, coding: MaskChannel, images: Any) -> None:
        self._source, self._coding, self._given = source, coding, images
        self.masks = coding.label_images(stack)
        self.notes: tuple[str, ...] = ()
        self.origin = {"masks": absolute_path(source)}
        self._images: Hyperstack | None = None
        self.channels: dict[str, Frames] = {}
        if stack.length("C") > 1 and self.origin["masks"]:
            self.origin["mask_channel"] = str(coding.number)
        if stack.length("C") > 1 and (images is None or _is_same(images, source)):
            self._take(stack, source)
            del self.channels[column_names(stack)[coding.number]]
        elif images is not None:
            self._take(open_matching(images, self.masks), images)
        elif beneath := images_with(source):
            try:
                self._take(open_matching(beneath, self.masks), beneath)
            except InputError:
                self.notes = (f"No channel was measured, since the image {beneath} does not fit its labels.",)

    def evidence(self, channel: int | str | None) -> str | None:
        """The channel that is named, or the only one that was given. A reporter is no evidence unasked."""
        if self._images is None:
            if channel is not None:
                raise InputError(f"{self.masks.source}: has no channel {channel}. {' '.join(self.notes)}")
            return None
        names = column_names(self._images)
        if channel is not None:
            name = str(channel) if channel in self.channels else names[channel_number(self._images, channel)]
            return name if name in self.channels else None
        own = [name for name in names if name in self.channels]
        return own[0] if len(own) == 1 and self._given is not None else None

    def opener(self) -> Callable[[], tuple[Frames, dict[str, Frames]]] | None:
        """A function with which another process can open the masks and channels, if all are files."""
        source, images = absolute_path(self._source), absolute_path(self._given)
        are_files = source and (images or self._given is None)
        return partial(_reopen, source, self._coding, images or None) if are_files else None

    def _take(self, images: Hyperstack, source: Any) -> None:
        self._images, self.channels = images, named_channels(images)
        self.origin["images"] = absolute_path(source)


def open_masked(
    source: Any, images: Any, channel: int | str | None, *, insist: bool
) -> tuple[MaskedMovie, str | None] | None:
    """The movie and the channel that is evidence; None if the source holds raw images, unless we `insist`.

    `channel` is that of the masks where it holds masks, and otherwise that of their images.
    """
    stack = open_hyperstack(source, prefer_masks=True)
    has_images = images is not None or images_with(source) is not None
    coding = None
    if channel is not None and not has_images:
        coding = find_masks(stack, channel_number(stack, channel), insist=insist)
        if coding is None:
            return None
    elif (
        channel is not None and stack.length("C") > 1 and (number := find_channel(stack, channel)) is not None
    ):
        coding = find_masks(stack, number, insist=insist)
    images_channel = None if coding else channel
    coding = coding or find_masks(stack, None, insist=insist)
    if coding is None:
        return None
    movie = MaskedMovie(source, stack, coding, images)
    return movie, movie.evidence(images_channel)


def open_matching(images: Any, masks: Frames) -> Hyperstack:
    """Open images that must have the frames and the size of some masks."""
    stack = open_hyperstack(images, prefer_masks=False, flat=len(masks.shape) == 2)
    raw = channel_frames(stack, None)
    raw_shape, mask_shape = (len(raw), *raw.shape), (len(masks), *masks.shape)
    if raw_shape != mask_shape:
        raise InputError(
            f"{raw.source}: the images are {describe_shape(raw_shape)}, but the masks in {masks.source} are "
            f"{describe_shape(mask_shape)}. Give the images that the masks were made from."
        )
    return stack


def _is_same(images: Any, source: Any) -> bool:
    return images is source or (absolute_path(images) == absolute_path(source) != "")


def _reopen(source: str, coding: MaskChannel, images: str | None) -> tuple[Frames, dict[str, Frames]]:
    movie = MaskedMovie(source, open_hyperstack(source, prefer_masks=True), coding, images)
    return movie.masks, movie.channels
