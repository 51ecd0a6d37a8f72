"""Choosing the events that are worth weighing, by belief propagation on a plainer model.

In that model a detection has one successor at most, and may spawn further ones at no cost to itself.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rfscell._ext.candidates import Frames, best_pairs, credible_links, match
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.smooth.events import PLAIN_DIVISION, PLAIN_LINK, Edges, Event, Events, in_blocks, renumbered
from rfscell.smooth.rules import Verdicts, permitted
from rfscell.smooth.scene import squares
from rfscell.smooth.weights import Laws

_NEAREST, _NEAREST_AHEAD, _NEAREST_BEHIND = 8, 3, 8
_MOST_ARMS = 6
_NEGLIGIBLE = 1e-4  # odds
_ROUGHLY_NEGLIGIBLE = 1e-2
_FORK_GAIN = 300  # how much better a fork may fit than its two arms alone suggest
_REGROUPING = 0.02  # a generous chance to part, break or merge
_ROUNDS = 8


class _Weighed(NamedTuple):
    """Edges with their weights as a link, and their densities as the arm of a fork or join."""

    source: Integers
    target: Integers
    link: Floats
    arm: Floats

    def take(self, wanted: Booleans) -> "_Weighed":
        rows = np.flatnonzero(wanted)
        columns: tuple[np.ndarray, ...] = self
        return _Weighed(*(column.take(rows) for column in columns))

    @staticmethod
    def joined(parts: Iterable["_Weighed"]) -> "_Weighed":
        return _Weighed(*map(np.concatenate, zip(*parts, strict=True)))


class Candidates:
    """The edges and the events on them."""

    def __init__(self, laws: Laws, verdicts: Verdicts, rough: bool = False) -> None:
        self._laws, self._verdicts, self._scene = laws, verdicts, laws.scene
        segmentation, steps = laws.segmentation, laws.steps
        self._places = steps.anchors / steps.unit
        self._frames = Frames(self._places, laws.scene.starts)
        self._reach = np.hypot(laws.division.reach(), 1.5 * steps.unit * steps.spread[:, None])
        self._negligible = _ROUGHLY_NEGLIGIBLE if rough else _NEGLIGIBLE
        self._regrouping = _REGROUPING * bool(segmentation.merges or segmentation.breaks)
        self._forking = (
            laws.fates.divides + laws.visibility.hazard * laws.visibility.missed.mean() + self._regrouping
        )
        self._start = laws.arrivals.birth + laws.arrivals.clutter * segmentation.lasts
        self._end = laws.fates.ends + self._regrouping
        self._dark = laws.visibility.dark_spell(laws.visibility.runs)
        self._volume = self._reach.prod(axis=1) * (2 * np.pi) ** (laws.scene.dimension / 2)
        prompt = _Weighed.joined(self._next_frame())
        weighed = _Weighed.joined([prompt, *self._over_gaps(prompt), self._weigh(*verdicts.pinned[:2])])
        del prompt
        self._choose(weighed)

    def _arm(self, edges: Edges) -> Floats:
        visibility, gap = self._laws.visibility, edges.gap.astype(float)
        spread = 1 + squares(edges.move / self._reach.take(edges.source, axis=0)) / (3 * gap)
        volume = self._volume.take(edges.source) * gap * (np.sqrt(gap) if self._scene.dimension == 3 else 1)
        seen = visibility.across(edges) + self._dark.take(visibility.skipped(edges), mode="clip")
        return seen / (volume * spread * spread * spread)

    def _weigh(self, source: Integers, target: Integers) -> _Weighed:
        edges = self._laws.steps.edges(source, target)
        return _Weighed(source, target, self._laws.link(edges), self._arm(edges))

    def _permitted(self, source: Integers, target: Integers) -> _Weighed:
        edges = self._laws.steps.edges(source, target)
        if not (allowed := permitted(self._scene, self._laws.model, self._verdicts, edges)).all():
            edges = edges.take(allowed)
        return _Weighed(edges.source, edges.target, self._laws.link(edges), self._arm(edges))

    def _nearest(
        self, rows: Integers, ahead: Integers | int, velocity: Floats, most: int
    ) -> tuple[Integers, Integers]:
        """Pairs of some detections and the nearest to where they would be, so many slots `ahead`."""
        scene, slot = self._scene, self._scene.slot.take(rows) + ahead
        frames = (scene.times.take(slot) - scene.frame.take(rows))[:, None]
        moves = frames * velocity.take(rows, axis=0) / self._laws.steps.unit
        asked, found = self._frames.nearest(self._places.take(rows, axis=0) + moves, slot, most)
        return rows.take(asked), found

    def _next_frame(self) -> Iterator[_Weighed]:
        """The nearest to where the flow takes each detection and, if it is fast, its velocity does."""
        scene, steps, velocity = self._scene, self._laws.steps, self._laws.context.velocity
        fast, onward = (
            squares(velocity) > (scene.distances[:, _NEAREST // 2] / 2) ** 2,
            steps.turned + velocity,
        )
        for (rows,) in in_blocks(np.arange(scene.starts[-2]), each=_NEAREST):
            source, target = self._nearest(rows, 1, steps.turned, _NEAREST)
            if (some := rows[fast.take(rows)]).size:
                ahead, known = self._nearest(some, 1, onward, _NEAREST_AHEAD), fast.take(source)
                new = ~np.isin(ahead[0] * len(scene) + ahead[1], source[known] * len(scene) + target[known])
                source, target = np.r_[source, ahead[0][new]], np.r_[target, ahead[1][new]]
            yield self._permitted(source, target)

    def _match(self, edges: _Weighed, start: Floats, end: Floats) -> tuple[Floats, Floats, Floats]:
        """The edges' messages from target and source; the detections' totals in and out, and their starts."""
        return match(*edges, self._forking, start, end, self._laws.arrivals.clutter, _ROUNDS)

    def _over_gaps(self, prompt: _Weighed) -> Iterator[_Weighed]:
        """From earlier frames, to each detection that may have no predecessor in the frame before."""
        scene, laws, visibility = self._scene, self._laws, self._laws.visibility
        missed = visibility.missed[np.maximum(scene.slot - 1, 0)] * laws.arrivals.density
        _, totals, start = self._match(prompt, self._start + missed, self._end + visibility.missed.mean())
        orphaned = (start + laws.arrivals.clutter) / (totals[0] + laws.arrivals.clutter)
        if self._verdicts.closed is not None:
            orphaned[self._verdicts.closed[1]] = 0
        rows, runs = np.flatnonzero(orphaned > 10 * self._negligible), visibility.runs
        before = np.arange(len(scene.times))[:, None] - runs - 1
        chances = visibility.reappears[before.clip(0), runs] + self._forking.mean() * self._dark
        chances *= (runs > 0) * (before >= 0) / (chances[:, 1:2] + 1e-300)
        worth = orphaned[rows, None] ** 2 * chances.take(scene.slot.take(rows), axis=0)
        row, run = np.nonzero(worth > 10 * self._negligible**1.5)
        least = 10 * self._negligible * (self._start + laws.arrivals.clutter * self._end)
        for targets, ahead in in_blocks(rows.take(row), -1 - run, each=_NEAREST_BEHIND):
            edges = self._permitted(*self._nearest(targets, ahead, laws.steps.flow, _NEAREST_BEHIND)[::-1])
            best = np.maximum(
                edges.link / self._end.take(edges.source), 30 * self._forking.take(edges.source) * edges.arm
            )
            yield edges.take(best > least.take(edges.target))

    def _choose(self, weighed: _Weighed) -> None:
        """The last of the edges are those that the user has pinned."""
        laws, pins, (source, target, link, arm) = self._laws, self._verdicts.pinned, weighed
        free = len(link) - len(pins.source)
        insisted = np.r_[link[:free], link.max(initial=0) / _NEGLIGIBLE + self._start[pins.target]]
        messages, totals, _ = self._match(weighed._replace(link=insisted), self._start, self._end)
        linked = credible_links(source, target, link, messages, self._start, self._end, self._negligible)
        # Where the user has ruled, what the plain model expects is no guide.
        linked[free:], totals[:, np.r_[pins.source, pins.target, self._verdicts.two]] = True, -1
        scores = arm * messages[0]
        scores[free:] = 1e100
        least = self._negligible / _FORK_GAIN * totals[1] / (self._forking + 1e-300)
        arms = [np.flatnonzero(linked), *best_pairs(source, scores, least, _MOST_ARMS)]
        if self._regrouping:
            scores = arm * messages[1]
            scores[free:] = 1e100
            scores *= (self._scene.slot.take(target) == self._scene.slot.take(source) + 1) / np.sqrt(
                arm + 1e-100
            )
            arms += best_pairs(target, scores, self._negligible / 30 * totals[0].clip(1e-200), _MOST_ARMS)
        used, (links, *pairs) = renumbered(arms, len(link))
        self.edges = laws.steps.edges(source.take(used), target.take(used))
        self.events = [Events.of(PLAIN_LINK, source.take(arms[0]), [links], link.take(arms[0]))]
        messages = messages.take(used, axis=1)
        for type_ in (PLAIN_DIVISION, *laws.segmentation.types()):
            if len(type_.far_kinds) == 1:
                events = laws.weigh(type_, self.edges, links)
                self.events.append(events.take(events.weight > 0))
                continue
            is_join = int(type_.event >= Event.MERGER)
            (first, second), message = pairs[2 * is_join :][:2], messages[is_join]
            if type_.event in (Event.BREAK, Event.REJOIN):  # either may be the piece
                first, second = np.r_[first, second], np.r_[second, first]
            events = laws.weigh(type_, self.edges, first, second)
            mass = events.weight * message.take(events.first) * message.take(events.second)
            self.events.append(events.take(mass > self._negligible * totals[1 - is_join].take(events.hub)))
