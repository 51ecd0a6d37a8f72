"""Who is who after a clump, which no edge of the graph says; and the verdicts on links through one."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from rfscell._ext.tracing import Tracer
from rfscell.core.types import Floats, Integers
from rfscell.smooth.events import CELLS
from rfscell.smooth.graph import Graph
from rfscell.smooth.laws.steps import NEWBORN, SLOWEST
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.weights import Laws

_TRIES = 8  # for each broken verdict


def routes(
    target: int, sources: Callable[[int], Iterable[int]], is_clump: Callable[[int], bool]
) -> Iterator[list[int]]:
    """The detections by which each cell may have reached a target, backward. The last is -1 for no past."""
    waiting, seen = [[target]], set()
    while waiting:
        route = waiting.pop()
        for source in sources(route[-1]):
            if source < 0 or not is_clump(source):
                yield [*route, source]
            elif source not in seen:
                seen.add(source)
                waiting.append([*route, source])


def _tracer(laws: Laws, graph: Graph, seed: int) -> Tracer:
    scene, law = laws.scene, laws.steps
    axes, variance = np.zeros(scene.points.shape), 1e9
    if scene.movie.shapes is not None and laws.segmentation.merges:
        values, vectors = np.linalg.eigh(scene.movie.shapes.covariance)
        axes = np.ascontiguousarray(
            vectors[..., -1] * np.sqrt(values[:, -1] - values[:, -2])[:, None] / law.unit
        )
    for feature in laws.features:
        if feature.is_size:  # of a ratio of two sizes, over several frames
            variance = 8 * np.exp(2 * feature.laws["link"].log_scale["constant"])
    carry = float(law.carry[SLOWEST + 3 : NEWBORN].mean().clip(0))
    ways = graph.event, CELLS.astype(np.int8).take(graph.kind), graph.far_ends
    return Tracer(*ways, law.anchors / law.unit, axes, np.exp(scene.log_size), carry, variance, seed)


class Follower:
    """Follows cells through a graph's clumps, and exchanges those in one where a verdict demands it."""

    def __init__(self, laws: Laws, graph: Graph, verdicts: Verdicts, seed: int = 0) -> None:
        self._tracer, forbidden, through = _tracer(laws, graph, seed), verdicts.forbidden, verdicts.through
        self._source, self._target = (np.r_[forbidden[end], through[end]] for end in (0, 1))
        self._wanted = np.arange(len(self._source)) >= len(forbidden.source)
        self._random = np.random.default_rng(0)

    def trace(self, chosen: Integers, sampling: bool) -> tuple[Integers, Integers, Floats]:
        """Each detection's first step, and each step's previous one and offset."""
        first, previous, offset = self._tracer.trace(chosen, sampling)
        if len(self._source):
            self._mend(_Steps(first, previous))
        return first, previous, offset

    def predecessors(self, chosen: Integers, out: Integers) -> None:
        """Draw, for each single cell, the last detection that it or its ancestor had to itself."""
        self._tracer.predecessors(chosen, out)
        if ((out[self._target] == self._source) != self._wanted).any():
            steps = _Steps(*self.trace(chosen, True)[:2])
            single = np.flatnonzero(steps.cells == 1)
            origin = steps.origins(single)
            order = np.argsort(origin, kind="stable")
            origin[order[2:][origin[order[2:]] == origin[order[:-2]]]] = -1  # no third daughter
            out[single] = origin

    def pinned_routes(self, chosen: Integers) -> list[list[int]]:
        """The routes of those pinned links that can lead through the chosen clumps all at once."""
        steps = _Steps(*self.trace(chosen, False)[:2])
        return [route for route in map(steps.route, self._target[self._wanted]) if len(route) > 2]

    def _broken(self, steps: "_Steps") -> Integers:
        rows = np.flatnonzero(steps.cells[self._target] == 1)
        return rows[(steps.origins(self._target[rows]) == self._source[rows]) != self._wanted[rows]]

    def _mend(self, steps: "_Steps") -> None:
        """A local search. Where mending one verdict breaks another, that one is tried next."""
        broken = self._broken(steps)
        for _ in range(_TRIES * len(broken)):
            verdict, options = self._random.choice(broken), []
            for swaps in steps.exchanges(self._target[verdict]):
                steps.swap(swaps)
                if verdict not in (left := self._broken(steps)) and len(left) <= len(broken):
                    options.append((len(left) + self._random.random(), left, swaps))
                steps.swap(swaps[::-1])
            if options:
                _, broken, swaps = min(options, key=lambda option: option[0])
                steps.swap(swaps)
            if not len(broken):
                return
        self._force(steps, broken)

    def _force(self, steps: "_Steps", broken: Integers) -> None:
        """No cell of a clump will do: the target starts a track, or follows its source directly."""
        steps.previous[steps.first[self._target[broken]]] = -1
        pins = broken[self._wanted[broken]]
        for source in np.unique(self._source[pins]):
            own = self._wanted & (self._source == source)
            needed = [steps.path(target)[-2] for target in self._target[own]]
            steps.previous[np.setdiff1d(np.flatnonzero(steps.previous == steps.first[source]), needed)] = -1
        steps.previous[steps.first[self._target[pins]]] = steps.first[self._source[pins]]


class _Steps:
    """A step is one cell in one detection. `previous` is changed in place."""

    def __init__(self, first: Integers, previous: Integers) -> None:
        self.first, self.previous, self.cells = first, previous, np.diff(first)
        self._holder = np.append(np.repeat(np.arange(len(self.cells)), self.cells), -1)
        self._shared = np.append(self.cells > 1, False)[self._holder]

    def origins(self, singles: Integers) -> Integers:
        """The last detection that each of some single cells had to itself, or -1."""
        before = self.previous[self.first[singles]]
        while (rows := np.flatnonzero(self._shared[before])).size:
            before[rows] = self.previous[before[rows]]
        return self._holder[before]

    def path(self, single: int) -> list[int]:
        """A single cell's steps, back to the last in which it was alone, or to -1."""
        steps = [self.first[single], self.previous[self.first[single]]]
        while self._shared[steps[-1]]:
            steps.append(self.previous[steps[-1]])
        return steps

    def route(self, single: int) -> list[int]:
        """The detections of those steps."""
        return self._holder[self.path(single)].tolist()

    def swap(self, swaps: list[list[int]]) -> None:
        """Exchange the pasts of pairs of steps, in turn."""
        for pair in swaps:
            self.previous[pair] = self.previous[pair[::-1]]

    def exchanges(self, single: int) -> list[list[list[int]]]:
        """The swaps that give a cell another past: by each route, or where its clump divides or parts."""
        found = [
            self._along(route) for route in routes(single, self._sources, lambda one: self.cells[one] > 1)
        ]
        for later, step in pairwise(self.path(single)[:-1]):
            if self.cells[clump := self._holder[step]] != self.cells[self._holder[later]]:
                found += [[[step, other]] for other in range(*self.first[clump : clump + 2]) if other != step]
        return found

    def _sources(self, detection: int) -> list[int]:
        return self._holder[self.previous[self.first[detection] : self.first[detection + 1]]].tolist()

    def _along(self, route: list[int]) -> list[list[int]]:
        step, swaps = self.previous[self.first[route[0]]], []
        for clump, source in pairwise(route[1:]):
            if self._holder[self.previous[step]] != source:
                swaps.append([step, self.first[clump] + self._sources(clump).index(source)])
                step = swaps[-1][1]
            step = self.previous[step]
        return swaps
