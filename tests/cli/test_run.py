"""`rfscell run` on one movie: what it writes, and what it refuses."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from command_line import rfscell_run

import rfscell
from rfscell import Model, metrics
from rfscell.cli import runs
from rfscell.result import dataset_to_table

RUN = ["cells.csv", "-o", "out.zarr"]
QUICK = [*RUN, "--model", "paper_migration", "--no-smooth"]


def test_a_run_writes_its_store_tracks_model_and_scores(folder, movie):
    ended = rfscell_run(
        *RUN, "--tracks", "t.csv", "--save-model", "m.toml", "--truth", "truth.csv", "--radius", 9
    )
    assert ended.status == 0
    stored, direct = rfscell.open_result("out.zarr"), rfscell.track("cells.csv", truth=movie.truth, radius=9)
    pd.testing.assert_frame_equal(stored.tracks, direct.tracks)
    np.testing.assert_array_equal(pd.read_csv("t.csv")["id"], stored.tracks["id"])
    assert Model.load("m.toml") == stored.model
    scores = metrics.evaluate(stored.tracks, movie.truth, 9)
    assert xr.open_zarr("out.zarr").attrs["metrics"] == pytest.approx(scores)
    assert direct.tree.attrs["metrics"] == scores
    assert f"{scores['tra']:.4f}" in ended.output
    assert len(dataset_to_table(stored.tree["truth"])) == len(movie.truth)
    assert {path.name for path in folder.iterdir()} == {
        "cells.csv",
        "truth.csv",
        "out.zarr",
        "t.csv",
        "m.toml",
    }


def test_limits_hold_in_the_tracks(folder):
    assert rfscell_run(*QUICK, "--no-divisions", "--longest-gap", 0, "--largest-step", 30).status == 0
    result = rfscell.open_result("out.zarr")
    assert dict(result.model.limits) == {"largest_step": 30, "longest_gap": 0, "divisions": False}
    assert not result.tracks["parent"].any()


def test_corrections_reach_the_job(folder, monkeypatch):
    def stop(detections, job, *rest):
        raise rfscell.InputError(str(job.corrections.to_numpy().tolist()))

    monkeypatch.setattr(runs, "run_job", stop)
    (folder / "fix.csv").write_text("source,target,action\n1,12,Pin\n")
    assert "[[1, 12, 'pin']]" in rfscell_run(*RUN, "--corrections", "fix.csv").errors


def test_the_kind_and_channel_of_images_can_be_chosen(folder):
    import tifffile

    stack = np.zeros((3, 2, 32, 32), np.uint8)
    stack[:, 0, 4:9, 4:9], stack[:, 1, 20:25, 14:19] = 1, 1
    tifffile.imwrite("masks.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    assert rfscell_run("masks.tif", *QUICK[1:], "--kind", "masks", "--channel", 1).status == 0
    assert set(rfscell.open_result("out.zarr").detections["x"]) == {16}


def test_only_overwrite_replaces_and_only_what_rfscell_wrote(folder):
    assert rfscell_run(*QUICK, "--save-model", "m.toml").status == 0
    for arguments in (QUICK, ["cells.csv", "-o", "new.zarr", "--save-model", "m.toml"]):
        ended = rfscell_run(*arguments, "--seed", 5)
        assert ended.status == 2
        assert "replace it with --overwrite" in ended.errors
    assert xr.open_zarr("out.zarr").attrs["seed"] == 0
    assert rfscell_run(*QUICK, "--seed", 5, "--save-model", "m.toml", "--overwrite").status == 0
    assert xr.open_zarr("out.zarr").attrs["seed"] == 5
    (folder / "mine.toml").write_text("[clutter]\nrate = 3\n")
    for option, name in (("--save-model", "mine.toml"), ("--tracks", "truth.csv"), ("-o", "cells.csv")):
        before = (folder / name).read_bytes()
        assert "not even --overwrite" in rfscell_run(*QUICK, option, name, "--overwrite").errors
        assert (folder / name).read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        ("none.csv", "", "none.csv: no such file"),
        ("bad", "frame,x\n0,1\n", "column for y"),
        ("bad", "frame,x,y\n", "it is empty"),
        ("bad", "frame,x,y\n0,1,2\n1,left,2\n", "line 3"),
        ("bad", "frame,x,y\n0,1,2\n1,inf,2\n", "line 3"),
        ("cells.csv --model bad", "[motion]\nspeed = 3\n", "motion.speed: unknown key"),
        ("cells.csv --model paper", "", "not a preset"),
        ("cells.csv --filter xy", "", "'pa', 'ua' or 'ef'"),
        ("cells.csv --filter pa --filter ua", "", "only a study"),
        ("cells.csv --seed -1", "", "the seed"),
        ("cells.csv --largest-step 0", "", "largest_step"),
        ("cells.csv --scale 1;2", "", "--scale takes"),
        ("cells.csv --column x", "", "--column takes"),
        ("cells.csv --channel 0", "", "images only"),
        ("cells.csv --diameter 9", "", "images only"),
        ("cells.csv --preview p.png", "", "Leave it out for a table"),
        ("cells.csv --interval 10", "", "with its unit"),
        ("cells.csv --truth none.csv", "", "none.csv: no such file"),
        ("cells.csv --truth bad", "frame,id,parent,x,y\n99,1,0,5,5\n", "number the frames alike"),
        ("cells.csv --truth bad", "frame,id,parent,x,y,z\n0,1,0,5,5,1\n1,1,0,5,5,2\n", "is 3D"),
        ("cells.csv --truth truth.csv --radius 0", "", "radius must be"),
        ("cells.csv --radius 5", "", "--truth"),
        ("cells.csv --corrections bad", "source,target,action\n1,2,keep\n", "bad, line 2"),
        ("cells.csv --tracks out.zarr/t.csv", "", "outside the store"),
        ("cells.csv --trials 0", "", "--trials is for a study"),
        ("cells.csv truth.csv --save-model m.toml", "", "--save-model is for a single movie"),
        ("cells.csv --scenario simulation", "", "either an input"),
        ("--seed 1", "", "either an input"),
        ("--scenario nothing", "", "not a scenario"),
        ("--scenario simulation --model m.toml", "", "--model has no use in a study"),
        ("--scenario simulation --sweep clutter.rate=1,x", "", "--sweep takes"),
    ],
)
def test_bad_input_ends_with_status_2_before_any_work(arguments, content, message, folder, monkeypatch):
    monkeypatch.delattr(runs, "run_job")
    (folder / "bad").write_text(content)
    ended = rfscell_run(*arguments.split(), "-o", "out.zarr")
    assert ended.status == 2
    assert message in ended.errors
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["-c", "import rfscell"], {"panel", "distributed", "pandas"}),
        (["-m", "rfscell", "--help"], {"panel", "distributed", "pandas"}),
        (["-m", "rfscell.run", *QUICK], {"panel"}),
    ],
)
def test_heavy_libraries_load_only_when_used(arguments, absent, folder):
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "rfscell" in loaded
    assert not loaded & absent
