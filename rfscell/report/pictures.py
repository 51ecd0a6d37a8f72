"""The user's images as small JPEG pictures, and the masks as outlines, in the tracks' coordinates."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from contourpy import contour_generator
from PIL import Image
from scipy.ndimage import find_objects

from rfscell.core.errors import InputError
from rfscell.result import image_numbers

if TYPE_CHECKING:
    from rfscell.io.images import Frames
    from rfscell.report.store import Store

Region = dict[str, tuple[float, float]]
"""The two ends of a box along some axes."""

_LONGEST_SIDE = 1280
_LONGEST_CROP_SIDE = 256
_QUALITY = 75
_BRIGHTEST = 200  # of 255, so that coloured outlines stand out on bright cells
_CONTRAST_PERCENTILES = (0.2, 99.9)
_MOST_CORNERS = 40
_FRAMES_KEPT = 2


class Picture(NamedTuple):
    """A JPEG file in base 64, and where it lies."""

    jpeg: str
    left: float
    top: float
    width: float
    height: float


class _Movie:
    """Frames placed in the tracks' time and space. A pixel's centre has a whole number of pixels."""

    def __init__(self, frames: "Frames", store: "Store", first: int | None, pixel_size: float | None) -> None:
        from rfscell.io.export import pixel_of

        shown = store.frames
        try:
            places = image_numbers(store.tree, len(frames), first_image=first)
        except InputError:  # The images of a part of the movie are welcome too.
            places = shown - (shown[0] if first is None else first)
        pixel, self.notes = pixel_of(store.result, frames, pixel_size)
        if first is None and places[0]:
            self.notes.append(
                f"Took frame {shown[0] - places[0]} for the first image; --first-image says otherwise."
            )
        numbers = dict(zip(shown.tolist(), places.tolist(), strict=True))
        self.frames = {frame: number for frame, number in numbers.items() if 0 <= number < len(frames)}
        if not self.frames:
            raise InputError(
                f"{frames.source}: no image falls in the movie's frames, {shown[0]} to {shown[-1]}; "
                "give the frame of the first image with --first-image"
            )
        self.axes, self._pixel = (
            "zyx"[-len(frames.shape) :],
            dict(zip("xyz", [*pixel.tolist(), 1.0], strict=False)),
        )
        self._sizes = dict(zip(self.axes, frames.shape, strict=True))
        self._read = lru_cache(_FRAMES_KEPT)(lambda frame: frames[numbers[frame]])

    def extent(self, axis: str) -> tuple[float, float]:
        return -0.5 * self._pixel[axis], (self._sizes.get(axis, 1) - 0.5) * self._pixel[axis]

    def _cut(self, frame: int, region: Region) -> tuple[np.ndarray, dict[str, int]]:
        """A frame's pixels in a region, and the first of them along each axis."""
        box = {axis: slice(0, None) for axis in self.axes}
        for axis in set(region) & set(self.axes):
            low, high = np.round(np.divide(region[axis], self._pixel[axis])).astype(int).tolist()
            box[axis] = slice(max(low, 0), max(high + 1, 0))
        return self._read(frame)[tuple(box.values())], {axis: part.start for axis, part in box.items()}

    def _project(self, pixels: np.ndarray, plane: str) -> np.ndarray:
        return pixels.max(axis=tuple(place for place, axis in enumerate(self.axes) if axis not in plane))


class Channel(_Movie):
    """One channel of the images. A volume gives its maximum projections."""

    _contrast: tuple[float, float] | None = None

    def picture(self, frame: int, plane: str, region: Region | None = None) -> Picture | None:
        """A frame, or a region of it; None where there are no pixels."""
        if frame not in self.frames or not set(plane) <= set(self.axes):
            return None
        pixels, corner = self._cut(frame, region or {})
        if not pixels.size:
            return None
        flat = self._project(pixels, plane)
        left, top = ((corner[axis] - 0.5) * self._pixel[axis] for axis in plane)
        width, height = (size * self._pixel[axis] for size, axis in zip(flat.shape[::-1], plane, strict=True))
        return Picture(
            self._jpeg(flat, _LONGEST_CROP_SIDE if region else _LONGEST_SIDE), left, top, width, height
        )

    def _jpeg(self, pixels: np.ndarray, side: int) -> str:
        low, high = self._contrast = self._contrast or self._measure_contrast()
        levels = (np.nan_to_num(pixels.astype(np.float32)) - low) * (_BRIGHTEST / (high - low))
        picture, file = Image.fromarray(levels.clip(0, 255).astype(np.uint8)), io.BytesIO()
        picture.thumbnail((side, side))
        picture.save(file, "JPEG", quality=_QUALITY)
        return base64.b64encode(file.getvalue()).decode()

    def _measure_contrast(self) -> tuple[float, float]:
        """One range of brightness for all frames, so that the player does not flicker."""
        ends = [self._project(self._read(frame), "xy") for frame in {min(self.frames), max(self.frames)}]
        sample = np.nan_to_num([image[::2, ::2] for image in ends]).astype(float)
        low, high = np.percentile(sample, _CONTRAST_PERCENTILES).tolist()
        return low, high if high > low else max(sample.max(), low + 1)


