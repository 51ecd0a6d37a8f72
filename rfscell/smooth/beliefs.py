"""The marginal probabilities of a movie's events under some laws, and the movie's likelihood."""

from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rfscell._ext.graph import States
from rfscell.core.posterior import sum_by
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.smooth.candidates import Candidates
from rfscell.smooth.events import (
    FALSE,
    KINDS,
    ONE,
    PIECE,
    PLAIN_DIVISION,
    PLAIN_LINK,
    Edges,
    Event,
    Events,
    compacted,
)
from rfscell.smooth.graph import Graph
from rfscell.smooth.laws.regression import thinned
from rfscell.smooth.pairs import weigh_pairs
from rfscell.smooth.rules import Verdicts, obeying
from rfscell.smooth.weights import Laws

_CREDIBLE = 2e-3
_NEGLIGIBLE = 1e-4
_RIVALS = 0.02
_ROUGH_SWEEPS, _SWEEPS = 6, 16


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
        of_events: That of each of its events.
        kinds: That of each kind, (kinds, detections).
        events, probability: The events that are at all credible, and their probabilities.
    """

    @classmethod
    def of(cls, laws: Laws, verdicts: Verdicts, earlier: States | None = None, rough: bool = False) -> Self:
        """Over all events that are worth weighing; over fewer, if `rough` beliefs will do."""
        laws.segmentation.possible[2, np.r_[verdicts.two, verdicts.clumps]] = True
        candidates = Candidates(laws, verdicts, rough)
        graph = _graph(laws, verdicts, *compacted(candidates.edges, candidates.events), earlier)
        return cls(laws, graph, _ROUGH_SWEEPS if rough else _SWEEPS)

    def renewed(self, laws: Laws, verdicts: Verdicts) -> Self:
        """Under other laws that are much alike: on the events that proved to matter, from these messages."""
        laws.segmentation.possible[2, np.r_[verdicts.two, verdicts.clumps]] = True
        graph, types = self.graph, {PLAIN_LINK, PLAIN_DIVISION, *laws.segmentation.types()}
        edges, kept = (
            laws.steps.edges(*graph.edges[:2]),
            (self.of_events > _NEGLIGIBLE) | (self.rivalry > _RIVALS),
        )
        events = []
        for type_, run in graph.events.runs():
            if type_ in types:
                arms = (graph.events.first, graph.events.second)[: len(type_.far_kinds)]
                events.append(laws.weigh(type_, edges, *(arm[run][kept[run]] for arm in arms)))
        return type(self)(laws, _graph(laws, verdicts, *compacted(edges, events), graph.messages))

    @cached_property
    def rivalry(self) -> Floats:
        """For each link that is not believed, its weight over those believed at its two ends; else 0.

        Propagation is too sure of cells that may have swapped, so this tells better which links are in doubt.
        """
        events, rivalry = self.graph.events, np.zeros(len(self.of_events))
        for links in (run for type_, run in events.runs() if type_ == PLAIN_LINK):
            weight, belief = events.weight[links], self.of_events[links]
            rivalry[links] = weight * (belief < 0.5)
            for end in (events.hub[links], self.graph.edges.target.take(events.first[links])):
                rivalry[links] *= (sum_by(end, belief) / np.sqrt(sum_by(end, weight * belief) + 1e-300)).take(
                    end
                )
        return rivalry

    def refined(self) -> Self:
        """Propagated to the end."""
        return type(self)(self.laws, self.graph, 40, 5e-3)

    def __init__(self, laws: Laws, graph: Graph, sweeps: int = _SWEEPS, tolerance: float = 2e-2) -> None:
        self.laws, self.graph, count = laws, graph, len(laws.scene)
        self.of_ways, of_blocks, log_sum = graph.propagate(sweeps, tolerance)
        self._log_sum = log_sum - count * np.log(_volume(laws))
        self.kinds, firsts = np.zeros((KINDS, count)), graph.blocks["ways_in"].astype(np.intp)
        self.kinds.put(graph.kind.take(firsts) * np.intp(count) + graph.node.take(firsts), of_blocks)
        self.of_events, self._totals = self.of_ways.take(graph.hub_ways), np.zeros((2, KINDS, count))
        for (event, kind, _), run in graph.events.runs():
            if event <= Event.END:
                self._totals[event, kind].put(graph.events.hub[run], self.of_events[run])
        credible = np.flatnonzero((self.of_events > _CREDIBLE) & (graph.events.event > Event.END))
        self.events, self.probability = graph.events.take(credible), self.of_events.take(credible)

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

    def total(self, event: Event, kind: int) -> Floats:
        """The probability that each detection is of a kind, and starts or ends."""
        return self._totals[event, kind]

    @cached_property
    def real(self) -> Floats:
        """The probability that each detection holds a cell."""
        return np.minimum(self.kinds[ONE:PIECE].sum(axis=0), 1)

    @property
    def single(self) -> Floats:
        """That it holds exactly one."""
        return self.kinds[ONE]

    @cached_property
    def starts(self) -> Floats:
        """That it holds cells that were never detected before."""
        return self._totals[Event.START, ONE:PIECE].sum(axis=0)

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
            self._edges(self.events.first[rows]), self._edges(self.events.second[rows]), 2
        )
        hub, probability = self.events.hub[np.r_[rows, hidden]], self.probability[np.r_[rows, hidden]]
        prompt = np.r_[times[:, 0] / (times[:, 0] + times[:, 1] + 1e-300), np.ones(len(hidden))]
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

    @cached_property
    def predecessors(self) -> Integers:
        """The source of an edge that likely leads to each detection, or -1."""
        arms, predecessors = self.arms, np.full(len(self.laws.scene), -1)
        likely = arms.probability > 0.5
        predecessors[arms.target[likely]] = arms.source[likely]
        return predecessors

    def _edges(self, rows: Integers) -> Edges:
        return self.laws.steps.edges(self.graph.edges.source.take(rows), self.graph.edges.target.take(rows))

    def links(self, *kinds: int, thin: bool = True) -> tuple[Edges, Floats]:
        """The links of some kinds and their weights; a fair sample, if there are many."""
        rows = np.concatenate([self._rows(Event.LINK, kind) for kind in kinds])
        sample, weight = thinned(self.probability[rows], 8000 if thin else len(rows))
        return self._edges(self.events.first[rows[sample]]), weight

    @cached_property
    def _pairs(self) -> tuple[Integers, Integers, Floats]:
        """The credible pairs of a single cell's link or birth, and its link or division next."""
        graph, (way_in, way_out, probability) = self.graph, self.graph.propagation.likely_pairs(_CREDIBLE)
        before, after = graph.event.take(way_in), graph.event.take(way_out)
        wanted = (graph.kind.take(way_in) == ONE) & ((before == Event.LINK) | (before == Event.DIVISION))
        rows = np.flatnonzero(wanted & (after >= Event.LINK) & (after <= Event.DIVISION))
        return way_in.take(rows), way_out.take(rows), probability.take(rows)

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


