"""Choosing the events that are worth weighing, by belief propagation on a plainer model.

In that model a detection has one successor at most, and may spawn further ones at no cost to itself.
"""

from typing import NamedTuple

import numpy as np

from rfscell._ext.candidates import Frames, best_pairs, match
from rfscell.core.posterior import sum_by
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.smooth.events import PLAIN_DIVISION, PLAIN_LINK, Edges, Event, Events
from rfscell.smooth.rules import Verdicts, permitted
from rfscell.smooth.scene import squares
from rfscell.smooth.weights import Laws

_NEAREST, _NEAREST_AHEAD, _NEAREST_BEHIND = 8, 3, 8
_MOST_ARMS = 6
_NEGLIGIBLE = 1e-4  # odds
_ROUGHLY_NEGLIGIBLE = 3e-3
_FORK_GAIN = 300  # how much better a fork may fit than its two arms alone suggest
_REGROUPING = 0.02  # a generous chance to part, break or merge
_ROUNDS = 8


class _Weighed(NamedTuple):
    """Edges with their weights as a link, and their densities as the arm of a fork or join."""

    edges: Edges
    link: Floats
    arm: Floats

    def take(self, rows: Integers | Booleans) -> "_Weighed":
        return _Weighed(self.edges.take(rows), self.link[rows], self.arm[rows])

    def __add__(self, other: "_Weighed") -> "_Weighed":  # type: ignore[override]
        edges = Edges._make(map(np.concatenate, zip(self.edges, other.edges, strict=True)))
        return _Weighed(edges, np.r_[self.link, other.link], np.r_[self.arm, other.arm])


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
        weighed = self._weigh(*self._next_frame())
        self._choose(weighed + self._over_gaps(weighed))

    def _arm(self, edges: Edges) -> Floats:
        reach, d = self._reach.take(edges.source, axis=0), self._scene.dimension
        spread = 1 + squares(edges.move / reach) / (3 * edges.gap)
        volume = (
            reach[:, 0] * reach[:, 1] * (reach[:, 2] if d == 3 else 1) * (2 * np.pi * edges.gap) ** (d / 2)
        )
        visibility = self._laws.visibility
        dark = visibility.dark_spell(visibility.runs).take(visibility.skipped(edges), mode="clip")
        return (visibility.across(edges) + dark) / (volume * spread**3)

    def _weigh(self, source: Integers, target: Integers) -> _Weighed:
        edges = self._laws.steps.edges(source, target)
        if not (allowed := permitted(self._scene, self._laws.model, self._verdicts, edges)).all():
            edges = edges.take(allowed)
        return _Weighed(edges, self._laws.link(edges), self._arm(edges))

    def _nearest(
        self,
        rows: Integers,
        ahead: Integers | int,
        velocity: Floats,
        most: int,
        radius: Floats | float = np.inf,
    ) -> tuple[Integers, Integers]:
        """Pairs of some detections and the nearest to where they would be, so many slots `ahead`."""
        scene, slot = self._scene, self._scene.slot.take(rows) + ahead
        frames = (scene.times.take(slot) - scene.frame.take(rows))[:, None]
        centres = (
            self._places.take(rows, axis=0) + frames * velocity.take(rows, axis=0) / self._laws.steps.unit
        )
        asked, found = self._frames.nearest(centres, slot, radius * np.sqrt(np.abs(frames[:, 0])), most)
        return rows.take(asked), found

    def _next_frame(self) -> tuple[Integers, Integers]:
        """The nearest to where the flow takes each detection and, if it is fast, its velocity does."""
        scene, steps, velocity = self._scene, self._laws.steps, self._laws.context.velocity
        rows = np.arange(scene.starts[-2])
        source, target = self._nearest(rows, 1, steps.turned, _NEAREST)
        fast = squares(velocity) > (scene.distances[:, _NEAREST // 2] / 2) ** 2
        ahead = self._nearest(
            np.flatnonzero(fast & scene.has_next), 1, steps.turned + velocity, _NEAREST_AHEAD
        )
        known = fast.take(source)
        new = ~np.isin(ahead[0] * len(scene) + ahead[1], source[known] * len(scene) + target[known])
        return np.r_[source, ahead[0][new]], np.r_[target, ahead[1][new]]

    def _match(self, weighed: _Weighed, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """The edges' messages from target and source, and the detections' totals in and out."""
        edges, spawned = weighed.edges, self._forking.take(weighed.edges.source) * weighed.arm
        start, weight = start + sum_by(edges.target, spawned, len(start)), weighed.link + spawned
        return match(edges.source, edges.target, weight, start, end, self._laws.arrivals.clutter, _ROUNDS)

    def _over_gaps(self, prompt: _Weighed) -> _Weighed:
        """From earlier frames, to each detection that may have no predecessor in the frame before."""
        scene, laws, visibility = self._scene, self._laws, self._laws.visibility
        missed = visibility.missed[np.maximum(scene.slot - 1, 0)] * laws.arrivals.density
        _, totals = self._match(prompt, self._start + missed, self._end + visibility.missed.mean())
        spawned = sum_by(
            prompt.edges.target, self._forking.take(prompt.edges.source) * prompt.arm, len(scene)
        )
        orphaned = (self._start + missed + laws.arrivals.clutter + spawned) / (
            totals[0] + laws.arrivals.clutter
        )
        if self._verdicts.closed is not None:
            orphaned[self._verdicts.closed[1]] = 0
        rows = np.flatnonzero(orphaned > 10 * self._negligible)
        chances = visibility.reappears[
            np.maximum(scene.slot[rows, None] - visibility.runs - 1, 0), visibility.runs
        ]
        chances += self._forking.mean() * visibility.dark_spell(visibility.runs)
        worth = orphaned[rows, None] ** 2 * chances / (chances[:, 1:2] + 1e-300) > 10 * self._negligible**1.5
        row, run = np.nonzero(worth & (visibility.runs > 0) & (visibility.runs < scene.slot[rows, None]))
        weighed = self._weigh(*self._nearest(rows[row], -1 - run, laws.steps.flow, _NEAREST_BEHIND)[::-1])
        edges = weighed.edges
        best = np.maximum(
            weighed.link / self._end[edges.source], 30 * self._forking[edges.source] * weighed.arm
        )
        return weighed.take(
            best > 10 * self._negligible * (self._start + laws.arrivals.clutter * self._end)[edges.target]
        )

    def _choose(self, weighed: _Weighed) -> None:
        laws, count, pins = self._laws, len(self._scene), self._verdicts.pinned
        free = len(weighed.link)
        if len(pins.source):
            pinned = laws.steps.edges(pins.source, pins.target)
            weighed += _Weighed(pinned, laws.link(pinned), self._arm(pinned))
        edges, insisted = weighed.edges, weighed.link.copy()
        insisted[free:] = weighed.link.max(initial=0) / _NEGLIGIBLE + self._start[pins.target]
        (from_target, from_source), totals = self._match(
            weighed._replace(link=insisted), self._start, self._end
        )
        best = [_highest(end, weighed.link, count).take(end) for end in (edges.source, edges.target)]
        # Propagation is too sure of two cells that may have swapped, so their weights decide as well.
        linked = weighed.link**2 >= 10 * self._negligible * best[0] * best[1]
        linked &= weighed.link > self._negligible * self._start[edges.target] * self._end[edges.source]
        linked |= weighed.link * from_target * from_source > self._negligible
        # Where the user has ruled, what the plain model expects is no guide.
        linked[free:], totals[:, np.r_[pins.source, pins.target, self._verdicts.two]] = True, -1
        scores = weighed.arm * np.array([from_target, from_source])
        scores[:, free:] = 1e100
        forks = best_pairs(
            edges.source,
            scores[0],
            self._negligible / _FORK_GAIN * totals[1] / (self._forking + 1e-300),
            _MOST_ARMS,
        )
        rows = np.flatnonzero(linked)
        kept = [Events.of(PLAIN_LINK, edges.source.take(rows), [rows], weighed.link.take(rows))]
        if self._regrouping:
            touching = scores[1] * (laws.visibility.skipped(edges) == 0) / np.sqrt(weighed.arm + 1e-100)
            joins = best_pairs(
                edges.target, touching, self._negligible / 30 * totals[0].clip(1e-200), _MOST_ARMS
            )
        for type_ in (PLAIN_DIVISION, *laws.segmentation.types()):
            if len(type_.far_kinds) == 1:
                events = laws.weigh(type_, edges, rows)
                kept.append(events.take(events.weight > 0))
                continue
            is_join = type_.event >= Event.MERGER
            (first, second), message = (joins, from_source) if is_join else (forks, from_target)
            if type_.event in (Event.BREAK, Event.REJOIN):  # either may be the piece
                first, second = np.r_[first, second], np.r_[second, first]
            events = laws.weigh(type_, edges, first, second)
            mass = events.weight * message.take(events.first) * message.take(events.second)
            kept.append(events.take(mass > self._negligible * totals[1 - is_join].take(events.hub)))
        self.edges, self.events = edges, kept


def _highest(index: Integers, values: Floats, size: int) -> Floats:
    highest = np.zeros(size)
    np.maximum.at(highest, index, values)
    return highest
