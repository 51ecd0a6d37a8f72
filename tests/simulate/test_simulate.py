"""Simulated movies follow their models: frequencies and moments against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from rfscell import InputError, Model
from rfscell.simulate import Movie, observe, simulate
from rfscell.simulate import truth as lineages

IMMORTAL = {"normal": (0, 1, 0), "mitotic": (0, 1, 0)}
ALWAYS_DIVIDES = {"normal": (0, 0, 1), "mitotic": (0, 0, 1)}


def crowd(dimension=2, frames=2, birth=None, **sections):
    """20,000 cells in a field so wide that none leaves."""
    birth = {"initial_count": 20_000, "rate": 0} | (birth or {})
    return simulate(Model(field={"upper": [1e9] * dimension}, birth=birth, **sections), frames=frames)


def steps(truth, frame=1):
    return (
        truth.pivot(index="id", columns="frame", values=["x", "y"])
        .T.groupby(level=0)
        .diff()
        .xs(frame, level=1)
        .T
    )


@settings(derandomize=True, deadline=None, max_examples=25)
@given(seed=st.integers(0, 2**40), dimension=st.sampled_from([2, 3]), cells=st.integers(0, 6))
def test_truth_is_a_forest_inside_the_field(seed, dimension, cells):
    model = Model(
        field={"lower": [-30] * dimension, "upper": [30] * dimension},
        fate={"normal": (0.1, 0.7, 0.2)},
        birth={"initial_count": cells, "rate": 0.3},
    )
    movie = simulate(model, seed=seed, frames=12)
    truth, axes = movie.truth, list("xyz"[:dimension])
    assert list(truth) == ["frame", "id", "parent", *axes, "mitotic"]
    assert list(movie.detections) == ["frame", *axes]
    assert (truth[axes].abs() <= 30).all(axis=None)
    frames = truth.groupby("id")["frame"].agg(list).to_dict()
    assert list(frames) == list(range(1, len(frames) + 1))
    assert all(lived == list(range(lived[0], lived[-1] + 1)) for lived in frames.values())
    for mother, daughters in truth[truth["parent"] > 0].groupby("parent")["id"]:
        assert [frames[daughter][0] for daughter in set(daughters)] == [frames[mother][-1] + 1] * 2


def test_fates_and_modes_have_the_models_frequencies():
    fate = {"normal": (0.2, 0.7, 0.1), "mitotic": (0.1, 0.3, 0.6)}
    truth = crowd(fate=fate | {"becomes_mitotic": 0.4, "stays_mitotic": 0.7, "born_mitotic": 0.1}).truth
    before, after = (cells.set_index("id") for _, cells in truth.groupby("frame"))
    descendants = before.index.isin(after.index) + 2 * before.index.isin(after["parent"])
    shares = pd.crosstab(before["mitotic"], descendants, normalize="index")
    assert_allclose(shares, list(fate.values()), atol=0.02)
    assert before["mitotic"].mean() == pytest.approx(0.4, abs=0.02)
    assert_allclose(after["mitotic"].groupby(before["mitotic"]).mean(), [0.4, 0.7], atol=0.03)
    assert after.loc[after["parent"] > 0, "mitotic"].mean() == pytest.approx(0.1, abs=0.02)


def test_constant_velocity_keeps_the_velocity():
    motion = {"constant_velocity_weight": 1, "acceleration_sd": (2, 4)}
    truth = crowd(frames=3, fate=IMMORTAL, motion=motion, birth={"velocity_sd": 5}).truth
    assert_allclose(steps(truth).var(), [25 + 4 / 4, 25 + 16 / 4], rtol=0.04)
    assert_allclose((steps(truth, 2) - steps(truth, 1)).var(), [4 / 2, 16 / 2], rtol=0.04)


def test_steps_mix_diffusion_and_jumps():
    motion = {"constant_velocity_weight": 0, "diffusion_sd": 2, "jump_weight": 0.2, "jump_sd": 15}
    along_x = steps(crowd(fate=IMMORTAL, motion=motion).truth)["x"]
    mixture = stats.kstest(along_x, lambda x: 0.8 * stats.norm.cdf(x / 2) + 0.2 * stats.norm.cdf(x / 15))
    assert mixture.pvalue > 0.001


def test_the_users_functions_move_and_measure():
    motion = {"constant_velocity_weight": 1, "function": lambda state: state * [1, 1, 0, 0] + [7, 0, 3, -2]}
    movie = crowd(fate=IMMORTAL, motion=motion, measurement={"function": lambda state: state[:, 2:]})
    assert_allclose(steps(movie.truth).mean(), [7, 0], atol=0.02)
    measured = movie.detections[movie.origin > 0].query("frame == 1")
    assert_allclose(measured[["x", "y"]].mean(), [3, -2], atol=0.1)


@pytest.mark.parametrize("dimension", [2, 3])
def test_daughters_part_evenly_around_their_mother(dimension):
    division = {"distance": 12, "position_sd": 0.5, "directions": 60}
    truth, axes = crowd(dimension, fate=ALWAYS_DIVIDES, division=division).truth, list("xyz"[:dimension])
    mothers, daughters = truth.query("frame == 0").set_index("id")[axes], truth.query("frame == 1")
    offsets = daughters.set_index("parent")[axes].sub(mothers)
    assert_allclose(offsets.groupby(level=0).mean().std(), 0.5 / np.sqrt(2), rtol=0.03)
    assert_allclose(offsets.var(), 12**2 / dimension + 0.5**2, rtol=0.05)


@pytest.mark.parametrize("dimension", [2, 3])
def test_daughters_can_part_across_the_bearing(dimension):
    movie = crowd(
        dimension,
        fate=ALWAYS_DIVIDES,
        division={"across_bearing": True, "position_sd": 1e-6},
        measurement={"function": lambda state: state[:, :dimension]},  # puts the velocity in the truth
    )
    axes, daughters = list("xyz"[:dimension]), movie.truth.query("frame == 1")
    mothers = movie.truth.set_index("id").loc[daughters["parent"]]
    offsets = daughters[axes].to_numpy() - mothers[axes].to_numpy()
    assert_allclose(np.vecdot(offsets, mothers.filter(like="velocity").to_numpy()), 0, atol=1e-3)
    assert_allclose(np.linalg.norm(offsets, axis=1), 10, atol=1e-3)


def test_births_crowd_the_edges():
    birth = {"initial_count": 0, "rate": 5000, "edge_gain": 11, "edge_width": 10}
    born = simulate(Model(birth=birth), frames=2).truth
    # The band at depth d has length 4 (1000 - 2d).
    assert len(born) == pytest.approx(5000 * (1 + 10 * 4 * (1000 * 10 - 2 * 10**2) / 1e6), rel=0.04)
    assert (born[["x", "y"]].sub(500).abs() < 250).all(axis=1).sum() == pytest.approx(5000 / 4, rel=0.1)


def test_static_births_come_from_their_sites():
    sites = [{"position": (200, 300), "probability": 0.8}, {"position": (700, 300), "probability": 0.2}]
    model = Model(birth={"kind": "static", "sites": sites}, fate={"normal": (1, 0, 0), "mitotic": (1, 0, 0)})
    x = simulate(model, frames=500).truth["x"]
    assert_allclose([(abs(x - site) < 50).sum() for site in (200, 700)], [400, 100], atol=30)
    with pytest.raises(InputError, match="birth sites"):
        simulate(model, cells=5)


@pytest.mark.parametrize("known", [True, False])
def test_detections_are_missed_jittered_and_hidden_in_clutter(known):
    detection, clutter = {"probability": 0.7, "known": known}, {"rate": 3000, "known": known}
    movie = crowd(detection=detection, clutter=clutter, measurement={"sd": (1, 3)})
    seen = movie.detections.assign(id=movie.origin).merge(movie.truth, on=["frame", "id"])
    assert not seen.duplicated(["frame", "id"]).any()
    assert len(seen) == np.count_nonzero(movie.origin) == pytest.approx(0.7 * len(movie.truth), rel=0.02)
    assert_allclose([np.std(seen[f"{axis}_x"] - seen[f"{axis}_y"]) for axis in "xy"], [1, 3], rtol=0.02)
    false = movie.detections[movie.origin == 0]
    assert len(false) == pytest.approx(6000, rel=0.05)
    assert stats.kstest(false["y"] / 1e9, "uniform").pvalue > 0.001
    first = movie.origin[movie.detections["frame"] == 0]
    assert abs(stats.spearmanr(first, np.arange(len(first))).statistic) < 0.03


def kinds(movie):
    cells = movie.detections.assign(id=movie.origin).merge(movie.truth, "left", on=["frame", "id"])
    return cells["mitotic"].map({False: "normal", True: "mitotic"}).fillna("clutter")


def test_study_1_has_the_papers_size_and_features():
    assert 9 <= simulate("simulation").truth.groupby("frame").size().max() <= 12
    movie = simulate("simulation", cells=400, frames=30)
    features = movie.detections[["likelihood_normal", "likelihood_mitotic"]].groupby(kinds(movie))
    assert_allclose(features.mean(), [[0.4, 0.1], [0.2, 0.9], [0.9, 0.2]], atol=0.02)
    assert_allclose(features.std(), 0.1, atol=0.015)


def test_study_2_has_the_papers_size_and_true_likelihoods():
    movie = simulate("migration")
    counts = movie.truth.groupby("frame").size()
    assert (len(counts), counts[0]) == (100, 10)
    assert 110 <= counts.max() <= 150
    normal = movie.detections[kinds(movie) == "normal"]
    assert np.log(normal["likelihood_normal"]).mean() == pytest.approx(-stats.norm.entropy(0, 0.1), abs=0.05)


def test_the_steady_population_keeps_its_density_and_rates():
    movie = simulate("steady", cells=900, frames=150)
    assert movie.model.field.upper == pytest.approx((1500, 1500))
    assert_allclose(movie.truth.groupby("frame").size(), 900, rtol=0.06)
    rows = len(movie.truth)
    assert (movie.truth["parent"].nunique() - 1) / rows == pytest.approx(0.02, rel=0.1)
    assert np.sum(movie.origin == 0) / rows == pytest.approx(0.1, rel=0.05)
    assert Model.from_toml(movie.model.to_toml()) == movie.model


def test_a_3d_model_gets_a_3d_field_that_grows_with_the_cells():
    movie = simulate(Model(measurement={"sd": (1, 1, 4)}), cells=160, frames=1)
    assert len(movie.truth) == 160
    assert movie.model.field.upper == pytest.approx((2000, 2000, 2000))


def test_the_seed_decides_the_movie_and_a_shorter_truth_is_its_start():
    first, again, other = (simulate("steady", seed=seed, frames=8) for seed in (3, 3, 4))
    pd.testing.assert_frame_equal(first.detections, again.detections)
    assert not first.truth.equals(other.truth)
    pd.testing.assert_frame_equal(simulate("steady", seed=3, frames=5).truth, first.truth.query("frame < 5"))


def test_new_detections_over_a_truth_from_a_table():
    rows = [(5, 1, 0, 50, 50), (6, 1, 0, 52, 50), (7, 2, 1, 45, 50), (7, 3, 1, 60, 50)]
    truth = pd.DataFrame(rows, columns=["frame", "id", "parent", "x", "y"])
    movie = observe(truth, "simulation", model=Model(detection={"probability": 1}, clutter={"rate": 0}))
    assert movie.truth["mitotic"].tolist() == [False, True, False, False]
    assert movie.detections["frame"].tolist() == [5, 6, 7, 7]
    assert movie.detections["likelihood_mitotic"].idxmax() == 1
    assert not observe(truth, "simulation", seed=1).detections.equals(observe(truth, "simulation").detections)
    with pytest.raises(InputError, match="3D"):
        observe(truth.assign(z=1), "simulation")
    with pytest.raises(InputError, match="columns"):
        observe(truth.drop(columns="id"), "simulation")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "migrations"}, "simulation, migration, steady"),
        ({"frames": 0}, "'frames'"),
        ({"cells": 2.5}, "'cells'"),
        ({"seed": -1}, "'seed'"),
        ({"cells": 10**9}, "fewer"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"scenario": "steady"} | options)


def test_runaway_growth_is_stopped(monkeypatch):
    monkeypatch.setattr(lineages, "MOST_ROWS", 1000)
    with pytest.raises(InputError, match="outgrew"):
        simulate(Model(fate=ALWAYS_DIVIDES))


def test_a_simulation_keeps_its_first_name():
    assert isinstance(simulate("steady", frames=1), Movie)
