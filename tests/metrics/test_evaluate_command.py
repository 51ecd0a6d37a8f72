"""`rfscell evaluate` scores stores and tables alike."""

import json

import pytest
from small_results import result_of, tracks_table
from typer.testing import CliRunner

from rfscell import InputError, metrics
from rfscell.cli.app import app
from rfscell.cli.evaluate import print_scores

TRACKS = tracks_table()
TRUTH = TRACKS.query("id != 5")[["frame", "id", "parent", "x", "y"]]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRUTH.to_csv("truth.csv", index=False)
    TRACKS.to_csv("tracks.csv", index=False)


def run(*arguments):
    return CliRunner().invoke(app, ["evaluate", *arguments], catch_exceptions=False).stdout


def test_a_store_and_its_table_get_the_same_scores():
    result_of(TRACKS).save("cells.zarr")
    expected = metrics.evaluate(TRACKS, TRUTH, 2)
    assert expected["false_cells"] == 1
    assert "link_ece" in expected
    for source in ("cells.zarr", "tracks.csv"):
        assert json.loads(run(source, "truth.csv", "--radius", "2", "--json")) == pytest.approx(expected)


def test_the_table_shows_the_chosen_radius():
    shown = dict(line.split()[:2] for line in run("truth.csv", "truth.csv").splitlines())
    assert (shown["radius"], shown["tra"], shown["tracks"]) == ("4.5", "1.0000", "4")


def test_a_missing_score_and_a_hopeless_match_are_explained(capsys):
    scores = metrics.evaluate(TRACKS.assign(x=TRACKS["x"] * 100), TRUTH)
    del scores["tra_paper"]
    print_scores(scores)
    shown = capsys.readouterr().out
    assert "tra_paper is left out" in shown
    assert "units" in shown


def test_errors_name_the_files():
    with pytest.raises(InputError, match=r"absent\.zarr"):
        run("absent.zarr", "truth.csv")
    with pytest.raises(InputError, match=r"tracks\.csv against truth\.csv: the radius"):
        run("tracks.csv", "truth.csv", "--radius", "-1")
