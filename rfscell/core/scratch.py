"""Arrays on disk, so that the memory of a run does not grow with its movie."""

import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rfscell.core.errors import MachineError

BLOCK = 1 << 17  # rows that are worked on at a time


def blocks(length: int) -> list[slice]:
    """Slices that cover so many rows; at least one."""
    return [slice(start, start + BLOCK) for start in range(0, max(length, 1), BLOCK)]


def by_blocks(work: Callable[[slice], np.ndarray], length: int) -> np.ndarray:
    """What `work` gives for so many rows, asked for a few at a time so that its own arrays stay small."""
    first, *others = blocks(length)
    if not others:
        return work(first)
    some = work(first)
    whole = np.empty((length, *some.shape[1:]), some.dtype)
    whole[first] = some
    for rows in others:
        whole[rows] = work(rows)
    return whole


class Scratch:
    """A file with no name, which goes when its last array does, or when the process is killed."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._lock, self._size = folder or Path(tempfile.gettempdir()), Lock(), 0
        with self._writing():
            self._file = tempfile.TemporaryFile(prefix="rfscell-", dir=self._folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MachineError(
                f"a large movie's working file could not be written in {self._folder}: {error.strerror}; "
                "make room, and continue with --resume"
            ) from error

    def write(self, values: np.ndarray) -> int:
        """Add a contiguous array's bytes, and return where they start."""
        with self._lock, self._writing():
            start = self._file.seek(self._size)
            self._size += self._file.write(values.reshape(-1).view(np.uint8).data)
            self._file.flush()
        return start

    def read(self, start: int, into: np.ndarray) -> None:
        """Fill a contiguous array."""
        with self._lock:
            self._file.seek(start)
            self._file.readinto(into.reshape(-1).view(np.uint8).data)

    def keep(self, values: Any, rows: np.ndarray | None = None) -> "DiskArray":
        """A copy of an array, or of some of its rows."""
        copied = DiskArray(self, values.dtype, values.shape[1:])
        for some in blocks(len(values if rows is None else rows)):
            copied.append(values[some if rows is None else rows[some]])
        return copied


def kept(values: Any, scratch: Scratch | None, rows: np.ndarray | None = None) -> Any:
    """An array, or some of its rows: on disk, or in memory without a `scratch`."""
    if scratch:
        return scratch.keep(values, rows)
    return values if rows is None else values[rows]


def gathered(parts: Iterable[Mapping[str, np.ndarray]], scratch: Scratch | None) -> dict[str, Any]:
    """Named arrays from their successive parts; on disk, with a `scratch`."""
    whole: dict[str, Any] = {}
    for part in parts:
        for name, values in part.items():
            if name not in whole:
                whole[name] = DiskArray(scratch, values.dtype, values.shape[1:]) if scratch else []
            whole[name].append(values)
    return whole if scratch else {name: np.concatenate(values) for name, values in whole.items()}


class DiskArray:
    """Rows that are added at the end, and read by slices or row numbers. A name gives a field of records."""

    def __init__(self, scratch: Scratch, dtype: DTypeLike, row_shape: tuple[int, ...] = ()) -> None:
        self._scratch, self._kind, self._row_shape = scratch, np.dtype(dtype), row_shape
        self._field: str | None = None
        self._first_rows, self._places = [0], list[int]()

    def append(self, rows: np.ndarray) -> None:
        """Add some rows."""
        if len(rows):
            self._places.append(self._scratch.write(np.ascontiguousarray(rows, self._kind)))
            self._first_rows.append(len(self) + len(rows))

    def __len__(self) -> int:
        return self._first_rows[-1]

    @property
    def dtype(self) -> np.dtype:
        """As of a NumPy array."""
        return self[:0].dtype

    @property
    def shape(self) -> tuple[int, ...]:
        """As of a NumPy array."""
        return (len(self), *self[:0].shape[1:])

    def __getitem__(self, key: slice | str | np.ndarray) -> Any:
        if isinstance(key, np.ndarray):
            return self._take(key)
        if isinstance(key, str):
            field = object.__new__(DiskArray)
            vars(field).update(vars(self), _field=key)
            return field
        wanted = range(len(self))[key]
        if not wanted:
            return self._read(0, 0)
        low, high = sorted((wanted[0], wanted[-1]))
        return self._read(low, high + 1)[:: wanted.step]

    def _take(self, rows: np.ndarray) -> np.ndarray:
        """Quick if rows that are asked for together lie near each other."""
        taken = np.empty((len(rows), *self.shape[1:]), self.dtype)
        for some in blocks(len(rows)) if len(rows) else ():
            low = int(rows[some].min())
            taken[some] = self[low : int(rows[some].max()) + 1][rows[some] - low]
        return taken

    def _read(self, start: int, stop: int) -> np.ndarray:
        rows, firsts = np.empty((stop - start, *self._row_shape), self._kind), self._first_rows
        part, at = bisect_right(firsts, start) - 1, start
        while at < stop:
            end, skipped = min(firsts[part + 1], stop), (at - firsts[part]) * rows[:1].nbytes
            self._scratch.read(self._places[part] + skipped, rows[at - start : end - start])
            part, at = part + 1, end
        return rows if self._field is None else rows[self._field]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[:],)
