"""A store's tables, a few columns at a time."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import AbstractContextManager

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.detections import LIKELIHOOD_COLUMNS
from rfscell.core.types import Floats, Integers
from rfscell.result.store import reading
from rfscell.result.tables import dataset_to_table

_VALUES_AT_ONCE = 250_000
_MOST_SAMPLED_ROWS = 2_500_000  # A large movie's intervals are narrow, and fewer forests do.
_FEWEST_FORESTS = 20
_NO_MEASUREMENTS = {"frame", "time_h", "id", "detection", "label", "x", "y", "z", *LIKELIHOOD_COLUMNS}


def column_names(tree: xr.DataTree, group: str) -> dict[Hashable, str]:
    """A table's columns, each with the name of its variable."""
    attributes = tree.children[group].attrs
    return {attributes["names"].get(stored, stored): stored for stored in attributes["columns"]}


def reading_from(tree: xr.DataTree) -> AbstractContextManager[None]:
    """A block in which a failure to read names the tree's store."""
    return reading(tree.encoding.get("source", "the result"))


def read_columns(
    tree: xr.DataTree, group: str, names: Iterable[Hashable] | None = None, rows: slice = slice(None)
) -> pd.DataFrame:
    """A table, or those of the named columns that it has. The others' chunks are not read."""
    with reading_from(tree):
        stored, dataset = column_names(tree, group), tree.children[group].to_dataset(inherit=False)
        wanted = [
            stored[name] for name in dict.fromkeys(stored if names is None else names) if name in stored
        ]
        return dataset_to_table(dataset.isel(row=rows).assign_attrs(columns=wanted))


def read_column(tree: xr.DataTree, group: str, name: Hashable) -> pd.Series:
    """One column of a table."""
    return read_columns(tree, group, [name])[name]


def read_samples(tree: xr.DataTree, stride: int = 1) -> Iterator[Integers]:
    """The predecessors in the posterior samples, or in one of each `stride`, read a few at a time."""
    samples = tree.children["samples"].variables["predecessor"][::stride]
    block = 1 + _VALUES_AT_ONCE // (1 + samples.shape[1])
    for start in range(0, len(samples), block):
        with reading_from(tree):
            forests = samples[start : start + block].values
        yield from forests


def sample_stride(samples: int, rows: int) -> int:
    """One of how many samples is enough for a movie of so many detections."""
    return max(samples // max(_MOST_SAMPLED_ROWS // max(rows, 1), _FEWEST_FORESTS), 1)


def measurement_names(tree: xr.DataTree) -> list[Hashable]:
    """The numeric columns that came with the input or were measured in its images, but for ids and times."""
    of_tracks, variables = column_names(tree, "tracks"), tree.children["detections"].variables
    return [
        name
        for name, stored in column_names(tree, "detections").items()
        if name in of_tracks
        and name not in _NO_MEASUREMENTS
        and name not in tree.attrs.get("bookkeeping", ())
        and variables[stored].dtype.kind in "iuf"
        and not variables[stored].attrs.keys() & {"categories", "time_dtype"}
    ]


def finite(column: pd.Series) -> Floats:
    """A numeric column as floats, NaN where it is missing or infinite."""
    values = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)
