"""Outputs that appear whole or not at all, and that never replace what rfscell did not write.

An output is built in a hidden workspace beside its destination and then renamed into place.
"""

import ctypes
import errno
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import locket

from rfscell.core import urls
from rfscell.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

IsOwn = Callable[[Path], bool]
"""Tells whether an existing file or folder is rfscell's own output of the expected sort."""

_FLUSHES_AT_ONCE = 16  # A disk takes about as long for these as for one.
_LITTER = {".DS_Store", ".directory", "@eaDir", "Thumbs.db", "desktop.ini", urls.PROBE}
_TRACKS_HEADER = re.compile(rb"(movie,)?frame,id,parent,x,y,(z,)?detected,detection,link_probability")
# A cell starts after a semicolon too, where that is the list separator. A signed number is harmless.
_FORMULA = re.compile(r"(^|;)(?=\t|[\s\"]*(?![+-][0-9.]+(?:[eE][+-]?[0-9]+)?(?:;|\Z))[=+\-@])")


def check(path: str | Path, overwrite: bool, is_own: IsOwn) -> None:
    """Raise now what writing to `path` would raise at the end of a long run."""
    target = _resolve(path)
    if target == Path.cwd():
        raise InputError(f"{path} is the current folder; give the name of a new file or folder")
    recover(target)
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"{path}: {folder} is a file, not a folder; choose another path")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: no permission to write in {folder}; choose another path")
    if target.exists() and not _is_empty(target):
        require_replaceable(path, overwrite, is_own(target))


def require_replaceable(path: str | Path, overwrite: bool, is_own: bool) -> None:
    """Raise unless what is at `path` may be replaced."""
    if not is_own:
        raise InputError(
            f"{path} already exists and holds something other than rfscell's output of this kind, "
            "which not even --overwrite replaces; choose another path"
        )
    if not overwrite:
        raise InputError(f"{path} already exists; choose another path, or replace it with --overwrite")


@contextmanager
def atomic_file(path: str | Path, overwrite: bool, is_own: IsOwn) -> Iterator[Path]:
    """Yield a path to write to; it becomes `path` when the block ends without an error."""
    _require_file_name(path)
    with _staged(path, overwrite, is_own) as staged:
        yield staged


@contextmanager
def atomic_folder(path: str | Path, overwrite: bool, is_own: IsOwn) -> Iterator[Path]:
    """Yield an empty folder to fill; it becomes `path` when the block ends without an error."""
    with _staged(path, overwrite, is_own) as staged:
        staged.mkdir()
        yield staged


def check_csv(path: str | Path, overwrite: bool) -> None:
    """Raise now what `write_csv` would raise at the end of a long run."""
    _require_file_name(path)
    check(path, overwrite, is_tracks_csv)


def is_tracks_csv(path: Path) -> bool:
    """Whether a file is a tracks table that rfscell wrote."""
    return _TRACKS_HEADER.match(head(path)) is not None


def write_csv(
    blocks: "Iterable[pd.DataFrame]", path: str | Path, overwrite: bool = False, is_own: IsOwn = is_tracks_csv
) -> None:
    """Write the blocks of a table as CSV that is safe in a spreadsheet."""
    with (
        atomic_file(path, overwrite, is_own) as staged,
        staged.open("w", encoding="utf-8", newline="") as file,
    ):
        for number, block in enumerate(blocks):
            without_formulas(block).to_csv(file, index=False, header=not number, lineterminator="\n")


def without_formulas(table: "pd.DataFrame") -> "pd.DataFrame":
    """A copy with an apostrophe before every cell and header that a spreadsheet would run."""
    safe = table.rename(columns=_as_plain_text)
    for position, (_, column) in enumerate(table.items()):
        if column.dtype.kind not in "biufcmM":
            safe.isetitem(position, column.astype(object).map(_as_plain_text, na_action="ignore"))
    return safe


def recover(path: str | Path) -> None:
    """Clear up after writers of `path` that were killed, and put back an output that they had set aside."""
    target = _resolve(path)
    for workspace in workspaces(target):
        # A living writer holds its lock.
        with suppress(locket.LockError, OSError), locket.lock_file(workspace / "lock", timeout=0):
            _discard(workspace, target)


def workspaces(path: str | Path) -> list[Path]:
    """The folders in which `path` is being written, or was until its writer was killed."""
    target = _resolve(path)
    prefixes = (_prefix(target), f".{target.name}.rfscell-unfinished-")  # The second is release 0.1's.
    try:
        return [entry for entry in target.parent.iterdir() if entry.name.startswith(prefixes)]
    except OSError:
        return []


