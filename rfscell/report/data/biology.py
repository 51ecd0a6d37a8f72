"""What the tracks say about the cells: distributions, and the store's credible intervals."""

import numpy as np
import pandas as pd

from rfscell.report.data.store import Store
from rfscell.result import edges_of

_BINS = 40
_STRETCHES = 12
_SHOWN_SPEEDS = 0.995


def intervals(store: Store) -> pd.DataFrame:
    """The estimate, the 90% credible interval and the unit, by quantity."""
    return store.table("biology", ["quantity", "estimate", "lower", "upper", "unit"]).set_index("quantity")


def cycle_times(store: Store) -> pd.DataFrame:
    """A histogram of the frames from a cell's birth to its division, where both were seen."""
    tracks = store.table("lineage", ["parent", "divides", "first_frame", "last_frame"])
    whole = tracks[(tracks["parent"] > 0) & tracks["divides"]]
    return _whole_histogram(whole["last_frame"] - whole["first_frame"] + 1)


def speeds(store: Store) -> pd.DataFrame:
    """A histogram of the steps between successive detections of one cell, in physical units a frame."""
    cells = store.table("tracks", ["frame", "id", "parent", "detected", *store.axes])
    earlier, later = edges_of(cells)
    ids, detected = cells["id"].to_numpy(), cells["detected"].to_numpy()
    seen = (ids[earlier] == ids[later]) & detected[earlier] & detected[later]
    position = cells[store.axes].to_numpy() * list(store.scale.values())
    steps = np.linalg.norm(position[later[seen]] - position[earlier[seen]], axis=1)
    fastest = np.quantile(steps, _SHOWN_SPEEDS) if len(steps) else 0
    return _histogram(steps, np.linspace(0, fastest or 1, _BINS + 1))


def growth_rates(store: Store) -> pd.DataFrame:
    """The divisions for each cell and frame, in successive stretches of the movie."""
    frames, tracks = store.frames, store.table("lineage", ["divides", "last_frame"])
    edges = np.append(frames[:: -(-len(frames) // _STRETCHES)], frames.stop)
    table = _histogram(tracks.loc[tracks["divides"], "last_frame"].to_numpy(), edges)
    exposure = np.histogram(frames, edges, weights=store.values("cardinality_estimate"))[0]
    return table[["from", "to"]].assign(rate=table["count"] / np.maximum(exposure, 1))


def family_sizes(store: Store) -> pd.DataFrame:
    """A histogram of the last frame's cells in each family that reaches from the first frame to the last."""
    tracks = store.table("lineage", ["id", "family", "first_frame", "last_frame"])
    founders = tracks.loc[tracks["first_frame"] == tracks["first_frame"].min(), "id"]
    living = tracks.loc[tracks["last_frame"] == tracks["last_frame"].max(), "family"]
    return _whole_histogram(living[living.isin(founders)].value_counts())


def _whole_histogram(values: pd.Series) -> pd.DataFrame:
    most = max(values, default=1)
    width = -(-most // _BINS)
    return _histogram(values.to_numpy(), np.arange(0.5, most + width, width))


def _histogram(values: np.ndarray, edges: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"from": edges[:-1], "to": edges[1:], "count": np.histogram(values, edges)[0]})
