"""Tracks, divisions, doubts and masks as napari's layers, over time, (z,) y and x."""

from collections.abc import Callable
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array
import numpy as np
import pandas as pd

from rfscell.core.detections import axes_of
from rfscell.core.types import Floats, Integers
from rfscell.io.export import TrackedMasks
from rfscell.result import Result, to_napari

RINGS = "rfscell_rings"  # A key in the metadata of points that mark cells, and are not for tracking.
_DOUBTFUL = 0.9
_RING = 1 / 35  # of the field's width


class Layer(NamedTuple):
    """What napari calls layer data: `viewer.add_<kind>(data, **options)`."""

    data: Any
    options: dict[str, Any]
    kind: str


def track_layers(result: Result, times: Integers) -> list[Layer]:
    """The tracks, and rings on what is worth a look. `times` has each frame's place on the time axis."""
    time_of = pd.Series(times, result.tree["frame"].to_numpy())
    tracks, detections = (
        table.assign(frame=table["frame"].map(time_of)) for table in (result.tracks, result.detections)
    )
    data, graph, features = to_napari(tracks)
    lines = {"name": "tracks", "graph": graph, "features": _without_blanks(features, data[:, 0])}
    layers = [Layer(data, lines | {"blending": "translucent_no_depth"}, "tracks")] if len(data) else []

    is_left_out = (detections["id"] == 0) & (detections.get("cells", 0) == 0)
    is_left_out &= detections.get("piece_of", 0) <= 0
    mothers = tracks[tracks["id"].isin(tracks["parent"])].drop_duplicates("id", keep="last")
    doubtful = tracks[tracks["link_probability"] < _DOUBTFUL]
    size = _RING * max(np.ptp(detections[["x", "y"]].to_numpy()), 1)
    rings = {"size": size, "face_color": "transparent", "border_width": 0.12}
    for name, rows, columns, colour, visible in (
        ("left out", detections[is_left_out], ["detection"], "silver", False),
        ("doubtful links", doubtful, ["id", "link_probability"], "orange", True),
        ("divisions", mothers, ["id"], "white", True),
    ):
        if len(rows):
            options = {"name": name, "border_color": colour, "visible": visible, "metadata": {RINGS: True}}
            points = rows[["frame", *axes_of(rows)[::-1]]].to_numpy(float)
            features = rows[columns].reset_index(drop=True)
            layers.append(Layer(points, rings | options | {"features": features}, "points"))
    return layers


def _without_blanks(features: pd.DataFrame, ids: Floats) -> pd.DataFrame:
    """The numbers, with blanks filled along each track: coloured by one blank, all tracks would vanish."""
    numbers = features.select_dtypes(["number", "bool"]).astype(float).replace([-np.inf, np.inf], np.nan)
    filled = numbers.groupby(ids).bfill().groupby(ids).ffill()
    return filled.fillna(filled.min()).dropna(axis="columns")


def cells_layer(result: Result, masks: TrackedMasks) -> Layer:
    """The masks, with each cell's id for its label."""
    frame_of = dict(zip(masks.alignment.images.tolist(), result.tree["frame"].to_numpy(), strict=True))

    def labels(time: int) -> np.ndarray:
        return masks.labels(frame_of[time]) if time in frame_of else np.zeros(masks.movie.shape, masks.dtype)

    data = lazy_movie(labels, (len(masks.movie), *masks.movie.shape), masks.dtype)
    return Layer(data, {"name": "cells", "opacity": 0.5}, "labels")


def lazy_movie(
    read: Callable[[int], np.ndarray], shape: tuple[int, ...], dtype: np.dtype
) -> dask.array.Array:
    """An array that reads a frame when it is shown."""
    return dask.array.map_blocks(
        lambda block_id: read(block_id[0])[None],
        name=f"movie-{uuid4()}",  # Dask would otherwise hash all that `read` holds.
        chunks=((1,) * shape[0], *((length,) for length in shape[1:])),
        meta=np.empty((0,) * len(shape), dtype),
    )
