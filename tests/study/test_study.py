"""A study's store holds what tracking and scoring each trial by hand would give."""

import numpy as np
import pytest
import xarray as xr
from command_line import assert_same, rfscell_run, stop_after

import rfscell
from rfscell import InputError, metrics
from rfscell.result import dataset_to_table
from rfscell.simulate import observe, simulate
from rfscell.study import paired_difference, summarise
from rfscell.study import run as study_run
from rfscell.study import store as study_store

SMALL = {"frames": 8, "filters": ["pa", "ua"], "sweep": {"clutter.rate": [2, 40]}}
TINY = {"frames": 5, "trials": 4}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.zarr"
    rfscell.run_study("simulation", path, trials=3, **SMALL)
    return xr.open_datatree(path, engine="zarr").load()


@pytest.fixture
def made(monkeypatch):
    """The trials that were really run, one at a time."""
    trials, run_trial = [], study_run.run_trial
    monkeypatch.setattr("rfscell.runner.parallel._MOST_THREADS", 1)
    monkeypatch.setattr(
        study_run, "run_trial", lambda design, run: trials.append(run[0]) or run_trial(design, run)
    )
    return trials


def test_a_run_equals_the_same_trial_by_hand(study):
    movie = simulate("simulation", frames=8)
    model = movie.model.replace(clutter={"rate": 40})
    seed = int(np.random.SeedSequence([0, 2]).generate_state(1, np.uint64)[0] >> 1)
    seen = observe(movie.truth, "simulation", seed=seed, model=model)
    result = rfscell.track(seen.detections, model=model, filter="ua", smooth=False, seed=seed)
    run = study.to_dataset().sel(trial=2, clutter_rate=40, filter="ua")
    assert run["tra"] == metrics.tra(result.tracks, movie.truth, 25)
    np.testing.assert_allclose(run["ospa2"], metrics.windowed_ospa2(result.tracks, movie.truth, 25))
    for name in ("cardinality_mean", "cardinality_std", "clutter_mean", "detection_probability_histogram"):
        np.testing.assert_allclose(run[name], result.statistics[name], rtol=1e-6)
    assert run["true_clutter"].sum() == (seen.origin == 0).sum()
    np.testing.assert_array_equal(run["true_cardinality"], movie.truth.groupby("frame").size())
    assert dataset_to_table(study["truth"]).equals(movie.truth.drop(columns="mitotic"))


def test_filters_share_detections_which_differ_by_trial_and_setting(study):
    counts = study["detection_count"]
    assert counts.dims == ("trial", "clutter_rate", "filter", "frame")
    np.testing.assert_array_equal(counts.sel(filter="pa"), counts.sel(filter="ua"))
    assert (counts.sel(trial=0) != counts.sel(trial=1)).any()
    np.testing.assert_allclose(study["true_clutter"].mean(["trial", "filter", "frame"]), [2, 40], rtol=0.4)


def test_the_intensity_keeps_its_mass_and_place_on_the_common_grid(study):
    maps, truth = study["intensity"], dataset_to_table(study["truth"])
    cells = study["cardinality_mean"].coarsen(frame=2).mean().values
    np.testing.assert_allclose(maps["position"].sum(["y", "x"]), cells, rtol=0.02)
    np.testing.assert_allclose(maps["velocity"].sum(["velocity_y", "velocity_x"]), cells, rtol=0.02)
    last = maps["position"].sel(clutter_rate=2).isel(block=-1)
    for axis in "xy":
        centre = (last * last[axis]).sum() / last.sum()
        assert centre == pytest.approx(truth.query("frame >= 6")[axis].mean(), abs=40)


def test_summaries_are_means_and_standard_errors_over_trials(study):
    errors = study["ospa2"].sel(clutter_rate=40).mean("frame").values
    row = summarise(study).loc[40, "ua"]
    assert [row["ospa2"], row["ospa2_se"]] == pytest.approx(
        [errors[:, 1].mean(), errors[:, 1].std(ddof=1) / 3**0.5]
    )
    gain, row = errors[:, 1] - errors[:, 0], paired_difference(study, "ua", "pa").loc[40, "ua"]
    assert [row["ospa2"], row["ospa2_se"], row["trials"]] == pytest.approx(
        [gain.mean(), gain.std(ddof=1) / 3**0.5, 3]
    )


def test_resuming_runs_only_the_missing_trials(tmp_path, made, monkeypatch):
    store = tmp_path / "s.zarr"
    with pytest.raises(KeyboardInterrupt):
        rfscell.run_study("paper_simulation", store, progress=stop_after(2), **TINY)
    with pytest.raises(InputError, match=r"unfinished.*--resume"):
        rfscell.open_result(store)
    for change, name in (({"seed": 1}, "seed"), ({"filters": "ua"}, "options"), ({"frames": 6}, "truth")):
        with pytest.raises(InputError, match=f"its {name} differed"):
            rfscell.run_study("paper_simulation", store, resume=True, **TINY | change)
    (tmp_path / "s.zarr.unfinished/run-0-0.npz").write_bytes(b"PK\x03\x04 cut short")
    rfscell.run_study("paper_simulation", store, resume=True, **TINY)
    assert made == [0, 1, 0, 2, 3]
    assert list(tmp_path.iterdir()) == [store]

    with monkeypatch.context() as patched:
        patched.setattr(study_store, "_BLOCK_BYTES", 200_000)  # two trials at a time
        rfscell.run_study("paper_simulation", store, resume=True, frames=5, trials=5)
    assert made[5:] == [4]
    assert_same(store, rfscell.run_study("paper_simulation", tmp_path / "unbroken.zarr", frames=5, trials=5))
    with pytest.raises(InputError, match="holds 5 trials"):
        rfscell.run_study("paper_simulation", store, resume=True, **TINY)


def test_a_failed_trial_is_recorded_and_the_others_finish(tmp_path, monkeypatch):
    command, run_trial = (
        ["--scenario", "paper_simulation", "--trials", 3, "--frames", 5, "-o", tmp_path / "s.zarr"],
        study_run.run_trial,
    )
    with monkeypatch.context() as patched:
        patched.setattr(
            study_run, "run_trial", lambda design, run: 1 / 0 if run[0] == 0 else run_trial(design, run)
        )
        ended = rfscell_run(*command)
    assert ended.status == 1
    assert "1 of 3 runs failed" in ended.output
    stored = xr.open_zarr(tmp_path / "s.zarr").sel(filter="pa").compute()
    assert list(stored["failure"].values) == ["ZeroDivisionError: division by zero", "", ""]
    assert list(stored["cardinality_mean"].isnull().all("frame").values) == [True, False, False]
    assert f"{stored['ospa'][1:].mean().item():.2f}" in ended.output
    assert rfscell_run(*command, "--resume").status == 0


def test_learning_and_smoothing_join_as_entries_of_their_own(tmp_path):
    study = rfscell.run_study(
        "paper_migration", tmp_path / "s.zarr", trials=1, frames=10, learn=True, smooth=True
    )
    assert list(study["filter"].values) == ["pa", "pa+learn+smooth"]
    own, learnt = study["filtered_cardinality_mean"].values[0]
    assert (own != learnt).any()
    assert (study["tra"] > 0.7).all()
