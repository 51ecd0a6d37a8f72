"""The block Gibbs sampler, the enumeration and belief propagation, against listing every map."""

import pickle
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from rfscell._ext.beliefs import option_probabilities
from rfscell._ext.children import draw_children
from rfscell._ext.gibbs import Table, is_positive_one_to_one, sample_maps
from rfscell._ext.rows import unique_rows

quick = settings(derandomize=True, deadline=None, max_examples=60)


class Problem:
    """Rows of options, each (first detection, second detection, weight)."""

    def __init__(self, rows, detections):
        self.start = np.cumsum([0, *map(len, rows)])
        first, second, self.weight = map(
            np.array, zip(*(option for row in rows for option in row), strict=True)
        )
        self.claims = np.column_stack([first, second])
        self.table = Table(self.start, first, second, self.weight, detections)

    def is_valid(self, chosen):
        used = [j for j in self.claims[list(chosen)].ravel() if j >= 0]
        return len(used) == len(set(used))

    def distribution(self):
        maps = filter(self.is_valid, product(*(range(*ends) for ends in pairwise(self.start))))
        weights = {chosen: self.weight[list(chosen)].prod() for chosen in maps}
        total = sum(weights.values())
        return {chosen: weight / total for chosen, weight in weights.items()}

    def children(self, samples, log_floor):
        count = len(self.start) - 1
        parent = (np.arange(count, dtype=np.intc), np.array([count], np.intc), np.zeros(1))
        items, _, log_weight = draw_children(self.table, parent, np.array([samples], np.intc), 0, log_floor)
        return [tuple(row) for row in items.reshape(-1, count).tolist()], np.exp(log_weight)


def dividing_cells(cells, detections, miss, seed=0):
    random = np.random.default_rng(seed)
    pairs = [(a, b) for a in range(detections) for b in range(detections) if a != b]
    rows = [
        [(-1, -1, miss)]
        + [(j, -1, random.uniform(0.3, 1)) for j in range(detections)]
        + [(a, b, random.uniform(0, 0.1)) for a, b in pairs]
        for _ in range(cells)
    ]
    return Problem(rows, detections)


@pytest.mark.parametrize(("cells", "detections"), [(2, 2), (3, 3), (2, 4), (4, 3)])
@pytest.mark.parametrize("miss", [0.3, 1e-9])
def test_frequencies_match_the_distribution(cells, detections, miss):
    problem = dividing_cells(cells, detections, miss)
    expected = problem.distribution()
    maps, counts = np.unique(sample_maps(problem.table, 30_000, 1, 3), axis=0, return_counts=True)
    found = dict(zip(map(tuple, maps.tolist()), counts / counts.sum(), strict=True))
    assert found.keys() <= expected.keys()
    for chosen, probability in expected.items():
        assert abs(found.get(chosen, 0) - probability) < 5 * np.sqrt(probability / 30_000) + 1e-4


def test_every_sample_of_a_crowded_problem_is_positive_one_to_one():
    problem = dividing_cells(30, 12, 0.01)
    maps = sample_maps(problem.table, 300, 0)
    assert all(map(problem.is_valid, maps))
    assert ((problem.start[:-1] <= maps) & (maps < problem.start[1:])).all()
    assert is_positive_one_to_one(problem.claims[maps] + 1).all()


def test_the_seed_decides_the_samples_also_after_pickling():
    table = dividing_cells(3, 3, 0.1).table
    assert (sample_maps(table, 50, 7) == sample_maps(pickle.loads(pickle.dumps(table)), 50, 7)).all()
    assert (sample_maps(table, 50, 7) != sample_maps(table, 50, 8)).any()


@quick
@given(st.lists(st.lists(st.integers(-1, 9), min_size=6, max_size=6), min_size=1))
def test_the_check_on_whole_maps(maps):
    used = [[j for j in entries if j > 0] for entries in maps]
    expected = [len(set(detections)) == len(detections) for detections in used]
    assert is_positive_one_to_one(np.reshape(maps, (-1, 2, 3))).tolist() == expected


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ([(-1, -1, 1), (2, -1, 1)], "does not exist"),
        ([(-1, -1, 1), (0, 0, 1)], "twice"),
        ([(-1, -1, 1), (0, -1, np.nan)], "finite"),
        ([(-1, -1, 0), (0, -1, 1)], "claims nothing"),
    ],
)
def test_faulty_weights_are_refused(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        Problem([options], 2)


@pytest.mark.parametrize("floor", [1e-12, 1e-2])
def test_few_children_are_listed_in_full_down_to_the_floor(floor):
    problem = dividing_cells(3, 3, 0.1)
    exact = problem.distribution()
    children, weights = problem.children(1000, np.log(floor))
    assert set(children) == {chosen for chosen, p in exact.items() if p >= floor * max(exact.values())}
    assert_allclose(weights / weights[0], [exact[chosen] / max(exact.values()) for chosen in children])


def test_many_children_are_sampled_once_each_with_their_true_weights():
    problem = dividing_cells(12, 8, 0.1)
    children, weights = problem.children(200, -np.inf)
    assert 100 < len(set(children)) == len(children) <= 200
    assert all(map(problem.is_valid, children))
    assert_allclose(weights, problem.weight[children].prod(axis=1))


def test_an_abandoned_listing_leaves_the_samples_their_place():
    indifferent = [[(-1, -1, 1), (-1, -1, 1)]] * 20
    # The listing soon finds the best way to share two detections; the one sample, which is greedy, does not.
    rivals = [[(-1, -1, 1), (0, -1, 1e9), (0, 1, 1e10)], [(-1, -1, 1), (1, -1, 1e7)]]
    problem = Problem(indifferent + rivals, 2)
    children, _ = problem.children(1, np.log(1e-2))
    assert len(children) == 1
    assert problem.is_valid(children[0])


@quick
@given(st.lists(st.tuples(st.lists(st.integers(0, 2), max_size=3), st.floats(-5, 5))), st.booleans())
def test_duplicates_are_removed_in_order(rows, add):
    expected = {}
    for items, weight in rows:
        before = expected.get(tuple(items))
        expected[tuple(items)] = weight if before is None else before + weight if add else before
    arrays = (
        np.array([item for items, _ in rows for item in items], np.intc),
        np.cumsum([len(items) for items, _ in rows], dtype=np.intc),
        np.array([weight for _, weight in rows], float),
    )
    items, ends, weights = unique_rows(arrays, add)
    assert [tuple(row) for row in np.split(items, ends)[:-1]] == list(expected)
    assert_allclose(weights, list(expected.values()), atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_beliefs_are_exact_on_trees_up_to_their_stopping_rule(seed):
    random, rows, detections = np.random.default_rng(seed), [], 1
    for _ in range(4):  # each row shares one detection with the tree so far, and brings a new one
        old, new, weights = random.integers(detections), detections, random.lognormal(0, 2, 4)
        rows.append(list(zip([-1, old, new, old], [-1, -1, -1, new], weights, strict=True)))
        detections += 1
    problem = Problem(rows, detections)
    expected = np.zeros(len(problem.weight))
    for chosen, probability in problem.distribution().items():
        expected[list(chosen)] += probability
    assert_allclose(option_probabilities(problem.table, 50), expected, rtol=0.02)
