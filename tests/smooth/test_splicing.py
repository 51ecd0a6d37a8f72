"""Two forests that overlap in time or in space become one."""

import numpy as np
import pytest

from rfscell.smooth.splicing import Seam

WIDTH, FRAMES = 12, 14
FRAME, PLACE = np.divmod(np.arange(FRAMES * WIDTH), WIDTH)
COUNT = len(FRAME)
STRAIGHT = np.maximum(np.arange(COUNT) - WIDTH, -1)
ACROSS = {"time": (FRAME - 6.5) / 5, "space": (PLACE - 5.5) / 4}  # from the cut, in margins


def disturbed(random, doubt):
    """Straight tracks, in which some detections are false, start anew or take another cell's predecessor."""
    forest, children = np.full(COUNT, -1), np.zeros(COUNT, int)
    for node in range(COUNT):
        source = STRAIGHT[node]
        if random.random() < doubt:
            near = ((FRAME[node] - FRAME - 1) // 2 == 0) & (abs(PLACE[node] - PLACE) < 2)
            source = random.choice([-2, -1, *np.flatnonzero(near)])
        if source >= 0 and (forest[source] < -1 or children[source] == 2):
            source = -1
        forest[node] = source
        children[source] += source >= 0
    return forest


def seen_from(side, forest):
    """What a part knows: nothing of the nodes beyond its margin, nor of links from them."""
    return np.where(side > 1, -9, np.where((forest >= 0) & (side[forest.clip(0)] > 1), -1, forest))


def links_of(forest):
    return np.array([forest[forest >= 0], np.flatnonzero(forest >= 0)])


def joined_across(side, one, other):
    """The joined forest, and the two as their parts see them."""
    one, other, nodes = seen_from(side, one), seen_from(-side, other), np.flatnonzero(side >= -1)
    nearest, joined = np.where(side > 1, np.inf, side.clip(0)), one.copy()
    seam = Seam(nodes, (-side).clip(0)[nodes], links_of(other), nearest, links_of(one))
    follows = seam.splice(joined, other[nodes])
    np.testing.assert_array_equal(
        joined[seam.shared], np.where(follows, other[seam.shared], one[seam.shared])
    )
    return joined, one, other


def children_of(forest, node):
    return set(np.flatnonzero(forest == node))


@pytest.mark.parametrize("cut", ACROSS)
@pytest.mark.parametrize("doubt", [0.03, 0.1, 0.3])
def test_each_detection_keeps_the_predecessor_and_the_successors_of_one_forest(doubt, cut):
    random = np.random.default_rng(0)
    for _ in range(20):
        joined, one, other = joined_across(ACROSS[cut], disturbed(random, doubt), disturbed(random, doubt))
        assert ((joined == one) | (joined == other)).all()
        for node in range(COUNT):
            assert children_of(joined, node) in (children_of(one, node), children_of(other, node))
        assert (joined[joined[joined >= 0]] >= -1).all()


@pytest.mark.parametrize("cut", ACROSS)
def test_parts_that_agree_give_the_forest_whole(cut):
    forest = disturbed(np.random.default_rng(0), 0.8)
    np.testing.assert_array_equal(joined_across(ACROSS[cut], forest, forest)[0], forest)


@pytest.mark.parametrize("cut", ACROSS)
def test_each_forest_decides_the_side_away_from_its_end(cut):
    one, other = STRAIGHT.copy(), STRAIGHT.copy()
    for forest, frame, cell in ((one, 4, 2), (one, 9, 8), (other, 5, 4), (other, 10, 6)):
        node = frame * WIDTH + cell
        forest[[node, node + 1]] = forest[[node + 1, node]]
    joined, *_ = joined_across(ACROSS[cut], one, other)
    np.testing.assert_array_equal(joined, np.where(ACROSS[cut] < 0, one, other))


@pytest.mark.parametrize("cut", ACROSS)
def test_a_disagreement_that_spans_the_overlap_still_leaves_a_forest(cut):
    random, torn = np.random.default_rng(1), 0
    for _ in range(30):
        joined, one, other = joined_across(3 * ACROSS[cut], disturbed(random, 0.9), disturbed(random, 0.9))
        torn += np.count_nonzero((joined != one) & (joined != other))
        assert (joined[joined[joined >= 0]] >= -1).all()
        for node in range(COUNT):
            assert any(children_of(joined, node) <= children_of(forest, node) for forest in (one, other))
    assert torn
