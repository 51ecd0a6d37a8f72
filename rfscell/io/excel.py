"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from rfscell.core.errors import InputError
from rfscell.core.extras import import_extra
from rfscell.io.limits import check_unpacked_size
from rfscell.io.rows import Header, Row, find_header, read_rows, take_head
from rfscell.io.table import Table, damage_reported, listed, quoted
from rfscell.io.xml import scan_xml

_EXCEL_ROWS = 2**20


def read_excel(path: Path, named: Mapping[str, str]) -> Table:
    """Read the visible sheet that holds frames and positions; of several, the first that is no summary."""
    openpyxl = import_extra("openpyxl", "formats")
    with damage_reported(path.name, "an xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        # Its warnings are about styles and extensions, never about values.
        warnings.filterwarnings("ignore", module="openpyxl")
        _check_archive(path)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: _rows(sheet, path.name) for sheet in visible or book.worksheets}
            heads = {title: take_head(rows) for title, rows in sheets.items()}
            headers = {title: find_header(head, named) for title, head in heads.items()}
            title = max(sheets, key=lambda title: (headers[title].roles, bool(heads[title])))
            if len(rivals := [title for title in sheets if headers[title].complete]) > 1:
                lengths = {
                    title: sum(any(cells) for _, cells in _rows(book[title], path.name)) for title in rivals
                }
                title = _data_sheet(lengths, headers)
            table = read_rows(heads[title], sheets[title], headers[title], path.name, delimiter=None)
    if others := [other for other, head in heads.items() if head and other != title]:
        table.notes.insert(0, f"Read the sheet {quoted(title)}, not {listed(others)}.")
    return table


def _data_sheet(lengths: Mapping[str, int], headers: Mapping[str, Header]) -> str:
    """The longest sheet, unless an earlier one has the same columns and is not far shorter."""
    longest = max(lengths, key=lengths.__getitem__)
    return next(
        title
        for title, length in lengths.items()
        if headers[title].names == headers[longest].names and 2 * length > lengths[longest]
    )


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{path.name}: a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx."
            )
        check_unpacked_size(path.name, sum(part.file_size for part in parts), path.stat().st_size)
        for part in parts:
            if part.filename.endswith((".xml", ".rels")):
                with archive.open(part) as file:
                    scan_xml(file, f"{path.name}, part {quoted(part.filename)}")


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    # Some writers state a wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _EXCEL_ROWS:
            raise InputError(
                f"{source}: a sheet is over Excel's limit of {_EXCEL_ROWS:,} rows. Save it as CSV."
            )
        yield number, ["" if value is None else str(value) for value in values]
