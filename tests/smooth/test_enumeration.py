"""Propagation, the Markov chain and the reported choice, against all forests of small graphs."""

from collections import Counter
from functools import cache
from itertools import count
from math import sin

import numpy as np
import pytest
from forests import all_forests, marginals, random_events
from rfscell._ext.chain import Chain, Choices
from rfscell._ext.swaps import Swaps

from rfscell.smooth.decoding import best_choice, improved
from rfscell.smooth.events import KINDS, ONE, Event
from rfscell.smooth.graph import Graph

TREES = {
    "chain": [(0, 1), (1, 2), (2, 3)],
    "join, then fork": [(0, 2), (1, 2), (2, 3), (2, 4)],
    "three ways out": [(0, 1), (0, 2), (0, 3)],
    "zigzag": [(0, 2), (1, 2), (1, 3), (3, 4)],
}
LOOPS = {
    "swap": [(0, 2), (0, 3), (1, 2), (1, 3)],
    "fork, then join": [(0, 1), (0, 2), (1, 3), (2, 3)],
    "over a gap": [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)],
}
SHAPES = TREES | LOOPS


def pair_factor(edge_in, event_in, edge_out, event_out):
    """Arbitrary, and no product of a factor for each way."""
    return 2 ** sin((1 + edge_in + 3 * event_in) * (2 + 5 * edge_out + event_out))


@cache
def _enumerated(name):
    random = np.random.default_rng(list(SHAPES).index(name))
    edges, events = random_events(SHAPES[name], random)
    factors = random.lognormal(0, 0.3, (KINDS, edges.target.max() + 1))
    return (edges, events, factors), all_forests(edges, events, factors, pair_factor)


def paired(graph):
    place, *ways = graph.pairs_among(np.ones(len(graph.ways), bool))
    columns = [column[way].tolist() for way in ways for column in (graph.edge, graph.event)]
    graph.pairs[place] = list(map(pair_factor, *columns))
    return graph


def example(name):
    """A graph, and the weight of each of its forests."""
    parts, forests = _enumerated(name)
    return paired(Graph(*parts)), forests


def forest_of(graph, chosen):
    return frozenset(np.flatnonzero(np.isin(graph.hub_ways, chosen)).tolist())


@pytest.mark.parametrize("name", TREES)
def test_propagation_is_exact_on_a_tree(name):
    graph, forests = example(name)
    of_ways, _, log_sum = graph.propagate(100, 1e-12)
    assert log_sum == pytest.approx(np.log(sum(forests.values())), abs=1e-5)
    np.testing.assert_allclose(of_ways[graph.hub_ways], marginals(forests, len(graph.hub_ways)), atol=1e-6)


def test_a_way_in_and_a_way_out_have_their_exact_joint_probability():
    graph, forests = example("join, then fork")
    graph.propagate(100, 1e-12)
    way_in, way_out, probability = graph.propagation.likely_pairs(0)
    events, total = graph.events, sum(forests.values())
    merger, parting = (
        int(np.argmax((events.event == event) & (events.kind == 2)))
        for event in (Event.MERGER, Event.PARTING)
    )
    pair = (way_in == graph.hub_ways[merger]) & (way_out == graph.hub_ways[parting])
    together = sum(weight for rows, weight in forests.items() if {merger, parting} <= rows)
    assert probability[pair] == pytest.approx([together / total], rel=1e-4)


def test_messages_carry_over_to_a_graph_that_numbers_its_edges_otherwise():
    (edges, events, factors), forests = _enumerated("zigzag")
    earlier = paired(Graph(edges, events, factors))
    earlier.propagate(100, 1e-12)
    order = np.array([2, 0, 3, 1])
    place = np.append(np.argsort(order), -1)
    moved = events._replace(first=place[events.first], second=place[events.second])
    graph = Graph(edges.take(order), moved, factors, earlier.messages)
    graph.pairs[:] = earlier.pairs
    of_ways = graph.propagate(0, 0)[0]
    np.testing.assert_allclose(of_ways[graph.hub_ways], marginals(forests, len(graph.hub_ways)), atol=1e-6)


@pytest.mark.parametrize("name", LOOPS)
def test_propagation_is_close_on_a_loop(name):
    graph, forests = example(name)
    of_ways, _, log_sum = graph.propagate(100, 1e-9)
    assert log_sum == pytest.approx(np.log(sum(forests.values())), abs=0.3)
    np.testing.assert_allclose(of_ways[graph.hub_ways], marginals(forests, len(graph.hub_ways)), atol=0.12)


def swapping(graph, beliefs, chosen, times=1):
    """A function that sweeps some times, and the chances that the sweeps have offered each way."""
    swaps, offered, seeds = Swaps(graph, beliefs), np.zeros(len(beliefs), np.float32), count()
    return lambda: [swaps.sweep(chosen, offered, next(seeds)) for _ in range(times)], offered


