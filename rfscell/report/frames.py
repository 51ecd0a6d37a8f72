"""What the movie draws: the cells and other detections of a few frames, and the paths of all."""

from enum import IntEnum

import numpy as np
import pandas as pd

from rfscell.core.types import Integers
from rfscell.report.store import Store
from rfscell.result import edges_of

_MOST_PATH_POINTS = 100_000


class Mark(IntEnum):
    """What a row of the movie stands for."""

    DETECTED = 0
    MISSED = 1
    SHARED = 2
    PIECE = 3
    FALSE = 4


def marks(store: Store, first: int, last: int) -> pd.DataFrame:
    """A row for each `Mark`, by frame. `previous` is the row that a cell follows, or -1.

    A cell that shares a detection names it, and a piece has the id of the cell that it broke off.
    """
    place = ["frame", "id", "detection", *store.axes]
    shared = ["shared_detection"] * store.has("tracks", "shared_detection")
    cells = _with_families(store, [*place, "parent", "link_probability", *shared], first, last)
    cells["mark"] = np.where(cells["detection"] >= 0, Mark.DETECTED, Mark.MISSED)
    if shared:
        cells.loc[cells["shared_detection"] >= 0, "mark"] = int(Mark.SHARED)
        cells["detection"] = np.maximum(cells["detection"], cells.pop("shared_detection"))
    more = ["piece_of"] * store.has("detections", "piece_of") + ["label"] * bool(store.pictures.masks)
    found = store.in_frames("detections", [*place, *more], first, last)
    others = found[~found["detection"].isin(cells["detection"])]
    owner = np.maximum(others.get("piece_of", 0), 0)
    others = others[place].assign(id=0, parent=0, owner=owner, mark=np.where(owner, Mark.PIECE, Mark.FALSE))
    rows = pd.concat([cells.assign(owner=cells["id"]), others]).sort_values("frame", kind="stable")
    rows = rows.assign(previous=previous_rows(rows), id=rows["owner"]).drop(columns=["parent", "owner"])
    if "label" in found:
        labels = pd.to_numeric(found.set_index("detection")["label"], errors="coerce")
        rows["label"] = labels.reindex(rows["detection"]).to_numpy(float)
    rows["family"] = rows.groupby("id")["family"].transform("max").fillna(0)  # for the pieces
    types = {"link_probability": np.float32, "mark": np.int8, "family": np.int64}
    return rows.astype(types).reset_index(drop=True)


def lives(store: Store, cell: int | None = None) -> pd.DataFrame:
    """The first and last frame of every cell, or of one."""
    table = store.table("lineage", ["id", "first_frame", "last_frame"])
    return table if cell is None else table[table["id"] == cell]


def path_stride(store: Store) -> int:
    """The frames between two points of a path."""
    return max(-(-store.rows("tracks") // _MOST_PATH_POINTS), 1)


def paths(store: Store) -> pd.DataFrame:
    """Every track from end to end; in a large movie through every few frames only."""
    cells = _with_families(store, ["frame", "id", "parent", *store.axes], store.frames[0], store.frames[-1])
    first, last = (cells.groupby("id")["frame"].transform(end) for end in ("min", "max"))
    age = store.frames.searchsorted(cells["frame"]) - store.frames.searchsorted(first)
    cells = cells[(age % path_stride(store) == 0) | (cells["frame"] == last)]
    return cells.assign(previous=previous_rows(cells)).drop(columns=["frame", "parent"])


def bounds(store: Store) -> dict[str, list[float]]:
    """The field's ends along each axis: those of any images, and of the density's grid."""
    grid, ends = store.group("intensity"), {}
    for axis in store.axes:
        centres = grid[axis].values
        half = (centres[1] - centres[0]) / 2
        known = [centres[0] - half, centres[-1] + half, *store.pictures.extent(axis)]
        ends[axis] = [float(min(known)), float(max(known))]
    return ends


def previous_rows(rows: pd.DataFrame) -> Integers:
    """The row that each follows, or -1, where a mother may lie outside the rows."""
    ids, parents = rows["id"].to_numpy(), rows["parent"].to_numpy()
    earlier, later = edges_of(rows)
    is_kin = (ids[earlier] > 0) & ((ids[earlier] == ids[later]) | (ids[earlier] == parents[later]))
    previous = np.full(len(rows), -1)
    previous[later[is_kin]] = earlier[is_kin]
    return previous


def _with_families(store: Store, columns: list[str], first: int, last: int) -> pd.DataFrame:
    """Some frames of the tracks, with `family`, which the first stores have in their lineage only."""
    if store.has("tracks", "family"):
        return store.in_frames("tracks", [*columns, "family"], first, last)
    families = store.table("lineage", ["id", "family"]).set_index("id")["family"]
    return store.in_frames("tracks", columns, first, last).join(families, on="id")
