"""A movie's detections, as every reader delivers them and the tracker takes them."""

from dataclasses import dataclass, field

import pandas as pd

from rfscell.core.shapes import Shapes
from rfscell.core.types import Floats, Integers

LIKELIHOOD_COLUMNS = ("likelihood_normal", "likelihood_mitotic", "likelihood_clutter")
SIZE_COLUMNS = ("volume", "area")
# What a result's tracks and detections add to the input. A user's column of such a name is renamed.
RESULT_COLUMNS = (
    *("row", "id", "parent", "family", "generation", "detected", "detection", "shared_detection"),
    *("cells", "piece_of", "velocity_x", "velocity_y", "velocity_z", "time_h", "speed_per_min"),
    *(f"{kind}_probability" for kind in ("mitotic", "detection", "link", "clutter", "end", "death", "exit")),
    *(f"filtered_{kind}_probability" for kind in ("link", "clutter")),
)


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
        times: Hours since the first frame, one for each frame, empty ones included. None where unknown.
        frame_numbers: The user's number for each frame, where those do not rise by one, as in 0, 5, 10.
            The table's `frame` always does, and the result has the user's numbers again.
        first_image: The user's number for the movie's first image, where the format fixes it.
        origin: The absolute paths of the `masks` and `images`, where they were files.
        trackmate_image: TrackMate's `ImageData` as written, where the source was its XML.
        bookkeeping: The carried columns that number frames, cells or wells, or hold times: no measurements.
    """

    table: pd.DataFrame
    features: tuple[str, ...] = ()
    scale: tuple[float, ...] = ()
    unit: str = ""
    frames: tuple[int, int] | None = None
    source: str = ""
    notes: tuple[str, ...] = ()
    shapes: Shapes | None = None
    times: Floats | None = None
    frame_numbers: Integers | None = None
    first_image: int | None = None
    origin: dict[str, str] = field(default_factory=dict)
    trackmate_image: dict[str, str] = field(default_factory=dict)
    bookkeeping: tuple[str, ...] = ()
