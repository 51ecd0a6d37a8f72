"""The factors on a way in and a way out together: a cell's link or birth before its link or division.

Each replaces the law of the way out by its law given the way in.
"""

import numpy as np

from rfscell._ext.successions import Successions, weigh_changes
from rfscell.smooth.events import CELLS, Event
from rfscell.smooth.graph import Graph
from rfscell.smooth.laws import steps
from rfscell.smooth.laws.division import centre_step
from rfscell.smooth.weights import Laws


def weigh_pairs(laws: Laws, graph: Graph) -> None:
    """Set the graph's factors."""
    _weigh_steps(laws, graph)
    if laws.features:
        _weigh_changes(laws, graph)
    if laws.segmentation.merges:
        _weigh_births_in_clumps(laws, graph)


def _weigh_steps(laws: Laws, graph: Graph) -> None:
    law, edges, events, item = laws.steps, graph.edges, graph.events, graph.edge.copy()
    divisions = np.flatnonzero(events.event == Event.DIVISION)
    item[graph.hub_ways.take(divisions)] = len(edges.gap) + np.arange(len(divisions))
    links = law.of(edges)
    one, other = (edges.take(arm.take(divisions)) for arm in (events.first, events.second))
    centres = centre_step(laws.scene, law, one, other)
    Successions(
        law.tables,
        law.carry,
        (steps.ANY, steps.NEWBORN, steps.DIVISION),
        *law.following(edges),
        np.array(laws.omens(edges)) if laws.model.fate.cues else np.ones((2, len(edges.gap))),
        np.concatenate([links.step, centres.step]),
        np.concatenate([links.reach, centres.reach]),
    ).weigh(graph, item)


def _weigh_changes(laws: Laws, graph: Graph) -> None:
    clue = laws.step_clue(graph.edges)
    for feature in laws.features:
        for succession in feature.successions(graph.edges, clue):
            weigh_changes(graph, *succession)


def _weigh_births_in_clumps(laws: Laws, graph: Graph) -> None:
    born = (graph.event == Event.HIDDEN_DIVISION) & ~graph.outgoing
    place, _, way_out = graph.pairs_among((CELLS[graph.kind] > 2) & (born | graph.outgoing))
    graph.pairs[place] = laws.segmentation.after_birth(
        graph.kind[way_out], graph.event[way_out] == Event.PARTING
    )
