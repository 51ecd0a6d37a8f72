"""Many movies in one store."""

import pandas as pd
import pytest
import xarray as xr
from command_line import assert_same, rfscell_run, stop_after

import rfscell
from rfscell import InputError
from rfscell.io import plate_movies
from rfscell.runner import plate as plates
from rfscell.simulate import simulate

QUICK = {"model": "paper_migration", "smooth": False}


@pytest.fixture(scope="module")
def wells():
    return {
        name: simulate("migration", seed=seed, frames=5, cells=10).detections
        for seed, name in enumerate(["A/1", "b"])
    }


@pytest.fixture
def tracked(monkeypatch):
    """The sizes of the movies that were really tracked."""
    sizes, track = [], plates._track
    monkeypatch.setattr(
        plates, "_track", lambda movie, *rest: sizes.append(len(movie.table)) or track(movie, *rest)
    )
    return sizes


def test_a_failed_movie_is_recorded_and_can_be_mended(wells, tmp_path, tracked):
    files, store = [tmp_path / well / "cells.csv" for well in ("A1", "A2")], tmp_path / "plate.zarr"
    for file, text in zip(files, [wells["b"].to_csv(index=False), "frame,x,y\n0,1,oops\n"], strict=True):
        file.parent.mkdir()
        file.write_text(text)
    command = [*files, "-o", store, "--model", "paper_migration", "--no-smooth"]
    ended = rfscell_run(*command)
    assert ended.status == 1
    assert "A2: cells.csv, line 2" in ended.output
    assert ended.output.startswith("Columns: frame, x, y")
    root, alone = xr.open_zarr(store).compute(), rfscell.track(files[0], **QUICK)
    assert "oops" in root["failure"].sel(movie="A2").item()
    assert root["tracks"].sel(movie="A1") == alone.tracks["id"].nunique()
    pd.testing.assert_frame_equal(rfscell.open_result(store, movie="A1").tracks, alone.tracks)

    wells["A/1"].to_csv(files[1], index=False)
    assert rfscell_run(*command, "--resume").status == 0
    assert tracked == [len(wells["b"]), len(wells["A/1"])]
    assert list(xr.open_zarr(store)["detections"].values) == tracked


def test_a_stopped_plate_resumes_only_with_the_same_inputs(wells, tmp_path, tracked, monkeypatch):
    monkeypatch.setattr("rfscell.runner.parallel._MOST_THREADS", 1)
    store = tmp_path / "plate.zarr"
    with pytest.raises(KeyboardInterrupt):
        rfscell.track_many(wells, store, progress=stop_after(1), **QUICK)
    with pytest.raises(InputError, match="its input 'A/1' differed"):
        rfscell.track_many(wells | {"A/1": wells["b"]}, store, resume=True, **QUICK)
    summary = rfscell.track_many(wells, store, resume=True, **QUICK)
    assert tracked == summary["detections"].tolist() == [len(table) for table in wells.values()]
    assert list(tmp_path.iterdir()) == [store]
    rfscell.track_many(wells, tmp_path / "unbroken.zarr", **QUICK)
    assert_same(store, tmp_path / "unbroken.zarr")
    with pytest.raises(InputError, match="holds the movie 'b', which this run would lose"):
        rfscell.track_many({"A/1": wells["A/1"]}, store, resume=True, **QUICK)


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["x/A1.csv", "y/A2.csv"], ["A1", "A2"]),
        (["A1.csv", "A1.tif"], ["A1.csv", "A1.tif"]),
        (["p/A1/c.csv", "p/A2/c.csv", "q/A1/c.csv"], ["p/A1/c.csv", "p/A2/c.csv", "q/A1/c.csv"]),
    ],
)
def test_movies_are_named_by_what_tells_their_paths_apart(paths, names):
    assert list(plate_movies(paths)) == names


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        ([], {}, "no movies"),
        (["a.csv", "./a.csv"], {}, "'a' is given 2 times"),
        ([pd.DataFrame()], {}, "need names"),
        (["a.csv", "b.csv"], {}, "every movie failed.*a.csv: no such file"),
        (["a.csv", "b.csv"], {"truth": "t.csv"}, "'truth' is no option"),
    ],
)
def test_what_cannot_be_a_plate_leaves_no_store(sources, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        rfscell.track_many(sources, tmp_path / "plate.zarr", **options)
    assert not list(tmp_path.iterdir())
