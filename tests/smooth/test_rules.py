"""Corrections and limits hold in the tracks, in the candidate links and in the samples."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from walkers import assert_valid_forest, joined, links_of, path, walkers

from rfscell import InputError, track
from rfscell.simulate import simulate

CELLS = 6
TABLE = joined(walkers(CELLS, frames=20), path(-1, [5], 500.0, 500.0))
STRAY = len(TABLE) - 1


def row(frame, cell):
    return frame * CELLS + cell


def corrected(pins=(), forbidden=(), **options):
    actions = [(*link, "pin") for link in pins] + [(*link, "forbid") for link in forbidden]
    return track(TABLE, corrections=pd.DataFrame(actions, columns=["source", "target", "action"]), **options)


def forests(result):
    """The links of the reported forest and of a few samples."""
    assert_valid_forest(result.tracks)
    samples = (sample.assign(detected=True) for sample in islice(result.samples(), 0, None, 34))
    return [links_of(tracks) for tracks in (result.tracks, *samples)]


def candidates(result):
    return result.links.set_index(["source", "target"])["probability"]


@pytest.mark.parametrize(
    ("pins", "options"),
    [
        pytest.param([(row(3, 0), row(4, 5))], {}, id="far"),
        pytest.param([(row(0, 0), row(19, 5))], {}, id="long gap"),
        pytest.param([(row(3, 0), row(4, 0)), (row(3, 0), row(6, 1))], {}, id="division"),
        pytest.param([(row(4, 2), STRAY), (STRAY, row(6, 2))], {}, id="clutter"),
        pytest.param([(row(3, 0), row(8, 5))], {"largest_step": 10, "longest_gap": 0}, id="beyond limits"),
    ],
)
def test_pinned_links_are_certain(pins, options):
    result = corrected(pins, **options)
    assert all(set(pins) <= links for links in forests(result))
    assert candidates(result)[pins].tolist() == pytest.approx([1] * len(pins), abs=1e-3)


def test_forbidden_links_are_impossible():
    forbidden = [(row(frame, 1), row(frame + 1, 1)) for frame in (0, 7, 18)]
    assert set(forbidden) <= links_of(track(TABLE).tracks)
    result = corrected(forbidden=forbidden)
    assert not any(set(forbidden) & links for links in [*forests(result), set(candidates(result).index)])


@pytest.mark.parametrize(
    ("pins", "options", "problem"),
    [
        ([(0, STRAY + 1)], {}, "does not have"),
        ([(6, 0)], {}, "later frame"),
        ([(0, 6), (1, 6)], {}, "second pinned source"),
        ([(0, 6), (0, 7), (0, 8)], {}, "third pinned target"),
        ([(0, 6)], {"forbidden": [(0, 6)]}, "pinned and forbidden"),
        ([(0, 6), (0, 7)], {"divisions": False}, "switched off"),
        ([(0, 6)], {"smooth": False}, "need the smoother"),
    ],
)
def test_corrections_that_cannot_hold_are_refused(pins, options, problem):
    with pytest.raises(InputError, match=problem):
        corrected(pins, **options)


def excess(table, links, largest_step=np.inf, longest_gap=np.inf, divisions=True):
    """How many links break the limits."""
    source, target = np.array(list(links)).T
    moves = table.iloc[target].reset_index(drop=True) - table.iloc[source].reset_index(drop=True)
    too_far = np.hypot(moves["x"], moves["y"]) > largest_step * moves["frame"]
    parting = pd.Series(source).duplicated() & (not divisions)
    return (too_far | (moves["frame"] > longest_gap + 1) | parting).sum()


@pytest.mark.parametrize(
    "limit", [{"largest_step": 6}, {"longest_gap": 0}, {"longest_gap": 1}, {"divisions": False}], ids=str
)
def test_limits_are_kept(limit):
    table = simulate("migration", seed=0, frames=25).detections
    assert excess(table, links_of(track(table).tracks), **limit)
    assert not any(excess(table, links, **limit) for links in forests(track(table, **limit)))
