"""Lineage trees laid out in lanes, the largest family first."""

import numpy as np
import pandas as pd

from rfscell.core.types import Floats, Integers
from rfscell.report.data.findings import doubtful_count
from rfscell.report.data.store import Store

_LANES_BETWEEN_FAMILIES = 1.2


def family_ranks(families: pd.Series) -> Integers:
    """The place of each track's family when they are ordered by their number of tracks, then by id."""
    _, family, sizes = np.unique(families, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[family]


def branches(store: Store) -> pd.DataFrame:
    """The lineage table by `lane`, with `mother_lane` (a founder's own) and the family's `rank`."""
    columns = ["id", "parent", "family", "generation", "first_frame", "last_frame", "division_probability"]
    table = store.table("lineage", columns)
    table["rank"] = family_ranks(table["family"])
    lane, mother = _lanes(table), table["parent"].to_numpy() - 1
    table = table.assign(lane=lane, mother_lane=np.where(mother < 0, lane, lane[mother]))
    return table.sort_values("lane", ignore_index=True)


def doubts(store: Store, trees: pd.DataFrame) -> pd.DataFrame:
    """The doubtful links and divisions at their place in the trees, the most doubtful first."""
    rows = store.table("review", ["kind", "frame", "id", "probability"], slice(doubtful_count(store)))
    track = trees.set_index("id").loc[rows["id"]]
    is_division = rows.pop("kind").to_numpy() == "division"
    frame = np.where(is_division, track["last_frame"], rows["frame"])
    return rows.assign(frame=frame, lane=track["lane"].to_numpy(), is_division=is_division)


def _lanes(table: pd.DataFrame) -> Floats:
    """Each leaf has a lane of its own, and a mother lies midway between her daughters."""
    mother = table["parent"].to_numpy() - 1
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
