"""Counts of cells, divisions and clutter in each frame."""

import numpy as np
import pandas as pd

from rfscell.report.data.runs import Runs
from rfscell.report.data.store import Store

_COUNTS = ("cardinality", "divisions", "cumulative_divisions")
_SIGMAS = 2


def population(runs: Runs, choice: dict[str, str]) -> pd.DataFrame:
    """Each count with its two-sigma band, the filter's too in a smoothed run, and the truth where known."""
    store, columns = runs.store, {}
    for prefix in ("", "filtered_") if runs.is_smoothed else ("",):
        for count in _COUNTS:
            mean, spread = runs.moments(prefix + count, choice)
            columns[f"{prefix}{count}_mean"] = mean
            columns[f"{prefix}{count}_lower"] = np.maximum(mean - _SIGMAS * spread, 0)
            columns[f"{prefix}{count}_upper"] = mean + _SIGMAS * spread
        columns[f"{prefix}clutter_mean"] = runs.mean(f"{prefix}clutter_mean", choice)
    if runs.is_study:
        names = ("true_cardinality", "true_divisions", "true_clutter")
        columns |= {name: runs.mean(name, choice) for name in names}
    elif store.has("truth"):
        columns |= _true_counts(store)
    if "true_divisions" in columns:
        columns["true_cumulative_divisions"] = np.cumsum(columns["true_divisions"])
    return pd.DataFrame({"frame": np.array(store.frames), **columns})


def _true_counts(store: Store) -> dict[str, np.ndarray]:
    truth = store.table("truth", ["frame", "id", "parent"])
    births = truth[truth["parent"] > 0].groupby(["parent", "id"])["frame"].min().groupby("parent")
    divisions = births.min()[births.size() > 1]
    return {
        name: frames.value_counts().reindex(store.frames, fill_value=0).to_numpy()
        for name, frames in (("true_cardinality", truth["frame"]), ("true_divisions", divisions))
    }
