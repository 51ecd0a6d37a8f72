"""What the user has laid down: limits, and verdicts on links and on detections."""

from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.movie import Movie
from rfscell.core.posterior import Links, Steps, follow
from rfscell.core.types import Booleans, Integers
from rfscell.model import Model
from rfscell.smooth.events import CELLS, FALSE, KINDS, ONE, Edges, Event, Events
from rfscell.smooth.scene import Scene, squares

_DISOBEYING = 1e-30  # the weight of a start or an end that a verdict rules out; a detection needs one
_LEAST_PINNED = 1e-6
_NONE = np.empty(0, np.int64)
_NO_LINKS = Links(_NONE, _NONE, np.empty(0))


class Verdicts(NamedTuple):
    """Links that are pinned or forbidden, and detections that are false or hold two cells.

    Attributes:
        one, clumps: Detections that hold a single cell, and that hold several.
        through: Pinned links that lead through clumps. Their edges are in `pinned`.
        closed: Whether each detection's way out, and its way in, may take pinned edges only.
    """

    pinned: Links = _NO_LINKS
    forbidden: Links = _NO_LINKS
    false: Integers = _NONE
    two: Integers = _NONE
    one: Integers = _NONE
    clumps: Integers = _NONE
    through: Links = _NO_LINKS
    closed: Booleans | None = None

    @classmethod
    def of(cls, movie: Movie, model: Model, corrections: pd.DataFrame | None) -> Self:
        """From a table of corrections; an `InputError` if they cannot all hold."""
        if corrections is None:
            return cls()
        table = corrections[["source", "target", "action"]].drop_duplicates()
        source, target = (movie.table.index.get_indexer(table[end]) for end in ("source", "target"))
        pins, forbids, false, two = (
            (table["action"] == name).to_numpy() for name in ("pin", "forbid", "false", "two")
        )
        links = pins | forbids
        repeats = table[pins].groupby("source").cumcount().reindex(table.index, fill_value=0).to_numpy()
        faults = [
            (
                (source < 0) | (links & (target < 0)),
                "names a detection that the input does not have; rows count from 0",
            ),
            (links & (movie.frame[source] >= movie.frame[target]), "does not lead to a later frame"),
            (links & table.duplicated(["source", "target"]).to_numpy(), "is both pinned and forbidden"),
            (
                pins & table.duplicated(["target", "action"]).to_numpy() & ~np.isin(target, source[two]),
                "gives its target a second pinned source",
            ),
            (repeats > 1, "gives its source a third pinned target; a cell divides into two"),
            ((repeats > 0) & (not model.limits.divisions), "pins a division, but divisions are switched off"),
            (
                pins & (np.isin(source, source[false]) | np.isin(target, source[false])),
                "pins a detection that is called false",
            ),
            (two & np.isin(source, source[false]), "is also called false"),
        ]
        for wrong, problem in faults:
            if wrong.any():
                first, second = table.iloc[wrong.argmax(), :2]
                subject = (
                    f"the link from {first} to {second}"
                    if links[wrong.argmax()]
                    else f"the verdict on {first}"
                )
                raise InputError(f"corrections: {subject} {problem}")
        pinned, forbidden = (
            Links.summed(source[rows], target[rows], np.ones(rows.sum())) for rows in (pins, forbids)
        )
        return cls(pinned, forbidden, source[false], source[two])

    def along(self, routes: list[list[int]]) -> Self:
        """With some pinned links led through clumps. A route lists its detections from target to source."""
        pins = set(zip(self.pinned.source.tolist(), self.pinned.target.tolist(), strict=True))
        # A cell that enters a clump divides there, or not at all.
        direct = {source for source, _ in pins - {(route[-1], route[0]) for route in routes}}
        routes = [route for route in routes if route[-1] not in direct]
        led = {(route[-1], route[0]) for route in routes}
        edges = {edge for route in routes for edge in pairwise(route[::-1])}
        clumps = np.array([one for route in routes for one in route[1:-1]], np.int64)
        return self._replace(pinned=_sure(pins - led | edges), clumps=clumps, through=_sure(led))

    def disobeyed(self, steps: Steps) -> list[tuple[int, int]]:
        """The source and target of each verdict that a forest breaks; the target is -1 if there is none."""
        if not any(map(len, (self.pinned.source, self.forbidden.source, self.false, self.two))):
            return []
        assert steps.shared is not None
        holder, pairs = np.maximum(steps.detection, steps.shared), []
        for detection in (steps.detection, holder):  # links through clumps, and those to and from them
            last = detection[follow(steps.previous, (detection >= 0) | (steps.previous < 0))]
            source = np.append(last, -1)[steps.previous]
            pairs.append(np.array([source, detection])[:, (source >= 0) & (detection >= 0)])
        source, target = np.hstack(pairs)
        links, broken = Links.summed(source, target, np.ones(len(source))), []
        for given, wanted in ((self.pinned, True), (self.forbidden, False)):
            wrong = (links.find(given.source, given.target) >= 0) != wanted
            broken += list(zip(given.source[wrong].tolist(), given.target[wrong].tolist(), strict=True))
        for rows, cells in ((self.false, 0), (self.two, 2)):
            held = np.bincount(holder + 1, minlength=rows.max(initial=0) + 2)[rows + 1]
            broken += [(row, -1) for row in rows[held != cells].tolist()]
        return broken