def _volume(laws: Laws) -> float:
    return laws.model.division.spacing**laws.scene.dimension


def _graph(
    laws: Laws, verdicts: Verdicts, edges: Edges, parts: list[Events], earlier: States | None = None
) -> Graph:
    """Some events with edges, and the starts and ends of the kinds that they or the verdicts need."""
    needed = np.zeros((KINDS, len(laws.scene)), bool)
    needed[[FALSE, ONE]] = needed[2, np.r_[verdicts.two, verdicts.clumps]] = True
    for events in parts:
        if len(events.hub) and max(events.kind[0], events.first_kind[0], events.second_kind[0]) > ONE:
            needed[events.kind, events.hub] = True
            for _, node, kind in events.far_ends(edges):
                needed[kind, node] = True
    # Densities become numbers, whatever the unit: each detection's position is in one event.
    volumes = _volume(laws) ** np.array([1, 0, 1, 1, 2, 2, 2, 1, 1])
    events = Events.joined([*laws.starts_and_ends(needed), *parts])
    for (event, _, _), run in events.runs():
        events.weight[run] = events.weight[run] * volumes[event] + 1e-60
    graph = Graph(edges, obeying(verdicts, edges, events, len(laws.scene)), laws.kind_factors(), earlier)
    weigh_pairs(laws, graph)
    return graph
