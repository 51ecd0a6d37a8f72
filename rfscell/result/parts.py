"""Stores that are put together a part at a time, so that they need not fit in memory."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from rfscell.core import atomic
from rfscell.result.store import consolidate, is_store, save_tree


class Parts:
    """What can be added to a store before it appears."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def add_array(self, path: str, sizes: Mapping[str, int], dtype: np.dtype, block: int) -> zarr.Array:
        """An array of floats that is to be written in blocks along its first dimension."""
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

    def add_store(self, path: str, store: Path) -> None:
        """Another store, as a group."""
        shutil.copytree(store, self._folder / path, copy_function=_link_or_copy)


@contextmanager
def saving_in_parts(tree: xr.DataTree, path: str | Path, overwrite: bool) -> Iterator[Parts]:
    """Save a tree with what the block adds to it, whole or not at all."""
    with atomic.atomic_folder(path, overwrite, is_store) as folder:
        save_tree(tree, folder)
        yield Parts(folder)
        consolidate(folder)


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
