"""One pass over the movie: the graph of every detection's options, and the beliefs about them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rfscell._ext import records
from rfscell._ext.beliefs import believe
from rfscell._ext.gibbs import Table
from rfscell._ext.graph import build_graph
from rfscell.core.posterior import sum_by
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.model import Model
from rfscell.smooth.context import Context
from rfscell.smooth.laws import gap_tables, laws, sites
from rfscell.smooth.looks import looks
from rfscell.smooth.priors import Priors
from rfscell.smooth.scene import Scene

_LEAST_WORTH = 1e-3  # of an option, against the sum of its row
_LEAST_BELIEF = 2e-3
_ROUNDS = 20
_OFTEN_MISSED = 0.7
LONGEST_UNSEEN = 12


class Believed(NamedTuple):
    """Likely links, one for each option that holds them. `parts` marks a mother's link to a daughter."""

    option: Integers
    source: Integers
    target: Integers
    gap: Integers
    probability: Floats
    parts: Booleans

    def where(self, kept: Booleans) -> "Believed":
        """Some of the links."""
        rows = np.flatnonzero(kept)
        return Believed._make(column[rows] for column in self)


class Legacy(NamedTuple):
    """What a graph hands on to the next one, so that the two need not be in memory together."""

    looks: np.ndarray
    demand: list[np.ndarray]
    birth: Floats
    best_link: Floats

    def prices(self, birth: Floats) -> np.ndarray:
        """What each detection cost, in the terms of the next graph's birth intensity."""
        (claimant, largest, rest), rescale = self.demand, self.birth / birth
        prices = np.empty(len(claimant), records.PRICE)
        prices["claimant"] = claimant
        prices["for_claimant"] = 1 / (1 + np.minimum((rest - 1) * rescale, 1e30))
        prices["for_others"] = 1 / (1 + np.minimum((rest - 1 + largest) * rescale, 1e30))
        prices["best_link"] = np.where(
            self.best_link > 0, np.clip(self.best_link * rescale, 1e-30, 1e30), 1 / prices["for_others"]
        )
        return prices


