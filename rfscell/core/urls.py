"""Stores that are not on a disk: any URL that fsspec knows, as in `s3://bucket/cells.zarr`."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from rfscell.core.errors import InputError, MachineError

PROBE = ".rfscell-probe"

# `Path` turns the two slashes into one. A single letter is a Windows drive.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(//|[/\\])(.*)", re.DOTALL)
_CHAINED = re.compile(r"[A-Za-z]+::")


def is_url(path: Any) -> bool:
    """Whether a path names a place that only fsspec reaches."""
    return _url(path) is not None


def locate(path: str | Path) -> Path:
    """A path on a disk, or for a URL an object with the same methods that `os` and `shutil` refuse."""
    url = _url(path)
    if url is None:
        text = os.fspath(path)
        return Path(_file_path(text) if text.lower().startswith("file:/") else text).expanduser()
    if _CHAINED.match(url):
        raise InputError(f"{url}: chained URLs are not supported; give the store's own")
    import fsspec
    from upath import UPath

    protocol = url.partition(":")[0]
    try:
        fsspec.get_filesystem_class(protocol)
        return cast(Path, UPath(url, use_listings_cache=False))  # Another process may write there.
    except ImportError as error:
        raise InputError(f"{url} needs a package that is missing: {error}") from None
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"{url} is no URL that fsspec can open: {error}") from None


@contextmanager
def reaching(path: Any) -> Iterator[None]:
    """Turn whatever a URL's client library raises, which has no common base, into a message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if not is_url(path):
            raise
        raise MachineError(
            f"{_url(path)} cannot be reached ({type(error).__name__}: {error}); "
            "check the address, the network and your credentials"
        ) from error


def files(folder: Any) -> list[str]:
    """The files beneath a located folder, at any depth, by their relative paths."""
    if not is_url(folder):
        start = len(top := os.path.join(folder, ""))  # noqa: PTH118 - pathlib would take most of a save.
        paths = (os.path.join(parent, name) for parent, _, names in os.walk(top) for name in names)  # noqa: PTH118
        return [path[start:].replace(os.sep, "/") for path in paths]
    prefix = f"{folder.path.rstrip('/')}/"
    with reaching(folder):
        found = folder.fs.find(folder.path)
    # Some consoles mark a folder by an empty object whose name ends in a slash.
    return [name.removeprefix(prefix) for name in found if name.startswith(prefix) and name[-1] != "/"]


def upload(source: Path, folder: Any, keys: Sequence[str]) -> None:
    """Copy files of a folder on a disk to the same places beneath a URL, many at once where it can."""
    targets = [(folder / key).path for key in keys]
    for parent in {(folder / key).parent for key in keys}:
        _make_folder(parent)
    folder.fs.put([str(source / key) for key in keys], targets)


def remove(folder: Any, keys: Sequence[str]) -> None:
    """Delete files beneath a URL."""
    if keys:
        folder.fs.rm([(folder / key).path for key in keys])


def try_writing(folder: Any) -> None:
    """Raise if nothing can be written beneath a URL, which only an attempt tells."""
    _make_folder(folder)
    (folder / PROBE).write_bytes(b"")
    (folder / PROBE).unlink()


def _make_folder(folder: Any) -> None:
    if not folder.fs.async_impl:  # Those are object stores: they have no folders, and would make a bucket.
        folder.fs.makedirs(folder.path, exist_ok=True)


def _url(path: Any) -> str | None:
    text = str(path)
    chain = found.group() if (found := _CHAINED.match(text)) else ""
    if not (match := _URL.fullmatch(text.removeprefix(chain))):
        return None
    protocol, slashes, rest = match.groups()
    if protocol.lower() == "file" and not chain:
        return None
    return f"{chain}{protocol.lower()}://{rest.replace(os.sep, '/') if slashes == os.sep else rest}"


def _file_path(url: str) -> str:
    from urllib.request import url2pathname

    return url2pathname(re.sub(r"(?i)^file:(//(localhost(?=/))?)?", "", url))
