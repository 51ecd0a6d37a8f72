"""Which axis of a stack is time, depth or channel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.io.images.frames import Frames
from rfscell.io.images.stack import MAX_FRAMES, Index, Stack, check_size, decoding, describe_shape

# Libraries tag the depth of an untagged stack as channels, so many of them need more proof than the tag.
_MOST_CHANNELS = 6
_NAMES = {"T": "time", "Z": "z", "C": "channels", "S": "colours"}


@dataclass(frozen=True)
class Hyperstack:
    """A stack whose axes are settled. Each of T, Z, C and S occurs at most once; Q has length 1."""

    stack: Stack

    def length(self, axis: str) -> int:
        return dict(zip(self.stack.axes, self.stack.shape, strict=True)).get(axis, 1)

    def frames(self, channel: int, merge_colours: Callable[[np.ndarray], np.ndarray]) -> Frames:
        """One channel's frames. `merge_colours` removes the last axis of a colour image."""
        stack = self.stack
        kept = [axis for axis in "ZYXS" if axis in stack.axes]
        order = [sorted(kept, key=stack.axes.index).index(axis) for axis in kept]

        def read(frame: int) -> np.ndarray:
            chosen = {"T": frame, "C": channel}
            index = tuple(slice(None) if axis in kept else chosen.get(axis, 0) for axis in stack.axes)
            with decoding(f"{stack.name}, frame {frame}"):
                pixels = stack.read(index).transpose(order)
                if pixels.dtype.kind not in "buif":
                    raise InputError(
                        f"{stack.name}: its pixels are {pixels.dtype}. Save them as real numbers."
                    )
                pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
                return merge_colours(pixels) if "S" in kept else pixels

        shape = tuple(self.length(axis) for axis in kept if axis != "S")
        check_size(stack.name, (*shape, self.length("S")) if "S" in kept else shape)
        scale, notes = _scale(stack, len(shape))
        notes = stack.notes + notes
        if self.length("C") > 1:
            name = f" ({own})" if (own := self.channel_names()[channel]) else ""
            notes += (f"Took channel {channel}{name} of channels 0 to {self.length('C') - 1}.",)
        unit = stack.unit if scale else ""
        return Frames(read, self.length("T"), shape, scale, unit, stack.name, notes, self._times())

    def channel_names(self) -> list[str]:
        """Each channel's own name, or an empty one."""
        names = self.stack.channels
        return [name.strip() for name in names] if len(names) == self.length("C") else [""] * self.length("C")

    def _times(self) -> Floats | None:
        hours, interval, count = self.stack.hours, self.stack.interval, self.length("T")
        if hours is not None and len(hours) == count > 1 and (np.diff(hours) > 0).all():
            return hours - hours[0]
        return np.arange(count) * interval if interval and interval > 0 else None


def settle_axes(stack: Stack, *, in_memory: bool = False, flat: bool = False) -> Hyperstack:
    """Decide what each axis is, trusting its tag unless the movie would then have no time.

    Files pad their shape with axes of length 1, but a caller who passes a single frame means it.
    `flat` says that the frames are known to be 2D, so that a doubtful axis holds channels and not z.
    """
    if 0 in stack.shape:
        raise InputError(f"{stack.name}: is empty, with shape {stack.shape}. Give at least one frame.")
    if stack.axes.endswith("QQYX") and 1 < stack.shape[-1] <= _MOST_CHANNELS < min(stack.shape[-3:-1]) / 3:
        stack = replace(stack, axes=stack.axes[:-3] + "YXC")  # as scikit-image keeps channels
    tags = {place: tag for place, tag in enumerate(stack.axes) if stack.shape[place] > 1 and tag not in "YX"}
    if in_memory and stack.axes[0] in "TQ" and "T" not in stack.axes[1:]:
        tags = tags | {0: "T"}
    roles = _roles(tags, stack, flat)
    axes = "".join(tag if tag in "YX" else roles.get(place, "Q") for place, tag in enumerate(stack.axes))
    notes = [
        f"Took the axis of length {stack.shape[place]} as {_NAMES[roles[place]]}"
        + ("." if tag == "Q" else f", though it is tagged as {_NAMES[tag]}.")
        for place, tag in tags.items()
        if roles[place] != tag and (tag, roles[place]) != ("Q", "T")
    ]
    # A step recorded for an axis that turned out to be time says nothing about depth.
    mislabelled = any(tag == "Z" and roles[place] != "Z" for place, tag in tags.items())
    spacing = {axis: step for axis, step in stack.spacing.items() if axis != "Z" or not mislabelled}
    movie = Hyperstack(replace(stack, axes=axes, spacing=spacing, notes=(*stack.notes, *notes)))
    if movie.length("T") > MAX_FRAMES:
        raise InputError(
            f"{stack.name}: has over {MAX_FRAMES:,} frames, which is the limit. Split the movie."
        )
    return movie


def _roles(tags: dict[int, str], stack: Stack, flat: bool) -> dict[int, str]:
    """The role of each tagged axis, by its place."""
    roles: dict[int, str] = {}
    for place, tag in tags.items():
        is_declared = tag == "C" and len(stack.channels) == stack.shape[place]
        is_plausible = tag in "TZ" or is_declared or (tag in "CS" and stack.shape[place] <= _MOST_CHANNELS)
        if is_plausible and tag not in roles.values():
            roles[place] = tag
    if "T" not in roles.values():
        candidates = [place for place in tags if place not in roles and tags[place] == "Q"]
        candidates += [place for tag in "ZC" for place in tags if tags[place] == tag]
        if candidates:
            roles[candidates[0]] = "T"
    longest_first = sorted(tags.keys() - roles.keys(), key=lambda place: -stack.shape[place])
    free_roles = [role for role in "ZC" if role not in roles.values()]
    if flat and all(tags[place] == "C" or stack.shape[place] <= _MOST_CHANNELS for place in longest_first):
        free_roles.reverse()
    if len(longest_first) > len(free_roles):
        raise InputError(
            f"{stack.name}: has too many axes ({describe_shape(stack.shape)}). Save it over t, (z,) y, x."
        )
    return roles | dict(zip(longest_first, free_roles, strict=False))


def _scale(stack: Stack, dimensions: int) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """The pixel's size, x first, with a note if part of it is a guess."""
    steps = {axis: step for axis, step in stack.spacing.items() if 0 < step < math.inf}
    if "X" not in steps or (not stack.unit and set(steps.values()) == {1}):
        return (), ()
    scale = tuple(steps.get(axis, steps["X"]) for axis in "XYZ"[:dimensions])
    if dimensions == 3 and "Z" not in steps:
        return scale, (
            "The z step is not recorded and is taken to equal the pixel size; give the scale if not.",
        )
    return scale, ()


def join_stacks(parts: Sequence[Stack], name: str, axis: str) -> Stack:
    """Put stacks of one shape along a new first axis. `parts` may open each when it is asked for."""
    first = parts[0]

    def read_part(number: int, index: Index) -> np.ndarray:
        part = parts[number]
        if part.shape != first.shape:
            raise InputError(
                f"{part.name}: is {describe_shape(part.shape)} pixels, but {first.name} is "
                f"{describe_shape(first.shape)}. Give only the frames of one movie."
            )
        with decoding(part.name):
            return part.read(index)

    def read(index: Index) -> np.ndarray:
        if isinstance(index[0], slice):
            return np.stack([read_part(number, index[1:]) for number in range(len(parts))])
        return read_part(index[0], index[1:])

    return replace(first, name=name, shape=(len(parts), *first.shape), axes=axis + first.axes, read=read)
