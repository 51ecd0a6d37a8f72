"""The posterior of a whole movie, put together from those of its windows' tiles as they come."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rfscell.core.movie import Movie
from rfscell.core.posterior import Intensity, Links, Posterior, Segments, Steps, count_distributions
from rfscell.core.scratch import DiskArray, Scratch, kept
from rfscell.core.types import Floats, Integers
from rfscell.smooth.solution import COUNTS, Solution, links_in, samples_in
from rfscell.smooth.splicing import START, Seam
from rfscell.smooth.windows import Window

_STEP_COLUMNS = ("frame", "holder", "anchor", "rank", "state", "mitotic", "detection_probability")
_OF_DETECTIONS = ("clutter", "division", *(f"segments_{name}" for name in Segments._fields))
_ABSENT = START - 1


class Joiner:
    """Takes the windows in order. All that it holds of them waits on disk."""

    def __init__(self, movie: Movie, scratch: Callable[[], Scratch]) -> None:
        self._movie, self._scratch, self._working = movie, scratch, scratch()
        self._done: dict[str, DiskArray] = {}
        self._samples: list[DiskArray] = []
        self._nearest = np.full(len(movie.frame), np.inf, np.float32)  # as a `Seam` takes it
        # What the next window may yet change.
        self._open_steps: Solution = {}
        self._open_samples: list[DiskArray] = []
        self._open_links = np.empty((2, 0), np.int32)

    def add(self, window: Window, tiles: list[Solution], following: Window | None) -> None:
        """Join a window to those before it."""
        until = self._movie.frames if following is None else following.start
        self._add_steps(window, tiles, until)
        self._add_samples(window, tiles, until)
        self._add_cores(tiles)

    def _append(self, name: str, values: np.ndarray) -> None:
        if name not in self._done:
            self._done[name] = DiskArray(self._working, values.dtype, values.shape[1:])
        self._done[name].append(values)

    def _add_cores(self, tiles: list[Solution]) -> None:
        """What each tile alone answers for."""

        def joined(name: str) -> np.ndarray:
            return np.concatenate([tile[name][:] for tile in tiles])

        of_links = [f"links_{name}" for name in Links._fields]
        for key, names in (("core", _OF_DETECTIONS), ("links_target", of_links)):
            order = np.argsort(joined(key), kind="stable")
            for name in names:
                self._append(name, joined(name)[order])
        for tile in tiles:
            for name in Intensity._fields:
                self._append(f"intensity_{name}", tile[f"intensity_{name}"][:])
        for name in COUNTS:
            self._append(name, np.sum([tile[name][:] for tile in tiles], axis=0))

    def _add_samples(self, window: Window, tiles: list[Solution], until: int) -> None:
        start, end, stop = self._movie.starts[[window.start, until, window.stop]]
        seams, links = [], self._open_links
        for tile in tiles:
            rows, distance, own = tile["rows"][:], tile["distance"][:], links_in(tile)
            seams.append(Seam(rows, distance, own, self._nearest, links))
            self._nearest[rows], links = np.minimum(self._nearest[rows], distance), np.hstack([links, own])
        self._open_links = links[:, links[1] >= end]
        del links
        forest, still_open, scratch = np.empty(stop, np.int32), [], self._scratch()
        if not self._samples:  # in a file of their own, since the result keeps them
            lasting = self._scratch()
            self._samples = [DiskArray(lasting, np.int32) for _ in tiles[0]["samples_ends"][:]]
        for number, samples in enumerate(zip(*map(samples_in, tiles), strict=True)):
            if self._open_samples:
                forest[start : start + len(self._open_samples[number])] = self._open_samples[number][:]
            for seam, sample in zip(seams, samples, strict=True):
                seam.splice(forest, sample)
            self._samples[number].append(forest[start:end])
            still_open.append(scratch.keep(forest[end:]))
        self._open_samples = still_open

    def _add_steps(self, window: Window, tiles: list[Solution], until: int) -> None:
        """The open steps and the tiles' as one forest, numbered on from the settled ones."""
        early = self._open_steps or {name: tiles[0][name][:0] for name in (*_STEP_COLUMNS, "previous")}
        tables, settled = [early, *tiles], len(self._done.get("frame", ()))
        nodes, anchor = _nodes(tables, *self._movie.starts[[window.start, window.stop]])
        forest, origin = self._spliced(tables, nodes, anchor, settled)

        def column(name: str, number: Integers, count: int) -> np.ndarray:
            values = np.empty((count, *early[name].shape[1:]), early[name].dtype)
            for place, (table, own) in enumerate(zip(tables, nodes, strict=True)):
                rows = np.flatnonzero((origin[own] == place) & (number[own] >= 0))
                values[number[own[rows]]] = table[name][:][rows]
            return values

        present, number = np.flatnonzero(forest >= START), np.full(len(forest) + 1, START, np.int32)
        number[present] = np.arange(len(present))
        frame = column("frame", number, len(present))
        present, done = present[np.argsort(frame, kind="stable")], np.count_nonzero(frame < until)
        number[present] = np.arange(len(present))
        self._open_steps, scratch = {}, self._scratch()
        for name in (*_STEP_COLUMNS, "previous"):
            values = column(name, number, len(present))
            if name == "previous":  # Those that follow a settled step have its number already.
                before = forest[present]
                np.add(number[before], settled * (before >= 0), out=values, where=before < len(forest) - 1)
            self._open_steps[name] = scratch.keep(values[done:])
            if name not in ("anchor", "rank"):
                self._append(name, values[:done])

    def _spliced(
        self, tables: list[Solution], nodes: list[Integers], anchor: Integers, settled: int
    ) -> tuple[Integers, Integers]:
        """Each node's predecessor, and the table that describes it. A last node stands for settled steps."""
        count, previous = len(anchor), tables[0]["previous"][:]
        forest, origin = np.full(count + 1, _ABSENT, np.int32), np.zeros(count + 1, np.int32)
        forest[nodes[0]] = np.where(previous < 0, START, count)
        forest[nodes[0][previous >= settled]] = nodes[0][previous[previous >= settled] - settled]
        nearest, distances = np.append(self._nearest[anchor], np.float32(0)), np.empty_like(self._nearest)
        for place in range(1, len(tables)):
            tile, new = tables[place], np.full_like(forest, _ABSENT)
            new[nodes[place]] = np.append(nodes[place], START)[tile["previous"][:]]
            distances.fill(np.inf)
            distances[tile["rows"][:]] = tile["distance"][:]
            within = np.flatnonzero(np.isfinite(distances)[anchor])
            distance, before = distances[anchor[within]], origin.copy()
            seam = Seam(within, distance, _links(new), nearest, _links(forest))
            others = seam.shared[~seam.splice(forest, new[within])]
            origin[within], nearest[within] = place, np.minimum(nearest[within], distance)
            origin[others] = before[others]
        return forest, origin

    def finished(self) -> tuple[Posterior, list[DiskArray]]:
        """What `smooth` returns, with most of it left on disk."""
        done: dict[str, Any] = self._done
        holder, keep = done["holder"][:], partial(kept, scratch=self._working)
        cells = np.bincount(holder + 1, minlength=len(self._movie.frame) + 1)[1:].astype(np.int32)
        alone = cells[holder] == 1
        steps = Steps(
            **{
                name: done[name]
                for name in ("frame", "previous", "state", "mitotic", "detection_probability")
            },
            detection=keep(np.where(alone, holder, -1)),
            shared=keep(np.where(alone, -1, holder)),
        )
        segments = Segments._make(done[f"segments_{name}"] for name in Segments._fields)
        pieces = keep(np.where(cells > 0, -1, segments.piece_of[:]))
        so_far = np.maximum.accumulate(_whole(np.cumsum(done["sampled_divisions"][:], axis=0)))
        posterior = Posterior(
            steps=steps,
            links=Links._make(done[f"links_{name}"] for name in Links._fields),
            intensity=Intensity._make(done[f"intensity_{name}"] for name in Intensity._fields),
            segments=segments._replace(piece_of=pieces, spans=segments.spans[:].T),
            cardinality=count_distributions(_whole(done["sampled_cells"][:]).T),
            divisions=count_distributions(np.diff(so_far, axis=0, prepend=0).T),
            cumulative_divisions_std=so_far.std(axis=1),
            clutter=done["clutter"],
            division=done["division"],
            clutter_count=done["clutter_count"][:],
        )
        return posterior, self._samples


