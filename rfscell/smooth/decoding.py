"""The one choice of events to report: that with the fewest errors, as expected under the posterior."""

import numpy as np

from rfscell._ext.chain import Chain, Choices
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats, Integers
from rfscell.smooth.events import CELLS, KINDS, Edges, Event
from rfscell.smooth.graph import Graph

_SHARPNESS = 6.0  # weights are exp(this times the errors saved), so that their largest product stands out
_CREDIBLE = 0.01
_LONGEST = 6


def improved(graph: Graph, choices: Choices | None = None, mendings: int = 24) -> Integers:
    """A consistent choice of ways that is heavy: the likeliest of each detection, mended by greedy moves."""
    choices = choices or Choices(
        graph, np.zeros(len(graph.ways), np.int8), np.zeros(len(graph.ways), np.float32)
    )
    chosen, hurt = choices.agreeing(len(graph.states))
    chain = Chain(choices, chosen, 0)
    for _ in range(mendings):
        chain.sweep(hurt, np.ones(len(hurt)), greedy=True)
    return chosen


def _filling(edges: Edges, taken: Floats) -> Floats:
    """The errors saved by the unseen cells along each edge. They may be there even if the edge is wrong."""
    rows, saved = np.flatnonzero((edges.gap > 1) & (taken > 0)), np.zeros(len(taken))
    missed = (edges.gap[rows] - 1).clip(max=_LONGEST)
    for end in (edges.source, edges.target):
        nodes, node = np.unique(end[rows], return_inverse=True)
        runs = sum_by(node * _LONGEST + missed - 1, taken[rows], len(nodes) * _LONGEST).reshape(-1, _LONGEST)
        at_least = np.cumsum(runs[:, ::-1], axis=1)[:, ::-1].clip(max=1)
        saved[rows] += np.cumsum(at_least, axis=1)[node, missed - 1] - missed / 2
    return saved + (edges.gap - 1).clip(max=_LONGEST) * taken


def best_choice(graph: Graph, of_ways: Floats) -> tuple[Graph, Integers]:
    """A graph of the credible events, and each detection's way in and way out in it."""
    count, edges = len(graph.first_block) - 1, graph.edges
    kinds = sum_by(
        graph.kind.astype(np.intp) * count + graph.node, of_ways * graph.outgoing, KINDS * count
    ).reshape(KINDS, count)
    probability = of_ways[graph.hub_ways]
    credible = (probability > _CREDIBLE) | ((graph.events.event <= Event.END) & (graph.events.weight > 0))
    events, probability = graph.events.take(credible), probability[credible]
    arms = [
        (edge, np.minimum(CELLS[kind], CELLS[events.kind]) > 0)
        for edge, kind in ((events.first, events.first_kind), (events.second, events.second_kind))
    ]
    taken = np.add(*(sum_by(edge[carries], probability[carries], len(edges.gap)) for edge, carries in arms))
    real = (CELLS > 0) @ kinds
    wrong = np.maximum(np.minimum(real[edges.source], real[edges.target]) - taken, 0)
    saved = np.append(taken - wrong + _filling(edges, taken), 0)
    gain = sum(saved[edge] * carries for edge, carries in arms)
    divides = np.isin(events.event, (Event.DIVISION, Event.HIDDEN_DIVISION))
    gain += divides * (2 * sum_by(events.hub, probability * divides, count)[events.hub] - 1)
    miscount = np.abs(CELLS[:, None] - CELLS) @ kinds
    # Among choices that save as much, the likelier.
    weight = np.exp(_SHARPNESS * gain) * (probability + _CREDIBLE) ** 0.25
    reduced = Graph(edges, events._replace(weight=weight), np.exp(-_SHARPNESS * miscount))
    reduced.propagate(40, 1e-3)
    return reduced, improved(reduced)
