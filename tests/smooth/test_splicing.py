"""Two forests that overlap in time become one."""

import numpy as np
import pytest

from rfscell.smooth.splicing import splice

WIDTH, FRAMES, OVERLAP = 12, 14, 10
FRAME = np.repeat(np.arange(FRAMES), WIDTH)
COUNT, SHARED = len(FRAME), OVERLAP * WIDTH
TIME = FRAME[:SHARED] - OVERLAP // 2
STRAIGHT = np.maximum(np.arange(COUNT) - WIDTH, -1)


def disturbed(random, doubt):
    """Straight tracks, in which some detections are false, start anew or take another cell's predecessor."""
    forest, children = np.full(COUNT, -1), np.zeros(COUNT, int)
    for node in range(COUNT):
        source = STRAIGHT[node]
        if random.random() < doubt:
            source = random.choice([-2, -1, *np.flatnonzero((FRAME[node] - FRAME - 1) // 2 == 0)[::5]])
        if source >= 0 and (forest[source] < -1 or children[source] == 2):
            source = -1
        forest[node] = source
        children[source] += source >= 0
    return forest


def children_of(forest, node):
    return set(np.flatnonzero(forest == node))


@pytest.mark.parametrize("doubt", [0.03, 0.1, 0.6])
def test_each_detection_keeps_the_predecessor_and_the_successors_of_one_forest(doubt):
    random = np.random.default_rng(0)
    for _ in range(20):
        early, late = disturbed(random, doubt)[:SHARED], disturbed(random, doubt)
        joined, from_late = splice(early, late, TIME)
        np.testing.assert_array_equal(joined, np.r_[np.where(from_late, late[:SHARED], early), late[SHARED:]])
        for node in range(SHARED):
            assert children_of(joined, node) in (children_of(early, node), children_of(late, node))
        assert (joined[joined[joined >= 0]] >= -1).all()


def test_each_forest_decides_the_side_away_from_its_end():
    early, late = STRAIGHT[:SHARED].copy(), STRAIGHT.copy()
    early[:WIDTH] = COUNT
    for forest, frame, cell in ((early, 2, 0), (early, 8, 2), (late, 2, 4), (late, 8, 6)):
        node = frame * WIDTH + cell
        forest[[node, node + 1]] = forest[[node + 1, node]]
    joined, _ = splice(early, late, TIME)
    np.testing.assert_array_equal(joined, np.r_[early[: 5 * WIDTH], late[5 * WIDTH :]])


@pytest.mark.parametrize("doubt", [0.6, 0.95])
def test_a_disagreement_that_spans_the_overlap_still_leaves_a_forest(doubt):
    random = np.random.default_rng(1)
    for _ in range(20):
        early, late = disturbed(random, doubt)[:SHARED], disturbed(random, doubt)
        early[:WIDTH] = COUNT
        joined, _ = splice(early, late, TIME)
        sources = joined[(joined >= 0) & (joined < COUNT)]
        assert (joined[:WIDTH] == COUNT).all()
        assert (joined[sources] >= -1).all()
        assert np.bincount(sources).max() <= 2
