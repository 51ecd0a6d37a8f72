"""From the rows of a text file or a worksheet to a table: find the header, then account for every row."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, pairwise, takewhile, zip_longest
from typing import Any, NamedTuple

import numpy as np

from rfscell.core.errors import InputError
from rfscell.core.types import Integers
from rfscell.io.columns import REQUIRED_ROLES, count_required_roles, distinct_names
from rfscell.io.limits import check_table_size
from rfscell.io.numbers import MISSING, TEXT, Texts, is_number, parse_columns
from rfscell.io.table import Table, quoted

Row = tuple[int, list[str]]
"""A row's number in its file, and its cells."""

_HEAD_ROWS = 100
_MOST_LABEL_ROWS = 4
_BLOCK_VALUES = 20_000
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(total[es]?|sum|summe|somme|suma|gesamt|合計|合计|mean|mittelwert|moyenne|promedio|平均"
    r"|average|avg|median|count|sd|std|stdev|sem|min(imum)?|max(imum)?)( ?\(.*\))?[:.]?",
    re.IGNORECASE,
)
MOST_SUMMARY_ROWS = 8


class Header(NamedTuple):
    """The column names, how many of frame, x and y they provide, and their position among the rows."""

    names: list[str]
    roles: int
    position: int

    @property
    def complete(self) -> bool:
        return self.roles == len(REQUIRED_ROLES)


def take_head(rows: Iterator[Row]) -> list[Row]:
    """Consume the first rows that are not blank, and trim their cells."""
    trimmed = ((number, [cell.strip() for cell in cells]) for number, cells in rows)
    return list(islice((row for row in trimmed if any(row[1])), _HEAD_ROWS))


def find_header(head: Sequence[Row], named: Mapping[str, str]) -> Header:
    """The first row that names frame, x and y; failing that, the one that looks most like a header."""
    candidates = [Header([], 0, 0)]
    for position, names in _possible_names([cells for _, cells in head]):
        candidates.append(Header(names, count_required_roles(names, named), position))
        if candidates[-1].complete:
            return candidates[-1]
    return max(candidates, key=lambda header: (header.roles, sum(map(bool, header.names))))


def _possible_names(rows: list[list[str]]) -> Iterator[tuple[int, list[str]]]:
    yield from enumerate(rows)
    # Mastodon repeats a name and tells the columns apart in the next row.
    for position, (cells, below) in enumerate(pairwise(rows)):
        written = list(filter(None, cells))
        if len(set(written)) < len(written) and _is_labels(cells) and _is_labels(below):
            yield position, [" ".join(pair).strip() for pair in zip_longest(cells, below, fillvalue="")]


def read_rows(
    head: Sequence[Row], rest: Iterator[Row], header: Header, source: str, *, delimiter: str | None
) -> Table:
    """The table under a header. `delimiter` is None for a worksheet, whose rows end at their last value."""
    place_name = "row" if delimiter is None else "line"
    if not head:
        raise InputError(f"{source}: the file is empty. Export the table again.")
    if all(is_number(name) for name in header.names if name):
        raise InputError(f"{source}: the table has no column names. Add a first row such as frame,x,y.")
    body = list(head[header.position + 1 :])
    labels: list[Row] = []
    while body and len(labels) < _MOST_LABEL_ROWS and _is_labels(body[0][1]):
        labels.append(body.pop(0))
    rows = _aligned(chain(body, rest), header.names, f"{source}, {place_name}", ragged=delimiter is None)
    places, grid = _collect(rows, len(header.names), source)
    summaries = count_summaries(grid[-MOST_SUMMARY_ROWS - 1 :].tolist())
    footer, places, grid = (
        places[len(grid) - summaries :],
        places[: -summaries or None],
        grid[: -summaries or None],
    )
    names = distinct_names(header.names)
    columns = {
        name: cells
        for name, written, cells in zip(names, header.names, grid.T, strict=True)
        if written or (cells != "").any()
    }
    data, decimal, notes = parse_columns(columns, delimiter)
    if summaries:
        notes.append(
            f"Left out {_numbered(place_name, footer)} at the end: a total or the like, not a detection."
        )
    if skipped := [number for number, _ in (*head[: header.position], *labels)]:
        notes.insert(0, f"Took {_numbered(place_name, skipped)} for titles or units, not data.")
    units = dict(zip(names, labels[-1][1], strict=False)) if labels else {}
    return Table(data, source, places, place_name, units=units, decimal=decimal, notes=notes)


def is_summary(cells: Sequence[Any]) -> bool:
    """Whether a row starts with a word such as Total or Mean, perhaps after its own number."""
    written = [text for cell in cells if (text := str(cell).strip()) not in MISSING]
    return any(map(_SUMMARY.fullmatch, written[:2]))


def count_summaries(last_rows: Sequence[Sequence[Any]]) -> int:
    """How many of a table's last rows sum up the others.

    A word in a column of words may be a value like the others, so it counts only in a row with gaps, or
    as one of several different ones, as ImageJ's Mean, SD, Min and Max are.
    """
    count = sum(1 for _ in takewhile(is_summary, reversed(last_rows)))
    if count in (0, len(last_rows)):
        return 0
    above, *rows = ([str(cell).strip() for cell in row] for row in last_rows[-count - 1 :])
    place = next(place for place, cell in enumerate(rows[0]) if _SUMMARY.fullmatch(cell))
    among_words = above[place] not in MISSING and not any(map(str.isdigit, above[place]))
    has_gaps = any(
        cell in MISSING and other not in MISSING for cell, other in zip(rows[0], above, strict=True)
    )
    return count if not among_words or has_gaps or 1 < count == len({row[place] for row in rows}) else 0


def _numbered(place_name: str, numbers: Collection[int]) -> str:
    return f"{place_name}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def _is_labels(cells: list[str]) -> bool:
    """Whether a row holds words and no number, as a row of names or units does."""
    return any(cell not in MISSING for cell in cells) and not any(map(is_number, cells))


def _aligned(rows: Iterable[Row], names: list[str], place: str, *, ragged: bool) -> Iterator[Row]:
    """The rows at the header's width. One that cannot be matched with the header is an error."""
    width = len(names)
    named = max(position for position, name in enumerate(names, 1) if name)
    for number, cells in rows:
        if len(cells) == width:
            yield number, cells
        elif "".join(cells).strip():
            if extra := "".join(cells[width:]).strip():
                raise InputError(
                    f"{place} {number}: {len(cells)} values under {width} column names, "
                    f"with {quoted(extra)} left over. Name every column, and quote values that hold the "
                    "separator, such as decimal commas."
                )
            if len(cells) < named and not ragged and not is_summary(cells):
                raise InputError(
                    f"{place} {number}: only {len(cells)} of {named} values, the first {quoted(cells[0])}. "
                    "Complete or remove the line; if it is the last, the file may have been cut short."
                )
            yield number, (cells + [""] * width)[:width]


def _collect(rows: Iterator[Row], width: int, source: str) -> tuple[Integers, Texts]:
    """The numbers and the trimmed cells of the rows that are not blank."""
    check_table_size(source, 0, width)
    places, blocks, count = [np.empty(0, int)], [np.empty((0, width), TEXT)], 0
    while block := list(islice(rows, _BLOCK_VALUES // width)):
        numbers, cells = zip(*block, strict=True)
        texts = np.strings.strip(np.array(cells, TEXT))
        filled = (texts != "").any(axis=1)
        places.append(np.array(numbers)[filled])
        blocks.append(texts if filled.all() else texts[filled])
        count += len(places[-1])
        check_table_size(source, count, width)
    return np.concatenate(places), np.concatenate(blocks)
