"""Variables that are worked out when they are first read, so that a run of corrections pays for them once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing  # as xarray's guide to backends uses it


class _Deferred(BackendArray):
    def __init__(self, like: xr.Variable, read: Callable[[tuple[Any, ...]], np.ndarray]) -> None:
        self.shape, self.dtype, self._read = like.shape, like.dtype, read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)


def deferred(like: xr.Variable, read: Callable[[tuple[Any, ...]], np.ndarray]) -> xr.Variable:
    """A variable of the same form. `read` is given a slice or a number for each dimension."""
    return xr.Variable(
        like.dims, indexing.LazilyIndexedArray(_Deferred(like, read)), like.attrs, fastpath=True
    )