class Masks(_Movie):
    """Label images. In a volume, a cell's outline is that of its shadow on a plane."""

    def outlines(
        self, frame: int, plane: str, region: Region | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each closed outline's label, and its corners over (corner, axis of the plane)."""
        if frame not in self.frames:
            return
        mask, corner = self._cut(frame, region or {})
        foreground = mask != 0
        labels, places = np.unique(mask[foreground], return_inverse=True)  # Labels may be huge numbers.
        dense = np.zeros(mask.shape, np.int32)
        dense[foreground] = places + 1
        pixel = [self._pixel[axis] for axis in plane]
        for place, box in enumerate(find_objects(dense) if len(labels) else []):
            shadow = self._project(dense[box] == place + 1, plane)
            padded = np.zeros(np.add(shadow.shape, 2))
            padded[1:-1, 1:-1] = shadow
            start = [corner[axis] + box[self.axes.index(axis)].start - 1 for axis in plane]
            for line in contour_generator(z=padded).lines(0.5):
                ring = np.asarray(line)
                corners = np.vstack([ring[: -1 : -(-len(ring) // _MOST_CORNERS)], ring[-1]])
                yield int(labels[place]), (corners + start) * pixel

    def holds(self, frame: int, detections: pd.DataFrame) -> bool:
        """Whether each of a frame's detections lies among the pixels that bear its label."""
        mask = self._read(frame)
        pixels = np.nonzero(mask)
        places = pd.DataFrame(dict(zip(self.axes, pixels, strict=True))).groupby(mask[pixels].astype(float))
        labels = pd.to_numeric(detections["label"], errors="coerce").astype(float)
        low, high = (ends.reindex(labels).to_numpy() for ends in (places.min(), places.max()))
        centres = detections[list(self.axes)].to_numpy() / [self._pixel[axis] for axis in self.axes]
        return bool(((low - 1 <= centres) & (centres <= high + 1)).all())


class Pictures:
    """What can be shown beneath a movie's tracks: the sources given, or else those the store remembers.

    Attributes:
        channels: The images, by the name of their channel.
        masks: The masks, if there are any.
        notes: Why a source that the store remembers is not shown, and what had to be assumed.
    """

    def __init__(
        self,
        store: "Store",
        images: Any = None,
        masks: Any = None,
        first_image: int | None = None,
        pixel_size: float | None = None,
    ) -> None:
        self._store, self._origin = store, store.attrs.get("origin") or {}
        self.channels: dict[str, Channel] = {}
        self.masks: Masks | None = None
        self.notes: list[str] = []
        self._open("images", images, lambda source: self._open_images(source, first_image, pixel_size))
        self._open("masks", masks, self._open_masks)

    @property
    def frames(self) -> list[int]:
        """The frames that have a picture or an outline."""
        return sorted({frame for movie in self._movies for frame in movie.frames})

    def extent(self, axis: str) -> list[float]:
        """The ends of the images and masks along an axis."""
        return [end for movie in self._movies for end in movie.extent(axis)]

    def table(self, frame: int, channel: str | None = None) -> pd.DataFrame:
        """A frame's pictures, of one channel or of all."""
        rows = [
            (frame, plane, name, *picture)
            for name, images in self.channels.items()
            for plane in self._store.planes
            if channel in (None, name) and (picture := images.picture(frame, plane))
        ]
        return pd.DataFrame(rows, columns=["frame", "plane", "channel", *Picture._fields])

    def outlines(self, frame: int) -> pd.DataFrame:
        """A row for each plane. Its outlines' corners follow each other, and each `stops` before a corner."""
        rows = []
        for plane in self._store.planes:
            if self.masks and (outlines := list(self.masks.outlines(frame, plane))):
                labels, corners = zip(*outlines, strict=True)
                stops = np.cumsum([len(part) for part in corners], dtype=np.int32)
                across, down = np.concatenate(corners).T.astype(np.float32, order="C")
                rows.append((frame, plane, np.array(labels, float), stops, across, down))
        return pd.DataFrame(rows, columns=["frame", "plane", "labels", "stops", "across", "down"])

    @property
    def _movies(self) -> list[_Movie]:
        return [*self.channels.values(), *([self.masks] if self.masks else [])]

    def _open(self, kind: str, given: Any, read: Callable[[Any], None]) -> None:
        if given is not None:
            return read(given)
        if not (remembered := self._origin.get(kind)):
            return None
        try:
            read(remembered)
        except InputError as error:
            from rfscell.io.images import source_exists

            cause = f"cannot be shown: {str(error).rstrip('.')}"
            cause = cause if source_exists(remembered) else f"are no longer at {remembered}"
            self.notes.append(f"The {kind} {cause}. If they have moved, say where with --{kind}.")

    def _open_images(self, source: Any, first: int | None, pixel_size: float | None) -> None:
        from rfscell.io.images import open_channels

        channels = open_channels(source)
        if isinstance(source, str) and source == self._origin.get("masks") and "mask_channel" in self._origin:
            del channels[list(channels)[int(self._origin["mask_channel"])]]
        self.channels = {
            name: Channel(frames, self._store, first, pixel_size) for name, frames in channels.items()
        }
        self.notes += dict.fromkeys(note for channel in self.channels.values() for note in channel.notes)

    def _open_masks(self, source: Any) -> None:
        from rfscell.io.images import open_masks

        store = self._store
        if not store.has("detections", "label"):
            raise InputError("the result has no column 'label' that ties its cells to masks; track the masks")
        frames = open_masks(source, channel=self._origin.get("mask_channel"))
        masks = Masks(frames, store, None, None)
        frame = store.frames[int(np.argmax(store.values("detection_count") > 0))]
        found = store.in_frames("detections", ["label", *store.axes], frame, frame)
        if len(masks.axes) != len(store.axes) or frame not in masks.frames or not masks.holds(frame, found):
            raise InputError(f"{frames.source} does not hold the masks that were tracked")
        self.masks = masks
