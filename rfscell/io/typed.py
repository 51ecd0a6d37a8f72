"""Tables whose values already have types: DataFrames, Parquet files and lists of point arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.extras import import_extra
from rfscell.io.columns import distinct_names
from rfscell.io.limits import check_table_size
from rfscell.io.rows import MOST_SUMMARY_ROWS, count_summaries
from rfscell.io.table import Table, damage_reported


def from_dataframe(frame: pd.DataFrame, source: str = "the table") -> Table:
    """A DataFrame's columns and named index levels, with its rows counted from 0."""
    check_table_size(source, *frame.shape)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    data = (frame.reset_index(levels) if levels else frame).copy(deep=False)
    data.index = pd.RangeIndex(len(data))
    parts = (name if isinstance(name, tuple) else (name,) for name in data.columns)
    data.columns = pd.Index(distinct_names([" ".join(map(str, name)).strip() for name in parts]))
    table = Table(data, source)
    if any(dtype.kind == "O" for dtype in data.dtypes):
        summaries = count_summaries(data.tail(MOST_SUMMARY_ROWS + 1).to_numpy(object).tolist())
        table.leave_out(np.arange(len(data)) >= len(data) - summaries, "a total or the like, not a detection")
    return table


def read_parquet(path: Path) -> Table:
    """Read a Parquet file."""
    with damage_reported(path.name, "Parquet"), path.open("rb") as file:
        parquet = import_extra("pyarrow.parquet", "formats").ParquetFile(file)
        groups = [parquet.metadata.row_group(index) for index in range(parquet.num_row_groups)]
        check_table_size(path.name, sum(group.num_rows for group in groups), parquet.metadata.num_columns)
        columns = parquet.read()
        columns.validate(full=True)
        # Arrow's own pool would keep twice the table's memory for the rest of the run.
        arrow = import_extra("pyarrow", "formats")
        table = from_dataframe(columns.to_pandas(memory_pool=arrow.system_memory_pool()), path.name)
    del columns
    arrow.default_memory_pool().release_unused()
    return table


def from_points(frames: Sequence[Any], source: str = "the list of points") -> Table:
    """One (n, 2) or (n, 3) array for each frame, x first."""
    arrays: dict[int, np.ndarray] = {}
    for frame, points in enumerate(frames):
        try:
            array = np.asarray(points, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{source}, frame {frame}: not an array of numbers ({error}).") from error
        if array.size == 0:
            continue
        widths = [next(iter(arrays.values())).shape[1]] if arrays else [2, 3]
        if array.ndim != 2 or array.shape[1] not in widths:
            expected = " or ".join(f"(n, {width})" for width in widths)
            raise InputError(
                f"{source}, frame {frame}: the shape is {array.shape}, not {expected}. "
                "Give a row for each point."
            )
        arrays[frame] = array
    positions = np.concatenate(list(arrays.values()) or [np.empty((0, 2))])
    numbers = np.repeat(list(arrays), [len(array) for array in arrays.values()])
    data = pd.DataFrame({"frame": numbers, **dict(zip("xyz", positions.T, strict=False))})
    return Table(data, source, numbers, "frame", frames=(0, len(frames) - 1))
