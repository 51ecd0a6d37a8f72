"""Tell masks from raw images, and turn any kind of mask into a label image."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfscell.core.errors import InputError
from rfscell.core.extras import import_extra
from rfscell.io.images.axes import Hyperstack
from rfscell.io.images.channels import channel_number
from rfscell.io.images.frames import Frames
from rfscell.io.images.sources import open_hyperstack

_SAMPLED_FRAMES = 5
# Labels that each cover more separate regions than this are classes, not cells.
_MOST_REGIONS_A_LABEL = 3


@dataclass(frozen=True)
class MaskChannel:
    """Which channel holds masks, and how they tell their cells apart."""

    number: int
    background: int
    shares_labels: bool

    def label_images(self, stack: Hyperstack) -> Frames:
        """The movie with 0 for background and a label of its own for each cell in a frame."""
        frames = stack.frames(self.number, _pack_colours)

        def read(number: int) -> np.ndarray:
            mask = _as_integers(frames[number], f"{frames.source}, frame {number}")
            if self.background:
                mask = np.where(mask == self.background, 0, mask)
            return _separate_regions(mask) if self.shares_labels else mask

        notes = frames.notes
        if self.background:
            notes += (f"Took the value {self.background} as background.",)
        if self.shares_labels:
            notes += ("The masks are binary or their values repeat, so each connected region is a cell.",)
        return replace(frames, _read=read, notes=notes)


def open_masks(source: Any, *, channel: int | str | None = None) -> Frames:
    """Open a movie of masks as label images, whose values are the `label` column of `read_images`."""
    stack = open_hyperstack(source, prefer_masks=True)
    masks = find_masks(stack, None if channel is None else channel_number(stack, channel), insist=True)
    assert masks is not None
    return masks.label_images(stack)


def find_masks(stack: Hyperstack, channel: int | None, *, insist: bool) -> MaskChannel | None:
    """The first channel that looks like masks, of all or of one. Failing that, `insist` takes the first."""
    samples = [
        _Sample(stack, number) for number in (range(stack.length("C")) if channel is None else [channel])
    ]
    filled = [sample for sample in samples if not sample.is_blank] or samples
    found = next((sample for sample in filled if sample.looks_like_masks()), samples[0] if insist else None)
    return found.coding() if found else None


def _pack_colours(pixels: np.ndarray) -> np.ndarray:
    """A number for each colour. A grey keeps its level, so black is background."""
    if pixels.shape[-1] < 3 or pixels.dtype.kind != "u" or pixels.dtype.itemsize > 2:
        return pixels[..., 0]
    red, green, blue = (pixels[..., colour].astype(np.int64) for colour in range(3))
    bits = 8 * pixels.dtype.itemsize
    return red | (red ^ green) << bits | (red ^ blue) << 2 * bits


class _Sample:
    """What a few planes, from the first frame to the last, say about a channel that may be masks."""

    def __init__(self, stack: Hyperstack, number: int) -> None:
        self._number, frames = number, stack.frames(number, _pack_colours)
        numbers = np.unique(np.linspace(0, len(frames) - 1, _SAMPLED_FRAMES).astype(int))
        planes = [_fullest_plane(frames[number]) for number in numbers]
        if not any(plane.any() for plane in planes):
            planes = [next((_fullest_plane(frame) for frame in frames if frame.any()), planes[0])]
        self._planes = planes
        self.is_blank = not any(plane.any() for plane in planes)

    def looks_like_masks(self) -> bool:
        """Masks are whole numbers in flat patches; in an image, neighbouring pixels differ."""
        if not all(_is_whole(plane) for plane in self._planes):
            return False
        roughness = self._roughness()
        if roughness > 0.45:
            return False
        labels, region_sizes = self._regions()
        if len(self._values()) <= 2 or len(region_sizes) <= _MOST_REGIONS_A_LABEL * labels:
            return True
        return roughness < 0.15 and bool(np.median(region_sizes) >= 9)

    def coding(self) -> MaskChannel:
        values = self._values()
        labels, region_sizes = self._regions()
        shares_labels = len(values) <= 2 or len(region_sizes) > _MOST_REGIONS_A_LABEL * labels
        background = _commonest(self._planes[0]) if len(values) == 2 and values[0] > 0 else 0
        return MaskChannel(self._number, background, shares_labels and not self.is_blank)

    def _values(self) -> np.ndarray:
        return np.unique(np.concatenate([np.unique(plane) for plane in self._planes]))

    def _roughness(self) -> float:
        """The share of neighbouring foreground pixels that differ."""
        differing = pairs = 0
        for plane in self._planes:
            foreground = (plane != 0) & (plane != _commonest(plane))
            both = foreground[:, 1:] & foreground[:, :-1]
            pairs += int(both.sum())
            differing += int(np.sum(both & (plane[:, 1:] != plane[:, :-1])))
        return differing / max(pairs, 1)

    def _regions(self) -> tuple[int, np.ndarray]:
        """The number of labels, summed over the planes, and the size of each connected region."""
        planes = [plane for plane in self._planes if _is_whole(plane)]
        sizes = [np.bincount(_connected_regions(plane.astype(np.int64)).ravel())[1:] for plane in planes]
        return sum(_count_labels(plane) for plane in planes), np.concatenate([[], *sizes])


def _fullest_plane(frame: np.ndarray) -> np.ndarray:
    """The plane with the most foreground, cut to a bounded window around its middle foreground pixel."""
    plane = frame if frame.ndim == 2 else max(frame, key=np.count_nonzero)
    rows = np.flatnonzero(plane.any(axis=1))
    row = rows[len(rows) // 2] if len(rows) else 0
    columns = np.flatnonzero(plane[row])
    column = columns[len(columns) // 2] if len(columns) else 0
    top, left = max(row - 256, 0), max(column - 256, 0)
    return plane[top : top + 512, left : left + 512].copy()


def _commonest(plane: np.ndarray) -> int:
    values, counts = np.unique(plane, return_counts=True)
    return int(values[counts.argmax()])


def _is_whole(pixels: np.ndarray) -> bool:
    if pixels.dtype.kind != "f":
        return bool(pixels.min() >= 0)
    return pixels.min() >= 0 and float(pixels.max()) < 2**63 and np.array_equal(pixels, np.floor(pixels))


def _as_integers(mask: np.ndarray, place: str) -> np.ndarray:
    if not _is_whole(mask):
        raise InputError(
            f"{place}: has negative, fractional or missing values, so it is not a mask. "
            "Save labels as whole numbers, with 0 for background."
        )
    return mask.astype({"b": np.uint8, "f": np.int64}.get(mask.dtype.kind, mask.dtype), copy=False)


def _count_labels(mask: np.ndarray) -> int:
    return len(np.unique(mask[mask != 0]))


def _connected_regions(mask: np.ndarray) -> np.ndarray:
    return import_extra("skimage.measure", "images").label(mask)


def _separate_regions(mask: np.ndarray) -> np.ndarray:
    """Number the connected regions, unless each has a value of its own already."""
    regions = _connected_regions(mask)
    return regions if regions.max() > _count_labels(mask) else mask
