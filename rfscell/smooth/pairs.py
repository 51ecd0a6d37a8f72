"""The factors on a way in and a way out together: a cell's link or birth before its link or division.

Each replaces the law of the way out by its law given the way in.
"""

from itertools import pairwise

import numpy as np

from rfscell._ext.successions import Successions
from rfscell.smooth.events import CELLS, ONE, Event, renumbered
from rfscell.smooth.graph import Graph
from rfscell.smooth.laws import steps
from rfscell.smooth.laws.division import centre_step
from rfscell.smooth.weights import Laws

_LARGEST_FACTOR = 1e15  # within single precision
_AT_ONCE = 200_000  # pairs; there may be hundreds for each detection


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
    single = graph.kind == ONE
    links = single & (graph.event == Event.LINK)
    births = single & (graph.event == Event.DIVISION) & ~graph.outgoing
    firsts = np.searchsorted(graph.blocks["pairs"], np.arange(0, len(graph.pairs), _AT_ONCE))
    for event, wanted in ((Event.LINK, links), (Event.DIVISION, births | (links & graph.outgoing))):
        for blocks in pairwise([*firsts, len(graph.blocks)]):
            place, way_in, way_out = graph.pairs_among(wanted, slice(*blocks))
            if len(place):
                used, ends = renumbered(
                    [graph.edge.take(way_in), graph.edge.take(way_out)], len(graph.edges.gap)
                )
                edges, factor = graph.edges.take(used), graph.pairs.take(place).astype(float)
                clue = laws.step_clue(edges)
                for feature in laws.features:
                    factor *= feature.succession(edges, clue, event, *ends) / feature.link(edges, clue).take(
                        ends[1]
                    )
                graph.pairs[place] = factor.clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR)


def _weigh_births_in_clumps(laws: Laws, graph: Graph) -> None:
    born = (graph.event == Event.HIDDEN_DIVISION) & ~graph.outgoing
    place, _, way_out = graph.pairs_among((CELLS[graph.kind] > 2) & (born | graph.outgoing))
    graph.pairs[place] = laws.segmentation.after_birth(
        graph.kind[way_out], graph.event[way_out] == Event.PARTING
    )
