"""The tracks or the cells of a movie, or of all the movies of a plate, as one CSV file."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from rfscell.core.atomic import head, write_csv
from rfscell.io.export.rows import Rows
from rfscell.result import Result

_CELLS_HEADER = re.compile(rb"(movie,)?id,parent,family,generation,first_frame,last_frame,start,end,fate,")


class Member(NamedTuple):
    """A movie, with the columns that tell it from the others of its plate; none if it stands alone."""

    result: Result
    identity: Mapping[str, str]

    def identified(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self.identity:
            return table
        table = table.rename(columns={"movie": "input_movie"}).assign(**self.identity)
        return table[["movie", *table.columns.drop("movie")]]


def write_tracks(movies: list[Member], path: str | Path, overwrite: bool) -> list[str]:
    """Write a block of rows at a time."""
    headers = [movie.identified(Rows(movie.result, "tracks").read(rows=slice(0))) for movie in movies]
    blocks = (movie.identified(block) for movie in movies for block in Rows(movie.result, "tracks").blocks())
    write_csv(_aligned(blocks, headers), path, overwrite)
    return []


def write_cells(movies: list[Member], path: str | Path, overwrite: bool) -> list[str]:
    """The units go in a note, since a second row of headers would trouble every reader."""
    tables = [movie.identified(movie.result.cells) for movie in movies]
    write_csv(_aligned(tables, tables), path, overwrite, lambda old: bool(_CELLS_HEADER.match(head(old))))
    return list(_unit_notes(movies))


def _aligned(tables: Iterable[pd.DataFrame], headers: list[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The tables with the columns of all the headers."""
    columns = list(dict.fromkeys(name for header in headers for name in header))
    return (table.reindex(columns=columns) for table in tables)


def _unit_notes(movies: list[Member]) -> Iterator[str]:
    names: dict[str, list[str]] = {}
    for result, identity in movies:
        units = ", ".join(f"{column} in {unit}" for column, unit in result.cells.attrs["units"].items())
        names.setdefault(units, []).append(identity.get("movie", ""))
    for units, those in names.items():
        yield f"Units{' of ' + ', '.join(those) if len(names) > 1 else ''}: {units}."
