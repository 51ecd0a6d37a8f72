"""Numbers as people write them: decimal points or commas, grouped thousands, words for a missing value."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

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
# Numbers that nobody writes so, but labels are: 007, +1, 1E3, and more digits than a number keeps.
_LABEL = re.compile(r"[-+]?0\d.*|\+.*|\d+[eE]\d+|-?\d{19,}")
_MOST_LABELS = 12


class Parsed(NamedTuple):
    """A file's columns, its decimal mark unless that is in doubt, and notes for the user."""

    data: pd.DataFrame
    decimal: str
    notes: list[str]


def is_number(text: str) -> bool:
    """Whether a cell spells a number, with either decimal mark."""
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


def parse_columns(columns: Mapping[str, Texts], delimiter: str | None, decimal: str = "") -> Parsed:
    """Turn a file's columns into numbers where that loses nothing and leaves no doubt; keep the rest as text.

    A column of values like 1,234 takes the decimal mark that the other columns show, or that is known.
    """
    marks = {name: _fitting_marks(cells) for name, cells in columns.items()}
    commas = [name for name, cells in columns.items() if marks[name] and holds(cells, ",")]
    shown = {fitting for fitting in (*marks.values(), decimal) if len(fitting) == 1}
    if shown:
        decimal = shown.pop() if len(shown) == 1 else ""
    elif commas:
        is_decimal = delimiter == ";" and not any(_may_be_thousands(columns[name], ",") for name in commas)
        decimal = "," if is_decimal else ""
    else:
        dotted = [cells for name, cells in columns.items() if marks[name] and holds(cells, ".")]
        decimal = "" if dotted and _points_are_doubtful(dotted, delimiter) else "."
    data = {}
    for name, cells in columns.items():
        mark = _mark(cells, marks[name], decimal, delimiter == ";")
        # One column with commas, in a file that otherwise does without, may as well hold lists.
        is_list = mark == "," and name in commas and (not decimal or (delimiter == "," and len(commas) == 1))
        data[name] = _unless_labels(cells, _parse(cells, mark)) if mark and not is_list else _text(cells)
    meaning = {",": "decimal marks", ".": "thousands"}.get(decimal)
    notes = [f"Read commas in numbers as {meaning}."] if commas and meaning else []
    return Parsed(pd.DataFrame(data, copy=False), decimal, notes)


def numeric(table: Table, name: str) -> Floats:
    """A column as floats, NaN where it has no value. Anything else is an error that names its row."""
    column = table.data[name]
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    cells = texts(column)
    marks = _fitting_marks(cells)
    if table.decimal is not None:
        mark = _mark(cells, marks, table.decimal, semicolons=False)
    else:
        mark = marks[:1] if len(marks) == 1 or not holds(cells, ",") else ""
    if mark:
        return np.asarray(_parse(cells, mark), dtype=float)
    present = [(position, cell) for position, cell in enumerate(cells.tolist()) if cell not in MISSING]
    for position, cell in present:
        if cell == name:
            raise table.error(
                "the column names come again, as where files were joined. If those are different movies, "
                "give each as an input of its own; if not, remove this line.",
                position,
            )
        if not is_number(cell):
            raise table.error(f"{quoted(name)} is {quoted(cell)}, not a number. Correct the value.", position)
    position, cell = max(present, key=lambda item: ("," in item[1], "." in item[1]))
    raise table.error(
        f"{quoted(name)} is {quoted(cell)}, and the table leaves open which mark is for decimals and which "
        "for thousands. Save it with decimal points, no thousands marks, and commas between the values.",
        position,
    )


def texts(column: pd.Series) -> Texts:
    """A column's values as trimmed text, empty where there is none."""
    return np.strings.strip(
        column.astype(object).where(column.notna(), "").map(str).to_numpy(object).astype(TEXT)
    )


def holds(cells: Texts, character: str) -> bool:
    """Whether any cell contains a character."""
    return bool((np.strings.find(cells, character) >= 0).any())


