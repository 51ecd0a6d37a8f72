"""The user's images as small JPEG pictures, placed in the tracks' coordinates."""

import base64
import io
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from PIL import Image

from rfscell.core.errors import InputError

if TYPE_CHECKING:
    from rfscell.report.data.store import Store

COLUMNS = ["frame", "plane", "jpeg", "left", "top", "width", "height"]
_LONGEST_SIDE = 1280
_QUALITY = 75
_CONTRAST_PERCENTILES = (0.2, 99.9)


class Pictures:
    """A picture for each frame and plane. A volume gives its maximum projections."""

    def __init__(
        self, source: Any, store: "Store", first_frame: int | None, pixel_size: float | None
    ) -> None:
        from rfscell.io.images import open_frames

        self._images = images = open_frames(source)
        first = store.frames.start if first_frame is None else first_frame
        self._first = first
        self.frames = range(max(first, store.frames.start), min(first + len(images), store.frames.stop))
        if not self.frames:
            raise InputError(
                f"{images.source}: no image falls in the movie's frames, {store.frames[0]} to "
                f"{store.frames[-1]}; give the frame of the first image with --first-image"
            )
        if pixel_size is not None and not 0 < pixel_size < np.inf:
            raise InputError(f"--pixel-size must be a positive number, not {pixel_size}")
        self._axes = "zyx"[-len(images.shape) :]
        self._planes = [plane for plane in store.planes if set(plane) <= set(self._axes)]
        self._pixel = self._pixel_sizes(store, pixel_size)

    def _pixel_sizes(self, store: "Store", given: float | None) -> dict[str, float]:
        """Tracks are in pixels, unless they have a unit but no scale; the images' metadata then tells."""
        recorded = dict(zip("xyz", self._images.scale, strict=False))
        is_physical = bool(store.attrs.get("unit")) and set(store.scale.values()) == {1}
        if not recorded or (given is None and not is_physical):
            return dict.fromkeys("xyz", given or 1.0)
        factor = 1 if given is None else given / recorded["x"]
        return {axis: factor * recorded.get(axis, 1) for axis in "xyz"}

    def extent(self, axis: str) -> tuple[float, float]:
        """Where the images lie along an axis. A pixel's centre has a whole number."""
        pixels = dict(zip(self._axes, self._images.shape, strict=True)).get(axis, 1)
        return -0.5 * self._pixel[axis], (pixels - 0.5) * self._pixel[axis]

    def table(self, frame: int) -> pd.DataFrame:
        """A frame's pictures; none where it has no image."""
        return pd.DataFrame(list(self._rows(frame)) if frame in self.frames else [], columns=COLUMNS)

    def _rows(self, frame: int) -> Iterator[tuple[Any, ...]]:
        image = self._images[frame - self._first]
        for plane in self._planes:
            (left, right), (top, bottom) = map(self.extent, plane)
            yield frame, plane, self._jpeg(self._project(image, plane)), left, top, right - left, bottom - top

    def _project(self, image: np.ndarray, plane: str) -> np.ndarray:
        return image.max(axis=tuple(place for place, axis in enumerate(self._axes) if axis not in plane))

    @cached_property
    def _contrast(self) -> tuple[float, float]:
        """One range of brightness for all frames, so that the player does not flicker."""
        ends = [self._images[frame - self._first] for frame in {self.frames[0], self.frames[-1]}]
        sample = np.nan_to_num([self._project(image, "xy")[::2, ::2] for image in ends]).astype(float)
        low, high = np.percentile(sample, _CONTRAST_PERCENTILES)
        return low, high if high > low else max(sample.max(), low + 1)

    def _jpeg(self, pixels: np.ndarray) -> str:
        low, high = self._contrast
        levels = (np.nan_to_num(pixels.astype(np.float32)) - low) * (255 / (high - low))
        picture, file = Image.fromarray(levels.clip(0, 255).astype(np.uint8)), io.BytesIO()
        picture.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
        picture.save(file, "JPEG", quality=_QUALITY)
        return base64.b64encode(file.getvalue()).decode()
