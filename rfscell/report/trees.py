"""Lineage trees laid out in lanes, the largest family first."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from rfscell.core.types import Floats, Integers
from rfscell.report.store import DOUBTFUL, Clock, Store

MOST_SHADES = 200_000
_LANES_BETWEEN_FAMILIES = 1.2


def branches(store: Store) -> pd.DataFrame:
    """The lineage table by `lane`, with `mother_lane` (a founder's own) and the family's `rank`."""
    columns = ["id", "parent", "family", "generation", "first_frame", "last_frame", "division_probability"]
    table = store.table("lineage", columns)
    _, family, sizes = np.unique(table["family"], return_inverse=True, return_counts=True)
    table["rank"] = np.argsort(np.argsort(-sizes, kind="stable"))[family]
    mother = pd.Index(table["id"]).get_indexer(table["parent"])
    lane = _lanes(table, mother)
    table = table.assign(lane=lane, mother_lane=np.where(mother < 0, lane, lane[mother]))
    return table.sort_values("lane", ignore_index=True)


def stub(clock: Clock) -> float:
    """How long before its first frame a founder's line starts, so that it shows if it has no other."""
    return float(np.diff(clock.times[:2]).sum() or 1) / 5


def doubts(store: Store, trees: pd.DataFrame) -> pd.DataFrame:
    """The doubtful links and divisions at their place in the trees, the most doubtful first."""
    rows = store.table("review", ["frame", "id", "second_target", "probability"])
    rows = rows[(rows["probability"] < DOUBTFUL) & rows["id"].isin(trees["id"])].sort_values("probability")
    track = trees.set_index("id").loc[rows["id"]]
    is_division = rows.pop("second_target").to_numpy() >= 0
    time = store.clock.at(np.where(is_division, track["last_frame"], rows.pop("frame")))
    return rows.assign(time=time, lane=track["lane"].to_numpy(), is_division=is_division)


def shades(store: Store, trees: pd.DataFrame, name: Hashable | None) -> pd.DataFrame:
    """A stretch of a branch for each `value` of a measurement, from the largest family on."""
    if name is None:
        return pd.DataFrame(columns=["lane", "start", "end", "value"], dtype=np.float32)
    rows, times = store.result.traces(name), store.clock.times
    lane, parent, first = (
        rows["id"].map(trees.set_index("id")[own]) for own in ("lane", "parent", "first_frame")
    )
    # As the branches do, a daughter starts at her mother's end, and a founder just before its first frame.
    start = times[np.maximum(rows["step"] - 1, 0)]
    start = np.where((parent == 0) & (rows["frame"] == first), rows["time"] - stub(store.clock), start)
    table = pd.DataFrame({"lane": lane, "start": start, "end": rows["time"], "value": rows["value"]})
    return table.sort_values("lane", kind="stable").head(MOST_SHADES).astype(np.float32)


def _lanes(table: pd.DataFrame, mother: Integers) -> Floats:
    """Each leaf has a lane of its own, and a mother lies midway between her daughters."""
    founders = np.flatnonzero(mother < 0)
    founders = founders[np.argsort(table["rank"].to_numpy()[founders])]
    generations = [rows for number, rows in sorted(table.groupby("generation").indices.items()) if number]
    daughters = np.bincount(mother[mother >= 0], minlength=len(table))

    leaves = (daughters == 0).astype(float)
    for rows in reversed(generations):
        np.add.at(leaves, mother[rows], leaves[rows])

    top = np.zeros(len(table))
    top[founders] = np.cumsum(leaves[founders] + _LANES_BETWEEN_FAMILIES) - leaves[founders]
    for rows in generations:
        through_self = pd.Series(leaves[rows]).groupby(mother[rows]).cumsum().to_numpy()
        top[rows] = top[mother[rows]] + through_self - leaves[rows]

    lane = np.where(daughters == 0, top, 0)
    for rows in reversed(generations):
        np.add.at(lane, mother[rows], lane[rows] / daughters[mother[rows]])
    return lane
