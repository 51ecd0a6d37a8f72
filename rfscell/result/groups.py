"""The tables of a result, in the input's frames, units and row numbers."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior
from rfscell.core.scratch import Scratch, blocks, by_blocks, gathered
from rfscell.core.types import Floats, Integers
from rfscell.result.forest import Forest
from rfscell.result.review import review_columns
from rfscell.result.tables import Columns, table_of

# The filter's labels that are less likely than this in a frame are left out of the store.
_LEAST_EXISTENCE = 1e-3


class Tables:
    """Builds each table from a movie and the two posteriors."""

    def __init__(
        self, movie: Movie, final: Posterior, filtered: Posterior, scratch: Scratch | None = None
    ) -> None:
        self._movie, self._final, self._filtered = movie, final, filtered
        self.forest, self._scratch = Forest(final.steps, scratch), scratch
        self._axes = list("xyz"[: movie.dimension])
        self._input_row = np.append(movie.table.index.to_numpy(np.int64), -1)  # so that -1 stays -1
        self._own_columns = movie.table.drop(columns=["frame", *self._axes]).reset_index(drop=True)

    @cached_property
    def _shared(self) -> Integers:
        steps = self.forest.steps
        return np.full(len(steps.frame), -1) if steps.shared is None else steps.shared

    def _link_probability(self, posterior: Posterior) -> Floats:
        probability = np.full(len(self.forest.ids), np.nan)
        if not np.isnan(posterior.clutter[:1]).any():
            probability[self.forest.source >= 0] = posterior.links.probability_of(*self.forest.pairs())
        return probability

    def _states(self, state: Floats, dtype: DTypeLike) -> Iterator[tuple[str, Floats]]:
        names = [*self._axes, *(f"velocity_{axis}" for axis in self._axes)]
        scale = np.tile(self._movie.scale, 2).astype(dtype)

        def part_of(part: int) -> Floats:
            return by_blocks(lambda rows: state[rows][:, part].astype(dtype) / scale[part], len(state))

        return ((name, part_of(part)) for part, name in enumerate(names))

    def tracks(self) -> pd.DataFrame:
        """A row for each cell in each frame."""
        return table_of(self.track_columns())

    def track_columns(self) -> Columns:
        """The same, a column at a time."""
        forest, steps = self.forest, self.forest.steps
        states = self._states(steps.state, float)
        yield "frame", steps.frame.astype(np.int64) + self._movie.first_frame
        yield "id", forest.ids.astype(np.int64)
        yield "parent", forest.parents[forest.ids - 1]
        for axis, estimate in islice(states, len(self._axes)):
            np.copyto(estimate, self._movie.table[axis].to_numpy()[steps.detection], where=forest.detected)
            yield axis, estimate
            del estimate
        yield "detected", forest.detected
        yield "detection", self._input_row[steps.detection]
        yield "link_probability", self._link_probability(self._final)
        yield from states
        yield "mitotic_probability", steps.mitotic[:].astype(float)
        yield "detection_probability", steps.detection_probability[:].astype(float)
        yield "filtered_link_probability", self._link_probability(self._filtered)
        yield "shared_detection", self._input_row[self._shared]
        for name in ("family", "generation"):
            yield name, self.lineage[name].to_numpy()[forest.ids - 1]
        for own, column in self._own_columns.items():
            # A missed row must not turn whole numbers into floats.
            kind = column.dtype if forest.detected.all() else _nullable(column.dtype)
            yield own, column.astype(kind).reindex(steps.detection).reset_index(drop=True)

    def detections(self) -> pd.DataFrame:
        """A row for each detection."""
        return table_of(self.detection_columns())

    def detection_columns(self) -> Columns:
        """The same, a column at a time."""
        table, ids = self._movie.table, np.zeros(len(self._input_row), np.int64)
        ids[self.forest.steps.detection] = self.forest.ids
        ids[-1], segments = 0, self._final.segments
        yield "frame", table["frame"].to_numpy()
        yield "detection", self._input_row[:-1]
        for axis in self._axes:
            yield axis, table[axis].to_numpy()
        yield "id", ids[:-1]
        yield "clutter_probability", self._final.clutter[:]
        yield "filtered_clutter_probability", self._filtered.clutter[:]
        yield "cells", (ids[:-1] > 0) + np.bincount(self._shared + 1, minlength=len(ids))[1:]
        yield "piece_of", ids[segments.piece_of[:]] if segments else np.zeros(len(table), np.int64)
        if segments:
            for name, values in {
                "end": segments.ends,
                "death": segments.dies,
                "exit": segments.leaves,
            }.items():
                yield f"{name}_probability", values[:]
        yield from self._own_columns.items()

    @cached_property
    def lineage(self) -> pd.DataFrame:
        """A row for each track."""
        forest, table = self.forest, self.forest.lineage()
        last, mothers = forest.last_seen[forest.last_steps], table["divides"].to_numpy()
        spans = np.tile(table["last_frame"].to_numpy(), (2, 1))
        if segments := self._final.segments:
            known = np.where((last >= 0) & (segments.spans[0, last] >= 0), segments.spans[:, last], spans)
            spans = np.array([np.minimum(known[0], spans[0]), np.maximum(known[1], self._before_parting())])
        table[["first_frame", "last_frame"]] += self._movie.first_frame
        spans = np.where(mothers, spans + self._movie.first_frame, np.nan)
        return table.assign(
            division_probability=np.where(mothers, np.append(self._final.division[:], np.nan)[last], np.nan),
            earliest_division_frame=spans[0],
            latest_division_frame=spans[1],
        )

    def _before_parting(self) -> Integers:
        """For each mother, the last frame before a daughter leaves the detection that the two share."""
        forest, frame = self.forest, self.forest.steps.frame
        latest, parted = frame[forest.last_steps], np.full(len(forest.parents) + 1, frame.max(initial=0) + 1)
        alone = np.flatnonzero(self._shared < 0)
        np.minimum.at(parted, forest.parents[forest.ids[alone] - 1], frame[alone])
        return np.maximum(latest, parted[1:] - 1)

    def links(self) -> pd.DataFrame:
        """A row for each candidate link."""
        return table_of(self.link_columns())

    def link_columns(self) -> Columns:
        """The same, a column at a time."""
        links, chosen = self._final.links, np.zeros(len(self._final.links.source) + 1, bool)
        chosen[links.find(*self.forest.pairs())] = True
        order = np.argsort(self._input_row[links.target[:]], kind="stable")
        yield "source", self._input_row[links.source[:][order]]
        yield "target", self._input_row[links.target[:][order]]
        yield "probability", links.probability[:][order]
        yield "chosen", chosen[order]

    def review(self) -> pd.DataFrame:
        """The reported links and divisions, by rising probability, each with its strongest rival."""
        return table_of(self.review_columns())

    def review_columns(self) -> Columns:
        """The same, a column at a time."""
        for name, values in review_columns(
            self.forest, self._final.links, self._final.division, self._input_row
        ):
            yield name, values + self._movie.first_frame if name == "frame" else values

    def label_columns(self, labels: Any, existence: Any) -> Columns:
        """The filter's labels that were ever likely enough, with their ancestors."""
        wanted, parents = np.zeros(len(labels) + 1, bool), labels["parent"][:]
        wanted[-1] = True
        for some in _likely(existence):
            new = some["label"]
            while len(new := new[~wanted[new]]):
                wanted[new] = True
                new = parents[new]
        del parents
        rows = np.flatnonzero(wanted[:-1])
        yield "label", rows
        for name in labels.dtype.names:
            values = labels[name][rows]
            yield name, values.astype(np.int64) + self._movie.first_frame if name == "birth_frame" else values

    def existence_columns(self, existence: Any) -> Columns:
        """Those labels in each frame. It is the longest table, so it is made a few rows at a time."""
        parts = (
            {
                "frame": some["frame"].astype(np.int64) + self._movie.first_frame,
                "label": some["label"],
                "existence_probability": np.minimum(some["probability"], 1),
                **dict(self._states(some["state"], np.float32)),
                "mitotic_probability": some["mitotic"],
                "detection_probability": some["detection_probability"],
            }
            for some in _likely(existence)
        )
        return gathered(parts, self._scratch).items()


def _likely(existence: Any) -> Iterator[np.ndarray]:
    for rows in blocks(len(existence)):
        some = existence[rows]
        yield some[some["probability"] >= _LEAST_EXISTENCE]


def _nullable(dtype: Any) -> Any:
    if isinstance(dtype, np.dtype) and dtype.kind in "biu":
        return pd.array(np.zeros(0, dtype)).dtype
    return dtype
