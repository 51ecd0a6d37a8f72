"""Track the data of a Labels or Points layer, and lay the result over it.

The first axis is time. Of the others, those along which nothing varies are set aside, as the one z of
t, z, y, x often is, and put back into the result's layers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from rfscell.api import track
from rfscell.core.errors import InputError
from rfscell.io.export import TrackedMasks
from rfscell.napari.layers import Layer, cells_layer, track_layers
from rfscell.result import Result


class Tracked(NamedTuple):
    """A result and its layers, with the masks as they were when it was made."""

    result: Result
    layers: list[Layer]
    masks: xr.DataArray | None = None


def track_labels(labels: Any, scale: Sequence[float], unit: str | None = None, images: Any = None) -> Tracked:
    """Track a movie of masks. `scale` has a number for each axis, and `images` the same shape as `labels`."""
    if images is not None and images.shape != labels.shape:
        raise InputError(f"The images have the shape {images.shape}, but the labels {labels.shape}.")
    flat = {axis: 0.0 for axis in range(1, labels.ndim - 2) if labels.shape[axis] == 1}
    axes, steps = _space(labels.ndim, flat, scale)

    def movie(array: Any) -> xr.DataArray:
        lazy = array if isinstance(array, np.ndarray | dask.array.Array) else dask.array.from_array(array)
        return xr.DataArray(lazy.squeeze(tuple(flat)), dims=["t", *axes])

    # The result's masks are drawn on demand, so painting on the layer must not change what was tracked.
    masks = movie(labels.copy() if isinstance(labels, np.ndarray) else labels)
    result = track(
        masks, images=None if images is None else movie(images), kind="masks", scale=steps, unit=unit
    )
    cells = cells_layer(result, TrackedMasks(result, masks))
    cells = cells._replace(data=np.expand_dims(cells.data, tuple(flat)))
    return Tracked(result, [cells, *_overlays(result, flat)], masks)


def track_points(
    points: np.ndarray, scale: Sequence[float], unit: str | None = None, features: pd.DataFrame | None = None
) -> Tracked:
    """Track rows of time, (z,) y and x. The `features` are carried along; an `area` counts as evidence."""
    if not len(points):
        raise InputError("The layer has no points.")
    flat = {axis: points[0, axis] for axis in range(1, points.shape[1] - 2) if np.ptp(points[:, axis]) == 0}
    axes, steps = _space(points.shape[1], flat, scale)
    table = pd.DataFrame(np.delete(points, list(flat), axis=1), columns=["frame", *axes])
    if not np.allclose(table["frame"], table["frame"].round(), rtol=0, atol=1e-3):
        raise InputError("The points' first coordinate must be the frame, a whole number.")
    table, roles = table.assign(frame=table["frame"].round()), {name: name for name in table}
    if features is not None:
        renamed = {name: f"{name}_feature" for name in ("frame", "x", "y", "z")}
        table = table.join(features.reset_index(drop=True).rename(columns=renamed))
    result = track(table, columns=roles, scale=steps, unit=unit, one_movie=True)
    return Tracked(result, _overlays(result, flat))


def _space(dimensions: int, flat: dict[int, float], scale: Sequence[float]) -> tuple[str, list[float]]:
    """The names of the axes of space in the layer's order, and their steps from x on."""
    steps = [abs(float(scale[axis])) for axis in range(dimensions - 1, 0, -1) if axis not in flat]
    if len(steps) not in (2, 3):
        raise InputError(
            f"The layer has {dimensions} axes, but a movie has time, y and x, or time, z, y and x. "
            "Stack single frames into a movie first, or split off the channel to track."
        )
    return "zyx"[-len(steps) :], steps


def _overlays(result: Result, flat: dict[int, float]) -> list[Layer]:
    layers = []
    for layer in track_layers(result, result.tree["frame"].to_numpy()):
        data = layer.data
        for axis, value in flat.items():
            data = np.insert(data, axis + (layer.kind == "tracks"), value, axis=1)  # Tracks start with an id.
        layers.append(layer._replace(data=data))
    return layers
