"""Whatever the scene and the model, the result is a valid forest with sound probabilities."""

import numpy as np
import pytest
from filter_scenes import METHODS, as_table, assert_valid_forest, complete
from hypothesis import given, settings
from hypothesis import strategies as st

import rfscell
from rfscell import FilterOptions
from rfscell.core.detections import Detections

EXTREMES = [
    {"detection": {"probability": 1}},
    {"detection": {"probability": 1, "known": False}},
    {"detection": {"probability": 0.05}},
    {"clutter": {"rate": 0}},
    {"clutter": {"known": False, "candidates": 1, "birth": 1, "survival": 0, "detection": 1}},
    {"fate": {"normal": (0, 1, 0), "mitotic": (0, 0.1, 0.9)}},
    {"fate": {"normal": (1, 0, 0), "mitotic": (0, 0, 1), "becomes_mitotic": 0.5}},
    {"limits": {"divisions": False}},
    {"birth": {"rate": 0}},
    {"limits": {"largest_step": 5, "longest_gap": 0}},
    {"birth": {"rate": 0, "initial_count": 0}},
    {"birth": {"kind": "adaptive"}},
    {"measurement": {"sd": 1e-6}},
    {"motion": {"constant_velocity_weight": 1, "acceleration_sd": 1e-6}},
    {"division": {"position_sd": 0.01, "across_bearing": True}},
]
BUDGETS = [
    {},
    {"lag": 1},
    {"group": 1, "lag": 2},
    {"samples": 1, "components": 1, "gaussians": 1, "candidates": 1},
    {"prune": 0.9, "gaussian_prune": 0.9, "tolerance": 0.9, "gate": 0.5},
    {"factored": False, "lag": 2},
    {"factored": False, "lag": None, "samples": 3},
]


def merged(extremes):
    sections = {}
    for extreme in extremes:
        for name, values in extreme.items():
            sections[name] = sections.get(name, {}) | values
    return sections


def assert_sound(frames, model, options):
    table = as_table(frames)
    try:
        # As `Detections`, a table passes the reader with its heaps of rows at one point.
        result = rfscell.track(Detections(table), model=model, filter=options, smooth=False)
    except rfscell.InputError as error:
        if options.method == "ef" and "too large for the exact filter" in str(error):
            return
        raise
    assert_valid_forest(result.tracks, table)
    for name in ("cardinality_distribution", "divisions_distribution"):
        np.testing.assert_allclose(result.tree[name].sum(axis=1), 1, atol=1e-5)
    assert result.detections["clutter_probability"].between(0, 1).all()
    assert np.isfinite(result.tree["intensity/position"]).all()


def check_random_scene(seed, dimension, extremes, method, budget):
    random = np.random.default_rng(seed)
    side = random.choice([1, 4, 12])  # a coarse lattice, so that detections coincide and tie
    frames = [5 * random.integers(side, size=(random.integers(k == 0, 6), dimension)) for k in range(9)]
    frames[0][0, -1] = 1
    frames[-1] = np.zeros((1, dimension))
    model = complete(dimension, field={"upper": (60,) * dimension}, **merged(extremes))
    assert_sound(frames, model, FilterOptions(method=method, **budget))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from([2, 3]),
    st.lists(st.sampled_from(EXTREMES), max_size=4),
    st.sampled_from(METHODS),
    st.sampled_from(BUDGETS),
)
def test_random_scenes_under_extreme_models(seed, dimension, extremes, method, budget):
    check_random_scene(seed, dimension, extremes, method, budget)


@pytest.mark.parametrize("method", METHODS)
def test_hundreds_of_detections_on_one_spot(method):
    assert_sound([np.full((300, 2), 50.0)] * 3, complete(), FilterOptions(method=method))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factored", [True, False])
def test_a_division_that_only_the_marginals_allow(method, factored):
    """Each daughter alone fits a detection, but they lie on the same side of their mother."""
    model = complete(
        detection={"probability": 1},
        clutter={"rate": 0},
        birth={"rate": 0},
        measurement={"sd": 0.1},
        division={"distance": 30, "position_sd": 0.5, "directions": 2},
    )
    frames = [[(100, 100)], [(130, 100), (100, 70)], [(130, 101), (100, 71)]]
    assert_sound(frames, model, FilterOptions(method=method, factored=factored))
