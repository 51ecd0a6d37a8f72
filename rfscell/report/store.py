"""A store as the views read it: lazily, a few columns and rows at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from rfscell.conditions import compare
from rfscell.core.errors import InputError
from rfscell.core.types import Integers
from rfscell.report.pictures import Pictures
from rfscell.result import Result, movie_groups, open_result, open_tree

DOUBTFUL = 0.9
_KINDS = ("movie", "study", "plate")


@dataclass(frozen=True)
class Clock:
    """A movie's time axis: in hours where the store knows them, or else in frames."""

    frames: Integers
    hours: np.ndarray | None = None

    @property
    def column(self) -> str:
        return "frame" if self.hours is None else "time_h"

    @property
    def label(self) -> str:
        return "Frame" if self.hours is None else "Time (h)"

    @property
    def times(self) -> np.ndarray:
        return self.frames if self.hours is None else self.hours

    @property
    def step(self) -> int:
        """The largest number that divides all distances between frames."""
        return int(np.gcd.reduce(np.diff(self.frames))) or 1

    def at(self, frames: Any) -> np.ndarray:
        """The time of each of these frames."""
        return self.times[np.searchsorted(self.frames, np.asarray(frames))]

    def for_scripts(self) -> dict[str, Any]:
        return {"frames": self.frames.tolist(), "times": self.times.tolist()}

    def table(self, **columns: Any) -> pd.DataFrame:
        """Columns that have a value for each frame, after the frame and its time."""
        return pd.DataFrame({"frame": self.frames, self.column: self.times, **columns})


@dataclass(eq=False)
class Store:
    """A result of any kind. A correction replaces its `tree`, so views keep the store and not the tree.

    Attributes:
        plate: The plate of which this is a movie, if any.
        name: The movie's name in that plate.
        version: What `version_of` gave when the store was opened or saved.
        layout: A plate's conditions, as `compare` takes them.
    """

    tree: xr.DataTree
    path: Path
    plate: "Store | None" = None
    name: str = ""
    version: int | None = None
    layout: Any = None
    movies: dict[str, "Store"] = field(default_factory=dict)

    @property
    def attrs(self) -> dict[Any, Any]:
        return self.tree.attrs

    @property
    def title(self) -> str:
        return self.path.resolve().name

    @property
    def result(self) -> Result:
        return Result(self.tree)

    @cached_property
    def pictures(self) -> Pictures:
        """The images and masks that the movie was tracked from, where they can still be found."""
        return Pictures(self)

    @cached_property
    def comparison(self) -> pd.DataFrame:
        return compare(self.path, self.layout)

    @cached_property
    def frames(self) -> Integers:
        """The input's frame numbers, which may rise in steps or leave out a long empty stretch."""
        return self.values("frame")

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.frames, self.values("time_h") if "time_h" in self.tree.variables else None)

    @cached_property
    def cell_spacing(self) -> float:
        """The usual physical distance to the nearest detection, in the fullest frame, and within reason."""
        frame = int(self.frames[self.values("detection_count").argmax()])
        points = self.in_frames("detections", self.axes, frame, frame).to_numpy() * list(self.scale.values())
        width = np.ptp(self.group("intensity")["x"].values) * self.scale["x"]
        spacing = np.median(KDTree(points).query(points[:1000], [2])[0]) if len(points) else 0
        return float(min(spacing, width / 4) or width / 100) or 1.0

    @property
    def axes(self) -> list[str]:
        return list(self.attrs["axes"])

    @property
    def planes(self) -> list[str]:
        """The projections in which positions can be shown."""
        return ["xy", "xz", "yz"] if "z" in self.axes else ["xy"]

    @property
    def scale(self) -> dict[str, float]:
        return dict(zip(self.axes, self.attrs["scale"], strict=True))

    @property
    def length_unit(self) -> str:
        """The name of the physical unit."""
        in_pixels = self.attrs.get("origin") and set(self.attrs["scale"]) == {1}
        return self.attrs.get("unit") or ("pixels" if in_pixels else "input units")

    def axis_unit(self, axis: str) -> str:
        """The name of the unit in which positions along an axis are stored."""
        step, unit = self.scale[axis], self.attrs.get("unit", "")
        if step != 1:
            return f"pixels of {step:.3g} {unit}".strip()
        return self.length_unit

    def values(self, name: str) -> np.ndarray:
        """A whole variable, by its path."""
        return np.asarray(self.tree[name])

    def has(self, group: str, column: str | None = None) -> bool:
        children = self.tree.children
        return group in children and (column is None or column in children[group].variables)

    def group(self, name: str) -> xr.Dataset:
        return self.tree.children[name].to_dataset(inherit=False)

    def table(self, group: str, columns: Iterable[str], rows: slice = slice(None)) -> pd.DataFrame:
        """Some of rfscell's own columns of a table; only their chunks are read."""
        variables = self.tree.children[group].variables
        arrays = {name: variables["row_frame" if name == "frame" else name][rows].values for name in columns}
        return pd.DataFrame(
            {
                name: array.astype(object) if array.dtype.kind == "T" else array
                for name, array in arrays.items()
            }
        )

    def in_frames(self, group: str, columns: Iterable[str], first: int, last: int) -> pd.DataFrame:
        """The rows of `tracks` or `detections` from one frame to another, found by each frame's count."""
        counts = self.values({"tracks": "cardinality_estimate", "detections": "detection_count"}[group])
        start, stop = (counts[:place].sum() for place in np.searchsorted(self.frames, [first, last + 1]))
        return self.table(group, columns, slice(int(start), int(stop)))

    def rows(self, group: str) -> int:
        return self.tree.children[group].sizes["row"]

    def movie(self, name: str) -> "Store":
        """One movie of a plate."""
        if name not in self.movies:
            self.movies[name] = Store(self.movie_tree(name), self.path, self, name)
        return self.movies[name]

    def movie_tree(self, name: str) -> xr.DataTree:
        node = self.tree[movie_groups(self.attrs["movies"])[name]]
        assert isinstance(node, xr.DataTree)
        return node.copy(inherit=False)


