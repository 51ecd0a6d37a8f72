"""A table of the store, changed in a few rows without decoding the others."""

from collections.abc import Hashable, Mapping
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.types import Booleans, Integers
from rfscell.result import dataset_to_table, table_to_dataset


class Table:
    """`table[name]` is a numeric column as an array, which must not be written to."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset, names = dataset, dataset.attrs["names"]
        self._stored = {names.get(stored, stored): stored for stored in dataset.attrs["columns"]}

    def __len__(self) -> int:
        return self.dataset.sizes["row"]

    def __contains__(self, name: Hashable) -> bool:
        return name in self._stored

    def __getitem__(self, name: Hashable) -> np.ndarray:
        return self.dataset.variables[self._stored[name]].values

    def take(self, rows: Integers) -> pd.DataFrame:
        """Some rows, with their numbers as the index."""
        return dataset_to_table(self.dataset.isel(row=rows)).set_axis(rows)

    def assigned(self, columns: Mapping[str, np.ndarray]) -> Self:
        """With other values in some numeric columns."""
        return type(self)(with_values(self.dataset, {self._stored[name]: columns[name] for name in columns}))

    def merged(self, dropped: Booleans, new: pd.DataFrame, *keys: str) -> Self:
        """With new rows for some of its own. It rises in one column, or in two of whole numbers."""
        kept, new = np.flatnonzero(~dropped), new[list(self._stored)].sort_values(list(keys), kind="stable")
        rank, new_rank = (
            np.asarray(one[keys[0]]) if len(keys) == 1 else one[keys[0]] * 2**32 + one[keys[1]]
            for one in (self, new)
        )
        places = np.searchsorted(rank[kept], new_rank)
        order, places = np.insert(kept, places, 0), places + np.arange(len(new))
        old, added = self.dataset.variables, table_to_dataset(new)
        no_mask = xr.Variable("row", np.zeros(0, bool), fastpath=True)
        names = dict.fromkeys([*old, *added])
        variables = {name: _merged(old.get(name, no_mask), order, added, name, places) for name in names}
        return type(self)(xr.Dataset(variables, attrs=self.dataset.attrs))


def _merged(
    old: xr.Variable, order: Integers, added: xr.Dataset, name: Hashable, places: Integers
) -> xr.Variable:
    values = old.values.take(order) if old.size else np.zeros(len(order), old.dtype)
    values[places] = np.nan if values.dtype.kind == "f" else np.zeros((), values.dtype)
    if name not in added:  # a mask, and the added rows lack nothing
        return xr.Variable("row", values, old.attrs, fastpath=True)
    new = added.variables[name]
    known = ~added.variables[new.attrs["missing"]].values if "missing" in new.attrs else slice(None)
    values[places[known]] = new.values[known]
    return xr.Variable("row", values, new.attrs | old.attrs, fastpath=True)


def with_values(dataset: xr.Dataset, values: Mapping[str, np.ndarray]) -> xr.Dataset:
    """The dataset with other values in some of its variables."""
    old = {name: dataset.variables[name] for name in values}
    return dataset.assign(
        {
            name: xr.Variable(one.dims, values[name].astype(one.dtype, copy=False), one.attrs, fastpath=True)
            for name, one in old.items()
        }
    )
