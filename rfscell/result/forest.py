"""A forest of steps as tracks: ids, parents, families, and the detections that follow each other."""

from functools import cached_property

import numpy as np
import pandas as pd

from rfscell.core.posterior import Steps, child_counts, follow
from rfscell.core.scratch import Scratch, by_blocks
from rfscell.core.types import Booleans, Integers


def _ids(steps: Steps) -> tuple[Integers, Integers]:
    """Each step's id, as narrow a number as its `previous`, and each track's parent."""
    previous = steps.previous[:]
    starts = (previous < 0) | (child_counts(previous) > 1)[previous]
    first = np.flatnonzero(starts)
    # Detections are in a canonical order, which estimated positions are only up to rounding.
    x = by_blocks(lambda rows: steps.state[rows][:, 0], len(previous))
    first = first[np.lexsort([x[first], steps.detection[:][first], steps.frame[:][first]])]
    ids = np.zeros_like(previous)
    ids[first] = np.arange(1, len(first) + 1)
    ids = ids[follow(previous, starts)]
    return ids, np.where(previous[first] < 0, 0, ids[previous[first]]).astype(np.int64)


class Forest:
    """Steps ordered by frame and id. Ids count from 1 in the order in which their tracks start."""

    def __init__(self, steps: Steps, scratch: Scratch | None = None) -> None:
        """With a `scratch`, the estimates are kept there."""
        ids, self.parents = _ids(steps)
        self.order = np.argsort(steps.frame[:].astype(np.int64) * (len(self.parents) + 1) + ids)
        self.order = self.order.astype(ids.dtype)
        self.steps, self.ids = steps.take(self.order, scratch), ids[self.order]

    @cached_property
    def detected(self) -> Booleans:
        """Whether each step has a detection."""
        return self.steps.detection >= 0

    @cached_property
    def last_seen(self) -> Integers:
        """The latest detection on each step's branch, its own included, or -1."""
        return self.steps.detection[follow(self.steps.previous, self.detected | (self.steps.previous < 0))]

    @cached_property
    def source(self) -> Integers:
        """The detection that each step's own follows, or -1."""
        return np.where(self.detected & (self.steps.previous >= 0), self.last_seen[self.steps.previous], -1)

    def pairs(self) -> tuple[Integers, Integers]:
        """The links between two detections, as their sources and targets."""
        linked = self.source >= 0
        return self.source[linked], self.steps.detection[linked]

    @cached_property
    def last_steps(self) -> Integers:
        """Each track's last step."""
        last = np.zeros(len(self.parents), np.int64)
        np.maximum.at(last, self.ids - 1, np.arange(len(self.ids)))
        return last

    def lineage(self) -> pd.DataFrame:
        """A row for each track, with frames counted from the movie's first."""
        tracks, mothers = len(self.parents), self.parents - 1
        generation, ancestor = (
            (mothers >= 0).astype(np.int64),
            np.where(mothers < 0, np.arange(tracks), mothers),
        )
        while (mothers[ancestor] >= 0).any():  # doubling the stride, as `follow` does
            generation, ancestor = generation + generation[ancestor], ancestor[ancestor]
        last_frame = self.steps.frame[self.last_steps].astype(np.int64)
        return pd.DataFrame(
            {
                "id": np.arange(1, tracks + 1),
                "parent": self.parents,
                "family": ancestor + 1,
                "generation": generation,
                "first_frame": last_frame - np.bincount(self.ids - 1, minlength=tracks) + 1,
                "last_frame": last_frame,
                "divides": child_counts(mothers) > 0,
            }
        )
