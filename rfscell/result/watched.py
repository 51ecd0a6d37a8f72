"""Zarr stores that refuse to mix two results, or to read a lost chunk as zeros as Zarr would."""

import asyncio
from pathlib import Path
from typing import Any

from zarr.abc.buffer import Buffer
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore, MemoryStore

from rfscell.core import urls
from rfscell.core.errors import InputError
from rfscell.result.zarr_files import CHUNK_PREFIX, METADATA


def watched_store(folder: Path) -> Store:
    """The store in a folder or at a URL, for reading."""
    return _UrlStore(folder) if urls.is_url(folder) else _DiskStore(folder.resolve(), read_only=True)


class _Watch:
    """Knows a store by its root's metadata, which every writer replaces."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._identity = self._identify()

    def check(self, key: str, was_found: bool) -> None:
        """Raise if what was just read is not part of the store that was opened."""
        if self._identify() != self._identity:
            raise InputError(f"{self._folder} was replaced or removed while it was open; open it again")
        if not was_found and key.rpartition("/")[2].startswith(CHUNK_PREFIX):
            raise InputError(
                f"{self._folder} is incomplete: it lacks {key}; copy it again, or repeat the run"
            )

    def _identify(self) -> tuple[Any, ...] | None:
        try:
            status: Any = (self._folder / METADATA).stat()
        except FileNotFoundError:
            return None
        if not urls.is_url(self._folder):
            return status.st_size, status.st_mtime_ns
        return tuple(map(status.as_info().get, ("size", "ETag", "etag", "mtime", "created")))


class _DiskStore(LocalStore):
    def __init__(self, root: Path | str, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self._watch = _Watch(self.root)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        content = await super().get(key, prototype, byte_range)
        self._watch.check(key, content is not None)
        return content


class _UrlStore(MemoryStore):
    """Fetches whole files, which is all that a store with consolidated metadata needs."""

    def __init__(self, folder: Path) -> None:
        super().__init__(read_only=True)
        self._folder, self._watch = folder, _Watch(folder)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        prototype = prototype or default_buffer_prototype()
        content = await asyncio.to_thread(self._fetch, key)
        fetched = {} if content is None else {key: prototype.buffer.from_bytes(content)}
        return await MemoryStore(fetched).get(key, prototype, byte_range)

    def _fetch(self, key: str) -> bytes | None:
        folder: Any = self._folder
        with urls.reaching(folder):
            try:
                content = folder.fs.cat_file((folder / key).path)
            except FileNotFoundError:
                content = None
            self._watch.check(key, content is not None)
        return content
