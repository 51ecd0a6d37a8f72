"""A run's posteriors, put together as the tree that docs/store.md describes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from rfscell.core.detections import Detections
from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior
from rfscell.core.types import Integers
from rfscell.core.version import __version__
from rfscell.model import Model
from rfscell.model.describe import describe
from rfscell.result.biology import biology_table
from rfscell.result.checks import checks
from rfscell.result.groups import Tables
from rfscell.result.intensity import intensity
from rfscell.result.statistics import statistics
from rfscell.result.store import FORMAT_VERSION
from rfscell.result.tables import table_to_dataset


def assemble(
    detections: Detections,
    movie: Movie,
    model: Model,
    final: Posterior,
    filtered: Posterior,
    labels: tuple[np.ndarray, np.ndarray],
    samples: Integers | None,
    attributes: Mapping[str, Any],
) -> dict[str, xr.Dataset]:
    """The groups of a movie's store, by path. `labels` are the filter's label and existence records."""
    # First, so that its working memory does not come on top of the tables.
    maps = intensity(movie, {"": final.presence, "filtered_": filtered.presence})
    tables = Tables(movie, final, filtered)
    names, existence = tables.labels(*labels)
    frames = {
        "tracks": tables.tracks(),
        "detections": tables.detections(),
        "lineage": tables.lineage,
        "links": tables.links(),
        "review": tables.review(),
        "labels": names,
        "existence": existence,
    }
    sampled = {}
    if samples is not None:
        frames["biology"] = biology_table(samples, movie.frame, movie.points, detections.unit)
        sampled["samples"] = xr.Dataset({"predecessor": (("sample", "row"), samples)})
    root = statistics(movie, final, filtered)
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
        **attributes,
    }
    return {
        "/": root,
        **{name: table_to_dataset(table) for name, table in frames.items()},
        **sampled,
        "checks": checks(movie, model, tables.forest),
        "intensity": maps,
    }
