"""The filter over whole movies: long ones, resumed ones, and online."""

import numpy as np
import pandas as pd
import pytest
from filter_scenes import METHODS, as_table, assert_valid_forest, complete, run
from numpy.testing import assert_allclose, assert_array_equal

import rfscell
from rfscell import FilterOptions, InputError, metrics
from rfscell.filter import Filter
from rfscell.simulate import simulate

OPTIONS = {
    **{method: FilterOptions(method=method) for method in METHODS},
    "whole field": FilterOptions.whole_field(samples=200, components=200, lag=4),
}
every_filter = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


@pytest.fixture(scope="module")
def movie():
    return simulate("steady", seed=2, cells=15, frames=16)


def frames_of(table):
    return [rows[["x", "y"]].to_numpy().copy() for _, rows in table.groupby("frame")]


def assert_same_result(one, other):
    one, other = one.tree.copy(), other.tree.copy()
    one.attrs = other.attrs = {}
    assert one.equals(other)


@every_filter
def test_a_simulated_movie_is_tracked_well_and_alike_in_any_row_order(movie, options):
    tracks, shuffled = (
        rfscell.track(table, model=movie.model, filter=options, smooth=False, seed=3).tracks
        for table in (movie.detections, movie.detections.sample(frac=1, random_state=0))
    )
    assert_valid_forest(tracks, movie.detections)
    assert metrics.tra(tracks, movie.truth, 10) > 0.85
    pd.testing.assert_frame_equal(tracks.drop(columns="detection"), shuffled.drop(columns="detection"))


def test_the_seed_alone_decides_the_samples(movie):
    frames = frames_of(movie.detections)
    weights = [
        run(movie.model, OPTIONS["whole field"], frames, seed=seed).state()["probability"]
        for seed in (1, 1, 2)
    ]
    assert_array_equal(weights[0], weights[1])
    assert not np.array_equal(weights[0], weights[2])


@every_filter
@pytest.mark.parametrize("pause", [0, 2, 11])
def test_a_restored_filter_continues_bit_for_bit(movie, options, pause):
    model = movie.model.replace(clutter={"known": False, "candidates": 1}, detection={"known": False})
    frames = frames_of(movie.detections)
    resumed = Filter(model, 2, options, 0)
    resumed.restore(run(model, options, frames[:pause]).state())
    for points in frames[pause:]:
        resumed.update(points, np.ones((len(points), 3)))
        resumed.latest()  # looking changes nothing
    straight, resumed = run(model, options, frames).state(), resumed.state()
    for name in straight.keys() - {"nodes", "rows_before"}:
        assert np.array_equal(straight[name], resumed[name]), name


@every_filter
def test_the_tracker_equals_the_batch_filter(movie, options):
    table = movie.detections[movie.detections["frame"] != 5].reset_index(drop=True)
    table[["likelihood_normal", "likelihood_mitotic"]] = np.random.default_rng(0).uniform(
        1, 2, (len(table), 2)
    )
    tracker = rfscell.Tracker(movie.model, filter=options, seed=4)
    for frame in range(16):
        rows = table[table["frame"] == frame].drop(columns="frame")
        cells = tracker.update(rows)
        seen = cells[cells["detection"] >= 0]
        assert_allclose(seen[["x", "y"]], rows.iloc[seen["detection"]][["x", "y"]], atol=2)
        assert seen["detection"].is_unique
        if frame == 8:
            tracker.result()
    batch = rfscell.track(table, model=movie.model, filter=options, smooth=False, seed=4)
    assert_same_result(tracker.result(), batch)


def test_the_tracker_waits_through_empty_frames_and_refuses_bad_ones():
    tracker = rfscell.Tracker(complete())
    assert tracker.update([]).empty
    with pytest.raises(InputError, match="no detections yet"):
        tracker.result()
    assert tracker.update([[10, 10]])["detection"].tolist() == [0]
    for bad in ([1, 2], [[1, 2, 3]], [[np.nan, 1]], [["a", "b"]], [[1, 2], [3]], None):
        with pytest.raises(InputError):
            tracker.update(bad)
    assert tracker.update([[500, 500], [11, 10]])["detection"].tolist() == [1]
    assert tracker.result().tracks["frame"].tolist() == [1, 2]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("step", "gap"), [(4, 0), (3, 1)])
