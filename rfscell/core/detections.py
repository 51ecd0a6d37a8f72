"""A movie's detections, as every reader delivers them and the tracker takes them."""

from dataclasses import dataclass

import pandas as pd

from rfscell.core.shapes import Shapes

LIKELIHOOD_COLUMNS = ("likelihood_normal", "likelihood_mitotic", "likelihood_clutter")
SIZE_COLUMNS = ("volume", "area")


def axes_of(table: pd.DataFrame) -> list[str]:
    """The position columns of a table."""
    return [axis for axis in "xyz" if axis in table]


@dataclass(frozen=True)
class Detections:
    """Validated detections with what is known about their source.

    Attributes:
        table: Integer `frame`, finite `x`, `y` and in 3D `z`, then the user's own columns. The index
            is each detection's data row in the input, from 0.
        features: The numeric columns that count as evidence. `area` or `volume` is the cell's size.
        scale: The physical length of one step along x, y and z. Empty means 1 on every axis.
        unit: The name of that physical unit, where known.
        frames: The movie's first and last frame, where the source knows of empty ones at its ends.
        source: The file's name, for messages and the store.
        notes: What the reader decided, in plain words for the user.
        shapes: What the masks say beyond the table, where the detections came from masks.
    """

    table: pd.DataFrame
    features: tuple[str, ...] = ()
    scale: tuple[float, ...] = ()
    unit: str = ""
    frames: tuple[int, int] | None = None
    source: str = ""
    notes: tuple[str, ...] = ()
    shapes: Shapes | None = None