def version_of(path: Path) -> int | None:
    """A number that changes when a store is replaced; None unless it is a folder on this machine."""
    metadata = path.expanduser() / "zarr.json"
    return metadata.stat().st_mtime_ns if metadata.exists() else None


def open_store(
    path: str | Path,
    *,
    movie: str | None = None,
    images: Any = None,
    masks: Any = None,
    first_image: int | None = None,
    pixel_size: float | None = None,
    layout: Any = None,
) -> Store:
    """Check and open a store, and the images to show behind its tracks.

    Args:
        path: A store of any kind.
        movie: The one movie of a plate to show.
        images: Anything that `open_frames` takes. By default the images that the store remembers.
        masks: The masks that were tracked, likewise.
        first_image: The frame that the first image shows. By default the movie's first.
        pixel_size: The width of an image's pixel in the units of the tracks' x.
        layout: For a plate, the table of each `movie` and its `condition`, or its path.
    """
    store = Store(open_tree(path), Path(path), version=version_of(Path(path)))
    if movie is not None:
        open_result(path, movie)  # refuses a name that leads to no tracks
        store = store.movie(movie)
    kind = store.attrs.get("kind")
    if kind not in _KINDS:
        raise InputError(f"{path} holds a result of an unknown kind, {kind!r}; upgrade rfscell")
    if layout is not None:
        if kind != "plate":
            raise InputError("--layout compares the movies of a plate; give a whole plate, or leave it out")
        store.layout, store.comparison = layout, compare(path, layout)
    if images is None and (first_image is not None or pixel_size is not None):
        raise InputError("--first-image and --pixel-size need --images; give the images, or leave them out")
    if images is None and masks is None:
        return store
    if kind != "movie":
        cure = "name one with --movie" if kind == "plate" else "leave out --images and --masks"
        raise InputError(f"{path} holds a {kind}, and images belong to a single movie; {cure}")
    store.pictures = Pictures(store, images, masks, first_image, pixel_size)
    return store
