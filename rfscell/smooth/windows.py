"""Cutting a long movie into overlapping windows, each of which is smoothed by itself.

Evidence travels only so far in time. The cut depends on the movie and its corrections alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rfscell.core.movie import Movie
from rfscell.core.posterior import Links
from rfscell.core.sides import connected
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.smooth.part import within
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.smoother import smooth
from rfscell.smooth.solution import (
    COUNTS,
    Solution,
    counts_within,
    packed_core,
    packed_intensity,
    packed_samples,
    packed_steps,
)
from rfscell.smooth.tiles import Tile, confined, is_crowded, tiles_of

_USUAL = 100_000  # detections between two cuts
_MOST = 1_000_000  # in a window, as far as its margins allow
_LEAST_MARGIN = 10  # frames that have detections, on either side of a cut
_MARGINS_IN_CORE = 6


class Window(NamedTuple):
    """The frames from `start` up to `stop` are smoothed, for the sake of those from `first` up to `end`."""

    start: int
    first: int
    end: int
    stop: int


def is_large(movie: Movie) -> bool:
    """Whether a movie is more than should be worked on at once."""
    return len(movie.frame) > 1.5 * _USUAL


def cut(movie: Movie, model: Model, corrections: pd.DataFrame | None) -> list[Window]:
    """The windows in order. No frame lies in more than two, and a corrected link lies whole in each."""
    times = np.flatnonzero(np.diff(movie.starts))
    ruled, slot = _ruled(movie, model, corrections), np.cumsum(np.diff(movie.starts) > 0)
    longest = int(np.max(slot[movie.frame[ruled.target]] - slot[movie.frame[ruled.source]], initial=0))
    least = max(_LEAST_MARGIN, (model.limits.longest_gap or 0) + 2, longest + 1)
    before = movie.starts[np.append(times, movie.frames)]

    def frames_for(detections: float, first: int) -> int:
        return int(np.searchsorted(before, before[first] + detections)) - first

    cuts, margins = [0], [0]
    while is_large(movie):
        first = cuts[-1]
        crowded = min(_MARGINS_IN_CORE * least, frames_for(_MOST, first) - 2 * least)
        shortest = least + max(margins[-1], least)
        length = max(frames_for(_USUAL, first), crowded, shortest)
        if first + length + max(least, length // 4) > len(times):
            break
        if first + 2.25 * length > len(times):  # The last two share what is left, so that neither is a stub.
            length = max((len(times) - first) // 2, shortest)
        cuts.append(first + length)
        margins.append(max(least, min(length // 10, length - margins[-1])))
    firsts = [0, *times[cuts[1:]], movie.frames]
    starts = [0, *times[np.subtract(cuts, margins)[1:]]]
    stops = [*times[np.add(cuts, margins)[1:] - 1] + 1, movie.frames]
    return [Window(*map(int, frames)) for frames in zip(starts, firsts, firsts[1:], stops, strict=False)]


def _ruled(movie: Movie, model: Model, corrections: pd.DataFrame | None) -> Links:
    verdicts = Verdicts.of(movie, model, corrections)
    return Links.joined([verdicts.pinned, verdicts.forbidden])


def tiles_in(window: Window, movie: Movie, model: Model) -> list[Tile | None]:
    """How a window's frames are cut in space. None stands for whole frames."""
    rows = np.arange(*movie.starts[[window.start, window.stop]])
    tiles = tiles_of(_excerpt(movie, window, rows), model) if is_crowded(len(rows)) else []
    return [*tiles] if len(tiles) > 1 else [None]


def _excerpt(movie: Movie, window: Window, rows: Integers) -> Movie:
    return replace(
        movie.take(rows),
        frame=movie.frame[rows] - window.start,
        frames=window.stop - window.start,
        first_frame=movie.first_frame + window.start,
        excerpt=True,
    )


class Part(NamedTuple):
    """All that is needed to smooth a window or a tile of it, in any process.

    Attributes:
        rows: Its detections' numbers in the whole movie.
    """

    window: Window
    tile: Tile | None
    rows: Integers
    movie: Movie
    model: Model
    corrections: pd.DataFrame | None
    seed: int

    @classmethod
    def of(
        cls,
        window: Window,
        tile: Tile | None,
        movie: Movie,
        model: Model,
        corrections: pd.DataFrame | None,
        seed: int,
    ) -> "Part":
        """Cut from the whole movie."""
        start, stop = movie.starts[[window.start, window.stop]]
        rows = np.arange(start, stop)
        if tile:
            rows = rows[tile.beyond(movie.points[start:stop], movie.frame[start:stop] - window.start) <= 1]
            model = confined(model, movie.points[rows])
            # A corrected link lies whole in each tile that has one of its ends, however far the other is.
            ruled = _ruled(movie, model, corrections)
            ties = np.array(ruled[:2])[:, (ruled.source >= start) & (ruled.target < stop)]
            rows = np.union1d(rows, connected(ties, np.intersect1d(ties, rows))) if ties.size else rows
        part = _excerpt(movie, window, rows)
        if corrections is not None:
            source, target = (corrections[end].isin(part.table.index) for end in ("source", "target"))
            corrections = corrections[source & (target | ~corrections["action"].isin(["pin", "forbid"]))]
        model = within(model, np.diff(movie.starts), part, window.start)
        return cls(window, tile, rows.astype(np.int32), part, model, corrections, seed)

    def solve(self) -> Solution:
        """All parts take the same seed, so that a sample has the same draw of the rates in each."""
        movie, (start, first, end, _) = self.movie, self.window
        posterior, samples = smooth(movie, self.model, self.corrections, self.seed, lambda *_: None)
        intensity, (aside, early_or_late) = posterior.intensity, self._beyond(movie.points, movie.frame)
        distance = aside + early_or_late
        present = np.add(*self._beyond(intensity.state, intensity.frame)) == 0
        counts = counts_within(movie, posterior, samples, aside == 0)
        return {
            "rows": self.rows,
            "distance": distance.astype(np.float32),
            **packed_samples(samples, self._renumbered),
            **packed_steps(posterior.steps, start, self._renumbered),
            **packed_core(posterior, distance == 0, start, self._renumbered),
            **packed_intensity(intensity, present, start),
            **{
                name: values[first - start : end - start] for name, values in zip(COUNTS, counts, strict=True)
            },
        }

    def _renumbered(self, detections: Integers) -> Integers:
        return np.where(detections >= 0, self.rows[detections.clip(0)], detections).astype(np.int32)

    def _beyond(self, points: Floats, frame: Integers) -> tuple[Floats, Floats]:
        """How many margins away from the part's core some points are, in space and in time."""
        start, first, end, stop = self.window
        time = frame + start + 0.5
        early, late = (first - time) / max(first - start, 1), (time - end) / max(stop - end, 1)
        aside = self.tile.beyond(points, frame) if self.tile else np.zeros(len(frame))
        return aside, np.maximum(early, late).clip(0)
