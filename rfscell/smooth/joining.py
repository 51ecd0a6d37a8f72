"""The posterior of a whole movie, put together from those of its windows as they come."""

from collections import defaultdict
from typing import Any

import numpy as np

from rfscell.core.movie import Movie
from rfscell.core.posterior import Intensity, Links, Posterior, Segments, Steps
from rfscell.core.scratch import DiskArray, Scratch
from rfscell.core.types import Integers
from rfscell.smooth.splicing import START, splice
from rfscell.smooth.windows import Solution, Window, samples_in

_STEP_COLUMNS = ("frame", "previous", "holder", "state", "mitotic", "detection_probability")
_RAGGED = ("cardinality", "divisions")
_ABSENT = START - 1

_Columns = dict[str, np.ndarray]


class Joiner:
    """Takes the windows in order. All but the last one's overlap with the next waits on disk."""

    def __init__(self, movie: Movie, working: Scratch, lasting: Scratch) -> None:
        """The samples go to `lasting`, since the result keeps them."""
        self._movie, self._working, self._lasting = movie, working, lasting
        self._done: dict[str, DiskArray] = {}
        self._distributions = defaultdict[str, list[DiskArray]](list)
        self._samples: list[DiskArray] = []
        self._open_steps: _Columns = {}
        self._open_samples = np.empty((0, 0), np.int32)
        self._stop = 0

    def add(self, window: Window, solution: Solution, following: Window | None) -> None:
        """Join a window to those before it."""
        until = self._movie.frames if following is None else following.start
        steps = {name: solution[name] for name in _STEP_COLUMNS}
        if window.first:
            steps = self._spliced(window, steps)
        self._add_samples(window, solution, until)
        self._stop = window.stop
        settled = np.searchsorted(steps["frame"], until)
        self._open_steps = {name: values[settled:].copy() for name, values in steps.items()}
        for name, values in solution.items():
            if name in _RAGGED:
                self._distributions[name].append(self._working.keep(values))
            elif not name.startswith("samples_"):
                self._append(name, steps[name][:settled] if name in steps else values)

    def _append(self, name: str, values: np.ndarray) -> None:
        if name not in self._done:
            self._done[name] = DiskArray(self._working, values.dtype, values.shape[1:])
        self._done[name].append(values)

    def _add_samples(self, window: Window, solution: Solution, until: int) -> None:
        offset, end = (int(row) for row in self._movie.starts[[window.start, until]])
        overlap, count = self._open_samples.shape[1], len(solution["samples_first"])
        time = self._movie.frame[offset : offset + overlap] - window.first
        self._samples = self._samples or [
            DiskArray(self._lasting, np.int32) for _ in solution["samples_differ"]
        ]
        still_open = np.empty((len(self._samples), offset + count - end), np.int32)
        for number, sample in enumerate(samples_in(solution)):
            if overlap:
                known = self._open_samples[number]
                early = np.where(known >= offset, known - offset, np.where(known >= 0, count, known))
                joined, _ = splice(early, sample - offset * (sample >= 0), time)
                sample = joined + offset * (joined >= 0)
                sample[:overlap] = np.where(joined[:overlap] == count, known, sample[:overlap])
            self._samples[number].append(sample[: end - offset])
            still_open[number] = sample[end - offset :]
        self._open_samples = still_open

    def _spliced(self, window: Window, late: _Columns) -> _Columns:
        """The open steps and a window's as one forest, numbered on from the settled ones."""
        early, settled = self._open_steps, len(self._done["frame"])
        shared = int(np.searchsorted(late["frame"], self._stop))
        keys = np.r_[
            _keys(early, 0), _keys({name: late[name][:shared] for name in late}, len(early["frame"]))
        ]
        _, first, node = np.unique(keys, return_index=True, return_inverse=True)
        overlap, of_early = len(first), node[: len(early["frame"])]
        of_late = np.r_[node[len(of_early) :], overlap : overlap + len(late["frame"]) - shared]
        count = overlap + len(of_late) - shared
        before, after = np.full(overlap, _ABSENT), np.full(count, _ABSENT)
        previous = early["previous"]
        before[of_early] = np.where(previous < 0, START, count)
        before[of_early[previous >= settled]] = of_early[previous[previous >= settled] - settled]
        after[of_late] = np.append(of_late, START)[late["previous"]]
        time = np.r_[early["frame"], late["frame"][:shared]][first] - window.first
        joined, from_late = splice(before, after, time)

        row = np.zeros(count, np.int64)  # in both tables, one after the other
        row[of_late] = len(of_early) + np.arange(len(of_late))
        row[of_early[~from_late[of_early]]] = np.flatnonzero(~from_late[of_early])
        both = {name: np.concatenate([early[name], late[name]]) for name in late}
        kept = np.flatnonzero(joined >= START)
        kept = kept[np.argsort(both["frame"][row[kept]], kind="stable")]
        number = np.full(count + 2, START, np.int32)
        number[kept] = settled + np.arange(len(kept))
        steps = {name: values[row[kept]] for name, values in both.items()}
        return steps | {"previous": np.where(joined[kept] == count, steps["previous"], number[joined[kept]])}

    def finished(self) -> tuple[Posterior, list[DiskArray]]:
        """What `smooth` returns, with most of it left on disk."""
        done: dict[str, Any] = self._done
        holder = done["holder"][:]
        cells = np.bincount(holder + 1, minlength=len(self._movie.frame) + 1)[1:]
        alone = cells[holder] == 1
        columns = {name: done[name] for name in _STEP_COLUMNS if name != "holder"}
        columns |= {name: done[name][:] for name in ("frame", "previous")}
        steps = Steps(**columns, detection=np.where(alone, holder, -1), shared=np.where(alone, -1, holder))
        segments = Segments._make(done[f"segments_{name}"] for name in Segments._fields)
        pieces = np.where(cells > 0, -1, segments.piece_of[:])
        posterior = Posterior(
            steps=steps,
            links=Links._make(done[f"links_{name}"] for name in Links._fields),
            intensity=Intensity._make(done[f"intensity_{name}"] for name in Intensity._fields),
            segments=segments._replace(piece_of=pieces, spans=segments.spans[:].T),
            cumulative_divisions_std=np.cumsum(done["sampled_divisions"][:], axis=0).std(axis=1),
            clutter=done["clutter"],
            division=done["division"],
            clutter_count=done["clutter_count"][:],
            **{name: _stacked(parts) for name, parts in self._distributions.items()},
        )
        return posterior, self._samples


def _keys(steps: _Columns, unseen_before: int) -> Integers:
    """What makes a step the same in two forests: its detection, and its place along x among those in it."""
    holder = steps["holder"].astype(np.int64)
    order = np.lexsort([steps["state"][:, 0], holder])
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(holder[order], holder[order])
    return np.where(holder < 0, -1 - unseen_before - rank, holder << 8 | rank)


def _stacked(parts: list[DiskArray]) -> np.ndarray:
    """Distributions over counts, from windows whose largest counts differ."""
    width = max(part.shape[1] for part in parts)
    return np.concatenate([np.pad(part[:], [(0, 0), (0, width - part.shape[1])]) for part in parts])
