"""The marginal probabilities of a movie's events under some laws, and the movie's likelihood."""

from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rfscell.core.posterior import sum_by
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.smooth.candidates import Candidates
from rfscell.smooth.events import CELLS, FALSE, KINDS, ONE, Edges, Event, Events
from rfscell.smooth.graph import Graph
from rfscell.smooth.laws.regression import thinned
from rfscell.smooth.pairs import weigh_pairs
from rfscell.smooth.rules import Verdicts, obeying
from rfscell.smooth.weights import Laws

_CREDIBLE = 2e-3
_NEGLIGIBLE = 3e-4
_RIVALS = 0.02


class Arms(NamedTuple):
    """The edges of credible events. `kind` is that at the end away from the hub."""

    source: Integers
    target: Integers
    gap: Integers
    event: Integers
    kind: Integers
    probability: Floats

    def take(self, wanted: Booleans) -> Self:
        """Some of them."""
        rows = np.flatnonzero(wanted)
        columns: tuple[np.ndarray, ...] = self
        return type(self)(*(column.take(rows) for column in columns))

    @property
    def forks(self) -> Booleans:
        """Whether each is one of two from its source."""
        return (self.event >= Event.DIVISION) & (self.event <= Event.BREAK)


class Beliefs:
    """The graph under some laws, after belief propagation.

    Attributes:
        of_ways: The probability of each of the graph's ways.
        events, probability: The events that are at all credible, and their probabilities.
    """

    @classmethod
    def of(cls, laws: Laws, verdicts: Verdicts, rough: bool = False) -> Self:
        """Over all events that are worth weighing; over fewer, if `rough` beliefs will do."""
        candidates = Candidates(laws, verdicts, rough)
        events, volume = candidates.events, laws.model.division.spacing**laws.scene.dimension
        # Densities become numbers, whatever the unit: each detection's position is in one event.
        placed = np.array([1, 0, 1, 1, 2, 2, 2, 1, 1])
        events = events._replace(weight=events.weight * (volume**placed)[events.event] + 1e-60)
        return cls(laws, candidates.edges, obeying(verdicts, candidates.edges, events, len(laws.scene)))

    def rivalry(self) -> Floats:
        """For each link that is not believed, its weight over those believed at its two ends; else 0.

        Propagation is too sure of cells that may have swapped, so this tells better which links are in doubt.
        """
        graph, events = self.graph, self.graph.events
        links, rivalry = (
            np.flatnonzero((events.event == Event.LINK) & (events.kind == ONE)),
            0 * events.weight,
        )
        weight, belief = events.weight[links], self.of_ways[graph.hub_ways[links]]
        rivalry[links] = weight * (belief < 0.5)
        for end in (events.hub[links], graph.edges.target[events.first[links]]):
            believed = sum_by(end, belief)
            rivalry[links] *= believed[end] / np.sqrt(sum_by(end, weight * belief) + 1e-300)[end]
        return rivalry

    def pruned(self) -> Self:
        """Without the events that proved negligible, and propagated to the end."""
        graph, events = self.graph, self.graph.events
        probability = self.of_ways[graph.hub_ways]
        kept = (probability > _NEGLIGIBLE) | (self.rivalry() > _RIVALS)
        needed = np.zeros(self.kinds.shape, bool)
        needed[[FALSE, ONE]] = True
        needed[self.kinds.argmax(axis=0), np.arange(len(self.real))] = True  # a verdict may allow no other
        kept &= events.event > Event.END
        needed[events.kind[kept], events.hub[kept]] = True
        for _, node, kind in events.take(kept).far_ends(graph.edges):
            needed[kind, node] = True
        kept |= (events.event <= Event.END) & needed[events.kind, events.hub]
        return type(self)(self.laws, graph.edges, events.take(kept), 60, 1e-4)

    def __init__(
        self, laws: Laws, edges: Edges, events: Events, sweeps: int = 20, tolerance: float = 1e-2
    ) -> None:
        self.laws, volume = laws, laws.model.division.spacing**laws.scene.dimension
        self.graph = graph = Graph(edges, events, laws.kind_factors())
        weighed = weigh_pairs(laws, graph)
        self.of_ways, of_pairs, log_sum = graph.propagate(sweeps, tolerance)
        self._log_sum = log_sum - len(laws.scene) * np.log(volume)
        place, way_in, way_out = graph.pairs_among(weighed, kept=of_pairs > _CREDIBLE)
        self._pairs = way_in, way_out, of_pairs[place].astype(float)
        probability = self.of_ways[graph.hub_ways]
        credible = np.flatnonzero((probability > _CREDIBLE) & (events.event > Event.END))
        self.events, self.probability = events.take(credible), probability[credible]

    def under(self, laws: Laws) -> Self:
        """The same beliefs, with their edges' moves as other laws predict them."""
        beliefs = copy(self)
        beliefs.laws = laws
        return beliefs

    def log_likelihood(self) -> float:
        """Of the whole movie, in the Bethe approximation. Looks count relative to those of all detections."""
        false = 1 - self.real.mean()
        looks = -np.log(1 - false + false * self.laws.fates.false_ratio).sum()
        return float(self._log_sum - self.laws.arrivals.expected() + looks)

    @cached_property
    def _totals(self) -> Floats:
        graph, count = self.graph, len(self.laws.scene)
        side = np.where(graph.event <= Event.END, graph.event, 2 + graph.outgoing).astype(np.intp)
        return sum_by(
            (side * KINDS + graph.kind) * count + graph.node, self.of_ways, 4 * KINDS * count
        ).reshape(4, KINDS, count)

    def total(self, event: Event, kind: int) -> Floats:
        """The probability that each detection is of a kind, and starts or ends."""
        return self._totals[event, kind]

    @cached_property
    def kinds(self) -> Floats:
        """The probability of each kind, (kinds, detections)."""
        return self._totals[0] + self._totals[2]

    @cached_property
    def real(self) -> Floats:
        """The probability that each detection holds a cell."""
        return np.minimum((CELLS > 0) @ self.kinds, 1)

    @property
    def single(self) -> Floats:
        """That it holds exactly one."""
        return self.kinds[ONE]

    @property
    def starts(self) -> Floats:
        """That it holds cells that were never detected before."""
        return (CELLS > 0) @ self._totals[Event.START]

    @property
    def false_starts(self) -> Floats:
        """That it is false, and new."""
        return self.total(Event.START, FALSE)

    @property
    def ends(self) -> Floats:
        """That it holds one cell, which is never detected again."""
        return self.total(Event.END, ONE)

    def _rows(self, event: Event, kind: int | None = None) -> Integers:
        return np.flatnonzero((self.events.event == event) & (kind is None or self.events.kind == kind))

    def count(self, event: Event, kind: int | None = None) -> float:
        """The expected number of some events."""
        return float(self.probability[self._rows(event, kind)].sum())

    @cached_property
    def _divisions(self) -> tuple[Floats, Floats]:
        rows, hidden, count = (
            self._rows(Event.DIVISION),
            self._rows(Event.HIDDEN_DIVISION, ONE),
            len(self.laws.scene),
        )
        times = self.laws.division_times(
            self._edges(self.events.first[rows]), self._edges(self.events.second[rows])
        )
        hub, probability = self.events.hub[np.r_[rows, hidden]], self.probability[np.r_[rows, hidden]]
        prompt = np.r_[times[:, 0] / (times.sum(axis=1) + 1e-300), np.ones(len(hidden))]
        return sum_by(hub, probability, count), sum_by(hub, probability * prompt, count)

    @property
    def divides(self) -> Floats:
        """The probability that each detection's single cell divides before it is detected again."""
        return self._divisions[0]

    @property
    def divides_next(self) -> Floats:
        """That it divides at once."""
        return self._divisions[1]

    @cached_property
    def arms(self) -> Arms:
        """The edges of the credible events."""
        events, edges, second = self.events, self.graph.edges, np.flatnonzero(self.events.second >= 0)
        edge, kind = (
            np.r_[events.first, events.second[second]],
            np.r_[events.first_kind, events.second_kind[second]],
        )
        event, probability = (np.r_[values, values[second]] for values in (events.event, self.probability))
        return Arms(edges.source[edge], edges.target[edge], edges.gap[edge], event, kind, probability)

    def _edges(self, rows: Integers) -> Edges:
        return self.laws.steps.edges(self.graph.edges.source.take(rows), self.graph.edges.target.take(rows))

    def links(self, *kinds: int, thin: bool = True) -> tuple[Edges, Floats]:
        """The links of some kinds and their weights; a fair sample, if there are many."""
        rows = np.concatenate([self._rows(Event.LINK, kind) for kind in kinds])
        sample, weight = thinned(self.probability[rows], 8000 if thin else len(rows))
        return self._edges(self.events.first[rows[sample]]), weight

    def successions(self, event: Event) -> tuple[Edges, Edges, Floats]:
        """The edges of an event, the links that follow them and their weights; a fair sample of many."""
        (way_in, way_out, probability), graph = self._pairs, self.graph
        rows = np.flatnonzero((graph.event[way_in] == event) & (graph.event[way_out] == Event.LINK))
        sample, weight = thinned(probability[rows], 8000)
        return (
            self._edges(graph.edge[way_in[rows[sample]]]),
            self._edges(graph.edge[way_out[rows[sample]]]),
            weight,
        )

    def before_divisions(self) -> tuple[Edges, Floats, Floats]:
        """Links, and the probabilities of each together with a division next, and with another link."""
        (way_in, way_out, probability), graph = self._pairs, self.graph
        rows = graph.event[way_in] == Event.LINK
        divides = graph.event[way_out[rows]] != Event.LINK
        return (
            self._edges(graph.edge[way_in[rows]]),
            probability[rows] * divides,
            probability[rows] * ~divides,
        )

    def pairs_of(self, event: Event) -> tuple[Edges, Edges, Floats, Floats]:
        """The two edges of some forks or joins, their weights, and the kinds at their far ends."""
        rows = self._rows(event)
        sample, weight = thinned(self.probability[rows])
        events: Events = self.events.take(rows[sample])
        kinds = np.array([events.first_kind, events.second_kind], float)
        return self._edges(events.first), self._edges(events.second), weight, kinds
