"""The factors on a way in and a way out together: a cell's link or birth before its link or division."""

from itertools import pairwise

import numpy as np

from rfscell.core.types import Booleans, Floats, Integers
from rfscell.smooth.events import CELLS, ONE, Event
from rfscell.smooth.graph import Graph
from rfscell.smooth.weights import Laws

_LARGEST_FACTOR = 1e15  # within single precision
_AT_ONCE = 200_000  # pairs; there may be hundreds for each detection


def weigh_pairs(laws: Laws, graph: Graph) -> Booleans:
    """Set the graph's factors, and return the ways that they concern."""
    link, divides = graph.event == Event.LINK, graph.event == Event.DIVISION
    hides = (graph.event == Event.HIDDEN_DIVISION) & graph.outgoing
    wanted = (graph.kind == ONE) & (link | divides | hides)
    omens = laws.omens(graph.edges) if laws.model.fate.cues else None
    firsts = np.searchsorted(graph.blocks["pairs"], np.arange(0, len(graph.pairs), _AT_ONCE))
    for blocks in pairwise([*firsts, len(graph.blocks)]):
        place, way_in, way_out = graph.pairs_among(wanted, slice(*blocks))
        if not len(place):
            continue
        before, linked, goes_on = graph.edge.take(way_in), link.take(way_in), link.take(way_out)
        factor = np.ones(len(place))
        for event, wanted_pairs in ((Event.LINK, linked & goes_on), (Event.DIVISION, ~linked & goes_on)):
            if len(rows := np.flatnonzero(wanted_pairs)):
                used, ends = _distinct(np.array([before.take(rows), graph.edge.take(way_out.take(rows))]))
                factor[rows] = laws.successions(graph.edges.take(used), event, *ends)
        if len(rows := np.flatnonzero(linked & divides.take(way_out))):
            factor[rows] = _mothers_course(laws, graph, before.take(rows), way_out.take(rows))
        if omens:
            factor *= np.where(linked, np.where(goes_on, omens[0].take(before), omens[1].take(before)), 1)
        graph.pairs[place] = factor.clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
    if laws.segmentation.merges:
        _weigh_births_in_clumps(laws, graph)
    return wanted


def _weigh_births_in_clumps(laws: Laws, graph: Graph) -> None:
    born = (graph.event == Event.HIDDEN_DIVISION) & ~graph.outgoing
    place, _, way_out = graph.pairs_among((CELLS[graph.kind] > 2) & (born | graph.outgoing))
    graph.pairs[place] = laws.segmentation.after_birth(
        graph.kind[way_out], graph.event[way_out] == Event.PARTING
    )


def _mothers_course(laws: Laws, graph: Graph, before: Integers, way_out: Integers) -> Floats:
    (links, link), (ways, division) = _distinct(before), _distinct(way_out)
    one, other = (graph.edges.take(edge) for edge in graph.states["edge"][graph.ways["state"][ways]].T)
    return laws.mothers_course(graph.edges.take(links), one, other, link, division)


def _distinct(numbers: Integers) -> tuple[Integers, Integers]:
    """As `np.unique` with the inverse, but without sorting."""
    lowest = numbers.min()
    numbers, present = numbers - lowest, np.zeros(numbers.max() - lowest + 1, bool)
    present[numbers] = True
    distinct, place = np.flatnonzero(present), np.empty(len(present), np.intp)
    place[distinct] = np.arange(len(distinct))
    return distinct + lowest, place.take(numbers)
