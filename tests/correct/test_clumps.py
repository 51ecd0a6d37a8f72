"""Verdicts on who is who after a clump."""

import numpy as np
import pandas as pd
import pytest
from corrected import assert_consistent, table
from walkers import joined, links_of, path, walkers

import rfscell

FRAMES = np.arange(24)
MERGED = (FRAMES >= 9) & (FRAMES < 14)


@pytest.fixture(scope="module")
def touching():
    """Two cells that come near, share a detection, and part on the sides on which they came."""
    noise = np.random.default_rng(0).normal(0, 0.4, (4, len(FRAMES)))
    apart = 4 + 1.2 * np.maximum(np.abs(FRAMES - 11) - 2, 0)
    cells = [
        path(name, FRAMES, 300 + side * apart + noise[k], 300 + noise[k + 2])[~MERGED].assign(area=100.0)
        for k, (name, side) in enumerate([(-1, -1), (-2, 1)])
    ]
    clump = path(-3, FRAMES[MERGED], 300.0, 300.0).assign(area=200.0)
    movie = joined(*cells, clump, walkers(6, len(FRAMES), step=0.8).assign(area=100.0))
    movie["area"] *= np.random.default_rng(1).lognormal(0, 0.03, len(movie))
    two = table(*((row, -1, "two") for row in movie.index[movie["cell"] == -3]))
    row = pd.Series(movie.index, pd.MultiIndex.from_frame(movie[["cell", "frame"]]))
    ends = (row[-1, 8], row[-1, 14]), (row[-2, 8], row[-2, 14])
    result = rfscell.track(movie, corrections=two)
    assert set(ends) <= links_of(result.tracks)
    return movie, result, ends


@pytest.mark.parametrize("action", ["forbid", "pin"])
def test_a_verdict_exchanges_the_cells_of_a_clump(touching, action):
    _, result, ((a, b), (c, d)) = touching
    fixed = result.correct(table((a, b if action == "forbid" else d, action)))
    assert_consistent(fixed)
    assert links_of(fixed.tracks) - links_of(result.tracks) == {(a, d), (c, b)}
    assert fixed.detections["cells"].equals(result.detections["cells"])


def test_confirming_a_link_through_a_clump_changes_nothing(touching):
    _, result, (link, _) = touching
    fixed = result.correct(table((*link, "pin")))
    assert_consistent(fixed)
    assert fixed.changes.empty
    assert not fixed.questions["source"].eq(link[0]).any()


@pytest.mark.parametrize("action", ["forbid", "pin"])
def test_a_whole_run_exchanges_them_too(touching, action):
    movie, result, ((a, b), (c, d)) = touching
    verdicts = table(
        *result.tree.attrs["options"]["corrections"], (a, b if action == "forbid" else d, action)
    )
    again = rfscell.track(movie, model=result.model, corrections=verdicts)
    assert_consistent(again)
    assert {(a, d), (c, b)} <= links_of(again.tracks)
    assert again.tracks["detected"].sum() + 2 * MERGED.sum() == len(again.tracks)


def test_where_neither_cell_may_be_the_one_a_track_starts(touching):
    _, result, ((a, b), (c, _)) = touching
    fixed = result.correct(table((a, b, "forbid"), (c, b, "forbid")))
    assert_consistent(fixed)
    assert b not in fixed.review["target"].tolist()
