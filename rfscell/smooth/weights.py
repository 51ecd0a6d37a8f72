"""The weight of every event, as a product of the laws. docs/method-smoother.md gives the equations."""

from collections.abc import Iterator
from functools import cached_property, reduce
from operator import mul

import numpy as np

from rfscell.core.types import Booleans, Floats, Integers
from rfscell.model import Model
from rfscell.smooth.context import Context
from rfscell.smooth.events import (
    FALSE,
    KINDS,
    MOST_CELLS,
    ONE,
    PIECE,
    PLAIN_LINK,
    Edges,
    Event,
    Events,
    Type,
    in_blocks,
)
from rfscell.smooth.laws import steps
from rfscell.smooth.laws.arrivals import Arrivals
from rfscell.smooth.laws.division import Division, centre_step
from rfscell.smooth.laws.fates import Fates
from rfscell.smooth.laws.features import Feature
from rfscell.smooth.laws.overlap import excess_overlap
from rfscell.smooth.laws.regression import weighted_sum
from rfscell.smooth.laws.segmentation import Segmentation
from rfscell.smooth.laws.visibility import Visibility
from rfscell.smooth.scene import Scene

_NEW_LOOKS = 0.6  # a neck lasts, so each frame tells only this share of what one alone would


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

    def starts_and_ends(self, needed: Booleans) -> Iterator[Events]:
        """For the kinds that each detection may be, as far as they are `needed`."""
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
            rows = np.flatnonzero(segmentation.possible[kind] & needed[kind])
            yield Events.of(Type(Event.START, kind), rows, [], start.take(rows))
            yield Events.of(Type(Event.END, kind), rows, [], end.take(rows))

    @cached_property
    def _piece_ends(self) -> Floats:
        given = self.segmentation.given
        return np.where(self.scene.has_next, (1 - given.rejoins) * given.piece_ends, 1)

    def step_clue(self, edges: Edges) -> Floats:
        """How long each step is, as the laws of features see it."""
        return np.log1p(self.steps.of(edges).square / self.scene.dimension)

    def _along(self, edges: Edges, row: int, cells: int = 1) -> Floats:
        """What the step and the features say of each edge, as a link."""
        scaled = self.steps.of(edges)
        weight = self.steps.density(scaled, row) * self._overlap(edges)
        clue = np.log1p(scaled.square / self.scene.dimension) if self.features else scaled.square
        for feature in self.features:
            weight *= feature.link(edges, clue, cells)
        return weight

    def _overlap(self, *arms: Edges) -> Floats | float:
        if not (self.model.links.overlap and self.scene.movie.shapes):
            return 1.0
        return np.exp(self.model.links.overlap * sum(excess_overlap(self.scene, edges) for edges in arms))

    def weigh(self, type_: Type, edges: Edges, *arms: Integers) -> Events:
        """The events of a type on some edges or pairs of edges, as far as they are possible."""
        if not (possible := self.segmentation.admits(type_, edges, arms)).all():
            arms = tuple(arm[possible] for arm in arms)
        weights = [self._weight(type_, *map(edges.take, block)) for block in in_blocks(*arms)]
        hubs = edges.target if type_.event >= Event.MERGER else edges.source
        return Events.of(type_, hubs.take(arms[0]), arms, np.concatenate(weights))

    def _weight(self, type_: Type, *arms: Edges) -> Floats:
        if type_.event >= Event.MERGER:
            return self._join(type_, *arms)
        if type_.event == Event.DIVISION:
            return self._division(*arms)
        if len(arms) == 2:
            return self._parting(type_, *arms)
        return self.link(*arms) if type_ == PLAIN_LINK else self._other_link(type_, *arms)

    def link(self, edges: Edges) -> Floats:
        """The weight of each edge as the link of a single cell."""
        weight = self._along(edges, steps.ANY) * self.visibility.across(edges)
        return weight * self.fates.survives.take(edges.source) * (1 - self.segmentation.breaks)

    def _other_link(self, type_: Type, edges: Edges) -> Floats:
        segmentation, fates, source, cells = self.segmentation, self.fates, edges.source, type_.kind
        if type_.kind == FALSE:
            return segmentation.lasts.take(source) * self._along(edges, steps.LASTING)
        if type_.kind == PIECE:
            stays = np.maximum(1 - segmentation.given.rejoins - self._piece_ends.take(source), 0)
            return stays * self._along(edges, steps.REGROUPING)
        if cells == ONE:
            chance = fates.divides.take(source) * segmentation.given.hidden_divisions
        else:
            dividing = np.minimum(cells * fates.clump_divides.take(source), 0.5) * (cells < MOST_CELLS)
            chance = fates.lives.take(source) * (1 - segmentation.parts) ** (cells - 1)
            chance *= 1 - dividing if type_.event == Event.LINK else dividing
        return chance * self._along(edges, steps.CLUMP, cells) * self.visibility.across(edges)

    def division_times(self, one: Edges, other: Edges, waits: int) -> Floats:
        """The weight of a division after 0, 1, ... misses of the mother; the last of `waits` or more."""
        prompt = self.fates.divides.take(one.source) * (
            1 - self.segmentation.given.hidden_divisions * (self.segmentation.merges > 0)
        )
        return self.visibility.births(one, other, prompt, self.fates.unseen_mother.take(one.source), waits)

    def _division(self, one: Edges, other: Edges) -> Floats:
        weight = self.division_times(one, other, 1)[:, 0] * self.division.separation(one, other)
        weight *= self.steps.density(centre_step(self.scene, self.steps, one, other), steps.DIVISION)
        weight *= _product(feature.fork(one, other, "division") for feature in self.features)
        weight *= self.context.as_daughter.take(one.target) * self.context.as_daughter.take(other.target)
        return weight * self._overlap(one, other)

    def _parting(self, type_: Type, one: Edges, other: Edges) -> Floats:
        """Of a clump, or of a cell and a piece that breaks off."""
        segmentation, lean = self.segmentation, _lean(type_)
        if type_.event == Event.PARTING:
            weight = (
                self.fates.lives[one.source]
                * segmentation.parts
                * (1 - segmentation.parts) ** (type_.kind - 2)
            )
            weight *= _product(feature.fork(one, other, "parting", lean) for feature in self.features)
        else:  # the piece is the smaller of the two
            weight = self.fates.survives[one.source] * segmentation.breaks
            weight /= 1 + (self.scene.size[one.target] == self.scene.size[other.target])
            weight *= _product(feature.fork(one, other, "piece") for feature in self.features)
        weight *= segmentation.separation(one, other, type_.event) * self._centre(one, other, lean)
        return weight * self.division.direction(
            one.source, one.move - other.move, [0, segmentation.given.elongation]
        )

    def _join(self, type_: Type, one: Edges, other: Edges) -> Floats:
        weight = self.segmentation.joining(one.source, other.source, type_.event) * self._centre(
            one, other, _lean(type_)
        )
        weight *= self.fates.survives[one.source] * (
            self.fates.survives[other.source] if type_.event == Event.MERGER else 1
        )
        return weight * _product(feature.join(one, other) for feature in self.features)

    def _centre(self, one: Edges, other: Edges, lean: float) -> Floats:
        scaled = centre_step(self.scene, self.steps, one, other, 0.0 if self.scene.size_name else lean)
        return (
            self.steps.density(scaled, steps.REGROUPING)
            * self.visibility.across(one)
            * self._overlap(one, other)
        )

    def cues(self, edges: Edges) -> dict[str, Floats]:
        """What each link says of whether its cell divides next."""
        cues = {"constant": np.ones(len(edges.gap)), "step": self.step_clue(edges)}
        for feature in self.features:
            cues |= feature.cues(edges)
        return cues

    def omens(self, edges: Edges) -> tuple[Floats, Floats]:
        """The factors on living on and on dividing, from knowing that each edge was the link before."""
        odds = np.exp(np.clip(weighted_sum(self.model.fate.cues or {}, self.cues(edges)), -5, 5))
        chance = (self.fates.divides / self.fates.lives)[edges.target]
        total = 1 + chance * (odds - 1)
        return 1 / total, odds / total


def _lean(type_: Type) -> float:
    """The log ratio of the cells in the two arms of a parting or a merger."""
    one, other = type_.far_kinds
    return 0.0 if other == PIECE else float(np.log(one / other))


def _product(factors: Iterator[Floats | float]) -> Floats | float:
    return reduce(mul, factors, 1.0)