def checkpoint_folder(path: str | Path) -> Path:
    """Where a long run keeps its work until the store at `path` is finished. It is always on a disk."""
    if urls.is_url(path):
        url = urls.locate(path)
        name = re.sub(r"[^\w.-]", "_", url.name)
        return Path.cwd() / f"{name}.{_digest(str(url).rstrip('/'))}.unfinished"
    target = _resolve(path)
    return target.with_name(f"{target.name}.unfinished")


def entries(folder: Path) -> list[Path]:
    """What a folder holds, but for the files that desktops leave everywhere."""
    return [entry for entry in folder.iterdir() if not is_litter(entry.name)]


def is_litter(name: str) -> bool:
    """Whether a desktop or a file server made this file of its own accord. macOS makes a `._x` for an `x`."""
    return name in _LITTER or name.startswith("._")


def head(path: Path) -> bytes:
    """The first bytes of a regular file, by which its writer is known; none for anything else."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(4096)


def _as_plain_text(value: object) -> str:
    # The csv module may leave a carriage return unquoted, and it would then start a row.
    return _FORMULA.sub(r"\1'", str(value).replace("\r\n", "\n").replace("\r", "\n"))


def _resolve(path: str | Path) -> Path:
    """The real destination, so that a symbolic link stays one and the rename stays on one disk."""
    if urls.is_url(path):
        raise InputError(f"{urls.locate(path)}: only a store can be written to a URL; give a path on a disk")
    target = Path(os.path.realpath(urls.locate(path)))
    if not target.name:
        raise InputError(f"{path} is the root folder; choose another path")
    return target


def _require_file_name(path: str | Path) -> None:
    if _resolve(path).is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")


def _is_empty(path: Path) -> bool:
    return not entries(path) if path.is_dir() else path.is_file() and path.stat().st_size == 0


def _prefix(target: Path) -> str:
    """Of one short length for every name, since Windows allows a path only 259 characters."""
    return f".rfscell-{_digest(target.name)}-"


def _digest(text: str) -> str:
    return f"{zlib.crc32(os.fsencode(text)):08x}"


@contextmanager
def _staged(path: str | Path, overwrite: bool, is_own: IsOwn) -> Iterator[Path]:
    check(path, overwrite, is_own)
    target = _resolve(path)
    try:
        with _workspace(target) as workspace:
            yield workspace / "new"
            _flush(workspace / "new")
            check(path, overwrite, is_own)  # Another program may have taken the name meanwhile.
            _publish(workspace, target)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path} could not be written and was left as it was: {cause}") from error


@contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    target.parent.mkdir(parents=True, exist_ok=True)
    workspace = Path(tempfile.mkdtemp(prefix=_prefix(target), dir=target.parent))
    lock = locket.lock_file(workspace / "lock")
    try:
        with suppress(OSError):  # Some network disks have no locks; `recover` then leaves all alone.
            lock.acquire()
        yield workspace
    finally:
        with suppress(locket.LockError):
            lock.release()
        _discard(workspace, target)


def _discard(workspace: Path, target: Path) -> None:
    # `old` is whole for as long as `new` has not taken its place.
    if (workspace / "old").exists() and (workspace / "new").exists() and not target.exists():
        (workspace / "old").rename(target)
    shutil.rmtree(workspace, ignore_errors=True)


def _flush(staged: Path) -> None:
    """Force the data to disk: some disks report only now that they are full."""
    if staged.is_file():
        _flush_file(staged)
        return
    files = [staged / key for key in urls.files(staged)]
    try:
        with ThreadPoolExecutor(_FLUSHES_AT_ONCE) as threads:
            list(threads.map(_flush_file, files))
    except RuntimeError:  # There is no room for more threads.
        for file in files:
            _flush_file(file)


def _flush_file(file: Path) -> None:
    with file.open("r+b", buffering=0) as stream:
        os.fsync(stream.fileno())


def _publish(workspace: Path, target: Path) -> None:
    staged = workspace / "new"
    if staged.is_file() or not target.exists():
        staged.replace(target)
    elif not _exchange(staged, target):
        target.rename(workspace / "old")
        staged.rename(target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step; false where the system or the disk cannot."""
    if sys.platform not in ("linux", "darwin"):
        return False
    system, swap, here = ctypes.CDLL(None, use_errno=True), 2, -100  # RENAME_EXCHANGE, AT_FDCWD
    if hasattr(system, "renameat2"):
        status = system.renameat2(here, bytes(first), here, bytes(second), swap)
    elif hasattr(system, "renamex_np"):
        status = system.renamex_np(bytes(first), bytes(second), swap)
    else:
        return False
    code = ctypes.get_errno()
    if status and code not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EPERM):
        raise OSError(code, os.strerror(code))
    return not status
