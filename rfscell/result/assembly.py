"""A run's posteriors, put together as the tree that docs/store.md describes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.detections import Detections
from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior
from rfscell.core.scratch import DiskArray, Scratch
from rfscell.core.types import Floats, Integers
from rfscell.core.version import __version__
from rfscell.model import Model
from rfscell.model.describe import describe
from rfscell.result.checks import checks
from rfscell.result.doubts import doubts
from rfscell.result.groups import Tables
from rfscell.result.intensity import intensity_maps
from rfscell.result.shapes import shapes_group
from rfscell.result.statistics import statistics
from rfscell.result.store import FORMAT_VERSION
from rfscell.result.summary import biology_table
from rfscell.result.tables import Columns, columns_to_dataset, dataset_of, table_to_dataset


def assemble(
    detections: Detections,
    movie: Movie,
    model: Model,
    final: Posterior,
    filtered: Posterior,
    labels: tuple[Any, Any],
    samples: Integers | list[DiskArray] | None,
    attributes: Mapping[str, Any],
    scratch: Scratch | None = None,
) -> dict[str, xr.Dataset]:
    """The groups of a movie's store, by path. `labels` are the filter's label and existence records.

    With a `scratch`, the tables are kept there and read when they are used.
    """
    # First, so that its working memory does not come on top of the tables.
    maps = intensity_maps(movie, {"": final.intensity, "filtered_": filtered.intensity})
    tables = Tables(movie, final, filtered, scratch)
    tracks = tables.track_columns()
    columns = {
        "tracks": tracks if detections.times is None else _timed(tracks, movie, detections.times),
        "detections": tables.detection_columns(),
        "lineage": tables.lineage.items(),
        "links": tables.link_columns(),
        "review": tables.review_columns(),
        "labels": tables.label_columns(*labels),
        "existence": tables.existence_columns(labels[1]),
    }
    stored = {name: columns_to_dataset(table, scratch) for name, table in columns.items()}
    if samples is not None:
        stored["biology"] = table_to_dataset(
            biology_table(samples, movie.frame, movie.points, detections.unit)
        )
        stored["samples"] = dataset_of({"predecessor": (("sample", "row"), samples)})
    root = statistics(movie, final, filtered)
    if detections.times is not None:
        root["time_h"] = xr.Variable("frame", detections.times, fastpath=True)
    root.attrs = {
        "format_version": FORMAT_VERSION,
        "kind": "movie",
        "rfscell_version": __version__,
        "model": model.to_toml(),
        "model_summary": describe(model, movie.dimension, detections.unit),
        "axes": list("xyz"[: movie.dimension]),
        "scale": movie.scale.tolist(),
        "source": detections.source,
        "unit": detections.unit,
        "features": list(detections.features),
        "origin": dict(detections.origin),
        **({} if detections.first_image is None else {"first_image": detections.first_image}),
        "notes": list(detections.notes),
        **({"trackmate_image": dict(detections.trackmate_image)} if detections.trackmate_image else {}),
        **({"bookkeeping": list(detections.bookkeeping)} if detections.bookkeeping else {}),
        **attributes,
        "warnings": [
            *doubts(movie, model, tables.forest, final, detections.frame_numbers),
            *attributes.get("warnings", ()),
        ],
    }
    groups = {
        "/": root,
        **stored,
        "checks": checks(movie, model, tables.forest),
        "intensity": maps,
    }
    if movie.shapes is not None:
        groups["shapes"] = shapes_group(movie.shapes)
    if detections.frame_numbers is None:
        return groups
    numbers = pd.Series(detections.frame_numbers, movie.first_frame + np.arange(movie.frames))
    return {path: _renumbered(group, numbers, movie) for path, group in groups.items()}


def with_times(tracks: pd.DataFrame, movie: Movie, times: Floats) -> pd.DataFrame:
    """The tracks with each row's time, and the speed of its step from the row before it."""
    return tracks.assign(**_times(tracks, movie, times))


def _timed(tracks: Columns, movie: Movie, times: Floats) -> Columns:
    """The same, a column at a time."""
    needed = {}
    for name, values in tracks:
        if name in ("frame", "id", *"xyz"[: movie.dimension]):
            needed[name] = values
        yield name, values
    yield from _times(needed, movie, times).items()


def _times(tracks: Any, movie: Movie, times: Floats) -> dict[str, Floats]:
    hours, ids = times[np.asarray(tracks["frame"]) - movie.first_frame], np.asarray(tracks["id"])
    order, speed = np.lexsort([hours, ids]), np.full(len(ids), np.nan)
    square = sum(
        np.diff(np.asarray(tracks[axis], float)[order] * scale) ** 2
        for axis, scale in zip("xyz", movie.scale, strict=False)
    )
    minutes = np.where(np.diff(ids[order]) == 0, np.diff(60 * hours[order]), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        speed[order[1:]] = np.sqrt(square) / minutes
    return {"time_h": hours, "speed_per_min": speed}


def _renumbered(group: xr.Dataset, numbers: pd.Series, movie: Movie) -> xr.Dataset:
    """A group with the user's numbers in every variable that names a frame, but for the user's own."""
    for stored in map(str, group.variables):
        name = str(group.attrs.get("names", {}).get(stored, stored))
        if name == "frame" or (name.endswith("_frame") and name not in movie.table):
            variable = group.variables[stored]
            place = numbers.index.get_indexer(pd.Index(variable.values))
            renumbered = np.where(place < 0, variable.values, numbers.to_numpy()[place])
            group = group.assign({stored: (variable.dims, renumbered, variable.attrs)})
    return group
