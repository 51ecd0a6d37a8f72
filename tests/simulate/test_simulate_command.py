"""`rfscell simulate` writes the movie, and replaces only its own files, only when asked."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from rfscell import InputError, Model
from rfscell.cli.app import app
from rfscell.simulate import simulate


def run(scenario, folder, *options):
    arguments = ["simulate", str(scenario), "-o", str(folder), "--frames", "4", *options]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_the_files_hold_the_movie(tmp_path):
    assert run("steady", tmp_path / "new", "--seed", "2", "--cells", "30").exit_code == 0
    movie = simulate("steady", seed=2, frames=4, cells=30)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "new/truth.csv"), movie.truth)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "new/detections.csv"), movie.detections)
    assert Model.load(tmp_path / "new/model.toml") == movie.model


def test_a_model_file_is_a_scenario(tmp_path):
    (tmp_path / "embryo.toml").write_text("[field]\nupper = [90, 90, 40]\n")
    run(tmp_path / "embryo.toml", tmp_path)
    assert pd.read_csv(tmp_path / "truth.csv")["z"].between(0, 40).all()


def test_an_earlier_simulation_is_replaced_only_when_asked(tmp_path):
    run("steady", tmp_path)
    before = (tmp_path / "truth.csv").read_text()
    with pytest.raises(InputError, match="--overwrite"):
        run("steady", tmp_path, "--seed", "1")
    assert (tmp_path / "truth.csv").read_text() == before
    run("steady", tmp_path, "--seed", "1", "--overwrite")
    assert (tmp_path / "truth.csv").read_text() != before


def test_real_detections_are_never_replaced(tmp_path):
    (tmp_path / "detections.csv").write_text("frame,x,y\n0,1,2\n")
    with pytest.raises(InputError, match="choose another path"):
        run("steady", tmp_path, "--overwrite")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["frame,x,y\n0,1,2\n"]


def test_frames_without_a_cell_are_counted(tmp_path):
    assert "No cell" not in run("simulation", tmp_path / "short").output
    said = run("simulation", tmp_path, "--frames", "40").output
    assert f"No cell lives in {40 - pd.read_csv(tmp_path / 'truth.csv')['frame'].nunique()} of" in said
