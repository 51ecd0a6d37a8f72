"""The tables of a result, in the input's frames, units and row numbers."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior
from rfscell.core.types import Floats, Integers
from rfscell.result.forest import Forest
from rfscell.result.review import review_table

# The filter's labels that are less likely than this in a frame are left out of the store.
_LEAST_EXISTENCE = 1e-3


class Tables:
    """Builds each table from a movie and the two posteriors."""

    def __init__(self, movie: Movie, final: Posterior, filtered: Posterior) -> None:
        self._movie, self._final, self._filtered = movie, final, filtered
        self.forest = Forest(final.steps)
        self._axes = list("xyz"[: movie.dimension])
        self._input_row = np.append(movie.table.index.to_numpy(np.int64), -1)  # so that -1 stays -1
        self._own_columns = movie.table.drop(columns=["frame", *self._axes]).reset_index(drop=True)

    @cached_property
    def _linked(self) -> Integers:
        """The steps whose detection follows another."""
        return np.flatnonzero(self.forest.source >= 0)

    @cached_property
    def _shared(self) -> Integers:
        steps = self.forest.steps
        return np.full(len(steps.frame), -1) if steps.shared is None else steps.shared

    @cached_property
    def _chosen(self) -> Integers:
        """Those steps' places among the candidate links, or -1."""
        return self._final.links.find(
            self.forest.source[self._linked], self.forest.steps.detection[self._linked]
        )

    def _link_probability(self, posterior: Posterior) -> Floats:
        forest, probability = self.forest, np.full(len(self.forest.ids), np.nan)
        pairs = forest.source[self._linked], forest.steps.detection[self._linked]
        if not np.isnan(posterior.clutter).any():
            probability[self._linked] = posterior.links.probability_of(*pairs)
        return probability

    def _states(self, state: Floats) -> dict[str, Floats]:
        names = [*self._axes, *(f"velocity_{axis}" for axis in self._axes)]
        scale = np.tile(self._movie.scale, 2).astype(state.dtype)
        return {name: state[:, part] / scale[part] for part, name in enumerate(names)}

    def tracks(self) -> pd.DataFrame:
        """A row for each cell in each frame."""
        forest, steps = self.forest, self.forest.steps
        states = self._states(steps.state.astype(float))
        for axis in self._axes:
            states[axis][forest.detected] = self._movie.table[axis].to_numpy()[
                steps.detection[forest.detected]
            ]
        columns = {
            "frame": steps.frame.astype(np.int64) + self._movie.first_frame,
            "id": forest.ids,
            "parent": forest.parents[forest.ids - 1],
            **{axis: states.pop(axis) for axis in self._axes},
            "detected": forest.detected,
            "detection": self._input_row[steps.detection],
            "link_probability": self._link_probability(self._final),
            **states,
            "mitotic_probability": steps.mitotic.astype(float),
            "detection_probability": steps.detection_probability.astype(float),
            "filtered_link_probability": self._link_probability(self._filtered),
            "shared_detection": self._input_row[self._shared],
            **{name: self.lineage[name].to_numpy()[forest.ids - 1] for name in ("family", "generation")},
        }
        own = self._own_columns
        if not forest.detected.all():  # so that a missed row does not turn whole numbers into floats
            own = own.astype({name: _nullable(own[name].dtype) for name in own})
        own = own.reindex(steps.detection).reset_index(drop=True)
        return pd.concat([pd.DataFrame(columns, copy=False), own], axis=1)

    def detections(self) -> pd.DataFrame:
        """A row for each detection."""
        table, ids = self._movie.table, np.zeros(len(self._input_row), np.int64)
        ids[self.forest.steps.detection] = self.forest.ids
        columns = {
            "frame": table["frame"].to_numpy(),
            "detection": self._input_row[:-1],
            **{axis: table[axis].to_numpy() for axis in self._axes},
            "id": ids[:-1],
            "clutter_probability": self._final.clutter,
            "filtered_clutter_probability": self._filtered.clutter,
            "cells": (ids[:-1] > 0) + np.bincount(self._shared + 1, minlength=len(ids))[1:],
            "piece_of": np.zeros(len(table), np.int64),
        }
        if segments := self._final.segments:
            ids[-1] = 0
            columns["piece_of"] = ids[segments.piece_of]
            chances = {"end": segments.ends, "death": segments.dies, "exit": segments.leaves}
            columns |= {f"{name}_probability": values for name, values in chances.items()}
        return pd.concat([pd.DataFrame(columns), self._own_columns], axis=1)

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
            division_probability=np.where(mothers, np.append(self._final.division, np.nan)[last], np.nan),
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
        links, chosen = self._final.links, np.zeros(len(self._final.links.source) + 1, bool)
        chosen[self._chosen] = True
        source, target = self._input_row[links.source], self._input_row[links.target]
        table = pd.DataFrame({"source": source, "target": target, "probability": links.probability})
        return table.assign(chosen=chosen[:-1]).take(np.argsort(target, kind="stable"))

    def review(self) -> pd.DataFrame:
        """The reported links and divisions, by rising probability, each with its strongest rival."""
        table = review_table(self.forest, self._final.links, self._final.division, self._input_row)
        return table.assign(frame=table["frame"] + self._movie.first_frame)

    def labels(self, labels: np.ndarray, existence: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The filter's labels that were ever likely enough, with their ancestors, and their existence."""
        likely = existence["probability"] >= _LEAST_EXISTENCE
        wanted = np.zeros(len(labels) + 1, bool)
        wanted[-1], new = True, existence["label"][likely]
        while len(new := new[~wanted[new]]):
            wanted[new] = True
            new = labels["parent"][new]
        kept = np.flatnonzero(wanted[:-1])
        names = pd.DataFrame(
            {"label": kept, **{name: labels[name][kept] for name in labels.dtype.names or ()}}
        )
        names["birth_frame"] = names["birth_frame"].astype(np.int64) + self._movie.first_frame
        columns = {
            "frame": existence["frame"][likely].astype(np.int64) + self._movie.first_frame,
            "label": existence["label"][likely],
            "existence_probability": np.minimum(existence["probability"][likely], 1),
            **self._states(existence["state"][likely]),
            "mitotic_probability": existence["mitotic"][likely],
            "detection_probability": existence["detection_probability"][likely],
        }
        return names, pd.DataFrame(columns, copy=False)


def _nullable(dtype: Any) -> Any:
    if isinstance(dtype, np.dtype) and dtype.kind in "biu":
        return pd.array(np.zeros(0, dtype)).dtype
    return dtype
