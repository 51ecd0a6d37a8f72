"""The movies of a plate, side by side."""

import pandas as pd

from rfscell.report.data.store import Store

COUNTS = {
    "frames": "Frames",
    "detections": "Detections",
    "tracks": "Tracks",
    "divisions": "Divisions",
    "first_cells": "Cells at first",
    "last_cells": "Cells at last",
}


def summary(store: Store) -> pd.DataFrame:
    """A row for each movie."""
    names = ["movie", "group", "failure", *COUNTS, "mean_link_probability"]
    return pd.DataFrame({name: store.values(name).tolist() for name in names})


def counts(store: Store, movies: pd.DataFrame) -> pd.DataFrame:
    """The expected cells and divisions so far, for each of these movies in each frame."""
    names = ["frame", "cardinality_mean", "cumulative_divisions_mean"]
    tables = [
        pd.DataFrame({"movie": movie, **{name: store.values(f"{group}/{name}") for name in names}})
        for movie, group in zip(movies["movie"], movies["group"], strict=True)
    ]
    return pd.concat(tables, ignore_index=True)
