"""Tables as xarray datasets and back, whatever their columns' names and types."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.scratch import DiskArray, Scratch, kept
from rfscell.result.on_disk import lazily

Columns = Iterable[tuple[Hashable, Any]]
"""A table as names and values, which are made one at a time."""

# A DataTree's groups inherit these dimensions, and xarray hides a variable that is named after one.
_DIMENSIONS = {"row", "frame", "count", "division_count", "daughter_count", "detection_probability_bin"}
_DIMENSIONS |= {"movie", "trial", "filter"}
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_LONGEST_NAME = 64


def dataset_of(
    variables: Mapping[str, tuple[Any, ...]], coordinates: Mapping[str, np.ndarray] | None = None
) -> xr.Dataset:
    """A dataset of NumPy arrays, each given as `(dimensions, values)` or with its attributes after those.

    xarray's usual checks of an array load Dask, which takes longer than all else in a small result.
    """
    return xr.Dataset(
        {name: _variable(*parts) for name, parts in variables.items()},
        {name: pd.Index(values) for name, values in (coordinates or {}).items()},
    )


def _variable(dimensions: Any, values: Any, attributes: Any = None) -> xr.Variable:
    return xr.Variable(dimensions, lazily(values), attributes, fastpath=True)


def table_of(columns: Columns) -> pd.DataFrame:
    """All the columns at once."""
    return pd.DataFrame(dict(columns))


def table_to_dataset(table: pd.DataFrame) -> xr.Dataset:
    """A table as variables over the dimension `row`. The index is left out."""
    return columns_to_dataset(table.items())


def columns_to_dataset(columns: Columns, scratch: Scratch | None = None) -> xr.Dataset:
    """The same for columns. With a `scratch`, each goes there before the next is made."""
    given, encoded = [], []
    for name, column in columns:
        given.append(name)
        encoded.append(_stored(column, scratch))
        del column
    stored_names = storable_names(given)
    taken = {name.lower() for name in stored_names}
    variables: dict[str, tuple[Any, ...]] = {}
    for stored, (values, attributes, missing) in zip(stored_names, encoded, strict=True):
        if missing is not None:
            attributes["missing"] = _claim(f"{stored}_missing", taken)
            variables[attributes["missing"]] = ("row", missing)
        variables[stored] = ("row", values, attributes)
    names = {
        stored: name if isinstance(name, str | int) else str(name)
        for stored, name in zip(stored_names, given, strict=True)
        if stored != name
    }
    return dataset_of(variables).assign_attrs(columns=stored_names, names=names)


def _stored(column: Any, scratch: Scratch | None) -> tuple[Any, dict[str, Any], Any]:
    """A column's values, its attributes, and which values are missing if they cannot say so themselves."""
    if isinstance(column, DiskArray):
        return column, {}, None
    column = pd.Series(column, copy=False)
    values, attributes = _encode(column)
    missing = None if values.dtype.kind in "fc" else column.isna().to_numpy()
    missing = kept(missing, scratch) if missing is not None and missing.any() else None
    if values.dtype == object:  # Left to guess, xarray takes an empty array of objects for numbers.
        return values.astype(np.dtypes.StringDType()), attributes, missing
    return kept(values, scratch), attributes, missing


def dataset_to_table(dataset: xr.Dataset | xr.DataTree) -> pd.DataFrame:
    """The table that `table_to_dataset` was given, or the rows that were selected from it since."""
    columns = {}
    for stored in dataset.attrs["columns"]:
        variable = dataset.variables[stored]
        columns[stored] = _decode(variable.values, variable.attrs)
        if "missing" in variable.attrs:
            columns[stored] = columns[stored].mask(dataset.variables[variable.attrs["missing"]].values)
    return pd.DataFrame(columns).rename(columns=dataset.attrs["names"])


def storable_names(names: Iterable[Hashable]) -> list[str]:
    """Distinct names for Zarr arrays or groups that hold on every disk, as close to `names` as can be."""
    taken: set[str] = set()
    return [_claim(_plain(str(name)), taken) for name in names]


def _plain(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_")[:_LONGEST_NAME] or "unnamed"
    return f"row_{plain}" if plain in _DIMENSIONS or _WINDOWS_DEVICE.fullmatch(plain) else plain


def _claim(name: str, taken: set[str]) -> str:
    """`name`, numbered if it is taken. Letter case does not tell names apart on macOS and Windows."""
    free, number = name, 1
    while free.lower() in taken:
        number += 1
        free = f"{name}_{number}"
    taken.add(free.lower())
    return free


def _encode(column: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """A column as numbers, booleans or text, and the attributes that restore its type."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categories, attributes = _encode(dtype.categories.to_series())
        blank = np.nan if categories.dtype.kind == "f" else "" if categories.dtype.kind == "O" else False
        values = np.append(categories, np.array([blank], categories.dtype))[column.cat.codes]
        return values, attributes | {"categories": categories.tolist(), "ordered": bool(dtype.ordered)}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufc":
        return column.to_numpy(), {}
    attributes = {"pandas_dtype": str(dtype)}
    if dtype.kind in "mM":
        return _encode_times(column)
    if dtype.kind == "O" and not isinstance(dtype, pd.StringDtype):
        column = column.astype(object).convert_dtypes()
        attributes = {"pandas_dtype": "object"}
    if column.dtype.kind in "biuf":
        plain = np.asarray(column.dropna()).dtype
        return column.to_numpy(plain, na_value=np.nan if plain.kind == "f" else 0), attributes
    return column.astype("string").to_numpy(object, na_value=""), attributes


def _encode_times(column: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """Dates as ISO text and durations as counts, because xarray's own coding of time has a narrow range."""
    attributes = {}
    if zone := getattr(column.dt, "tz", None):
        attributes["time_zone"] = str(zone)
        column = column.dt.tz_convert(None)
    times = column.to_numpy()
    values = times.view(np.int64) if times.dtype.kind == "m" else times.astype(str).astype(object)
    return values, attributes | {"time_dtype": str(times.dtype)}


def _decode(values: np.ndarray, attributes: Mapping[Hashable, Any]) -> pd.Series:
    if values.dtype.kind == "T":
        values = values.astype(object)
    if "categories" in attributes:
        categories = np.array(attributes["categories"], values.dtype)
        codes = pd.Index(categories, dtype=object).get_indexer(values)
        labels = _decode(categories, {key: item for key, item in attributes.items() if key != "categories"})
        return pd.Series(pd.Categorical.from_codes(codes, labels, attributes["ordered"]))
    if "time_dtype" in attributes:
        times = pd.Series(values.astype(attributes["time_dtype"]))
        zone = attributes.get("time_zone")
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times
    dtype = attributes.get("pandas_dtype")
    return pd.Series(values, dtype=dtype, copy=False)
