"""A movie's detections in the form that inference works on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import Self

import numpy as np
import pandas as pd

from rfscell.core.detections import Detections, axes_of
from rfscell.core.jolts import find_jolt
from rfscell.core.registration import register
from rfscell.core.scratch import blocks
from rfscell.core.shapes import Shapes
from rfscell.core.types import Floats, Integers


def in_order(detections: Detections) -> Detections:
    """Sorted by frame, then position, then the evidence that tells coincident detections apart."""
    table = detections.table
    frame, x = table["frame"].to_numpy(), table["x"].to_numpy()
    if ((frame[1:] > frame[:-1]) | ((frame[1:] == frame[:-1]) & (x[1:] > x[:-1]))).all():
        return detections
    order = np.lexsort([x, frame])
    if (np.diff(x[order]) == 0).any():
        evidence = [*detections.features, *(name for name in table if str(name).startswith("likelihood_"))]
        keys = [*reversed(evidence), *reversed(axes_of(table)), "frame"]
        order = np.lexsort([pd.to_numeric(table[name], errors="coerce").to_numpy(float) for name in keys])
    return replace(detections, table=table.take(order)) if (order[1:] < order[:-1]).any() else detections


@dataclass(frozen=True)
class Movie:
    """Detections in a canonical order, so that no result depends on the order of the input's rows.

    Attributes:
        table: The input's rows in that order, with their index.
        points: Their positions in physical units.
        frame: Their frames, counted from the movie's first.
        frames: The number of frames, empty ones included.
        shapes: What masks say of them, in the same order.
        excerpt: Whether it is cut from the movie that its model describes, and so may be unlike that.
    """

    table: pd.DataFrame
    points: Floats
    frame: Integers
    frames: int
    first_frame: int
    scale: Floats
    features: tuple[str, ...]
    shapes: Shapes | None = None
    excerpt: bool = False

    @classmethod
    def of(cls, detections: Detections) -> Self:
        """The table is shared with detections that are `in_order` already."""
        table, axes = in_order(detections).table, axes_of(detections.table)
        frame = table["frame"].to_numpy(np.int64)
        first, last = detections.frames or (int(frame[0]), int(frame[-1]))
        scale = np.array(detections.scale or [1.0] * len(axes), float)
        points = np.column_stack([table[axis].to_numpy(float) for axis in axes])
        points *= scale
        shapes = detections.shapes and detections.shapes.take(table.index.to_numpy())
        return cls(table, points, frame - first, last - first + 1, first, scale, detections.features, shapes)

    def take(self, rows: Integers) -> Self:
        """Some detections, in rising order, as a movie from the first of their frames to the last."""
        frame, first = self.frame[rows], int(self.frame[rows[0]])
        return replace(
            self,
            table=self.table.take(rows),
            points=self.points[rows],
            frame=frame - first,
            frames=int(frame[-1]) - first + 1,
            first_frame=self.first_frame + first,
            shapes=self.shapes and self.shapes.take(rows),
        )

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return self.points.shape[1]

    @cached_property
    def starts(self) -> Integers:
        """Frame t's detections are those from starts[t] up to starts[t + 1]."""
        return np.searchsorted(self.frame, np.arange(self.frames + 1))

    @cached_property
    def jolts(self) -> Floats:
        """The stage's sudden move before each frame."""
        jolts = np.zeros((self.frames, self.dimension))
        for before, frame in pairwise(np.flatnonzero(np.diff(self.starts))):
            jolts[frame] = find_jolt(self.points[self.in_frame(before)], self.points[self.in_frame(frame)])
        return jolts

    @cached_property
    def registration(self) -> tuple[Floats, Floats]:
        """The field's shift before each frame, and what its turning adds to each detection's next step."""
        return register(self.points, self.starts, self.jolts)

    def stage(self, jolts: bool) -> Floats:
        """How far the stage has jolted by each frame, if jolts count."""
        return np.cumsum(self.jolts, axis=0) if jolts else np.zeros((self.frames, self.dimension))

    def in_blocks(self) -> Iterator[slice]:
        """The detections of a few whole frames at a time."""
        firsts = [self.starts[self.frame[rows.start]] for rows in blocks(len(self.frame))]
        return starmap(slice, pairwise([*np.unique(firsts), len(self.frame)]))

    def in_frame(self, frame: int | np.integer) -> slice:
        """The detections of one frame."""
        return slice(self.starts[frame], self.starts[frame + 1])