def _points_are_doubtful(columns: list[Texts], delimiter: str | None) -> bool:
    """Whether points that are all followed by three digits may be what a European spreadsheet groups by."""
    if delimiter in (",", None):
        return False
    all_small = all(np.strings.find(cells, ".").max() == 1 for cells in columns)
    return (delimiter == ";" and all_small) or any(_may_be_thousands(cells, ".") for cells in columns)


def _may_be_thousands(cells: Texts, mark: str) -> bool:
    """Whether, with a mark taken for decimals, its values would be far below the whole ones: 998, 1.002."""
    sizes, is_marked = np.abs(_parse(cells, mark)), np.strings.find(cells, mark) >= 0
    whole, marked = np.unique(sizes[~is_marked & np.isfinite(sizes)]), sizes[is_marked]
    return bool(len(whole) and whole.max() > marked.max() and np.median(whole) > 3 * np.median(marked))


def _mark(cells: Texts, fitting: str, decimal: str, semicolons: bool) -> str:
    """A column's decimal mark, given those that fit it and the file's; empty for text, or in doubt."""
    if len(fitting) < 2:
        return fitting
    if holds(cells, ","):
        return decimal
    if not holds(cells, "."):
        return "."
    return decimal if decimal == "." or semicolons else ""


def _fitting_marks(cells: Texts) -> str:
    """The decimal marks under which every cell is a number or missing."""
    unusual = cells[~np.strings.isdecimal(cells)]
    # Python would take the label 1_2 for twelve.
    plain = "." if not holds(unusual, "_") and _cast(unusual) is not None else ""
    return "".join(
        mark
        for mark, spelling in _SPELLINGS.items()
        if mark == plain or all(spelling.fullmatch(cell) or cell in MISSING for cell in unusual)
    )


def _parse(cells: Texts, mark: str) -> NDArray[Any]:
    """Cells that fit a decimal mark as numbers."""
    numbers = _cast(cells) if mark == "." else None
    if numbers is None:
        plain = str.maketrans({_MINUS: "-", mark: "."} | dict.fromkeys(_GROUPERS[mark], ""))
        numbers = _cast(
            np.array(["nan" if cell in MISSING else cell.translate(plain) for cell in cells], TEXT)
        )
    assert numbers is not None
    return numbers


def _cast(cells: Texts) -> NDArray[Any] | None:
    for dtype in (np.int64, np.float64):
        try:
            with np.errstate(over="ignore"):
                return cells.astype(dtype)
        except (ValueError, OverflowError):
            continue
    return None


def _unless_labels(cells: Texts, numbers: NDArray[Any]) -> Any:
    """A column as its numbers, unless writing those would not give the user's labels back."""
    if numbers.dtype.kind == "i":
        padded = np.strings.startswith(cells, "0") & (cells != "0")
        return _text(cells) if (padded | np.strings.startswith(cells, "+")).any() else numbers
    absent, written = np.isnan(numbers), set(cells.tolist())
    if any(map(_LABEL.fullmatch, written)):
        return _text(cells)
    if (whole := _cast(cells[~absent])) is not None and whole.dtype.kind == "i":
        if {cell.lower() for cell in cells[absent]} - {"", "nan", "na"} or (absent.all() and written != {""}):
            return _text(cells)  # A dose of None is something.
        if len(whole):
            values = np.zeros(len(cells), np.int64)
            values[~absent] = whole
            return pd.arrays.IntegerArray(values, absent)
    # A few values that recur are names, such as the clones 1.1 and 1.10, and not measurements.
    recurring = len(written) <= min(_MOST_LABELS, len(cells) // 4)
    return _text(cells) if recurring and any(re.fullmatch(r".*\.\d+0", cell) for cell in written) else numbers


def _text(cells: Texts) -> pd.Series:
    return pd.Series(cells.tolist())
