"""Delimited text, in whatever encoding and with whatever separator it was saved."""

import codecs
import csv
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.io.columns import distinct_names
from rfscell.io.limits import MAX_LINE_BYTES, check_table_size
from rfscell.io.numbers import TEXT, holds, is_number, parse_columns
from rfscell.io.rows import Row, find_header, is_summary, read_rows, take_head
from rfscell.io.table import Table

_DELIMITERS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "mac_roman"]
_SAMPLE_BYTES = 2**16
_HEAD_BYTES = 2**18


def read_text(path: Path, named: Mapping[str, str]) -> Table:
    """Read a CSV, TSV or similar file. `named` holds the columns that the user named, by role."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    with path.open("rb") as file:
        encoding = _unicode_encoding(file.read(_SAMPLE_BYTES))
    try:
        return _read(path, encoding, named)
    except UnicodeError as error:
        if encoding != "utf-8-sig":
            raise InputError(f"{path.name}: its {encoding.upper()} is damaged. Save it as UTF-8.") from error
    encoding = _code_page(path)
    table = _read(path, encoding, named, errors="replace")
    table.notes.insert(0, f"The file is not UTF-8; read its text as {encoding}, the likeliest code page.")
    return table


def decoded_text(path: Path) -> str:
    """The whole of a small file, in its encoding."""
    content = path.read_bytes()
    try:
        return content.decode(_unicode_encoding(content[:_SAMPLE_BYTES]))
    except UnicodeError:
        return content.decode(_code_page(path))


def _read(path: Path, encoding: str, named: Mapping[str, str], errors: str = "strict") -> Table:
    with path.open(encoding=encoding, errors=errors) as file:
        lines = _survey(iter(lambda: file.read(MAX_LINE_BYTES), ""), path.name)
        file.seek(0)
        delimiter = _find_delimiter(file.readlines(_HEAD_BYTES), named, path.name)
        file.seek(0)
        rows = _split(file, delimiter, path.name)
        head = take_head(rows)
        header = find_header(head, named)
        table = read_rows(head, iter(()), header, path.name, delimiter=delimiter)
        if head[-1][0] == lines:
            return table
        if table.places is not None and len(table.places):
            places = np.arange(table.places[0], lines + 1)
            check_table_size(path.name, len(places), len(header.names))
            file.seek(0)
            body = islice(file, places[0] - 1, None)
            data = _read_regular(body, len(places), delimiter, distinct_names(header.names), table)
            if data is not None:
                return replace(table, data=data, places=places)
        file.seek(0)
        rows = _split(file, delimiter, path.name)
        return read_rows(take_head(rows), rows, header, path.name, delimiter=delimiter)


def _read_regular(
    lines: Iterable[str], count: int, delimiter: str, names: list[str], sample: Table
) -> pd.DataFrame | None:
    """The quick way through `count` lines without quotes, decimal commas or a total; None for others.

    `sample` is what the careful reader made of the first rows. It shows which columns are plain
    fractions, and lacks those of `names` that are unnamed and empty.
    """
    head = sample.data
    plain = [name for name in head if head[name].dtype == float and (head[name] % 1 > 0).any()]
    plain = [name for name in plain if head[name].notna().all() and sample.decimal == "."]
    fields = [(name, float if name in plain else object) for name in names]
    try:
        with warnings.catch_warnings(action="error"):
            rows = np.loadtxt(lines, dtype=fields, delimiter=delimiter, comments=None, ndmin=1)
    except (ValueError, UserWarning):
        return None
    texts = {name: np.strings.strip(rows[name].astype(TEXT)) for name in names if name not in plain}
    if (
        len(rows) != count
        or is_summary(rows[-1].tolist())
        or any(holds(cells, mark) for cells in texts.values() for mark in '",')
        or any((cells != "").any() for name, cells in texts.items() if name not in head)
        or (not plain and np.all([cells == "" for cells in texts.values()], axis=0).any())
    ):
        return None
    others, decimal, _ = parse_columns(texts, delimiter, "." if plain else "")
    if decimal != sample.decimal:
        return None
    return pd.DataFrame(
        {name: rows[name].copy() if name in plain else others[name] for name in head}, copy=False
    )


def _unicode_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    for zeros, characters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 4 and 0 not in start[characters:16:2]:
            return encoding
    return "utf-8-sig"


def _code_page(path: Path) -> str:
    """The likeliest legacy encoding. All of them agree on digits, so only names and text depend on it."""
    from charset_normalizer import from_bytes

    with path.open("rb") as file:
        blocks = iter(lambda: file.read(_SAMPLE_BYTES), b"")
        sample = next((block for block in blocks if not block.isascii()), b"")
    lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    # Lone accents and unit signs are too little for statistics, and nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}", lines):
        return "cp1252"
    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _survey(blocks: Iterable[str], source: str) -> int:
    """Count the lines, and refuse what is not text or is over the limits before any of it is kept."""
    lines, block = 0, ""
    for block in blocks:
        if "\0" in block:
            line = lines + block.count("\n", 0, block.index("\0")) + 1
            raise InputError(
                f"{source}, line {line}: binary data, so this is a damaged file or no table. "
                "Save the table as CSV, xlsx or Parquet."
            )
        if len(block) == MAX_LINE_BYTES and "\n" not in block:
            raise InputError(
                f"{source}, line {lines + 1}: over the limit of {MAX_LINE_BYTES // 2**20} MiB a line. "
                "Save the table with a line for each detection."
            )
        lines += block.count("\n")
        check_table_size(source, lines - 1)
    return lines + (not block.endswith("\n"))


def _find_delimiter(lines: list[str], named: Mapping[str, str], source: str) -> str:
    """The separator under which the first lines hold a header; failing that, the commonest one."""
    text = "".join(lines)
    candidates = [*sorted(filter(text.count, _DELIMITERS), key=text.count, reverse=True), " "]
    for delimiter in candidates:
        # Quotes pair up differently under a wrong separator, which is no fault of the file.
        with suppress(InputError):
            if find_header(take_head(_split(lines, delimiter, source)), named).complete:
                return delimiter
    return candidates[0]


def _split(lines: Iterable[str], delimiter: str, source: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallows_rows(cells, delimiter):
                raise InputError(
                    f"{source}, line {number}: a value runs on over the rows below it, as after an unclosed "
                    "quotation mark. Close or remove the quotation mark."
                )
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {number}: a quoted value is over the limit of {MAX_LINE_BYTES // 2**20} MiB. "
            "Shorten it, or close its quotation mark if that is missing."
        ) from error


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted value goes on over lines that look like rows of their own."""
    continued = (line.split(delimiter) for cell in cells for line in cell.split("\n")[1:])
    return any(
        len(parts) >= max(3, len(cells)) and sum(is_number(part.strip(' "')) for part in parts) >= 2
        for parts in continued
    )
