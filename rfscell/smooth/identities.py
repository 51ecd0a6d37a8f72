"""Verdicts on links that lead through clumps. They say who is who, which no edge of the graph does."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from rfscell._ext.tracing import Tracer
from rfscell.core.types import Floats, Integers
from rfscell.smooth.rules import Verdicts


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


class ObeyingTracer:
    """A `Tracer` that exchanges the cells in a clump where a verdict demands it."""

    def __init__(self, tracer: Tracer, verdicts: Verdicts) -> None:
        self._tracer, forbidden, through = tracer, verdicts.forbidden, verdicts.through
        self._source, self._target = (np.r_[forbidden[end], through[end]] for end in (0, 1))
        self._wanted = np.arange(len(self._source)) >= len(forbidden.source)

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
        held = np.setdiff1d(np.flatnonzero(self._wanted), self._broken(steps))
        return [route for target in self._target[held].tolist() if len(route := steps.route(target)) > 2]

    def _broken(self, steps: "_Steps") -> Integers:
        rows = np.flatnonzero(steps.cells[self._target] == 1)
        return rows[(steps.origins(self._target[rows]) == self._source[rows]) != self._wanted[rows]]

    def _mend(self, steps: "_Steps") -> None:
        for verdict in (broken := self._broken(steps)):
            if verdict not in broken:
                continue
            for route in list(routes(self._target[verdict], steps.sources, lambda one: steps.cells[one] > 1)):
                swaps = steps.lead_along(route)
                if verdict not in (left := self._broken(steps)) and len(left) < len(broken):
                    broken = left
                    break
                for pair in reversed(swaps):
                    steps.swap(pair)
        # No other cell of the clump can be the one, so a track starts there.
        steps.previous[steps.first[self._target[broken[~self._wanted[broken]]]]] = -1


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

    def route(self, single: int) -> list[int]:
        """The detections that have held a cell, back to the last that it had to itself."""
        steps = [self.first[single], self.previous[self.first[single]]]
        while self._shared[steps[-1]]:
            steps.append(self.previous[steps[-1]])
        return self._holder[steps].tolist()

    def sources(self, detection: int) -> list[int]:
        return self._holder[self.previous[self.first[detection] : self.first[detection + 1]]].tolist()

    def swap(self, pair: list[int]) -> None:
        self.previous[pair] = self.previous[pair[::-1]]

    def lead_along(self, route: list[int]) -> list[list[int]]:
        """Give the route's first detection the past that it describes; the swaps that this took."""
        step, swaps = self.previous[self.first[route[0]]], []
        for clump, source in pairwise(route[1:]):
            if self._holder[self.previous[step]] != source:
                swaps.append([step, self.first[clump] + self.sources(clump).index(source)])
                self.swap(swaps[-1])
            step = self.previous[step]
        return swaps
