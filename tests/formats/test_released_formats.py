"""What format version 1 stored must open, whole, in every later release. Never regenerate the archive."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from command_line import rfscell_run
from walkers import links_of

import rfscell
from rfscell.filter import Filter


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("version_1.tar.xz"), tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


def test_a_store_opens_whole():
    result, saved = rfscell.open_result("cells.zarr"), pd.read_csv("tracks.csv")
    pd.testing.assert_frame_equal(result.tracks, saved, check_dtype=False)
    assert result.model == rfscell.Model.load("model.toml")
    assert len(result.detections) == len(pd.read_csv("cells.csv"))
    assert len(list(result.samples())) == 100
    assert len(result.biology) == 4
    assert set(result.review["id"]) <= set(result.lineage["id"])
    assert result.tree.load().attrs["metrics"]["tra"] > 0.8


def test_the_stores_open_in_xarray():
    assert xr.open_zarr("study.zarr")["tra"].shape == (2, 1)
    assert xr.open_zarr("cells.zarr").attrs["format_version"] == 1


def test_a_model_file_keeps_every_value():
    saved = tomllib.loads(Path("model.toml").read_text())
    used = tomllib.loads(rfscell.track("cells.csv", model="model.toml").model.to_toml())
    del saved["format_version"]
    assert {name: {key: used[name][key] for key in section} for name, section in saved.items()} == saved


def test_a_stopped_run_resumes_where_it_was(monkeypatch):
    frames, update = [], Filter.update
    monkeypatch.setattr(
        Filter, "update", lambda self, *frame: (frames.append(self.frames), update(self, *frame))
    )
    assert rfscell_run("cells.csv", "-o", "stopped.zarr", "--resume").status == 0
    assert frames == [9, 10, 11]
    links, saved = links_of(rfscell.open_result("stopped.zarr").tracks), links_of(pd.read_csv("tracks.csv"))
    assert len(links & saved) > 0.9 * len(saved)


def test_a_study_takes_more_trials_and_keeps_its_own():
    before = xr.open_zarr("study.zarr")["tra"].to_numpy()
    after = rfscell.run_study("simulation", "study.zarr", trials=3, frames=5, resume=True)["tra"].to_numpy()
    assert after.shape == (3, 1)
    np.testing.assert_array_equal(after[:2], before)


def test_a_stopped_filter_keeps_the_weights_of_its_hypotheses():
    with np.load("stopped.zarr.unfinished/filter.npz") as file:
        saved = dict(file)
    online = Filter(rfscell.Model.load("model.toml").completed(), 2, rfscell.FilterOptions(), 0)
    online.restore(saved)
    probability = online.state()["probability"]
    np.testing.assert_allclose(np.log(probability), saved["log_weight"], atol=1e-12)
    np.testing.assert_allclose(np.add.reduceat(probability, saved["factor_start"][:-1]), 1)
    assert probability.min() < 0.1


def test_a_model_file_still_gives_its_tracks():
    links = links_of(rfscell.track("cells.csv", model="model.toml").tracks)
    saved = links_of(pd.read_csv("tracks.csv"))
    assert len(links & saved) > 0.9 * max(len(saved), len(links))