def test_no_link_breaks_the_limits(movie, method, step, gap):
    def extremes(model):
        posterior = run(model, FilterOptions(method=method), frames_of(table)).posterior()
        source, target, _ = posterior.links
        moves = table[["frame", "x", "y"]].to_numpy()[target] - table[["frame", "x", "y"]].to_numpy()[source]
        return (np.hypot(*moves[:, 1:].T) / moves[:, 0]).max(), moves[:, 0].max() - 1

    table = movie.detections
    assert np.greater(extremes(movie.model), (step, gap)).all()
    fastest, longest = extremes(movie.model.replace(limits={"largest_step": step, "longest_gap": gap}))
    assert 0.95 * step < fastest <= step
    assert longest == gap


def test_a_tracker_that_failed_within_a_frame_refuses_to_go_on():
    tracker = rfscell.Tracker(complete(motion={"function": lambda states: states * np.nan}))
    tracker.update([[10, 10]])
    with pytest.raises(InputError, match="not finite"):
        tracker.update([[10, 10], [20, 10], [0, 10]])
    for call in (tracker.result, lambda: tracker.update([[10, 10]])):
        with pytest.raises(InputError, match="part-way through frame 1"):
            call()


def test_densities_stay_sound_and_small_over_thousands_of_frames():
    model = complete(field={"lower": (1e6, 1e6), "upper": (1e6 + 500, 1e6 + 500)}, detection={"known": False})
    angle = np.arange(3000) / 50
    path = 1e6 + 250 + 100 * np.column_stack([np.cos(angle), np.sin(angle)])
    online = run(model, FilterOptions(), (path + np.random.default_rng(0).normal(size=path.shape))[:, None])
    state, steps = online.state(), online.posterior().steps
    covariances = state["pool"][:, 5:].reshape(-1, 4, 4)
    assert_array_equal(covariances, covariances.mT)
    assert np.linalg.eigvalsh(covariances).min() > 0.01
    assert max(len(state[name]) for name in ("nodes", "pool", "probability")) < 500
    assert_array_equal(steps.previous, np.arange(3000) - 1)
    assert np.abs(steps.state[:, :2] - path).max() < 5


def test_a_lineage_of_great_depth_costs_no_more_than_a_shallow_one():
    """In every other frame the cell divides, and its second daughter dies."""
    model = complete(
        fate={"normal": (0.3, 0.4, 0.3), "becomes_mitotic": 0, "born_mitotic": 0},
        motion={"constant_velocity_weight": 0, "diffusion_sd": 0.5},
        measurement={"sd": 0.3},
        division={"directions": 1, "position_sd": 0.5},
        detection={"probability": 0.999},
    )
    frames = [[(10 * k, 0)] if k == 0 else [(10 * k, 0), (10 * k - 20, 0)] for k in range(200)]
    shallow, deep = (run(model, FilterOptions(), frames[:count]) for count in (20, 200))
    assert deep.state()["cells"].nbytes == shallow.state()["cells"].nbytes
    assert deep.log["labels"].nbytes < 11 * shallow.log["labels"].nbytes
    assert rfscell.track(as_table(frames), model=model, smooth=False).lineage["generation"].max() == 199


def test_the_exact_filter_refuses_a_family_that_outgrows_it():
    model = complete(fate={"normal": (0, 0, 1), "mitotic": (0, 0, 1)}, detection={"probability": 0.01})
    with pytest.raises(InputError, match=r"too large for the exact filter.*'ua' or 'pa'"):
        run(model.replace(birth={"initial_count": 1e4}), FilterOptions(method="ef"), [[(50, 50)], *[[]] * 6])


@pytest.mark.parametrize("method", METHODS)
def test_a_jolt_of_the_stage_moves_every_density(method):
    model, shift = complete(), np.array([300.0, -200])
    frames = [[(500, 500)], [(490, 500), (510, 501)], [(488, 502), (511, 500)]]
    still, jolted = (run(model, FilterOptions(method=method), frames[:count]) for count in (3, 2))
    jolted.update(frames[2] + shift, np.ones((2, 3)), shift)
    assert_allclose(jolted.latest()["state"][:, :2] - shift, still.latest()["state"][:, :2], atol=1e-3)


@pytest.mark.parametrize("factored", [True, False])
def test_generators_find_the_clutter_rate_and_survive_a_burst(factored):
    random, model = np.random.default_rng(0), complete(clutter={"known": False}, birth={"initial_count": 0.1})
    counts = [*[60] * 10, 700, 0, *[60] * 10]
    options = FilterOptions() if factored else OPTIONS["whole field"]
    online = run(model, options, [random.uniform(0, 1000, (count, 2)) for count in counts])
    assert_allclose(online.posterior().clutter_count[-5:], 60, rtol=0.1)
