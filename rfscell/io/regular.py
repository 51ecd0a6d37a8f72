"""The quick way through a regular text file: a row on every line, no quotes, and no commas in values."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rfscell.io.numbers import TEXT, holds, parse_columns


def read_regular(
    lines: Iterable[str], count: int, delimiter: str, names: list[str], sample: pd.DataFrame
) -> pd.DataFrame | None:
    """Parse `count` lines with NumPy, or return None if they need the careful reader.

    `sample` is what the careful reader made of the first rows. It shows which columns are plain
    numbers, and lacks those of `names` that are unnamed and empty.
    """
    plain = [name for name in sample if sample[name].dtype.kind in "if" and sample[name].notna().all()]
    fields = [(name, float if name in plain else object) for name in names]
    try:
        with warnings.catch_warnings(action="error"):
            rows = np.loadtxt(lines, dtype=fields, delimiter=delimiter, comments=None, ndmin=1)
    except (ValueError, UserWarning):
        return None
    texts = {name: np.strings.strip(rows[name].astype(TEXT)) for name in names if name not in plain}
    if (
        len(rows) != count
        or not plain
        or any(holds(cells, mark) for cells in texts.values() for mark in '",')
        or any((cells != "").any() for name, cells in texts.items() if name not in sample)
    ):
        return None
    columns = dict(parse_columns(texts, semicolons=False)[0].items())
    for name in plain:
        values = rows[name]
        whole = sample[name].dtype.kind == "i" and (values == np.floor(values)).all()
        if whole and np.abs(values).max() >= 2**53:
            return None
        columns[name] = values.astype(np.int64 if whole else float)
    return pd.DataFrame({name: columns[name] for name in sample}, copy=False)
