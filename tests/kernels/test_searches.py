"""The kernels that find and weigh the smoother's candidates, against plain NumPy."""

from itertools import combinations, product

import numpy as np
import pytest
from rfscell._ext.candidates import Frames, best_pairs
from rfscell._ext.misses import birth_weights
from rfscell._ext.steps import look_up, tabled_squares


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_nearest_points_are_those_of_the_frame(dimension):
    random, starts = np.random.default_rng(0), np.array([0, 40, 43, 100])
    points, centres = random.random((100, dimension)), random.random((50, dimension))
    frames, expected = random.integers(3, size=50), set()
    for row, frame in enumerate(frames):
        own = np.arange(*starts[frame : frame + 2])
        distance = np.linalg.norm(points[own] - centres[row], axis=1)
        expected |= {(row, own[rank]) for rank in np.argsort(distance)[:5]}
    assert set(zip(*Frames(points, starts).nearest(centres, frames, 5), strict=True)) == expected


def test_the_best_pairs_are_those_of_the_highest_scores_that_reach_the_least_product():
    random = np.random.default_rng(0)
    hub, score, least = random.integers(30, size=150), random.random(150), random.random(30) / 2
    expected = {
        (one, other)
        for node in range(30)
        for one, other in combinations(
            sorted(np.flatnonzero(hub == node), key=lambda row: -score[row])[:4], 2
        )
        if score[one] * score[other] >= least[node]
    }
    assert set(zip(*best_pairs(hub, score, least, 4), strict=True)) == expected


def test_a_table_is_read_next_to_the_squared_length_and_at_its_ends_beyond_them():
    table = tabled_squares().astype(np.float32)
    square = np.geomspace(table[0], table[-1], 5000, dtype=float)
    np.testing.assert_allclose(look_up(table, square), square, rtol=0.02)
    assert look_up(table, np.array([0, 1e300, np.inf])).tolist() == [table[0], table[-1], table[-1]]


def test_a_division_among_misses_is_summed_over_the_frames_in_which_it_may_lie():
    random, runs = np.random.default_rng(0), np.array(list(product(range(4), repeat=2))).T.copy()
    (unseen, reappears), (at_once, when_missed, dark) = random.random((2, 6, 4)), random.random((3, 16))
    given = np.ones(16, np.int64), runs, at_once, when_missed, dark, unseen, reappears
    expected = np.zeros((16, 4))
    for row, (one, other) in enumerate(runs.T):
        wait = np.arange(min(one, other) + 1)
        mother = np.where(wait, when_missed[row] * unseen[1, wait], at_once[row])
        daughters = reappears[1 + wait, one - wait] * reappears[1 + wait, other - wait]
        expected[row, wait] = mother * daughters + dark[row] / (one + 1)
    np.testing.assert_allclose(birth_weights(*given, 4), expected)
    np.testing.assert_allclose(birth_weights(*given, 2)[:, 1], expected[:, 1:].sum(axis=1))
