"""Tracks over the image."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.io.export import align
from rfscell.io.images import Frames, open_frames, open_masks, source_exists
from rfscell.plot.style import INK, axes, caption, colours, plain, track_rows
from rfscell.result import Result, Units, edges_of

_CONTRAST = (0.2, 99.9)  # percentiles
_MASK_GREY = 0.35


def tracks(
    result: Result,
    colour: Hashable = "family",
    *,
    frame: int | None = None,
    tail: int | None = None,
    images: Any = None,
    channel: int | str | None = None,
    first_image: int | None = None,
    pixel_size: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The cells of one frame and the ways by which they came, over the image. A volume is seen along z.

    Args:
        result: A tracked movie.
        colour: A measurement, or any other column of `result.tracks` or `result.cells`.
        frame: The frame to show. By default the last.
        tail: For how many frames back to draw the tracks. By default from the first.
        images: The movie, one image for each frame. By default the images or masks that were tracked;
            False for none.
        channel: The channel of the images: its name, or its number from 0.
        first_image: The frame that the first image shows, if it is guessed wrongly.
        pixel_size: A pixel's width in the units of the positions, if those are not pixels.
        ax: The axes to draw on.
    """
    frames = Units.of(result.tree).frames
    if frame is not None and frame not in frames:
        raise InputError(f"the movie has no frame {frame}; its frames run from {frames[0]} to {frames[-1]}")
    backdrop = {"images": images, "channel": channel, "first_image": first_image, "pixel_size": pixel_size}
    view = FieldView(result, colour, tail, ax, **backdrop)
    view.show(len(frames) - 1 if frame is None else int(view.units.place(frame)))
    return view.ax


class FieldView:
    """Axes that can show any frame, on one scale of brightness and colour."""

    def __init__(
        self, result: Result, colour: Hashable, tail: int | None, ax: Axes | None, **backdrop: Any
    ) -> None:
        if tail is not None and tail < 0:
            raise InputError(f"the tail is a number of frames, 0 or more, not {tail}")
        self.units, attributes = Units.of(result.tree), result.tree.attrs
        self._tail = len(self.units.frames) if tail is None else tail
        rows, scale = track_rows(result, colour), np.array(attributes["scale"][:2])
        self._points, self._places = rows[["x", "y"]].to_numpy() * scale, self.units.place(rows["frame"])
        self._edges = np.column_stack(edges_of(rows))
        self._backdrop = _Backdrop.find(result, **backdrop)
        low, high = self._backdrop.corners if self._backdrop else _around(self._points)
        shape = np.clip((high - low)[1] / (high - low)[0], 0.3, 1.5)
        self.ax = ax = axes(ax, (5.4, 0.3 + 5.2 * shape))
        self._colours = colours(result, ax, rows["value"], colour)
        if self._backdrop:
            extent = low[0], high[0], high[1], low[1]
            self._image = ax.imshow(np.zeros((1, 1)), cmap="gray", vmin=0, vmax=1, extent=extent)
        self._lines = ax.add_collection(LineCollection([], linewidths=1, capstyle="round"))
        self._cells = ax.scatter([], [], s=12, linewidths=0, zorder=3)
        ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal", xticks=[], yticks=[])
        ax.spines[:].set_visible(True)
        _add_scale_bar(ax, high[0] - low[0], self.units.length, bool(self._backdrop))

    def show(self, place: int) -> None:
        """Draw the frame at this place in the movie."""
        age = place - self._places[self._edges[:, 1]]
        edges, present = self._edges[(age >= 0) & (age < self._tail)], self._places == place
        self._lines.set(segments=self._points[edges], color=self._colours[edges[:, 1]])
        self._cells.set(offsets=self._points[present], facecolor=self._colours[present])
        if self._backdrop:
            self._image.set_data(self._backdrop.levels(place))
        hours = f", {self.units.times[place]:.1f} h" if self.units.in_hours else ""
        caption(self.ax, f"Frame {self.units.frames[place]}{hours}")


class _Backdrop:
    """The images behind the tracks, or the masks as silhouettes."""

    def __init__(self, result: Result, movie: Frames, is_mask: bool, aligning: Mapping[str, Any]) -> None:
        alignment = align(result, movie, **aligning)
        for note in alignment.notes:
            warnings.warn(note, stacklevel=2)
        self._movie, self._image_of = movie, alignment.images
        pixel = (alignment.pixel * result.tree.attrs["scale"])[:2]
        self.corners = -0.5 * pixel, (np.array(movie.shape[::-1][:2]) - 0.5) * pixel
        self._range = None if is_mask else np.percentile([self._plane(0), self._plane(-1)], _CONTRAST)

    @classmethod
    def find(
        cls, result: Result, images: Any = None, channel: int | str | None = None, **aligning: Any
    ) -> "_Backdrop | None":
        """The given images, or else those that the store remembers."""
        origin = result.tree.attrs.get("origin", {})
        if images is None:
            images = origin.get("images") or origin.get("masks", False)
            if images and not source_exists(images):
                raise InputError(
                    f"the movie is no longer at {images}; say where it is with --images, or draw the tracks "
                    "alone with --no-images (images=False in Python)"
                )
            if images and "images" not in origin:
                return cls(result, open_masks(images, channel=origin.get("mask_channel")), True, aligning)
        return None if images is False else cls(result, open_frames(images, channel=channel), False, aligning)

    def _plane(self, place: int) -> Floats:
        image = self._movie[self._image_of[place]]
        return np.nan_to_num((image.max(axis=0) if image.ndim == 3 else image).astype(np.float32))

    def levels(self, place: int) -> Floats:
        """A frame's brightness, from 0 to 1."""
        if self._range is None:
            return _MASK_GREY * (self._plane(place) > 0)
        low, high = self._range
        return (self._plane(place) - low) / ((high - low) or 1)


def _around(points: Floats) -> tuple[Floats, Floats]:
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else (np.zeros(2), np.ones(2))
    margin = 0.06 * ((high - low).max() or 1)
    return low - margin, high + margin


def _add_scale_bar(ax: Axes, width: float, unit: str, over_image: bool) -> None:
    length = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, width)[1]
    label = plain(f"{length:g} {unit}")
    look = {"color": "white" if over_image else INK, "size_vertical": width / 250, "label_top": True}
    bar = AnchoredSizeBar(ax.transData, length, label, "lower right", pad=0.3, borderpad=0.3, sep=3, **look)
    bar.patch.set(facecolor="black" if over_image else "white", alpha=0.6, linewidth=0)
    ax.add_artist(bar)