def assert_drawn_in_proportion(graph, forests, chosen, sweep, draws=20_000):
    counts = Counter()
    for _ in range(draws):
        sweep()
        counts[chosen.tobytes()] += 1
    drawn = {forest_of(graph, np.frombuffer(ways, np.intc)): count for ways, count in counts.items()}
    assert drawn.keys() <= forests.keys()
    events, total = len(graph.hub_ways), sum(forests.values())
    np.testing.assert_allclose(marginals(drawn, events), marginals(forests, events), atol=0.015)
    expected = np.array(list(forests.values())) * draws / total
    observed, common = np.array([drawn.get(forest, 0) for forest in forests]), expected > 10
    assert np.mean((observed - expected)[common] ** 2 / expected[common]) < 2  # 1, if they were independent


@pytest.mark.parametrize("by_way", [False, True])
@pytest.mark.parametrize("name", [*LOOPS, "join, then fork"])
def test_the_chain_draws_each_forest_as_often_as_its_weight_says(name, by_way):
    graph, forests = example(name)
    of_ways = graph.propagate(3, 0)[0]  # the messages only guide it, so they need not have settled
    chosen = improved(graph)
    nodes, groups = np.tile(np.arange(len(chosen)), 4), np.zeros(len(of_ways), np.int8)
    rates = np.resize([0.1, 0.5], len(chosen))[nodes] if by_way else np.ones(len(nodes))
    chain = Chain(Choices(graph, groups, by_way * (1 - of_ways).astype(np.float32) ** 4 / 2), chosen, 1)
    swap, _ = swapping(graph, of_ways, chosen, by_way)
    assert_drawn_in_proportion(graph, forests, chosen, lambda: (chain.sweep(nodes, rates), swap()))


def test_a_chain_follows_the_factor_on_a_group_of_ways():
    graph, forests = example("swap")
    graph.propagate(3, 0)
    starts, groups = np.flatnonzero(graph.events.event == Event.START), np.zeros(len(graph.ways), np.int8)
    groups[graph.hub_ways[starts]], chosen = 1, improved(graph)
    chain, nodes = (
        Chain(Choices(graph, groups, np.zeros(len(groups), np.float32)), chosen, 1),
        np.arange(16) % 4,
    )
    chain.factors[1] = 3
    shifted = {rows: weight * 3 ** len(rows.intersection(starts)) for rows, weight in forests.items()}
    assert_drawn_in_proportion(graph, shifted, chosen, lambda: chain.sweep(nodes, np.ones(len(nodes))))


def test_swaps_draw_each_way_to_link_three_cells_as_often_as_its_weight_says():
    random = np.random.default_rng(0)
    edges, events = random_events(
        [(a, b) for a in range(6) for b in range(9) if b // 3 == a // 3 + 1], random
    )
    first, last = (
        (events.event == Event.START) & (events.hub < 3),
        (events.event == Event.END) & (events.hub > 5),
    )
    parts = (
        edges,
        events.take((events.kind == ONE) & (first | last | (events.event == Event.LINK))),
        np.ones((KINDS, 9)),
    )
    graph, forests = paired(Graph(*parts)), all_forests(*parts, pair_factor)
    assert len(forests) == 36
    chosen = np.zeros((9, 2), np.intc)
    hubs = graph.hub_ways[list(next(iter(forests)))]
    ways = np.flatnonzero(
        np.isin(range(len(graph.ways)), hubs) | np.isin(graph.edge, graph.edge[hubs][graph.edge[hubs] >= 0])
    )
    chosen[graph.node[ways], graph.outgoing[ways] * 1] = ways
    swap, _ = swapping(graph, np.full(len(graph.ways), 1 / 3), chosen, 4)
    assert_drawn_in_proportion(graph, forests, chosen, swap)


def test_a_swap_too_rare_to_be_drawn_has_its_probability_all_the_same():
    edges, events = random_events(LOOPS["swap"], np.random.default_rng(0))
    events = events.take((events.kind == ONE) & (events.event <= Event.LINK))
    weight = np.where(events.event == Event.LINK, np.array([1, 0.02, 0.05, 1])[events.first], 1e-6)
    graph = Graph(edges, events._replace(weight=weight), np.ones((KINDS, 4)))
    crossed, of_ways = graph.edge == 1, graph.propagate(60, 1e-9)[0]
    assert of_ways[crossed].max() < 1e-6
    swap, offered = swapping(graph, of_ways, improved(graph), 10_000)
    swap()
    assert offered[crossed] / 10_000 == pytest.approx([0.02 * 0.05] * 2, rel=0.15)


@pytest.mark.parametrize("name", SHAPES)
def test_the_reported_choice_is_a_forest(name):
    graph, forests = example(name)
    of_ways = graph.propagate(40, 1e-6)[0]
    assert forest_of(graph, improved(graph)) in forests
    reduced, chosen = best_choice(graph, of_ways)
    numbers = {row: number for number, row in enumerate(zip(*graph.events[:-1], strict=True))}
    taken = reduced.events.take(np.isin(reduced.hub_ways, chosen))
    assert frozenset(numbers[row] for row in zip(*taken[:-1], strict=True)) in forests
