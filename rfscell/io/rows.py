"""From the rows of a text file or a worksheet to a table: find the header, then account for every row."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, pairwise, zip_longest
from typing import NamedTuple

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
    names = distinct_names(header.names)
    columns = {
        name: cells
        for name, written, cells in zip(names, header.names, grid.T, strict=True)
        if written or (cells != "").any()
    }
    data, notes = parse_columns(columns, semicolons=delimiter == ";")
    if skipped := [str(number) for number, _ in (*head[: header.position], *labels)]:
        lines = f"{place_name}{'s' * (len(skipped) > 1)} {', '.join(skipped)}"
        notes.insert(0, f"Took {lines} for titles or units, not data.")
    units = dict(zip(names, labels[-1][1], strict=False)) if labels else {}
    return Table(data, source, places, place_name, units=units, from_text=True, notes=notes)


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
            if len(cells) < named and not ragged:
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
