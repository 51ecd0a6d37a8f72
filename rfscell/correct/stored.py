"""A result's store, as the local solve reads it."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from rfscell.core.detections import RESULT_COLUMNS, SIZE_COLUMNS
from rfscell.core.movie import Movie
from rfscell.core.posterior import Links
from rfscell.core.shapes import Shapes
from rfscell.core.sides import connected
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.correct.table import Table
from rfscell.result import Result, stored_shapes, table_to_dataset


class Stored:
    """The tables of a result. Those of the first release gain the columns for clumps and pieces.

    Attributes:
        numbers: The user's number for each frame.
        names: Each detection's row in the input, and then -1, so that -1 stays -1.
        starts: Frame t's detections are those from starts[t] up to starts[t + 1].
    """

    def __init__(self, result: Result) -> None:
        self.tree: xr.DataTree = result.tree
        self.tracks, self.detections, self.lineage, self.links, self.review = (
            Table(self.tree.children[name].to_dataset(inherit=False).load())
            for name in ("tracks", "detections", "lineage", "links", "review")
        )
        if "shared_detection" not in self.tracks:
            self.tracks, self.detections = _upgraded(result.tracks, result.detections)
        self.numbers, self.scale = self.tree["frame"].to_numpy(), np.array(self.tree.attrs["scale"], float)
        self.names, self.cells = np.append(self.detections["detection"], -1), self.detections["cells"]
        self.starts = np.append(np.searchsorted(self.detections["frame"], self.numbers), len(self))
        self._rows = np.full(self.names.max() + 2, -1)
        self._rows[self.names[:-1]] = np.arange(len(self))

    def __len__(self) -> int:
        return len(self.detections)

    def rows(self, names: ArrayLike) -> Integers:
        """The detections with these rows in the input; -1 where there is none such."""
        return self._rows[np.minimum(np.asarray(names, np.int64), len(self._rows) - 1)]

    def frames(self, rows: Integers) -> Integers:
        """The frames of some detections."""
        return np.searchsorted(self.starts, rows, "right") - 1

    def points(self, rows: Integers | slice) -> Floats:
        """Their positions in physical units."""
        axes = self.tree.attrs["axes"]
        return np.column_stack([self.detections[axis][rows] for axis in axes]) * self.scale

    def marked(self, rows: Integers) -> Booleans:
        """Whether each row of the input is one of these detections. The last place stands for -1."""
        marks = np.zeros(len(self._rows), bool)
        marks[self.names[rows]] = True
        return marks

    def links_at(self, rows: Integers) -> Links:
        """The candidate links that start or end at some detections."""
        marks = self.marked(rows)
        source, target, probability = (self.links[name] for name in Links._fields)
        wanted = np.flatnonzero(marks[source] | marks[target])
        return Links.summed(self.rows(source[wanted]), self.rows(target[wanted]), probability[wanted])

    def movie(self, rows: Integers) -> Movie:
        """Some detections, in rising order, from the first of their frames to the last."""
        table = self.detections.take(rows).drop(columns=list(RESULT_COLUMNS), errors="ignore")
        usual = [name for name in (*SIZE_COLUMNS, "intensity") if name in table]
        frame, features = self.frames(rows), tuple(self.tree.attrs.get("features", usual))
        first, last = int(frame[0]), int(frame[-1])
        shapes = self._shapes and self._shapes.take(rows)
        return Movie(
            table, self.points(rows), frame - first, last - first + 1, first, self.scale, features, shapes
        )

    @cached_property
    def _shapes(self) -> Shapes | None:
        return stored_shapes(self.tree)

    def families(self, rows: Integers) -> pd.DataFrame:
        """The tracks of the whole families that hold some detections, or share a detection with those."""
        ids, shared = self.tracks["id"], self.tracks["shared_detection"]
        family = np.zeros(self.lineage["id"].max(initial=0) + 1, np.int64)
        family[self.lineage["id"]] = self.lineage["family"]
        sharing = np.flatnonzero(shared >= 0)
        # Families are keys from 0 and detections are keys below 0.
        ties = np.array([family[ids[sharing]], -1 - self.rows(shared[sharing])])
        reached = connected(ties, np.r_[family[self.detections["id"][rows]], -1 - rows])
        tracks = self.tracks.take(np.flatnonzero(np.isin(family, reached)[ids]))
        return tracks.assign(
            frame=np.searchsorted(self.numbers, tracks["frame"]),
            **{name: self.rows(tracks[name]) for name in ("detection", "shared_detection")},
        )


def _upgraded(tracks: pd.DataFrame, detections: pd.DataFrame) -> tuple[Table, Table]:
    """A user's column whose name a result has taken since is renamed, as it would be on reading today."""
    taken = (
        tracks.columns.intersection(detections.columns).intersection(RESULT_COLUMNS).drop(["id", "detection"])
    )
    tracks, detections = (
        one.rename(columns={name: f"input_{name}" for name in taken}) for one in (tracks, detections)
    )
    tracks, detections = (
        tracks.assign(shared_detection=-1),
        detections.assign(cells=(detections["id"] > 0) * 1, piece_of=0),
    )
    return Table(table_to_dataset(tracks)), Table(table_to_dataset(detections))
