"""Cutting a long movie into overlapping windows, each of which is smoothed by itself.

Evidence travels only so far in time. The cut depends on the movie and its corrections alone.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rfscell.core.movie import Movie
from rfscell.core.posterior import Intensity, Links, Posterior
from rfscell.core.types import Integers
from rfscell.model import Model
from rfscell.smooth.part import within
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.smoother import smooth

Solution = Mapping[str, np.ndarray]
"""What the smoother found in a window, as named arrays. Frames and detections are the whole movie's."""

_USUAL = 100_000  # detections between two cuts
_MOST = 500_000  # in a window, as far as its margins allow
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
    verdicts, slot = Verdicts.of(movie, model, corrections), np.cumsum(np.diff(movie.starts) > 0)
    ruled = Links.joined([verdicts.pinned, verdicts.forbidden])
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


def samples_in(solution: Solution) -> Iterator[Integers]:
    """Each sample's predecessors."""
    first, others, used = solution["samples_first"], solution["samples_others"], 0
    for bits in solution["samples_differ"]:
        sample, rows = first.copy(), np.flatnonzero(np.unpackbits(bits, count=len(first)))
        sample[rows], used = others[used : used + len(rows)], used + len(rows)
        yield sample


class Part(NamedTuple):
    """All that is needed to smooth a window, in any process. `offset` counts the detections before it."""

    window: Window
    offset: int
    movie: Movie
    model: Model
    corrections: pd.DataFrame | None
    seed: int

    @classmethod
    def of(
        cls, window: Window, movie: Movie, model: Model, corrections: pd.DataFrame | None, seed: int
    ) -> "Part":
        """Cut from the whole movie."""
        rows = np.arange(movie.starts[window.start], movie.starts[window.stop])
        part = replace(
            movie.take(rows),
            frame=movie.frame[rows] - window.start,
            frames=window.stop - window.start,
            first_frame=movie.first_frame + window.start,
            excerpt=True,
        )
        if corrections is not None:
            source, target = (corrections[end].isin(part.table.index) for end in ("source", "target"))
            corrections = corrections[source & (target | ~corrections["action"].isin(["pin", "forbid"]))]
        model = within(model, np.diff(movie.starts), part, window.start)
        return cls(window, int(rows[0]), part, model, corrections, seed)

    def solve(self) -> Solution:
        """All windows take the same seed, so that a sample has the same draw of the rates in each."""
        posterior, samples = smooth(self.movie, self.model, self.corrections, self.seed, lambda *_: None)
        steps, start = posterior.steps, self.window.start
        assert steps.shared is not None
        differs = samples != samples[0]  # Most samples agree on most detections, so only the rest is sent.
        return self._of_core(posterior) | {
            "samples_first": self._renumbered(samples[0]),
            "samples_differ": np.packbits(differs, axis=1),
            "samples_others": self._renumbered(samples[differs]),
            "frame": (steps.frame + start).astype(np.int32),
            "previous": steps.previous.astype(np.int32),
            "holder": self._renumbered(np.maximum(steps.detection, steps.shared)),
            "state": steps.state,
            "mitotic": steps.mitotic.astype(np.float32),
            "detection_probability": steps.detection_probability.astype(np.float32),
        }

    def _renumbered(self, detections: Integers) -> Integers:
        return np.add(detections, self.offset, out=detections.astype(np.int32), where=detections >= 0)

    def _of_core(self, posterior: Posterior) -> dict[str, np.ndarray]:
        """What is said of the frames for which this window answers, and of their detections."""
        start, first, end, _ = self.window
        frames = slice(first - start, end - start)
        rows = slice(*self.movie.starts[[frames.start, frames.stop]])
        links, intensity, segments = posterior.links, posterior.intensity, posterior.segments
        assert segments is not None
        assert posterior.sampled_divisions is not None
        into = slice(*np.searchsorted(links.target, [rows.start, rows.stop]))
        present = slice(*np.searchsorted(intensity.frame, [frames.start, frames.stop]))
        links = links._replace(source=self._renumbered(links.source), target=self._renumbered(links.target))
        frame, *moments = intensity
        intensity = Intensity((frame + start).astype(np.int32), *(m.astype(np.float32) for m in moments))
        segments = segments._replace(
            piece_of=self._renumbered(segments.piece_of),
            spans=np.where(segments.spans < 0, -1, segments.spans + start).astype(np.int32),
        )
        return {
            **{f"links_{name}": values[into] for name, values in links._asdict().items()},
            **{f"intensity_{name}": values[present] for name, values in intensity._asdict().items()},
            **{f"segments_{name}": values.T[rows] for name, values in segments._asdict().items()},
            **{name: getattr(posterior, name)[rows] for name in ("clutter", "division")},
            **{
                name: getattr(posterior, name)[frames]
                for name in ("cardinality", "divisions", "clutter_count")
            },
            "sampled_divisions": posterior.sampled_divisions.T[frames],
        }
