"""True lineages as a forest of tracks, from a table's identity columns or from a graph's edges."""

import numpy as np
import pandas as pd

from rfscell.core.types import Integers
from rfscell.io.numbers import numeric
from rfscell.io.table import Table, quoted


def rows_of_links(table: Table, ids: np.ndarray, edges: np.ndarray) -> Integers:
    """Edges between node ids as pairs of data rows."""
    index = pd.Index(ids)
    if not index.is_unique:
        raise table.error(
            "an earlier object has the same id. Give each its own.", index.duplicated().argmax()
        )
    rows = index.get_indexer(pd.Index(edges.ravel()))
    if (rows < 0).any():
        absent = edges.ravel()[rows.argmin()]
        raise table.error(f"an edge names the object {absent:.0f}, which is not there. Remove the edge.")
    return rows.reshape(-1, 2)


def tracks_from_links(table: Table, frames: Integers, links: Integers) -> tuple[Integers, Integers]:
    """Each row's id and parent, with a track ending wherever the graph branches."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = len(frames)
    links = table.data.index.get_indexer(pd.Index(links.ravel())).reshape(-1, 2)
    links = links[(links >= 0).all(axis=1)]
    # TrackMate's edges have no direction, so time gives them one.
    earlier, later = np.unique(np.take_along_axis(links, frames[links].argsort(axis=1), axis=1), axis=0).T
    if (level := frames[earlier] == frames[later]).any():
        raise table.error("a link joins two cells of one frame. Remove it.", later[level.argmax()])
    if (merged := np.bincount(later, minlength=count) > 1).any():
        raise table.error(
            "two cells merge into this one, as no true lineage does. Remove a link.", merged.argmax()
        )
    divides = np.bincount(earlier, minlength=count)[earlier] > 1
    steps = coo_array((np.ones((~divides).sum()), (earlier[~divides], later[~divides])), shape=(count, count))
    components = connected_components(steps, directed=False)[1]
    order = np.argsort(frames, kind="stable")
    ids = np.empty(count, np.int64)
    ids[order] = pd.factorize(components[order])[0] + 1
    parents = np.zeros(count + 1, np.int64)
    parents[ids[later[divides]]] = ids[earlier[divides]]
    return ids, parents[ids]


def drop_untracked(table: Table, name: str) -> None:
    """Leave out the rows that have no id, or -1, as trackers list the detections that they did not link."""
    ids = numeric(table, name)
    if not (untracked := np.isnan(ids) | (ids == -1)).all():
        table.leave_out(untracked, f"their {quoted(name)} is -1 or empty, so they are in no track")


def tracks_from_columns(table: Table, frames: Integers, roles: dict[str, str]) -> tuple[Integers, Integers]:
    """Each row's id and parent, with ids from 1 and 0 for no parent."""
    ids = numeric(table, roles["id"])
    parents = numeric(table, roles["parent"]) if "parent" in roles else np.zeros(len(ids))
    # Where ids count from 0, a table marks "no parent" by -1 or a blank, if by anything but 0.
    orphan = ~(parents >= 0) if ids.min() == 0 and not (parents >= 0).all() else ~(parents > 0)
    for role, values in (("id", ids), ("parent", np.where(orphan, 0, parents))):
        if (bad := ~((values >= 0) & (values < 2**53) & (values == np.floor(values)))).any():
            raise table.error(
                f"{quoted(roles[role])} is {values[bad.argmax()]:g}. Give each cell a whole number from 1.",
                bad.argmax(),
            )
    shift = int(ids.min() == 0)
    rows = pd.DataFrame({"frame": frames, "id": ids + shift, "parent": np.where(orphan, 0, parents + shift)})
    return rows["id"].to_numpy(np.int64), _track_parents(table, rows.astype(np.int64))


def _track_parents(table: Table, rows: pd.DataFrame) -> Integers:
    """The one parent of each row's track, after checking that the tracks form a forest."""
    tracks = rows.groupby("id")
    parents = tracks["parent"].transform("max")
    starts = tracks["frame"].min()
    parent_starts = parents.map(starts)
    problems = {
        "is in this frame twice. Give each cell its own id, and daughters new ones": rows.duplicated(
            ["frame", "id"]
        ),
        "has another parent in another row. Give it one": (rows["parent"] != 0) & (rows["parent"] != parents),
        "starts no later than its parent. Correct the parent": parent_starts >= rows["id"].map(starts),
    }
    for problem, bad in problems.items():
        if bad.any():
            raise table.error(f"this row's cell {problem}.", bad.argmax())
    return parents.where(parent_starts.notna(), 0).to_numpy()
