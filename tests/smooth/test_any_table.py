"""Degenerate tables and extreme models give a valid forest, without a warning."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from walkers import assert_valid_forest, identities_hold, joined, walkers

from rfscell import Model, track
from rfscell.core.detections import Detections

CELLS = walkers(9, 10)
ROWS, RANDOM = np.arange(len(CELLS)), np.random.default_rng(0)
LIKELIHOODS = ["likelihood_normal", "likelihood_mitotic", "likelihood_clutter"]

# As `Detections`, a table passes the reader with its duplicates and its steps between frames.
ODD_TABLES = {
    "one row": CELLS[:1],
    "one frame": CELLS[:9],
    "identical points": Detections(CELLS.assign(x=3.0, y=3.0)),
    "collinear": CELLS.assign(y=0.0),
    "a distant outlier": CELLS.assign(x=np.where(ROWS == 40, 1e9, CELLS["x"])),
    "500 empty frames": CELLS.assign(frame=CELLS["frame"] + 500 * (CELLS["frame"] > 4)),
    "pure clutter": CELLS.assign(x=RANDOM.random(len(ROWS)), y=RANDOM.random(len(ROWS))),
    "steps as long as the spacing": walkers(9, 8, spacing=10, step=10),
    "certain likelihoods": CELLS.assign(**dict(zip(LIKELIHOODS, np.eye(3)[ROWS % 3].T, strict=True))),
    "all called clutter": CELLS.assign(**dict(zip(LIKELIHOODS, (0, 0, 1), strict=True))),
}
CLEAR_TABLES = {
    "two frames": CELLS[:18],
    "still": walkers(9, 8, step=0),
    "on a pixel grid": walkers(9, 8, step=0.4).round(),
    "every tenth frame": Detections(CELLS.assign(frame=10 * CELLS["frame"])),
    "two planes": CELLS.assign(z=CELLS["cell"] % 2),
    "constant features": CELLS.assign(area=0, intensity=5.0),
    "one known value": CELLS.assign(area=np.where(ROWS == 0, 3.0, np.nan)),
    "negative features": CELLS.assign(area=-1 - CELLS["cell"], intensity=CELLS["cell"] - 4),
    "vast features": CELLS.assign(intensity=1e25 * (CELLS["x"] - 50)),
}
EXTREMES = {
    "no misses": {"detection": {"probability": 1}},
    "no clutter": {"clutter": {"rate": 0}},
    "no deaths": {"fate": {"normal": (0, 1, 0), "mitotic": (0, 0, 1)}},
    "no births": {"birth": {"rate": 0}},
    "static births": {"birth": {"kind": "static", "sites": [{"position": (5, 5), "probability": 0.1}]}},
    "functions": {"motion": {"function": np.copy}, "measurement": {"function": lambda state: state[:, :2]}},
}


def assert_sound(result):
    if len(result.tracks):
        assert_valid_forest(result.tracks)
    assert result.links["probability"].between(0, 1).all()
    assert np.isfinite(result.statistics["cardinality_std"]).all()


@pytest.mark.parametrize("name", ODD_TABLES)
def test_an_odd_table_gives_a_forest(name):
    assert_sound(track(ODD_TABLES[name]))


@pytest.mark.parametrize("name", CLEAR_TABLES)
def test_an_odd_table_of_distinct_cells_gives_their_tracks(name):
    result = track(CLEAR_TABLES[name])
    assert_sound(result)
    assert identities_hold(result.tracks)
    assert result.tracks["detected"].sum() == len(result.detections)


@pytest.mark.parametrize("name", EXTREMES)
def test_an_extreme_model_bridges_an_empty_frame(name):
    result = track(CELLS[CELLS["frame"] != 4], model=Model(**EXTREMES[name]).completed())
    assert_sound(result)
    assert identities_hold(result.tracks)
    assert len(result.tracks) == len(CELLS)


@pytest.mark.parametrize("offset", [0, 1, 3])
def test_cells_that_are_now_and_then_detected_twice_keep_their_tracks(offset):
    cells = walkers(16, 15)
    twins = cells.sample(frac=0.15, random_state=0)
    tracks = track(joined(cells, twins.assign(x=twins["x"] + offset))).tracks
    assert tracks["id"].nunique() <= 18


@pytest.mark.parametrize("offset", [0, 1])
def test_cells_that_travel_in_close_pairs_are_neither_clutter_nor_mothers(offset):
    tracks = track(joined(CELLS, CELLS.assign(x=CELLS["x"] + offset))).tracks
    assert tracks["detected"].sum() >= len(CELLS)
    assert tracks["id"].nunique() < 27


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(0, 5)] * 4), min_size=1, max_size=25), st.sampled_from(["z", "area"]))
def test_any_small_table_gives_a_forest(rows, last_column):
    assert_sound(track(pd.DataFrame(rows, columns=["frame", "x", "y", last_column])))