def _nodes(tables: list[Solution], start: int, stop: int) -> tuple[list[Integers], Integers]:
    """The node of each step in some tables, and each node's anchor.

    Steps are the same node if they have the same detection and rank in it. An unseen step has its own.
    """
    room = np.zeros(stop - start, np.int32)
    for table in tables:
        seen = table["holder"][:] >= 0
        np.maximum.at(room, table["holder"][:][seen] - start, table["rank"][:][seen] + 1)
    first, anchors = np.cumsum(room, dtype=np.int32) - room, [np.arange(start, stop).repeat(room)]
    nodes = []
    for table in tables:
        holder = table["holder"][:]
        node, unseen = first[(holder - start).clip(0)] + table["rank"][:], np.flatnonzero(holder < 0)
        node[unseen] = sum(map(len, anchors)) + np.arange(len(unseen))
        nodes.append(node)
        anchors.append(table["anchor"][:][unseen])
    return nodes, np.concatenate(anchors, dtype=np.int32)


def _links(forest: Integers) -> Integers:
    targets = np.flatnonzero(forest >= 0).astype(np.int32)
    return np.array([forest[targets], targets])


def _whole(counts: Floats) -> Integers:
    """Tiles count fractions of what they cannot place."""
    return np.rint(counts).clip(0).astype(np.int64)
