"""A table as a reader found it, and how readers word their complaints."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, SupportsIndex

import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Integers


@dataclass
class Table:
    """Rows under the source's own column names, not yet validated.

    Attributes:
        data: The rows. The index is each one's data row in the source, from 0.
        source: What messages call the source.
        places: Each data row's number in the source's own terms, where that is not the index.
        place_name: What those numbers count.
        roles: The column of each role that the format fixes.
        time_column: The column that the source declares to hold time, which may or may not count frames.
        hours_per_step: For a column that counts steps in time, their length, where the source states it.
        units: The unit that the source states for a column.
        scale: The physical length of a step along each axis, where the source states it.
        frames: The first and last frame, where the source states them.
        links: Pairs of data rows that the source links, where it holds a graph.
        decimal: The decimal mark of a file of text, empty where that is in doubt. None for other sources.
        trackmate_image: TrackMate's description of its image.
        one_movie: Whether it is settled that the rows are of one movie.
        told_apart_by: If they were taken from a table of several, the columns that name their movie.
        notes: What has been decided so far, for the user.
        omissions: Those of the notes that tell of rows left out.
    """

    data: pd.DataFrame
    source: str
    places: Integers | None = None
    place_name: str = "row"
    roles: dict[str, str] = field(default_factory=dict)
    time_column: str | None = None
    hours_per_step: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    scale: tuple[float, ...] = ()
    frames: tuple[int, int] | None = None
    links: Integers | None = None
    decimal: str | None = None
    trackmate_image: dict[str, str] = field(default_factory=dict)
    one_movie: bool = False
    told_apart_by: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    omissions: tuple[str, ...] = ()

    def place(self, position: SupportsIndex) -> str:
        """Where the user finds the row at this position of `data`."""
        row = self.data.index[position]
        return f"{self.place_name} {row if self.places is None else self.places[row]}"

    def leave_out(self, rows: Booleans, reason: str) -> None:
        """Drop rows, and say so. The others keep their index."""
        if rows.any():
            self.notes.append(
                f"Left out {rows.sum():,} of {len(rows):,} rows, the first at {self.place(rows.argmax())}: "
                f"{reason}."
            )
            self.omissions += (self.notes[-1],)
            self.data = self.data[~rows]

    def error(self, message: str, position: SupportsIndex | None = None) -> InputError:
        """An error about the table, or about the row at one position."""
        place = "" if position is None else f", {self.place(position)}"
        return InputError(f"{self.source}{place}: {message}")


def quoted(value: Any, width: int = 60) -> str:
    """A user's value, short and safe to print."""
    text = str(value)
    return repr(text if len(text) <= width else text[:width] + "...")


def listed(values: list[str], most: int = 12) -> str:
    """The first few of a user's names."""
    rest = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + rest


@contextmanager
def damage_reported(source: str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = quoted(str(error) or type(error).__name__, width=120)
        raise InputError(
            f"{source}: it cannot be read as {kind} ({reason}). Save or copy the file again."
        ) from error
