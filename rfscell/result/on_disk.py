"""The arrays of a large result that is not saved yet, as variables that are read when they are used."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from rfscell.core.scratch import DiskArray


def lazily(values: np.ndarray | DiskArray | Sequence[DiskArray]) -> Any:
    """The data of a variable. A sequence holds the rows of a matrix."""
    if isinstance(values, np.ndarray):
        return values
    unread: Any = indexing.LazilyIndexedArray(_OnDisk(values))
    return indexing.CopyOnWriteArray(unread)


class _OnDisk(BackendArray):
    def __init__(self, values: DiskArray | Sequence[DiskArray]) -> None:
        self._values = values
        first = values if isinstance(values, DiskArray) else values[0]
        self.shape, self.dtype = first.shape if first is values else (len(values), len(first)), first.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def __deepcopy__(self, memo: Any) -> "_OnDisk":
        return self  # It is never written again.

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        first, *rest = (part if isinstance(part, slice) else slice(part, part + 1) for part in key)
        if isinstance(self._values, DiskArray):
            values = self._values[first][:, *rest]
        else:
            rows = self._values[first]
            values = np.empty((len(rows), len(range(self.shape[1])[rest[0]])), self.dtype)
            for target, row in zip(values, rows, strict=True):
                target[:] = row[rest[0]]
        return values[(*(slice(None) if isinstance(part, slice) else 0 for part in key), ...)]
