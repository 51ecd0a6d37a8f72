"""The weight of every event, as a product of the laws. docs/method-smoother.md gives the equations."""

from collections.abc import Iterator
from functools import cached_property, reduce
from operator import mul

import numpy as np

from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.smooth.context import Context
from rfscell.smooth.events import FALSE, KINDS, MOST_CELLS, ONE, PIECE, Edges, Event, Events
from rfscell.smooth.laws import steps
from rfscell.smooth.laws.arrivals import Arrivals
from rfscell.smooth.laws.division import Division, centre_step
from rfscell.smooth.laws.fates import Fates
from rfscell.smooth.laws.features import Feature
from rfscell.smooth.laws.overlap import excess_overlap
from rfscell.smooth.laws.regression import weighted_sum
from rfscell.smooth.laws.segmentation import Segmentation
from rfscell.smooth.laws.visibility import Visibility
from rfscell.smooth.scene import Scene, squares

_NEW_LOOKS = 0.6  # a neck lasts, so each frame tells only this share of what one alone would
_SPLITS = [(one, total - one) for total in range(2, MOST_CELLS + 1) for one in range(1, total)]


class Laws:
    """The laws of one model, on one scene and in one context."""

    def __init__(self, scene: Scene, model: Model, context: Context) -> None:
        self.scene, self.model, self.context = scene, model, context
        self.steps = steps.Steps(scene, model, context)

    @cached_property
    def visibility(self) -> Visibility:
        return Visibility(self.scene, self.model, self.context)

    @cached_property
    def fates(self) -> Fates:
        return Fates(self.scene, self.model, self.context, self.steps, self.visibility)

    @cached_property
    def arrivals(self) -> Arrivals:
        return Arrivals(self.scene, self.model, self.context, self.steps, self.visibility, self.fates)

    @cached_property
    def features(self) -> list[Feature]:
        features = (Feature(self.scene, given, self.context) for given in self.model.appearance.continuity)
        return [feature for feature in features if feature.known.any()]

    @cached_property
    def division(self) -> Division:
        return Division(self.scene, self.model, self.steps)

    @cached_property
    def segmentation(self) -> Segmentation:
        return Segmentation(self.scene, self.model, float(self.steps.unit.mean()))

    def kind_factors(self) -> Floats:
        """What each detection's looks and place say for each kind, whatever its ways in and out."""
        factors = np.ones((KINDS, len(self.scene)))
        if self.segmentation.merges:
            factors[ONE + 1 : PIECE] = self.model.appearance.ratio("clump", self.scene.feature) ** _NEW_LOOKS
            for cells in range(2, MOST_CELLS + 1):
                factors[cells] *= _product(feature.stays_clump(cells) for feature in self.features)
            factors[ONE:PIECE] *= self.segmentation.apart()
        if self.segmentation.breaks:
            factors[PIECE] = self.segmentation.attached
        return factors

    def starts_and_ends(self) -> Iterator[Events]:
        """For every kind that a detection may be."""
        arrivals, fates, segmentation = self.arrivals, self.fates, self.segmentation
        weights = {FALSE: (arrivals.clutter, 1 - segmentation.lasts), ONE: (arrivals.birth, fates.ends)}
        for cells in range(2, MOST_CELLS + 1 if segmentation.merges else 0):
            odds = segmentation.given.clumps ** (cells - 1) * _product(
                one.as_clump(cells) for one in self.features
            )
            weights[cells] = (
                arrivals.birth * odds,
                np.where(self.scene.has_next, fates.ends / 3, 1),
            )
        if segmentation.breaks:
            weights[PIECE] = (arrivals.founders * segmentation.breaks, self._piece_ends)
        for kind, (start, end) in weights.items():
            rows = np.flatnonzero(segmentation.possible[kind])
            yield Events.of(Event.START, rows, [kind], [], start[rows])
            yield Events.of(Event.END, rows, [kind], [], end[rows])

    @cached_property
    def _piece_ends(self) -> Floats:
        given = self.segmentation.given
        return np.where(self.scene.has_next, (1 - given.rejoins) * given.piece_ends, 1)

    def step_clue(self, edges: Edges) -> Floats:
        """How long each step is, as the laws of features see it."""
        return np.log1p(squares(self.steps.of(edges).step) / self.scene.dimension)

    def _looks(self, edges: Edges, clue: Floats, cells: int = 1) -> Floats | float:
        return _product(feature.link(edges, clue, cells) for feature in self.features)

    def _overlap(self, *arms: Edges) -> Floats | float:
        if not (self.model.links.overlap and self.scene.movie.shapes):
            return 1.0
        return np.exp(self.model.links.overlap * sum(excess_overlap(self.scene, edges) for edges in arms))

    def link(self, edges: Edges) -> Floats:
        """The weight of each edge as the link of a single cell."""
        scaled = self.steps.of(edges)
        square = squares(scaled.step)
        weight = self.steps.table(square, steps.ANY) / scaled.volume * self.visibility.across(edges)
        weight *= self._looks(edges, np.log1p(square / self.scene.dimension)) if self.features else 1
        weight *= self._overlap(edges)
        return weight * self.fates.survives.take(edges.source) * (1 - self.segmentation.breaks)

    def other_links(self, edges: Edges) -> Iterator[Events]:
        """The links of every other kind, and those that gain a cell."""
        segmentation, fates, possible = self.segmentation, self.fates, self.segmentation.possible
        prompt = self.visibility.skipped(edges) == 0

        def links(event: Event, kinds: tuple[int, int], chance: Floats, row: int, cells: int = 1) -> Events:
            allowed = (
                possible[kinds[0], edges.source]
                & possible[kinds[1], edges.target]
                & (chance[edges.source] > 0)
            )
            rows = np.flatnonzero(allowed if event == Event.LINK and row == steps.CLUMP else allowed & prompt)
            some = edges.take(rows)
            weight = self.steps.density(self.steps.of(some), row) * self._looks(
                some, self.step_clue(some), cells
            )
            if kinds[0] == FALSE:
                weight *= segmentation.lasts[some.target] > 0
            elif kinds[0] != PIECE:
                weight *= self.visibility.across(some)
            return Events.of(
                event, some.source, kinds, [rows], chance[some.source] * weight * self._overlap(some)
            )

        if segmentation.given.lasting:
            yield links(Event.LINK, (FALSE, FALSE), segmentation.lasts, steps.LASTING)
        if segmentation.breaks:
            stays = np.maximum(1 - segmentation.given.rejoins - self._piece_ends, 0)
            yield links(Event.LINK, (PIECE, PIECE), stays, steps.REGROUPING)
        if segmentation.merges:
            yield links(
                Event.HIDDEN_DIVISION,
                (ONE, 2),
                fates.divides * segmentation.given.hidden_divisions,
                steps.CLUMP,
            )
            for cells in range(2, MOST_CELLS + 1):
                dividing = np.minimum(cells * fates.clump_divides, 0.5) * (cells < MOST_CELLS)
                stays = fates.lives * (1 - segmentation.parts) ** (cells - 1)
                yield links(Event.LINK, (cells, cells), stays * (1 - dividing), steps.CLUMP, cells)
                if cells < MOST_CELLS:
                    yield links(
                        Event.HIDDEN_DIVISION, (cells, cells + 1), stays * dividing, steps.CLUMP, cells
                    )

    def division_times(self, one: Edges, other: Edges) -> Floats:
        """The weight of a division into two daughters after 0, 1, 2, ... misses of the mother."""
        prompt = self.fates.divides[one.source] * (
            1 - self.segmentation.given.hidden_divisions * (self.segmentation.merges > 0)
        )
        return self.visibility.births(one, other, prompt, self.fates.unseen_mother[one.source])

    def forks(self, edges: Edges, first: Integers, second: Integers) -> Iterator[Events]:
        """The events in which the source of two edges becomes both of their targets."""
        one, other, segmentation = edges.take(first), edges.take(second), self.segmentation
        weight = self.division_times(one, other).sum(axis=1) * self.division.separation(one, other)
        weight *= self.steps.density(centre_step(self.scene, self.steps, one, other), steps.DIVISION)
        weight *= _product(feature.fork(one, other, "division") for feature in self.features)
        weight *= self.context.as_daughter[one.target] * self.context.as_daughter[other.target]
        yield Events.of(
            Event.DIVISION, one.source, [ONE] * 3, [first, second], weight * self._overlap(one, other)
        )
        prompt = (self.visibility.skipped(one) == 0) & (self.visibility.skipped(other) == 0)
        for event, kinds, arms in self._regroupings(edges, first[prompt], second[prompt], Event.PARTING):
            one, other = (edges.take(arm) for arm in arms)
            if event == Event.PARTING:
                lean = float(np.log(kinds[1] / kinds[2]))
                weight = (
                    self.fates.lives[one.source]
                    * segmentation.parts
                    * (1 - segmentation.parts) ** (kinds[0] - 2)
                )
                weight *= _product(feature.fork(one, other, "parting", lean) for feature in self.features)
            else:  # the piece is the smaller of the two
                lean, weight = 0.0, self.fates.survives[one.source] * segmentation.breaks
                weight /= 1 + (self.scene.size[one.target] == self.scene.size[other.target])
                weight *= _product(feature.fork(one, other, "piece") for feature in self.features)
            weight *= segmentation.separation(one, other, event) * self._centre(one, other, lean)
            weight *= self.division.direction(
                one.source, one.move - other.move, [0, segmentation.given.elongation]
            )
            yield Events.of(event, one.source, kinds, arms, weight)

    def joins(self, edges: Edges, first: Integers, second: Integers) -> Iterator[Events]:
        """The events in which the sources of two edges become their one target."""
        for event, kinds, arms in self._regroupings(edges, first, second, Event.MERGER):
            one, other = (edges.take(arm) for arm in arms)
            lean = float(np.log(kinds[1] / kinds[2])) if event == Event.MERGER else 0.0
            weight = self.segmentation.joining(one.source, other.source, event) * self._centre(
                one, other, lean
            )
            weight *= self.fates.survives[one.source] * (
                self.fates.survives[other.source] if event == Event.MERGER else 1
            )
            weight *= _product(feature.join(one, other) for feature in self.features)
            yield Events.of(event, one.target, kinds, arms, weight)

    def _centre(self, one: Edges, other: Edges, lean: float) -> Floats:
        scaled = centre_step(self.scene, self.steps, one, other, 0.0 if self.scene.size_name else lean)
        return (
            self.steps.density(scaled, steps.REGROUPING)
            * self.visibility.across(one)
            * self._overlap(one, other)
        )

    def _regroupings(
        self, edges: Edges, first: Integers, second: Integers, event: Event
    ) -> Iterator[tuple[Event, tuple[int, int, int], list[Integers]]]:
        """Each possible parting or merger, then break or rejoin: its kinds and its pairs of edges."""
        hubs, leaves = (
            (edges.source, edges.target) if event == Event.PARTING else (edges.target, edges.source)
        )
        possible, size = self.segmentation.possible, self.scene.size
        for one, other in _SPLITS if self.segmentation.merges else ():
            allowed = (
                possible[one + other, hubs[first]]
                & possible[one, leaves[first]]
                & possible[other, leaves[second]]
            )
            if allowed.any():
                yield event, (one + other, one, other), [first[allowed], second[allowed]]
        if self.segmentation.breaks:
            cell, piece = np.r_[first, second], np.r_[second, first]
            allowed = possible[PIECE, leaves[piece]] & (size[leaves[cell]] >= size[leaves[piece]])
            allowed &= ~self.segmentation.small[leaves[cell]]  # a cell that is all specks has died
            yield Event(event + 1), (ONE, ONE, PIECE), [cell[allowed], piece[allowed]]

    def cues(self, edges: Edges) -> dict[str, Floats]:
        """What each link says of whether its cell divides next."""
        cues = {"constant": np.ones(len(edges.gap)), "step": self.step_clue(edges)}
        for feature in self.features:
            cues |= feature.cues(edges)
        return cues

    def successions(self, edges: Edges, event: Event, before: Integers, after: Integers) -> Floats:
        """The factor on each link `after` from knowing the edge `before` it, which was one of an `event`."""
        scaled = self.steps.of(edges)
        square = squares(scaled.step)
        if event == Event.LINK:
            row, velocity = self.steps.following(edges)
            kept = (self.steps.carry[row, None] * velocity).take(before, axis=0) * scaled.reach.take(after)[
                :, None
            ]
            factor = self.steps.table(squares(scaled.step.take(after, axis=0) - kept), row.take(before))
        else:
            factor = self.steps.table(square.take(after), steps.NEWBORN)
        clue = np.log1p(square / self.scene.dimension)
        for feature in self.features:
            factor *= feature.succession(edges, clue, event, before, after)
        return factor / (self.steps.table(square, steps.ANY) * self._looks(edges, clue)).take(after)

    def omens(self, edges: Edges) -> tuple[Floats, Floats]:
        """The factors on living on and on dividing, from knowing that each edge was the link before."""
        odds = np.exp(np.clip(weighted_sum(self.model.fate.cues or {}, self.cues(edges)), -5, 5))
        chance = (self.fates.divides / self.fates.lives)[edges.target]
        total = 1 + chance * (odds - 1)
        return 1 / total, odds / total

    def mothers_course(
        self, before: Edges, one: Edges, other: Edges, link: Integers, division: Integers
    ) -> Floats:
        """The factor from the mother's velocity, on pairs of a `link` among `before` and a `division`."""
        row, velocity = self.steps.following(before)
        scaled = centre_step(self.scene, self.steps, one, other)
        kept = (self.steps.carry[row, None].clip(0) * velocity).take(link, axis=0)
        kept *= scaled.reach.take(division)[:, None]
        known = self.steps.table(squares(scaled.step.take(division, axis=0) - kept), steps.DIVISION)
        plain = self.steps.table(squares(scaled.step), steps.DIVISION).take(division)
        return (1 + known / plain) / 2  # she may as well stop


def _product(factors: Iterator[Floats | float]) -> Floats | float:
    return reduce(mul, factors, 1.0)