class Graph:
    """Options in the order of their rows. Each row begins with its end, which claims nothing.

    Attributes:
        ways: The options, as `records.WAY`.
        row: The detection whose way out each option is.
        probability: Of each option, by belief propagation.
    """

    def __init__(
        self,
        scene: Scene,
        model: Model,
        context: Context,
        rules: dict[str, Any],
        earlier: Legacy | None,
        widening: float = 1.0,
    ) -> None:
        """Without an `earlier` graph to take prices from, divisions are left out."""
        self.scene, self.priors = scene, Priors(scene, model, context)
        places, unit = sites(scene, model, context, self.priors, widening)
        self.start, self.ways = build_graph(
            laws(model, unit),
            places,
            earlier.looks if earlier else looks(scene, model, None),
            earlier.prices(self.priors.birth) if earlier else _no_prices(len(scene)),
            scene.starts,
            gap_tables(model, self.priors, rules["longest"]),
            rules,
            _LEAST_WORTH,
            earlier is not None,
        )
        self.row = np.repeat(np.arange(len(scene), dtype=np.intc), np.diff(self.start))
        self.first, self.second, self.weight = (
            self.ways[name].copy() for name in ("first", "second", "weight")
        )
        self.table = Table(self.start, self.first, self.second, self.weight, len(scene))
        # Clear scenes settle within a few rounds. Where cells are often missed, beliefs travel far.
        rounds = _ROUNDS * (1 if model.detection.probability > _OFTEN_MISSED else 3)
        self.probability, *self._demand = believe(self.table, rounds, True)

    def legacy(self, model: Model) -> Legacy:
        """What the next graph, under this model, takes from this one."""
        links, best = self.links, np.zeros(len(self.scene))
        single = ~links.parts & (links.gap == 1) & (links.probability > 0.1)
        np.maximum.at(best, links.target[single], self.weight[links.option[single]])
        return Legacy(looks(self.scene, model, self), self._demand, self.priors.birth, best)

    @cached_property
    def is_clutter(self) -> Booleans:
        """Whether each option calls its detection false."""
        return self.first == self.row

    @cached_property
    def real(self) -> Floats:
        """The probability that each detection is a cell."""
        return np.maximum(1 - self.by_row(self.is_clutter), 0)

    @cached_property
    def ends(self) -> Floats:
        """The probability that each detection is the last of a cell that does not divide."""
        return self.probability[self.start[:-1]]

    @cached_property
    def begins(self) -> Floats:
        """The probability that each detection is the first of a newcomer."""
        _, largest, rest = self._demand
        return 1 / (largest + rest)

    @cached_property
    def losses(self) -> Floats:
        """The probability that each detection's cell is lost next, by the causes in `Priors.loss_parts`."""
        priors, frame = self.priors, self.scene.frame
        lost = self.ends * (frame < frame[-1]) * priors.dies / priors.ends
        return priors.loss_parts * (lost / priors.loss_parts.sum(axis=0))

    def by_row(self, options: Booleans) -> Floats:
        """The total probability of some options, for each detection."""
        return sum_by(self.row[options], self.probability[options], len(self.scene))

    def divides_next(self, probability: Floats | None = None) -> Floats:
        """The probability that each detection's cell has divided by the next frame."""
        pairs = np.flatnonzero(self.second >= 0)
        prompt = (self.probability if probability is None else probability)[pairs] * (
            1 - self.ways["aside"][pairs]
        )
        return sum_by(self.row[pairs], prompt, len(self.scene))

    def links_of(self, options: Integers, probability: Floats) -> Believed:
        """The links that some options hold."""
        options = options[(self.first[options] >= 0) & ~self.is_clutter[options]]
        pairs = options[self.second[options] >= 0]
        option, target = np.r_[options, pairs], np.r_[self.first[options], self.second[pairs]]
        source, frame = self.row[option], self.scene.frame
        return Believed(
            option,
            source,
            target,
            frame[target] - frame[source],
            probability[option],
            self.second[option] >= 0,
        )

    @cached_property
    def links(self) -> Believed:
        """The links that are likely enough to learn from."""
        return self.links_of(np.flatnonzero(self.probability > _LEAST_BELIEF), self.probability)

    @cached_property
    def unseen(self) -> tuple[Floats, Floats]:
        """The expected cells in each frame that were plainly missed, and that hid in a neighbour."""
        links, frame, frames = self.links.where(self.links.gap > 1), self.scene.frame, len(self.scene.counts)
        hid = np.where(links.parts, self.priors.hides[links.source], self.ways["aside"][links.option])
        parted = frame[links.source] + np.maximum(self.ways["delay"][links.option], 1)
        plain = _spans(parted, frame[links.target], links.probability * (1 - hid), frames)
        plain += _spans(frame[links.source] + 1, parted, links.probability / 2, frames)  # missed mothers
        merged = _spans(parted, frame[links.target], links.probability * hid, frames)
        for belief, direction, chances in (
            (self.ends, 1, self.priors.lingering),
            (self.begins, -1, self.priors.waiting),
        ):
            rows = np.flatnonzero(belief > 0.01)
            when = np.clip(frame[rows, None] + direction * np.arange(1, LONGEST_UNSEEN + 1), 0, frames - 1)
            alive = belief[rows, None] * chances(rows, LONGEST_UNSEEN)
            hides = self.priors.hides[rows, None]
            hid = hides / (hides + self.priors.missed[frame[rows], None])
            plain += sum_by(when.ravel(), (alive * (1 - hid)).ravel(), frames)
            merged += sum_by(when.ravel(), (alive * hid).ravel(), frames)
        return np.maximum(plain, 0), np.maximum(merged, 0)


def _spans(first: Integers, stop: Integers, weight: Floats, frames: int) -> Floats:
    """For each frame, the weight of the spans from `first` up to `stop` that cover it."""
    changes = sum_by(first, weight, frames + 1) - sum_by(stop, weight, frames + 1)
    return np.cumsum(changes)[:frames]


def _no_prices(count: int) -> np.ndarray:
    return np.full(count, np.array((-1, 1, 1, np.inf), records.PRICE))
