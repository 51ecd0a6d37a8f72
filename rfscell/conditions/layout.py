"""The table that says which movie shows which condition, and which movies make one replicate."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from unicodedata import normalize
from zipfile import BadZipFile

import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.extras import import_extra
from rfscell.io import decoded_text

_REPLICATE_COLUMNS = ("replicate", "well")
# Fields of view are no replicates while they share a well. A column tells them apart, or else their names do,
# as in B3_2, B03_F002 or r02c03f02.
_SITE_COLUMN = re.compile(
    r"(?!.*well).*(site|field|fov|pos|position|tile|scene|series|point|xy)[\W_]*(id|name|number|no|index)?",
    re.IGNORECASE,
)
_SITE_NAME = re.compile(
    r"(?P<well>(.*[\W_])?([A-P]-?\d\d?|r\d+c\d+|W\d{4}))([\W_]|[\W_]?(?i:[fsp]|site|field|fov|pos|point)_?)\d+"
)
_NAMES_SHOWN = 8


def read_layout(source: Any, plate: Mapping[Any, Any]) -> pd.DataFrame:
    """`movie`, `condition` and `replicate` for each movie that a layout names, in its order.

    Args:
        source: A CSV or xlsx file, a DataFrame, or a mapping from each movie to its condition.
        plate: The attributes of the plate's store.
    """
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the layout"
    try:
        return _matched(_texts(source), plate)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def some_of(names: Any) -> str:
    """The first few names, for a message."""
    names = list(names)
    return ", ".join(map(str, names[:_NAMES_SHOWN])) + (", ..." if len(names) > _NAMES_SHOWN else "")


def spelt_alike(names: Iterable[str]) -> list[str]:
    """The names that differ from another only in letter case, spaces, accents' encoding or a full stop."""
    keys = {name: "".join(normalize("NFKC", name).casefold().split()).rstrip(".") for name in names}
    counts = Counter(keys.values())
    return [name for name, key in keys.items() if counts[key] > 1]


def _texts(source: Any) -> pd.DataFrame:
    """Every cell as trimmed text, so that the movie 01 and the condition None stay what they are."""
    if isinstance(source, str | os.PathLike):
        source = _read_file(Path(source).expanduser())
    elif isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["movie", "condition"])
    if not isinstance(source, pd.DataFrame):
        raise InputError("give a table with the columns movie and condition, or its path")
    table = source.astype(object).where(source.notna(), "").map(lambda cell: str(cell).strip())
    table.columns = pd.Index([str(column).strip().casefold() for column in table])
    return table[(table != "").any(axis=1)].reset_index(drop=True)


def _read_file(path: Path) -> pd.DataFrame:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}; check the path") from None
    is_workbook = content.startswith(b"PK\x03\x04")
    if is_workbook:
        import_extra("openpyxl", "formats")
    try:
        if is_workbook:
            rows = (
                pd.read_excel(io.BytesIO(content), header=None, dtype=str, na_filter=False)
                .to_numpy()
                .tolist()
            )
        else:
            rows = _split(decoded_text(path))
    except (csv.Error, ValueError, KeyError, OSError, SyntaxError, BadZipFile) as error:
        raise InputError(f"it cannot be read as a table ({error}); save it as CSV") from None
    header, *rows = rows[_header_place(rows) :] or [[]]
    if long := next((row for row in rows if "".join(row[len(header) :]).strip()), None):
        raise InputError(f"the row of '{long[0]}' has more values than the header; quote those with a comma")
    return pd.DataFrame([(row + [""] * len(header))[: len(header)] for row in rows], columns=header)


def _split(text: str) -> list[list[str]]:
    lines = text.splitlines()
    header = next((line for line in lines if "condition" in line.casefold()), text)
    return list(
        csv.reader(lines, delimiter=max(",;\t", key=header.count), skipinitialspace=True, strict=True)
    )


def _header_place(rows: list[list[str]]) -> int:
    is_header = ("condition" in (cell.strip().casefold() for cell in row) for row in rows)
    return next((place for place, found in enumerate(is_header) if found), 0)


def _matched(table: pd.DataFrame, plate: Mapping[Any, Any]) -> pd.DataFrame:
    columns = list(table)
    key = "movie" if "movie" in columns else "well"
    if columns.count(key) != 1 or columns.count("condition") != 1:
        raise InputError(f"it needs one column movie and one column condition, and has: {some_of(columns)}")
    if table.empty:
        raise InputError("it has no rows; give each movie a row with its condition")
    grouping = next((name for name in _REPLICATE_COLUMNS if columns.count(name) == 1), None)
    for column in filter(None, (key, "condition", grouping)):
        if len(blank := table[table[column] == ""]):
            row = ",".join(blank.iloc[0])
            raise InputError(f"the row '{row}' has no {column}; fill it in, or remove the row")
    wells = _wells(plate)
    layout = table[["condition"]].assign(movie=_movies_called(table[key], wells))
    layout = layout.assign(replicate=table[grouping] if grouping else None).explode("movie")
    layout = layout.assign(replicate=layout["replicate"] if grouping else layout["movie"].map(wells))
    layout = layout.drop_duplicates(ignore_index=True)
    if len(twice := layout["movie"][layout["movie"].duplicated()]):
        raise InputError(f"the movie '{twice.iloc[0]}' has two rows that disagree; keep one")
    return layout


def _wells(plate: Mapping[Any, Any]) -> dict[str, str]:
    """The well of each movie: the movie itself, unless it is one site within something larger."""
    by, wells = plate.get("by", {}), {}
    for place, movie in enumerate(plate["movies"]):
        values = {column: own[place] for column, own in by.items() if own[place]}
        larger = [value for column, value in values.items() if not _SITE_COLUMN.fullmatch(column)]
        if 0 < len(larger) < len(values):
            whole = "_".join(values.values())  # Before it stands the input's name, if there were several.
            wells[movie] = movie.removesuffix(whole) * movie.endswith(whole) + "_".join(larger)
        else:
            wells[movie] = site["well"] if (site := _SITE_NAME.fullmatch(movie)) else movie
    return wells


def _movies_called(names: Iterable[str], wells: Mapping[str, str]) -> list[list[str]]:
    """The movie of each name, or all the sites of a well. A spreadsheet may have turned 01 into 1."""
    groups: dict[str, list[str]] = {}
    for movie, well in wells.items():
        groups.setdefault(well, []).append(movie)
    groups |= {movie: [movie] for movie in wells}
    plain = {known: _plain(known) for known in groups}

    def called(name: str) -> list[str]:
        wanted, stem = _plain(name), Path(name).stem
        alike = [name] if name in groups else [key for key in groups if plain[key] == wanted or key == stem]
        if len(alike) != 1:
            raise InputError(f"the store has no movie '{name}'; its movies are {some_of(wells)}")
        return groups[alike[0]]

    return list(map(called, names))


def _plain(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", name.casefold().removesuffix(".0"))
