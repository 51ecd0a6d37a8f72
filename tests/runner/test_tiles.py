"""Crowded frames are cut in space too. Here a few dozen cells count as a crowd."""

import numpy as np
import pytest
from command_line import assert_same, rfscell_run
from corrected import assert_consistent, table

import rfscell
from rfscell.core.movie import Movie
from rfscell.io import read_detections
from rfscell.metrics import tra
from rfscell.runner import checkpoint
from rfscell.runner.job import make_job
from rfscell.runner.pipeline import run_job
from rfscell.simulate import grow_culture, segment
from rfscell.smooth import Part, cut, tiles, tiles_in, windows

TRUTH = grow_culture(cells=110, frames=42, side=600, cycle=90, death=0.008, cling=4, gap=0)
DETECTIONS = segment(TRUTH, missed=0.06, false=0.04, merged=0.6, merged_sisters=0.6, split=0.01).detections


def make_all_movies_crowded(monkeypatch):
    monkeypatch.setattr(windows, "_USUAL", 1)
    monkeypatch.setattr(windows, "_MOST", 1)
    monkeypatch.setattr(tiles, "_MOST", 2000)


@pytest.fixture
def crowded(monkeypatch):
    make_all_movies_crowded(monkeypatch)


@pytest.fixture(scope="module")
def uncut():
    return rfscell.track(DETECTIONS)


@pytest.fixture(scope="module")
def joined(uncut):
    with pytest.MonkeyPatch.context() as monkeypatch:
        make_all_movies_crowded(monkeypatch)
        return rfscell.track(DETECTIONS, model=uncut.model)


def parts_of(points, model):
    movie = Movie.of(read_detections(points))
    return [
        Part.of(window, tile, movie, model, None, 0)
        for window in cut(movie, model, None)
        for tile in tiles_in(window, movie, model)
    ]


def test_joined_tiles_are_one_forest_and_as_good_as_an_uncut_run(uncut, joined, crowded):
    assert len(parts_of(DETECTIONS, uncut.model)) >= 8
    assert_consistent(joined)
    assert joined.tracks["shared_detection"].max() >= 0
    assert 1 - tra(joined.tracks, TRUTH, 8) < 1.1 * (1 - tra(uncut.tracks, TRUTH, 8))
    for name in ("cardinality_mean", "cardinality_std", "clutter_mean", "divisions_mean"):
        assert abs(joined.statistics[name] - uncut.statistics[name]).mean() < 1
    starts = [(one.tree["samples/predecessor"] == -1).sum("row").values.mean() for one in (joined, uncut)]
    assert starts[0] == pytest.approx(starts[1], rel=0.03)
    maps = [one.tree["intensity/position"].values.sum() for one in (joined, uncut)]
    assert maps[0] == pytest.approx(maps[1], rel=0.01)


@pytest.mark.parametrize("dimension", [2, 3])
def test_tiles_are_small_and_move_with_the_stage(dimension, monkeypatch):
    monkeypatch.setattr(tiles, "_MOST", 5000)
    random = np.random.default_rng(0)
    cells = random.normal(0, [400, 200, 100][:dimension], (3000, dimension))
    jolts = 30 * (np.arange(5) > 2)
    points = [cells + random.normal(0, 0.1, cells.shape) + jolt for jolt in jolts]
    model = rfscell.Model(motion={"jolts": True, "diffusion_sd": 0.2}).completed(dimension)
    parts = parts_of(points, model)
    assert max(len(part.rows) for part in parts) <= 5000
    cores = [part.rows[part.tile.beyond(part.movie.points, part.movie.frame) == 0] for part in parts]
    np.testing.assert_array_equal(np.sort(np.concatenate(cores)), np.arange(15_000))
    for part in parts:
        _, sightings = np.unique(part.movie.table.index % 3000, return_counts=True)
        assert np.mean(sightings == 5) > 0.95


def test_detections_that_no_cut_would_part_stay_together(monkeypatch):
    monkeypatch.setattr(tiles, "_MOST", 10)
    points = list(np.random.default_rng(0).random((5, 30, 2)))
    assert [part.tile for part in parts_of(points, rfscell.Model().completed(2))] == [None]


def test_a_pinned_link_holds_from_one_corner_to_the_other(uncut, crowded):
    tracks = uncut.tracks.query("detected").eval("along = x + y").sort_values("along")
    source, target = (tracks.loc[tracks["frame"] == frame, "detection"] for frame in (19, 20))
    verdicts = table((source.iloc[0], target.iloc[-1], "pin"), (source.iloc[-1], target.iloc[0], "pin"))
    assert_consistent(rfscell.track(DETECTIONS, model=uncut.model, corrections=verdicts))


def test_the_order_in_which_tiles_end_does_not_matter(uncut, joined, crowded):
    def backwards(tasks):
        return ((key, task()) for key, task in list(tasks)[::-1])

    result = run_job(read_detections(DETECTIONS), make_job(uncut.model), outcomes=backwards)
    assert_same(result.tree, joined.tree)


def test_workers_resume_after_the_finished_tiles(uncut, joined, crowded, client, tmp_path, monkeypatch):
    def solve(part, solve=Part.solve):
        solved.append(part)
        if len(solved) > 3:
            raise MemoryError
        return solve(part)

    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(checkpoint, "_LEAST_INTERVAL", 0)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    DETECTIONS.to_parquet("cells.parquet")
    (tmp_path / "model.toml").write_text(uncut.model.to_toml())
    run, solved = ["cells.parquet", "--model", "model.toml", "-o", "out.zarr"], []
    with monkeypatch.context() as failing:
        failing.setattr(Part, "solve", solve)
        assert rfscell_run(*run).status == 2
    before = tasks_done()
    assert rfscell_run(*run, "--resume", "--scheduler", client.scheduler.address).status == 0
    assert tasks_done() == before + len(parts_of(DETECTIONS, uncut.model)) - 3
    resumed = rfscell.open_result("out.zarr")
    assert resumed.tracks.equals(joined.tracks)
    assert resumed.tree["samples"].to_dataset().equals(joined.tree["samples"].to_dataset())