def clash(source: int, target: int) -> InputError:
    """The refusal of a verdict that was `disobeyed`, with its detections named as the user names them."""
    subject = f"the link from {source} to {target}" if target >= 0 else f"detection {source}"
    return InputError(f"corrections: the verdict on {subject} cannot hold together with the others around it")


def _sure(pairs: Collection[tuple[int, int]]) -> Links:
    source, target = np.array(list(pairs), np.int64).reshape(-1, 2).T
    return Links.summed(source, target, np.ones(len(pairs)))


def permitted(scene: Scene, model: Model, verdicts: Verdicts, edges: Edges) -> Booleans:
    """Which edges break no limit and no verdict."""
    limits, allowed = model.limits, np.ones(len(edges.gap), bool)
    if limits.longest_gap is not None:
        allowed &= edges.gap <= limits.longest_gap + 1
    if limits.largest_step is not None:
        allowed &= (
            squares(scene.points[edges.target] - scene.points[edges.source])
            <= (limits.largest_step * edges.gap) ** 2
        )
    for links in (verdicts.pinned, verdicts.forbidden):  # the pinned ones are added apart
        if len(links.source):
            allowed &= links.find(edges.source, edges.target) < 0
    if len(verdicts.false):
        allowed &= ~np.isin(edges.source, verdicts.false) & ~np.isin(edges.target, verdicts.false)
    if verdicts.closed is not None:
        allowed &= ~verdicts.closed[0, edges.source] & ~verdicts.closed[1, edges.target]
    return allowed


def obeying(verdicts: Verdicts, edges: Edges, events: Events, count: int) -> Events:
    """The events that hold every pinned link at their detections, and give those the kinds laid down."""
    pins = verdicts.pinned
    laid_down = (
        (np.r_[pins.source, pins.target, verdicts.one], [ONE]),
        (verdicts.clumps, np.flatnonzero(CELLS > 1)),
        (verdicts.two, [2]),
        (verdicts.false, [FALSE]),
    )
    if not any(len(rows) for rows, _ in laid_down):
        return events
    possible = np.ones((KINDS, count), bool)
    for rows, given in laid_down:
        possible[:, rows] = np.isin(np.arange(KINDS), given)[:, None]
    pinned = np.append(pins.find(edges.source, edges.target) >= 0, False).astype(int)
    arms, incoming = (pinned[events.first], pinned[events.second]), events.incoming.astype(int)
    needed = np.array([np.bincount(end, minlength=count) for end in (pins.source, pins.target)])
    kept, holds = possible[events.kind, events.hub], arms[0] + arms[1] == needed[incoming, events.hub]
    for arm, (rows, node, kind) in zip(arms, events.far_ends(edges), strict=True):
        kept[rows] &= possible[kind, node]
        holds[rows] &= arm[rows] == needed[1 - incoming[rows], node]
    # However unlikely a pinned link is, that is no reason for a sister or a piece beside it.
    raised = arms[0] + arms[1] > np.isin(events.event, (Event.DIVISION, Event.BREAK, Event.REJOIN))
    weight = np.where(raised, np.maximum(events.weight, _LEAST_PINNED), events.weight)
    return events._replace(weight=np.where(holds, weight, _DISOBEYING)).take(
        kept & (holds | (events.event <= Event.END))
    )
