"""Scenarios from files and tables, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from command_line import rfscell_run

import rfscell
from rfscell import FilterOptions, InputError, Model
from rfscell.simulate import simulate
from rfscell.study.scenario import load_scene


def test_a_file_takes_its_truth_from_a_table_beside_it(tmp_path):
    rows = [
        (frame, cell, 0, -50 * cell + frame, 20 * cell, 9 * cell)
        for frame in range(7, 13)
        for cell in (1, 2, 3)
    ]
    pd.DataFrame(rows, columns=["frame", "id", "parent", "x", "y", "z"]).to_csv(
        tmp_path / "truth.csv", index=False
    )
    (tmp_path / "embryo.toml").write_text(
        '[scenario]\ntruth = "truth.csv"\nradius = 8\n'
        "[sweep]\ndetection.probability = [0.5, 1]\n[clutter]\nrate = 0.01\n"
    )
    assert (
        rfscell_run("--scenario", tmp_path / "embryo.toml", "--trials", 1, "-o", tmp_path / "s.zarr").status
        == 0
    )
    study = xr.open_datatree(tmp_path / "s.zarr", engine="zarr")
    assert list(study["frame"].values) == list(range(7, 13))
    half, all_of_them = study["detection_count"].sum("frame").values.ravel()
    assert half < all_of_them == len(rows)
    assert study["tra"].sel(detection_probability=1).values.item() == 1
    assert study.attrs["options"]["radius"] == 8
    assert study["intensity/position_xz"].dims[-2:] == ("z", "x")
    assert Model.from_toml(study.attrs["model"]).field.lower[0] < -143


def test_a_base_keeps_its_truth_unless_the_cells_change(tmp_path):
    file, base = tmp_path / "s.toml", '[scenario]\nbase = "migration"\nframes = 6\n'
    file.write_text(base + "[clutter]\nrate = 7\n")
    scene = load_scene(file, 0, None)
    assert scene.truth.equals(simulate("migration", frames=6).truth)
    assert (scene.model.clutter.rate, scene.model.clutter.known) == (7, False)
    file.write_text(base + "[motion]\nconstant_velocity_weight = 0\ndiffusion_sd = 0.001\n")
    assert np.nanmax(load_scene(file, 0, None).truth.groupby("id")["x"].diff().abs()) < 0.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[scenario", "not valid TOML"),
        ("scenario = 3", "must be tables"),
        ("[scenario]\nfrmes = 3", "frmes: unknown key"),
        ('[scenario]\nbase = "x"', "choose from simulation"),
        ("[clutter]\nrate = -1", "clutter.rate"),
    ],
)
def test_a_faulty_file_is_named(text, message, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        rfscell.run_study(tmp_path / "bad.toml", tmp_path / "s.zarr")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 0}, "number of trials"),
        ({"trials": 10**12}, "over 1,000,000 runs"),
        ({"frames": 0}, "frames"),
        ({"filters": []}, "needs a filter"),
        ({"filters": ["pa", FilterOptions(samples=5)]}, "same method"),
        ({"sweep": {"clutter.rate": [1, 1]}}, "different numbers"),
        ({"sweep": {"clutter.rate": 3}}, "different numbers"),
        ({"sweep": {"pd": [0.5]}}, "cannot sweep pd"),
        ({"sweep": {"detection.probability": [0.5, 2]}}, "cannot sweep detection.probability to 2"),
        ({"truth": "t.csv"}, "decides the frames"),
        ({"workers": 0}, "--workers takes"),
        ({"workers": 1, "client": "an address"}, "not both"),
        ({"client": 2}, "distributed.Client"),
    ],
)
def test_a_faulty_study_is_refused_before_any_trial(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        rfscell.run_study("steady", tmp_path / "s.zarr", **{"frames": 2} | options)
    assert not list(tmp_path.iterdir())


def test_a_study_says_when_its_cells_die_out_before_the_last_frame(tmp_path):
    ended = rfscell_run("--scenario", "simulation", "--frames", 40, "--trials", 1, "-o", tmp_path / "s.zarr")
    frames = xr.open_datatree(tmp_path / "s.zarr", engine="zarr").sizes["frame"]
    assert f"Warning: The study has {frames} frames, not 40" in ended.output
    assert not load_scene("simulation", 0, None, frames=frames).warnings
