"""A large movie is smoothed in windows, and its result waits on disk. Here a small one counts as large."""

import os
from unittest.mock import Mock

import numpy as np
import pytest
import xarray as xr
from command_line import assert_same, rfscell_run
from corrected import assert_consistent, table
from imaged_culture import write_culture

import rfscell
from rfscell.core import scratch
from rfscell.core.movie import Movie
from rfscell.filter import Filter, FilterLimitError
from rfscell.io import read_detections
from rfscell.io.images import measure
from rfscell.metrics import tra
from rfscell.runner import checkpoint, stages
from rfscell.runner.job import make_job
from rfscell.runner.parallel import connect
from rfscell.runner.pipeline import run_job
from rfscell.simulate import grow_culture, segment
from rfscell.smooth import Part, Verdicts, cut, learn, windows
from rfscell.smooth.scene import Scene
from rfscell.smooth.smoother import settle

TRUTH = grow_culture(cells=20, frames=85, side=220, cycle=60, death=0.008, cling=4, gap=0)
FAULTS = {"missed": 0.08, "false": 0.05, "merged": 0.9, "merged_sisters": 0.9, "split": 0.01}
DETECTIONS = segment(TRUTH, **FAULTS).detections


def make_all_movies_large(monkeypatch):
    monkeypatch.setattr(windows, "_USUAL", 1)
    monkeypatch.setattr(windows, "_MOST", 1)
    monkeypatch.setattr(scratch, "BLOCK", 700)


@pytest.fixture
def large(monkeypatch):
    make_all_movies_large(monkeypatch)


@pytest.fixture(scope="module")
def uncut():
    return rfscell.track(DETECTIONS, interval="10 min")


@pytest.fixture(scope="module")
def joined(uncut):
    with pytest.MonkeyPatch.context() as monkeypatch:
        make_all_movies_large(monkeypatch)
        return rfscell.track(DETECTIONS, model=uncut.model)


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_joined_windows_are_one_forest_and_as_good_as_an_uncut_run(uncut, joined):
    assert_consistent(joined)
    assert joined.tracks["shared_detection"].max() >= 0
    assert 1 - tra(joined.tracks, TRUTH, 8) < 1.1 * (1 - tra(uncut.tracks, TRUTH, 8))
    for name in ("cardinality_mean", "clutter_mean", "cumulative_divisions_mean"):
        assert abs(joined.statistics[name] - uncut.statistics[name]).mean() < 0.5
    starts = [(one.tree["samples/predecessor"] == -1).sum("row").mean() for one in (joined, uncut)]
    assert abs(starts[0] - starts[1]) < 1.5  # A plain cut would add some at each of the three.


def test_a_window_knows_that_its_cells_are_faster_than_the_movies(large):
    random, pace = np.random.default_rng(0), np.geomspace(3, 0.5, 60)[:, None, None]
    points = random.uniform(0, 400, (30, 2)) + np.cumsum(pace * random.normal(size=(60, 30, 2)), axis=0)
    movie = Movie.of(read_detections(list(points)))
    model = learn(movie, rfscell.Model(), lambda *_: None)
    part = Part.of(cut(movie, model, None)[0], None, movie, model, None, 0)
    whole, own = (
        settle(Scene(frames, False), laws, Verdicts(), lambda *_: None).laws.steps.spread[:600].mean()
        for frames, laws in ((movie, model), (part.movie, part.model))
    )
    assert whole > 1.4
    assert own == pytest.approx(whole, rel=0.1)


