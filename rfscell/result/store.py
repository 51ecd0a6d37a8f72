"""Saving a tree as a Zarr store, and opening it again."""

import json
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

import xarray as xr
import zarr
from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore, MemoryStore

from rfscell.core import atomic
from rfscell.core.errors import InputError
from rfscell.core.version import __version__
from rfscell.result.tables import storable_names

FORMAT_VERSION = 1
_METADATA = "zarr.json"
_CHUNK_SIZE = 2**16  # values; a few frames of a large table
_CHUNK_PREFIX = "c."
_WARNING_FILTERS = Lock()  # All threads share them.


def check_store_path(path: str | Path, overwrite: bool) -> None:
    """Raise now what saving a store at `path` would raise at the end of a long run."""
    atomic.check(path, overwrite, is_store)


def is_store(path: Path) -> bool:
    """Whether a folder is a store of rfscell's, of any kind or version, and holds nothing else."""
    return "rfscell_version" in _root_metadata(path).get("attributes", {}) and all(
        entry.name == _METADATA or (entry / _METADATA).is_file() for entry in atomic.entries(path)
    )


def finished_attributes(path: Path) -> dict[str, Any]:
    """The root's attributes, without opening the store; none unless a finished store is there."""
    metadata = _root_metadata(path)
    return metadata["attributes"] if metadata.get("consolidated_metadata") else {}


def save_tree(tree: xr.DataTree, path: str | Path, overwrite: bool = False) -> None:
    """Write a store that appears whole or not at all."""
    check_store_path(path, overwrite)
    save_files(encode_tree(tree), path, overwrite)


def save_files(files: Mapping[str, bytes], path: str | Path, overwrite: bool = False) -> None:
    """Write the store that `encode_tree` has made, here or in another process."""
    with atomic.atomic_folder(path, overwrite, is_store) as folder:
        # The root comes last, so that nothing opens a part of the store.
        for key in sorted(files, key=lambda key: key == _METADATA):
            (folder / key).parent.mkdir(parents=True, exist_ok=True)
            (folder / key).write_bytes(files[key])


def open_tree(path: str | Path) -> xr.DataTree:
    """Check a store of any kind and open it. Its arrays are read when they are used."""
    folder = Path(path).expanduser()
    _require_finished_store(folder)
    with reading(path):
        store: Any = _WatchedStore(folder.resolve(), read_only=True)  # xarray's annotation omits stores.
        return xr.open_datatree(store, engine="zarr")


def movie_groups(movies: Iterable[str]) -> dict[str, str]:
    """The group of each movie in a plate's store, given the root's attribute `movies`."""
    movies = list(movies)
    return {movie: f"movies/{stored}" for movie, stored in zip(movies, storable_names(movies), strict=True)}


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Turn what Zarr and its codecs raise on a damaged store into a message."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}); copy it again, or repeat the run") from error


class _WatchedStore(LocalStore):
    """A store that refuses to mix two results, or to read a lost chunk as zeros as Zarr would."""

    def __init__(self, root: Path | str, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self._identity = self._identify()

    def _identify(self) -> tuple[int, int] | None:
        metadata = self.root / _METADATA
        return (metadata.stat().st_size, metadata.stat().st_mtime_ns) if metadata.exists() else None

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        content = await super().get(key, prototype, byte_range)
        if self._identify() != self._identity:
            raise InputError(f"{self.root} was replaced or removed while it was open; open it again")
        if content is None and key.rpartition("/")[2].startswith(_CHUNK_PREFIX):
            raise InputError(f"{self.root} is incomplete: it lacks {key}; copy it again, or repeat the run")
        return content


def encode_tree(tree: xr.DataTree) -> dict[str, bytes]:
    """The store's files. Zarr's own writer is slower, and its threads would write on after Ctrl-C."""
    tree = tree.copy()
    tree.attrs = {"format_version": FORMAT_VERSION, "rfscell_version": __version__} | tree.attrs
    encoding = {
        node.path: {name: _layout(array) for name, array in node.to_dataset(inherit=False).variables.items()}
        for node in tree.subtree
    }
    files: dict[str, Buffer] = {}
    store = MemoryStore(files)
    # xarray would consolidate anew after every group.
    tree.to_zarr(store, encoding=encoding, zarr_format=3, consolidated=False, write_empty_chunks=True)
    consolidate(store)
    return {key: content.to_bytes() for key, content in files.items()}


def consolidate(store: MemoryStore | Path) -> None:
    """Gather all metadata in the root, which marks a store as finished."""
    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(store)


def _layout(variable: xr.Variable) -> dict[str, Any]:
    """Chunks that are cut along the first dimension only, each a file beside its array's metadata."""
    if not variable.ndim:
        return {}
    length, *rest = (max(size, 1) for size in variable.shape)
    return {
        "chunks": (min(length, math.ceil(_CHUNK_SIZE / math.prod(rest))), *rest),
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
    }


def _root_metadata(folder: Path) -> dict[str, Any]:
    try:
        metadata = json.loads((folder / _METADATA).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
        return {}
    return metadata if isinstance(metadata, dict) and isinstance(metadata.get("attributes"), dict) else {}


def _require_finished_store(folder: Path) -> None:
    unfinished = f"{folder} is unfinished: its run is still going or was stopped; continue it with --resume"
    if not folder.exists():
        was_begun = bool(atomic.workspaces(folder)) or atomic.checkpoint_folder(folder).exists()
        atomic.recover(folder)
        if not folder.exists():
            raise InputError(unfinished if was_begun else f"{folder}: no such store; check the path")
    metadata = _root_metadata(folder)
    attributes = metadata.get("attributes", {})
    version = attributes.get("format_version")
    if "rfscell_version" not in attributes or not isinstance(version, int):
        raise InputError(
            f"{folder} is not an rfscell store, or not all of one; give the folder that `rfscell run` wrote"
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has store format version {version}, newer than the version {FORMAT_VERSION} "
            f"that rfscell {__version__} reads; upgrade rfscell"
        )
    if not metadata.get("consolidated_metadata"):
        raise InputError(unfinished)
