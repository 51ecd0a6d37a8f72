"""The cells and clutter of a few frames, and the paths of the whole movie."""

import numpy as np
import pandas as pd

from rfscell.core.types import Integers
from rfscell.report.data.lineages import family_ranks
from rfscell.report.data.store import Store
from rfscell.result import edges_of

_MOST_PATH_POINTS = 100_000


class Reel:
    """Reads a movie's rows by frame."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lineage = store.table("lineage", ["family", "first_frame", "last_frame"])
        self._family = np.append(0, self._lineage["family"])  # by id; clutter has the id 0
        self._rank = np.append(0, family_ranks(self._lineage["family"]))
        edges = np.append(store.frames, store.frames.stop)
        self._starts = {
            group: store.table(group, ["frame"])["frame"].searchsorted(edges)
            for group in ("tracks", "detections")
        }

    def rows(self, first: int, last: int) -> pd.DataFrame:
        """Cells and clutter (with the id 0) by frame. `previous` is the row that a cell follows, or -1."""
        place = ["frame", "id", *self._store.axes]
        cells = self._read("tracks", [*place, "parent", "detection", "link_probability"], first, last)
        found = self._read("detections", [*place, "detection"], first, last)
        clutter = found[found["id"] == 0].assign(parent=0, link_probability=np.nan)
        rows = pd.concat([cells, clutter]).sort_values("frame", kind="stable", ignore_index=True)
        return self._linked(rows).astype({"link_probability": np.float32})

    def paths(self) -> pd.DataFrame:
        """Every track from end to end; in a large movie through every few frames only."""
        cells = self._store.table("tracks", ["frame", "id", "parent", *self._store.axes])
        frame, track = cells["frame"].to_numpy(), cells["id"].to_numpy() - 1
        first, last = (self._lineage[end].to_numpy()[track] for end in ("first_frame", "last_frame"))
        kept = ((frame - first) % self.path_stride == 0) | (frame == last)
        return self._linked(cells[kept].reset_index(drop=True)).drop(columns=["frame", "family"])

    @property
    def path_stride(self) -> int:
        """The frames between two points of a path."""
        return max(-(-self._store.rows("tracks") // _MOST_PATH_POINTS), 1)

    def bounds(self) -> dict[str, list[float]]:
        """The field's ends along each axis: around the intensity's grid, and around any images."""
        intensity, pictures, bounds = self._store.group("intensity"), self._store.pictures, {}
        for axis in self._store.axes:
            centres = intensity[axis].values
            half = (centres[1] - centres[0]) / 2
            ends = [centres[0] - half, centres[-1] + half, *(pictures.extent(axis) if pictures else ())]
            bounds[axis] = [float(min(ends)), float(max(ends))]
        return bounds

    def _read(self, group: str, columns: list[str], first: int, last: int) -> pd.DataFrame:
        start, stop = self._starts[group][np.subtract([first, last + 1], self._store.frames.start)]
        return self._store.table(group, columns, slice(start, stop))

    def _linked(self, rows: pd.DataFrame) -> pd.DataFrame:
        ids = rows["id"].to_numpy()
        rows = rows.assign(family=self._family[ids], rank=self._rank[ids], previous=previous_rows(rows))
        return rows.drop(columns="parent")


def previous_rows(rows: pd.DataFrame) -> Integers:
    """The row that each follows, or -1, where a mother may lie outside the rows."""
    ids, parents = rows["id"].to_numpy(), rows["parent"].to_numpy()
    earlier, later = edges_of(rows)
    is_kin = (ids[earlier] > 0) & ((ids[earlier] == ids[later]) | (ids[earlier] == parents[later]))
    previous = np.full(len(rows), -1)
    previous[later[is_kin]] = earlier[is_kin]
    return previous
