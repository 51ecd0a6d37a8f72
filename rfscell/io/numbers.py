"""Numbers as people write them: decimal points or commas, grouped thousands, words for a missing value."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rfscell.core.types import Floats
from rfscell.io.table import Table, quoted

Texts = NDArray[Any]
TEXT = np.dtypes.StringDType()
MISSING = ("", "NA", "na", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "None", "<NA>")

_MINUS = "\N{MINUS SIGN}"
_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_GROUPERS = {".": "," + _SPACERS, ",": "." + _SPACERS}
_SPELLINGS = {
    mark: re.compile(
        rf"[-+{_MINUS}]?(?ai:inf|infinity|nan)"
        rf"|[-+{_MINUS}]?((\d+|[1-9]\d?\d?(?P<g>[{groupers}])\d\d\d((?P=g)\d\d\d)*)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    )
    for mark, groupers in _GROUPERS.items()
}


def is_number(text: str) -> bool:
    """Whether a cell spells a number, with either decimal mark."""
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


def parse_columns(columns: Mapping[str, Texts], *, semicolons: bool) -> tuple[pd.DataFrame, list[str]]:
    """Turn a file's columns into numbers where their spelling leaves no doubt; keep the others as text.

    A column of values like 1,234 takes the decimal mark that the other columns show. Semicolons
    between the fields speak for a decimal comma. Returns the table and notes for the user.
    """
    commas = {name for name, cells in columns.items() if holds(cells, ",") and _fitting_marks(cells)}
    if not commas:
        return pd.DataFrame({name: _parse(cells, ".") for name, cells in columns.items()}, copy=False), []
    chosen = _choose_marks(columns, commas, semicolons)
    meanings = {",": "Read commas in numbers as decimal marks.", ".": "Read commas in numbers as thousands."}
    notes = [note for mark, note in meanings.items() if any(chosen[name] == mark for name in commas)]
    return pd.DataFrame({name: _parse(columns[name], chosen[name]) for name in columns}, copy=False), notes


def numeric(table: Table, name: str) -> Floats:
    """A column as floats, NaN where it has no value. Anything else is an error that names its row."""
    column = table.data[name]
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    cells = np.array([str(value).strip() for value in column.astype(object).where(column.notna(), "")], TEXT)
    present = [(position, cell) for position, cell in enumerate(cells.tolist()) if cell not in MISSING]
    for position, cell in present:
        if not is_number(cell):
            raise table.error(f"{quoted(name)} is {quoted(cell)}, not a number. Correct the value.", position)
    marks = _fitting_marks(cells)
    if not table.from_text and (len(marks) == 1 or not holds(cells, ",")):
        return np.asarray(_parse(cells, marks[:1]), dtype=float)
    position, cell = max(present, key=lambda item: ("," in item[1], "." in item[1]))
    raise table.error(
        f"{quoted(name)} is {quoted(cell)}, and the table leaves open which mark is for decimals and which "
        "for thousands. Write every number with a decimal point and no grouping.",
        position,
    )


def _choose_marks(columns: Mapping[str, Texts], commas: set[str], semicolons: bool) -> dict[str, str]:
    """Each column's decimal mark; empty where it is text or in doubt."""
    chosen = {name: _fitting_marks(cells) for name, cells in columns.items()}
    shown = {marks for marks in chosen.values() if len(marks) == 1} or ({","} if semicolons else set())
    for name in [name for name, marks in chosen.items() if len(marks) > 1]:
        if name in commas:
            chosen[name] = next(iter(shown)) if len(shown) == 1 else ""
        elif "," in shown and holds(columns[name], "."):
            chosen[name] = "," if semicolons and len(shown) == 1 else ""
        else:
            chosen[name] = "."
    return chosen


def holds(cells: Texts, character: str) -> bool:
    """Whether any cell contains a character."""
    return bool((np.strings.find(cells, character) >= 0).any())


def _fitting_marks(cells: Texts) -> str:
    """The decimal marks under which every cell is a number or missing."""
    return "".join(
        mark
        for mark, spelling in _SPELLINGS.items()
        if all(spelling.fullmatch(cell) or cell in MISSING for cell in cells)
    )


def _parse(cells: Texts, mark: str) -> Any:
    """The cells as numbers with this decimal mark; as text without a mark or if they are no numbers."""
    # Python would take the label 1_2 for twelve.
    if mark == "." and not holds(cells, "_") and (numbers := _cast(cells)) is not None:
        return numbers
    if mark and mark in _fitting_marks(cells):
        plain = str.maketrans({_MINUS: "-", mark: "."} | dict.fromkeys(_GROUPERS[mark], ""))
        return _cast(np.array(["nan" if cell in MISSING else cell.translate(plain) for cell in cells], TEXT))
    return pd.Series(cells.tolist())


def _cast(cells: Texts) -> NDArray[Any] | None:
    for dtype in (np.int64, np.float64):
        try:
            with np.errstate(over="ignore"):
                return cells.astype(dtype)
        except (ValueError, OverflowError):
            continue
    return None
