"""Saving a tree as a Zarr store, on a disk or at a URL, and opening it again."""

import json
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from rfscell.core import atomic, urls
from rfscell.core.errors import InputError, MachineError
from rfscell.core.version import __version__
from rfscell.result.tables import storable_names
from rfscell.result.zarr_files import METADATA, chunk_keys, zarr_files

FORMAT_VERSION = 1
_STAMP = {"format_version": FORMAT_VERSION, "rfscell_version": __version__}
_UPLOADING = {"zarr_format": 3, "node_type": "group", "attributes": _STAMP | {"uploading": True}}
_ZARR_FILE = re.compile(r"(.*/)?zarr\.json|.+/c([./]\d+)*")
# By these members a movie, a plate and a study are known when the root's metadata is lost.
_MEMBERS = (
    {"tracks", "lineage", "detections", "cardinality_mean"},
    {"movies", "failure", "mean_link_probability"},
    {"truth", "failure", "true_cardinality"},
)


def check_store_path(path: str | Path, overwrite: bool) -> None:
    """Raise now what saving a store at `path` would raise at the end of a long run."""
    if not urls.is_url(path):
        atomic.check(path, overwrite, _is_replaceable)
        return
    folder = urls.locate(path)
    if str(folder).startswith("http"):
        raise InputError(f"{folder} can only be read; write to a folder or to an object store")
    with urls.reaching(folder):
        if folder.is_file() or not all(map(_is_litter, urls.files(folder))):
            atomic.require_replaceable(folder, overwrite, _is_replaceable(folder))
        urls.try_writing(folder)


def is_store(path: str | Path) -> bool:
    """Whether a folder is a store of rfscell's, of any kind or version, whole or damaged."""
    folder = urls.locate(path)
    root = _read(folder / METADATA)
    if metadata := _parse(root):
        return "rfscell_version" in metadata["attributes"]
    with urls.reaching(folder):
        members = {entry.name for entry in folder.iterdir()} if folder.is_dir() else set()
    return b'"rfscell_version"' in root or any(known <= members for known in _MEMBERS)


def finished_attributes(path: str | Path) -> dict[str, Any]:
    """The root's attributes, without opening the store; none unless a finished store is there."""
    metadata = _root_metadata(urls.locate(path))
    return metadata["attributes"] if metadata.get("consolidated_metadata") else {}


def is_half_uploaded(path: str | Path) -> bool:
    """Whether a run was stopped while it copied its store to this URL."""
    return "uploading" in _root_metadata(urls.locate(path)).get("attributes", {})


def lost_chunk(path: str | Path) -> str | None:
    """The key of a chunk that a finished store lacks, if there is one."""
    folder = urls.locate(path)
    present = set(urls.files(folder))
    with reading(path):
        nodes = _root_metadata(folder)["consolidated_metadata"]["metadata"]
        keys = (key for name, node in nodes.items() if "shape" in node for key in chunk_keys(name, node))
        return next((key for key in keys if key not in present), None)


def save_tree(tree: xr.DataTree, path: str | Path, overwrite: bool = False) -> None:
    """Write a store that appears whole or not at all."""
    with new_store(path, overwrite) as folder:
        write_tree(tree, folder)


def encode_tree(tree: xr.DataTree) -> dict[str, bytes]:
    """The store's files, for a process that cannot reach its place."""
    return dict(zarr_files(_stamped(tree)))


def save_files(files: Mapping[str, bytes], path: str | Path, overwrite: bool = False) -> None:
    """Write the store that `encode_tree` has made, here or in another process."""
    with new_store(path, overwrite) as folder:
        _write(files.items(), folder)


def new_store(path: str | Path, overwrite: bool) -> AbstractContextManager[Path]:
    """An empty folder on a disk, which becomes the store when the block ends without an error."""
    if urls.is_url(path):
        return _uploaded(urls.locate(path), overwrite)
    return atomic.atomic_folder(path, overwrite, _is_replaceable)


def write_tree(tree: xr.DataTree, folder: Path) -> None:
    """Fill the folder of a `new_store`."""
    _write(zarr_files(_stamped(tree)), folder)


def open_tree(path: str | Path) -> xr.DataTree:
    """Check a store of any kind and open it. Its arrays are read when they are used."""
    from rfscell.result.watched import watched_store

    folder = urls.locate(path)
    with urls.reaching(folder):
        _require_finished_store(folder)
        store: Any = watched_store(folder)  # xarray's annotation omits stores.
    with reading(path):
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


def _stamped(tree: xr.DataTree) -> xr.DataTree:
    tree = tree.copy()
    tree.attrs = _STAMP | tree.attrs
    return tree


def _write(files: Iterable[tuple[str, bytes]], folder: Path) -> None:
    for key, content in files:
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(content)


@contextmanager
def _uploaded(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Object stores cannot rename a folder, so the root says "unfinished" until all else has arrived."""
    check_store_path(folder, overwrite)
    staged = Path(tempfile.mkdtemp(prefix="rfscell-", suffix=".zarr"))
    try:
        yield staged
    except BaseException:
        shutil.rmtree(staged)
        raise
    try:
        check_store_path(folder, overwrite)  # Another program may have taken the name meanwhile.
        with urls.reaching(folder):
            (folder / METADATA).write_bytes(json.dumps(_UPLOADING).encode())
            urls.remove(folder, [key for key in urls.files(folder) if key != METADATA])
            urls.upload(staged, folder, [key for key in urls.files(staged) if key != METADATA])
            urls.upload(staged, folder, [METADATA])
    except InputError as error:
        raise MachineError(f"{error}. The finished store is kept in {staged}") from error
    shutil.rmtree(staged)


def _is_replaceable(folder: Path) -> bool:
    """Whether a folder is a store that holds no file of the user's."""
    return is_store(folder) and all(
        _ZARR_FILE.fullmatch(key) or _is_litter(key) for key in urls.files(folder)
    )


def _is_litter(key: str) -> bool:
    return any(map(atomic.is_litter, key.split("/")))


def _read(file: Path) -> bytes:
    with urls.reaching(file.parent):
        try:
            return file.read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return b""


def _parse(content: bytes) -> dict[str, Any]:
    try:
        metadata = json.loads(content)
    except (ValueError, RecursionError):
        return {}
    return metadata if isinstance(metadata, dict) and isinstance(metadata.get("attributes"), dict) else {}


def _root_metadata(folder: Path) -> dict[str, Any]:
    return _parse(_read(folder / METADATA))


def _require_finished_store(folder: Path) -> None:
    unfinished = f"{folder} is unfinished: its run is still going or was stopped; continue it with --resume"
    metadata = _root_metadata(folder)
    if not metadata and not folder.exists():
        was_begun = atomic.checkpoint_folder(folder).exists()
        if not urls.is_url(folder):
            was_begun |= bool(atomic.workspaces(folder))
            atomic.recover(folder)
        if not folder.exists():
            raise InputError(unfinished if was_begun else f"{folder}: no such store; check the path")
        metadata = _root_metadata(folder)
    attributes = metadata.get("attributes", {})
    version = attributes.get("format_version")
    if not metadata and is_store(folder):
        raise InputError(
            f"{folder} is damaged: its {METADATA} is lost or cut short; copy it again, or repeat the run"
        )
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