def test_a_result_on_disk_is_the_one_in_memory(uncut, monkeypatch, tmp_path):
    monkeypatch.setattr(stages, "is_large", lambda movie: True)
    monkeypatch.setattr(scratch, "BLOCK", 700)
    result = rfscell.track(DETECTIONS, interval="10 min")
    result.save(tmp_path / "cells.zarr")
    assert_same(tmp_path / "cells.zarr", result.tree)
    for node in uncut.tree.subtree:
        found, wanted = result.tree[node.path].to_dataset(), node.to_dataset()
        text = [name for name in wanted.variables if wanted[name].dtype.kind == "T"]
        xr.testing.assert_equal(found[text], wanted[text])  # Older xarrays cannot find text to be close.
        xr.testing.assert_allclose(found.drop_vars(text), wanted.drop_vars(text), atol=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_windows_cover_the_frames_and_only_neighbours_overlap(seed, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(windows, "_USUAL", usual := int(random.integers(50, 1500)))
    monkeypatch.setattr(windows, "_MOST", 5 * usual)
    counts = random.poisson(np.geomspace(*random.uniform(0.5, 60, 2), 600))
    movie = Movie.of(read_detections([random.random((count, 2)) for count in counts]))
    start, first, end, stop = np.transpose(cut(movie, rfscell.Model(), None))
    assert [*first, movie.frames] == [0, *end]
    assert (stop[:-2] <= start[2:]).all()
    seen = np.r_[0, np.cumsum(counts > 0)]
    assert (np.r_[(seen[first] - seen[start])[1:], (seen[stop] - seen[end])[:-1]] >= 10).all()
    assert ((movie.starts[stop] - movie.starts[start] < 8 * usual) | (seen[stop] - seen[start] < 65)).all()


def test_corrections_hold_across_a_cut(uncut, large):
    tracks = uncut.tracks.query("detected").set_index(["frame", "id"])["detection"]
    before, after = tracks[19].align(tracks[20], join="inner")
    verdicts = table(
        (before.iloc[0], after.iloc[0], "forbid"),
        (before.iloc[1], tracks[32].iloc[0], "pin"),
        (after.iloc[2], -1, "false"),
    )
    assert_consistent(rfscell.track(DETECTIONS, model=uncut.model, corrections=verdicts))


def test_the_order_in_which_windows_end_does_not_matter(uncut, joined, large):
    def backwards(tasks):
        return ((key, task()) for key, task in list(tasks)[::-1])

    for outcomes in (None, backwards):
        result = run_job(read_detections(DETECTIONS), make_job(uncut.model), outcomes=outcomes)
        assert_same(result.tree, joined.tree)


def test_workers_give_the_same_although_one_is_killed(uncut, joined, large, client):
    before, victim = tasks_done(client), min(client.run(os.getpid).values())
    assert_same(rfscell.track(DETECTIONS, model=uncut.model, client=client).tree, joined.tree)
    assert tasks_done(client) == before + 4

    def kill_a_worker(stage, done, total):
        if (stage, done) == ("smooth", 1):
            os.kill(victim, 9)

    with connect(client) as place:
        job = make_job(uncut.model)
        result = run_job(read_detections(DETECTIONS), job, kill_a_worker, outcomes=place.outcomes)
    assert_same(result.tree, joined.tree)
    assert victim not in client.run(os.getpid).values()


def test_a_scheduler_measures_the_masks_and_smooths_the_windows(large, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(measure, "_LEAST_BLOCK_PIXELS", 1)
    write_culture(tmp_path, side=80, cells=4, frames=42, cycle=40)
    before = tasks_done(client)
    assert rfscell_run("masks.tif", "-o", "far.zarr", "--scheduler", client.scheduler.address).status == 0
    assert tasks_done(client) == before + 2 + 2
    assert rfscell_run("masks.tif", "-o", "near.zarr").status == 0
    assert_same("far.zarr", "near.zarr")


def test_resuming_keeps_the_finished_windows(uncut, large, tmp_path, monkeypatch):
    def solve(part, solve=Part.solve):
        if part.window.first in failing:
            raise MemoryError
        solved.append(part.window.first)
        return solve(part)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Part, "solve", solve)
    monkeypatch.setattr(checkpoint, "_LEAST_INTERVAL", 0)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    DETECTIONS.to_csv("cells.csv", index=False)
    (tmp_path / "model.toml").write_text(uncut.model.to_toml())
    run, failing, solved = ["cells.csv", "--model", "model.toml", "-o"], [40], []
    ended = rfscell_run(*run, "out.zarr")
    assert ended.status == 2
    assert "frames 30 to 69 could not be smoothed: there is not enough memory" in ended.errors
    failing.clear()
    assert rfscell_run(*run, "out.zarr", "--resume").status == 0
    assert solved == [0, 20, 40, 60]
    assert rfscell_run(*run, "unbroken.zarr").status == 0
    assert_same("out.zarr", "unbroken.zarr")


@pytest.mark.parametrize("error", [FilterLimitError("too large"), MemoryError(), FloatingPointError("odd")])
def test_a_failure_of_the_filter_costs_only_its_columns(error, uncut, joined, large, monkeypatch):
    monkeypatch.setattr(Filter, "update", Mock(side_effect=error))
    result = rfscell.track(DETECTIONS, model=uncut.model)
    assert f"The cause: {str(error) or 'memory ran out'}." in result.warnings[-1]
    assert result.tracks.pop("filtered_link_probability").isna().all()
    assert result.tracks.equals(joined.tracks[result.tracks.columns])
    with pytest.raises(type(error)):
        rfscell.track(DETECTIONS, model=uncut.model, smooth=False)
