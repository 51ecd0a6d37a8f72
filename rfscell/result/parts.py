"""Stores that are put together a part at a time, so that they need not fit in memory."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rfscell.core import urls
from rfscell.result.store import new_store, write_tree
from rfscell.result.zarr_files import consolidate

if TYPE_CHECKING:
    import zarr


class Parts:
    """What can be added to a store before it appears."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def add_array(self, path: str, sizes: Mapping[str, int], dtype: np.dtype, block: int) -> "zarr.Array":
        """An array of floats that is to be written in blocks along its first dimension."""
        import zarr

        shape = tuple(sizes.values())
        return zarr.create_array(
            self._folder / path,
            shape=shape,
            chunks=(block, *shape[1:]),
            dtype=dtype,
            fill_value=np.nan,
            dimension_names=list(sizes),
            chunk_key_encoding={"name": "default", "separator": "."},
            config={"write_empty_chunks": True},
        )

    def add_tree(self, path: str, tree: xr.DataTree) -> None:
        """A result, as a group."""
        write_tree(tree, self._folder / path)

    def add_store(self, path: str, store: Path) -> None:
        """Another store, as a group."""
        for key in urls.files(store):
            (self._folder / path / key).parent.mkdir(parents=True, exist_ok=True)
            _link_or_copy(store / key, self._folder / path / key)


@contextmanager
def saving_in_parts(tree: xr.DataTree, path: str | Path, overwrite: bool) -> Iterator[Parts]:
    """Save a tree with what the block adds to it, whole or not at all."""
    with new_store(path, overwrite) as folder:
        write_tree(tree, folder)
        yield Parts(folder)
        consolidate(folder)


def _link_or_copy(source: Path, target: Path) -> None:
    if urls.is_url(source):
        with urls.reaching(source):
            content = source.read_bytes()
        target.write_bytes(content)
        return
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
