"""A store as the views read it: lazily, a few columns and rows at a time."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.errors import InputError
from rfscell.report.data.pictures import Pictures
from rfscell.result import open_result, open_tree

DOUBTFUL = 0.9
_KINDS = ("movie", "study", "plate")


@dataclass(frozen=True)
class Store:
    """A result of any kind, with the images that the user pointed to."""

    tree: xr.DataTree
    path: Path
    pictures: Pictures | None = None

    @property
    def attrs(self) -> dict[Any, Any]:
        return self.tree.attrs

    @property
    def title(self) -> str:
        return self.path.resolve().name

    @cached_property
    def frames(self) -> range:
        numbers = self.values("frame")
        return range(int(numbers[0]), int(numbers[-1]) + 1)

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
        return self.attrs.get("unit") or "input units"

    def axis_unit(self, axis: str) -> str:
        """The name of the unit in which positions along an axis are stored."""
        step = self.scale[axis]
        return self.length_unit if step == 1 else f"pixels of {step:.3g} {self.attrs.get('unit', '')}".strip()

    def values(self, name: str) -> np.ndarray:
        """A whole variable, by its path."""
        return np.asarray(self.tree[name])

    def has(self, group: str) -> bool:
        return group in self.tree.children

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

    def rows(self, group: str) -> int:
        return self.tree.children[group].sizes["row"]

    def movie(self, group: str) -> "Store":
        """One movie of a plate."""
        node = self.tree[group]
        assert isinstance(node, xr.DataTree)
        return Store(node.copy(inherit=False), self.path)


def open_store(
    path: str | Path,
    *,
    movie: str | None = None,
    images: Any = None,
    first_image: int | None = None,
    pixel_size: float | None = None,
) -> Store:
    """Check and open a store, and the images to show behind its tracks.

    Args:
        path: A store of any kind.
        movie: The one movie of a plate to show.
        images: Anything that `open_frames` takes.
        first_image: The frame that the first image shows. By default the movie's first.
        pixel_size: The width of an image's pixel in the units of the tracks' x.
    """
    store = Store(open_tree(path) if movie is None else open_result(path, movie).tree, Path(path))
    kind = store.attrs.get("kind")
    if kind not in _KINDS:
        raise InputError(f"{path} holds a result of an unknown kind, {kind!r}; upgrade rfscell")
    if images is None:
        if first_image is not None or pixel_size is not None:
            raise InputError(
                "--first-image and --pixel-size need --images; give the images, or leave them out"
            )
        return store
    if kind != "movie":
        cure = "name one with --movie" if kind == "plate" else "leave out --images"
        raise InputError(f"{path} holds a {kind}, and images belong to a single movie; {cure}")
    return Store(store.tree, store.path, Pictures(images, store, first_image, pixel_size))
