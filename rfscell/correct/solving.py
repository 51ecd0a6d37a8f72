"""The posterior of a patch, given the verdicts and the reported tracks around it."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from rfscell.core.movie import Movie
from rfscell.core.posterior import Links, Posterior
from rfscell.core.types import Integers
from rfscell.correct.branches import Branches
from rfscell.correct.patch import Patch
from rfscell.correct.stored import Stored
from rfscell.correct.verdicts import Verdict, as_table
from rfscell.model import Model
from rfscell.result import Tables, with_times
from rfscell.smooth import Verdicts, clash, routes, smooth_part, within

Pairs = set[tuple[int, int]]


class Solved(NamedTuple):
    """A patch, solved. The posterior and the samples name detections by their place in the patch."""

    branches: Branches
    detections: pd.DataFrame
    lineage: pd.DataFrame
    posterior: Posterior
    samples: Integers


def solve(stored: Stored, model: Model, patch: Patch, standing: list[Verdict]) -> Solved:
    """The verdicts name detections by their rows in the store."""
    movie, rules = stored.movie(patch.rows), _Rules(stored, patch, standing)
    model = within(model, np.diff(stored.starts), movie, movie.first_frame)
    given, seed = rules.given(movie, model), stored.tree.attrs["seed"]
    # Led through its clumps, a pinned link may clash with another; as a direct one it cannot.
    for verdicts in rules.choices(given):
        posterior, samples = smooth_part(movie, model, rules.held(), verdicts, seed)
        if not (broken := given.disobeyed(posterior.steps)):
            break
    else:
        raise clash(*np.append(stored.names[patch.rows], -1)[list(broken[0])])
    tables = Tables(movie, posterior, posterior.blank())
    tracks, detections = tables.tracks(), tables.detections().set_index("detection")
    if "time_h" in stored.tracks:
        tracks = with_times(tracks, movie, stored.tree["time_h"].to_numpy()[movie.first_frame :])
    branches = Branches(tracks, -1 - len(patch.reported.key))
    return Solved(branches, detections, tables.lineage, posterior, samples)


class _Rules:
    """The verdicts on a patch, and the reported links that it must keep, as the smoother takes them."""

    def __init__(self, stored: Stored, patch: Patch, standing: list[Verdict]) -> None:
        self._patch, self._cells = patch, stored.cells
        entered, left = (set(patch.rows[free].tolist()) for free in patch.free)
        self._entered = entered
        self._own = [
            one for one in standing if one.source in left and (one.target < 0 or one.target in entered)
        ]
        inside, self._edges = set(patch.rows.tolist()), patch.reported.edges(patch.rows)
        self._direct = {
            (source, target)
            for source, target in self._edges
            if source in inside and stored.cells[source] == stored.cells[target] == 1
        }

    def _links(self, pairs: Pairs) -> Links:
        source, target = np.searchsorted(self._patch.rows, np.array(list(pairs), np.int64).reshape(-1, 2)).T
        return Links.summed(source, target, np.ones(len(pairs)))

    def _pairs(self, action: str) -> Pairs:
        return {(one.source, one.target) for one in self._own if one.action == action}

    def _holding(self, verdicts: Verdicts, free: np.ndarray) -> Verdicts:
        """Also keep the kind of each detection that is not free on both sides."""
        cells = np.where(free.all(axis=0), -1, self._cells[self._patch.rows])
        return verdicts._replace(
            false=np.r_[verdicts.false, np.flatnonzero(cells == 0)],
            one=np.flatnonzero(cells == 1),
            clumps=np.r_[verdicts.clumps, np.flatnonzero(cells > 1)],
            closed=~free[::-1],
        )

    def held(self) -> Verdicts:
        """Those that leave the patch as it is reported."""
        return self._holding(Verdicts(self._links(self._direct)), np.zeros_like(self._patch.free))

    def given(self, movie: Movie, model: Model) -> Verdicts:
        """The user's own, as far as they concern what is free."""
        return Verdicts.of(movie, model, as_table(self._own))

    def choices(self, given: Verdicts) -> list[Verdicts]:
        """With the pinned links led through the reported clumps where they can be, and then without."""
        pinned = self._pairs("pin") | {edge for edge in self._direct if edge[1] not in self._entered}
        led, blocked = self._through_clumps()
        plain = given._replace(
            pinned=self._links(pinned), forbidden=self._links(self._pairs("forbid") | blocked)
        )
        places = [np.searchsorted(self._patch.rows, route).tolist() for route in led.values()]
        choices = [plain.along(places), plain] if led else [plain]
        return [self._holding(verdicts, self._patch.free) for verdicts in choices]

    def _through_clumps(self) -> tuple[dict[tuple[int, int], list[int]], Pairs]:
        """The route of each pin through clumps, and the edges that leave no way around a forbidden link."""
        pins, forbidden = self._pairs("pin"), self._pairs("forbid")
        sources: dict[int, list[int]] = defaultdict(list)
        for source, target in sorted(self._edges - forbidden):
            sources[target].append(source)
        two = {one.source for one in self._own if one.action == "two"}
        ruled = {end for pin in pins for end in pin} | {one.source for one in self._own if one.target < 0}

        def ways_to(target: int) -> list[list[int]]:
            found = routes(target, sources.__getitem__, lambda one: self._cells[one] > 1)
            return [
                route for route in found if len(route) > 2 and not (ruled - two).intersection(route[1:-1])
            ]

        led = {pin: route for pin in pins for route in ways_to(pin[1]) if route[-1] == pin[0]}
        blocked = set()
        for target in {target for _, target in forbidden} - ruled:
            if (ways := ways_to(target)) and all((route[-1], target) in forbidden for route in ways):
                blocked.add((ways[0][1], target))
        return led, blocked
