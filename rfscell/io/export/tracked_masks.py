"""The masks that were tracked, labelled by track."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from rfscell.core.detections import SIZE_COLUMNS
from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.io.export.alignment import align, remembered
from rfscell.io.export.rows import Rows, scale_of
from rfscell.io.images import Frames, open_masks
from rfscell.result import Result, read_columns

# A cell's part of a merged object is no smaller than this share of an equal part.
_LEAST_SHARE = 0.2


class TrackedMasks:
    """Masks with the cells' ids for labels. Merged objects are cut, pieces rejoined and false ones erased.

    Args:
        masks: Anything that `open_masks` takes. By default the masks that the store remembers.
        first_image, pixel_size: As for `align`.

    Attributes:
        movie: The masks as they were given.
        alignment: Which of them shows each frame.
        dtype: The type of the labels.
    """

    def __init__(
        self,
        result: Result,
        masks: Any = None,
        first_image: int | None = None,
        pixel_size: float | None = None,
    ) -> None:
        origin, axes = result.tree.attrs.get("origin", {}), result.tree.attrs["axes"]
        if masks is None and not remembered(result, "masks"):
            cause = "this relabels the masks that were tracked"
            cause = f"the masks are no longer at {origin['masks']}" if "masks" in origin else cause
            raise InputError(f"{cause}; say where they are with --masks (masks= in Python)")
        # Other masks with the same labels, such as of whole cells, are welcome if the user names them.
        sizes = SIZE_COLUMNS if masks is None else ()
        self._objects = Rows(result, "detections", ["detection", "id", "piece_of", "label", *axes, *sizes])
        if "label" not in self._objects.columns:
            raise InputError(
                "the result has no column 'label' that ties its cells to masks; "
                "track the masks themselves, or a table that has this column"
            )
        self._cells = Rows(result, "tracks", ["id", "shared_detection", *axes])
        self.movie = _open(origin["masks"] if masks is None else masks, origin.get("mask_channel"))
        self._is_substitute = masks is not None and "masks" in origin
        self.alignment = align(result, self.movie, first_image, pixel_size)
        self.dtype = label_type(result)
        self._steps = (self.alignment.pixel * scale_of(result))[::-1]

    def labels(self, frame: int) -> np.ndarray:
        """The label image of one of the result's frames."""
        place = pd.Index(self._objects.frames).get_loc(frame)
        objects, cells = self._objects.of_frame(place), self._cells.of_frame(place)
        mask = self.movie[self.alignment.images[place]]
        owners = _owners(mask, objects, where := f"{self.movie.source}, frame {frame}")
        if self._is_substitute and not _lie_within(self.alignment.pixels(objects), owners):
            raise InputError(f"{where}: its labels lie elsewhere than the cells; give this movie's masks")
        ids = objects["id"].clip(lower=0)
        if "piece_of" in objects:
            ids = ids.mask(objects["piece_of"].isin(cells["id"]), objects["piece_of"])
        image = np.append(0, ids).astype(self.dtype)[owners]
        if "shared_detection" in cells and (sharing := cells["shared_detection"].fillna(-1) >= 0).any():
            self._cut_merged(image, owners, objects, cells[sharing])
        return image

    def _cut_merged(
        self, image: np.ndarray, owners: Integers, objects: pd.DataFrame, cells: pd.DataFrame
    ) -> None:
        boxes, rows = ndimage.find_objects(owners), pd.Index(objects["detection"])
        centres, positions = self.alignment.pixels(objects), self.alignment.pixels(cells)
        ids = cells["id"].to_numpy()
        for detection, members in cells.groupby("shared_detection").indices.items():
            row = rows.get_loc(detection)
            inside = owners[boxes[row]] == row + 1
            offsets = positions[members] - centres[row]
            image[boxes[row]][inside] = ids[members][_cut(inside, offsets, self._steps)]


def label_type(result: Result) -> np.dtype:
    """16 bits, unless the ids need more."""
    ids = read_columns(result.tree, "lineage", ["id"])["id"].to_numpy()
    return np.promote_types(np.uint16, np.min_scalar_type(ids.max(initial=0)))


def _open(source: Any, channel: str | None) -> Frames:
    """The channel that was tracked, unless the masks have since been saved by themselves."""
    if channel is not None:
        with suppress(InputError):
            return open_masks(source, channel=channel)
    return open_masks(source)


def _lie_within(points: Floats, owners: Integers) -> bool:
    """Whether most points are in their object's box. Segmenters reuse the same labels in every movie."""
    boxes = [[(side.start - 1, side.stop) for side in box] for box in ndimage.find_objects(owners)]
    lower, upper = np.reshape(boxes, (*points.shape, 2)).transpose(2, 0, 1)
    return 2 * ((lower <= points) & (points <= upper)).all(axis=1).sum() >= len(points)


def _owners(mask: np.ndarray, objects: pd.DataFrame, place: str) -> Integers:
    """The mask with each object's row in the table, from 1, for its label."""
    labels = pd.to_numeric(objects["label"], errors="coerce")
    if labels.isna().any() or not (labels.is_unique and ((labels > 0) & (labels % 1 == 0)).all()):
        raise InputError(
            f"{place}: the result's column 'label' does not give each cell a whole number of its own; "
            "track the masks themselves"
        )
    foreground = mask != 0
    rows = pd.Index(labels.to_numpy(np.uint64)).get_indexer(mask[foreground].astype(np.uint64)) + 1
    sizes = np.bincount(rows, minlength=len(labels) + 1)[1:]
    if not sizes.all():
        raise InputError(
            f"{place}: has no label {labels.iloc[sizes.argmin()]:.0f}; give the masks that were tracked"
        )
    if any((objects[name] != sizes).any() for name in SIZE_COLUMNS if name in objects):
        raise InputError(f"{place}: has changed since it was tracked; track the masks again")
    owners = np.zeros(mask.shape, np.int32)
    owners[foreground] = rows
    return owners


def _cut(inside: Booleans, offsets: Floats, steps: Floats) -> Integers:
    """For each pixel of an object, which of the cells at these offsets from its centroid gets it.

    Each cell is taken for the largest ball around its position that the object holds, and the cuts run
    where those balls' surfaces cross (a power diagram), which for round cells is through the neck.
    """
    pixels = np.argwhere(inside)
    seeds = pixels.mean(axis=0) + offsets
    depth = ndimage.distance_transform_edt(np.pad(inside, 1), steps)
    radii = ndimage.map_coordinates(depth, seeds.T + 1, order=1)
    points, seeds = pixels * steps, seeds * steps
    parts = ((seeds**2).sum(axis=1) - radii**2 - 2 * points @ seeds.T).argmin(axis=1)
    if np.bincount(parts, minlength=len(seeds)).min() >= _LEAST_SHARE * len(points) / len(seeds):
        return parts
    # The positions do not tell the cells apart, as just after a division: cut evenly across the length.
    length = np.linalg.eigh(np.cov(points.T, bias=True))[1][:, -1]
    slices = np.arange(len(points)) * len(seeds) // len(points)
    parts[np.argsort(points @ length, kind="stable")] = np.argsort(seeds @ length, kind="stable")[slices]
    return parts
