"""What the smoother found in a part of a movie, in the form in which it travels, is kept and is joined."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rfscell.core.movie import Movie
from rfscell.core.posterior import Intensity, Posterior, Steps, follow, sum_by
from rfscell.core.types import Booleans, Floats, Integers

Solution = dict[str, Any]
"""Named arrays, which may be on disk. Frames and detections are numbered as in the whole movie."""

Renumber = Callable[[Integers], Integers]
COUNTS = ("sampled_cells", "sampled_divisions", "clutter_count")
"""These have a row for each frame of the part's core, and add up over the tiles of a window."""


def packed_samples(samples: Integers, renumbered: Renumber) -> Solution:
    """Most samples agree on most detections. So each is given as the options that it takes over the first."""
    changed = [np.flatnonzero(sample != samples[0]) for sample in samples]
    pairs = [
        np.c_[rows, sample[rows]].astype(np.int32) for sample, rows in zip(samples, changed, strict=True)
    ]
    options, taken = np.unique(np.concatenate(pairs).view(np.int64).ravel(), return_inverse=True)
    row, source = options.view(np.int32).reshape(-1, 2).T
    return {
        "samples_first": renumbered(samples[0]),
        "options_row": row.copy(),
        "options_source": renumbered(source),
        "samples_options": taken.astype(np.int32),
        "samples_ends": np.cumsum([len(rows) for rows in changed]),
    }


def samples_in(solution: Solution) -> Iterator[Integers]:
    """The predecessors of the solution's `rows` in each sample."""
    first, row, source = (solution[name][:] for name in ("samples_first", "options_row", "options_source"))
    start = 0
    for end in solution["samples_ends"][:]:
        sample, taken, start = first.copy(), solution["samples_options"][start:end], end
        sample[row[taken]] = source[taken]
        yield sample


def links_in(solution: Solution) -> Integers:
    """The sources and the targets of the links that any sample has."""
    rows = solution["rows"][:]
    sources = np.r_[solution["samples_first"][:], solution["options_source"][:]]
    return np.array([sources, np.r_[rows, rows[solution["options_row"][:]]]])[:, sources >= 0]


def packed_steps(steps: Steps, start: int, renumbered: Renumber) -> Solution:
    """With what places a step in another part's forest.

    Its `rank` is its place along x among the cells of its `holder`. Its `anchor` is that detection; or, if
    it is unseen, the last before it or else the next.
    """
    assert steps.shared is not None
    holder, previous = np.maximum(steps.detection, steps.shared), steps.previous
    clumped, rank = np.flatnonzero(steps.shared >= 0), np.zeros(len(holder), np.int32)
    clumped = clumped[np.lexsort([steps.state[clumped, 0], holder[clumped]])]
    rank[clumped] = np.arange(len(clumped)) - np.searchsorted(holder[clumped], holder[clumped])
    origin = follow(previous, (holder >= 0) | (previous < 0))
    anchor = holder.copy()
    begins = np.flatnonzero((holder >= 0) & (previous >= 0) & (holder[origin[previous]] < 0))
    anchor[origin[previous[begins]]] = holder[begins]
    return {
        "frame": (steps.frame + start).astype(np.int32),
        "previous": previous.astype(np.int32),
        "holder": renumbered(holder),
        "rank": rank,
        "anchor": renumbered(anchor[origin]),
        "state": steps.state,
        "mitotic": steps.mitotic.astype(np.float32),
        "detection_probability": steps.detection_probability.astype(np.float32),
    }


def packed_core(posterior: Posterior, core: Booleans, start: int, renumbered: Renumber) -> Solution:
    """What is said of the detections for which the part answers."""
    links, segments, into = posterior.links, posterior.segments, core[posterior.links.target]
    assert segments is not None
    return {
        "core": renumbered(np.flatnonzero(core)),
        "links_source": renumbered(links.source[into]),
        "links_target": renumbered(links.target[into]),
        "links_probability": links.probability[into],
        **{f"segments_{name}": getattr(segments, name)[core] for name in ("ends", "dies", "leaves")},
        "segments_spans": np.where(segments.spans < 0, -1, segments.spans + start).T[core].astype(np.int32),
        "segments_piece_of": renumbered(segments.piece_of[core]),
        "clutter": posterior.clutter[core],
        "division": posterior.division[core],
    }


def packed_intensity(intensity: Intensity, own: Booleans, start: int) -> Solution:
    """Some of the Gaussians."""
    columns = {name: values[own].astype(np.float32) for name, values in intensity._asdict().items()}
    columns["frame"] = (intensity.frame[own] + start).astype(np.int32)
    return {f"intensity_{name}": values for name, values in columns.items()}


def counts_within(movie: Movie, posterior: Posterior, samples: Integers, inside: Booleans) -> list[Floats]:
    """The `COUNTS` in each frame, of a region that holds the detections `inside`.

    The smoother counts all cells of a frame together. Those that a sample links are placed by their
    detections. The others, in clumps or unseen at a track's ends, are shared out like the detections.
    """
    assert posterior.sampled_divisions is not None
    levels = (np.arange(len(samples)) + 0.5) / len(samples)
    cells = np.array([np.searchsorted(np.cumsum(row), levels) for row in posterior.cardinality], float)
    divisions = posterior.sampled_divisions.T.astype(float)
    if not inside.all():
        share = sum_by(movie.frame, inside, movie.frames) / np.maximum(np.diff(movie.starts), 1)
        share[np.diff(movie.starts) == 0] = inside.mean()
        linked, placed = np.stack([_linked(movie, sample, inside) for sample in samples], axis=-1)
        # Only the cells' distribution is known. The sample that links the most is taken to have the most.
        cells = np.take_along_axis(cells, np.argsort(np.argsort(linked[0], kind="stable")), axis=1)
        cells, divisions = placed + share[:, None] * (np.array([cells, divisions]) - linked)
    return [cells, divisions, sum_by(movie.frame, posterior.clutter * inside, movie.frames)]


def _linked(movie: Movie, sample: Integers, inside: Booleans) -> Floats:
    """A sample's counts by region (all, inside), by kind (cells, divisions) and by frame."""
    frame, length = movie.frame, movie.frames + 1
    rows = np.flatnonzero(sample >= -1)
    source, region = sample[rows], inside[rows] * length
    since = np.where(source >= 0, frame[source] + 1, frame[rows])
    comes, goes = (np.bincount(region + when, minlength=2 * length) for when in (since, frame[rows] + 1))
    mothers = np.flatnonzero(np.bincount(source[source >= 0]) > 1)
    divisions = np.bincount(inside[mothers] * length + frame[mothers] + 1, minlength=2 * length)
    outer, inner = np.stack([np.cumsum(comes - goes), divisions]).reshape(2, 2, -1)[..., :-1].swapaxes(0, 1)
    return np.array([outer + inner, inner])
