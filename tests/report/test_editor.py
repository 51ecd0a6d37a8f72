"""The server's side of correcting, without a browser."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import rfscell
from rfscell.report import open_store, write_html
from rfscell.report.corrections import Editor
from rfscell.report.questions import questions
from rfscell.simulate import detect_culture, grow_culture

UNDO = {"undo": True}


@pytest.fixture
def path(culture, tmp_path):
    return shutil.copytree(culture / "cells.zarr", tmp_path / "cells.zarr")


def steps(result):
    """Three successive rows of a track, all of them detected."""
    tracks = result.tracks.sort_values(["id", "frame"])
    inner = tracks.groupby("id")["detected"].transform(lambda seen: seen.rolling(3).sum()) == 3
    place = inner.to_numpy().argmax()
    return tracks.iloc[place - 2 : place + 1].to_dict("records")


def give(editor, *rows):
    return editor.submit({"corrections": [list(row) for row in rows]}).result()


def test_a_later_server_lists_the_saved_answers_and_undoes_them(path):
    first, second, third = steps(rfscell.open_result(path))
    editor = Editor(open_store(path))
    give(editor, (first["detection"], second["detection"], "pin"))
    give(editor, (third["detection"], -1, "false"))
    later = Editor(open_store(path))
    assert [(answer["subject"]["detection"], answer["verdict"]) for answer in later.answers] == [
        (first["detection"], f"Linked to cell {second['id']} in frame {second['frame']}"),
        (third["detection"], "It is a false detection"),
    ]
    changes = [change["text"] for change in later.submit(UNDO).result().changes]
    assert f"Cell {third['id']} in frame {third['frame']} is now one cell" in changes
    kept = rfscell.open_result(path).tree.attrs["options"]["corrections"]
    assert kept == later.answers[0]["corrections"] == [[first["detection"], second["detection"], "pin"]]


def test_a_refused_answer_and_a_replaced_store_lose_nothing(path, result):
    first, second, _ = steps(rfscell.open_result(path))
    editor, link = Editor(open_store(path)), (first["detection"], second["detection"])
    assert "does not lead to a later frame" in give(editor, (*link[::-1], "pin")).refusal
    assert "nothing to undo" in editor.submit(UNDO).result().refusal
    assert editor.answers == []
    result.save(path, overwrite=True)
    assert not give(editor, (*link, "forbid")).refusal
    assert "was replaced" in editor.unsaved
    assert len(editor.answers) == 1
    pd.testing.assert_frame_equal(rfscell.open_result(path).tracks, result.tracks)


def test_two_wells_of_a_plate_are_corrected_in_turn(tmp_path):
    wells = {f"A{well}": detect_culture(grow_culture(cells=6, frames=8, seed=well)) for well in range(2)}
    rfscell.track_many(wells, path := tmp_path / "plate.zarr")
    plate = open_store(path)
    editors = {name: Editor(plate.movie(name)) for name in wells}
    links = {name: [row["detection"] for row in steps(plate.movie(name).result)[:2]] for name in wells}
    for name, editor in editors.items():
        assert not give(editor, (*links[name], "forbid")).refusal
        assert not editor.unsaved
    for place, name in enumerate(wells):
        saved = rfscell.open_result(path, name)
        assert saved.tree.attrs["options"]["corrections"] == [[*links[name], "forbid"]]
        assert plate.values("tracks")[place] == len(saved.lineage)


def test_stores_of_the_first_release_are_shown_and_corrected(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats" / "version_1.tar.xz", tmp_path, filter="data")
    store = open_store(path := tmp_path / "cells.zarr")
    rows = questions(store)[0].options[1].corrections
    for old in (store, open_store(tmp_path / "study.zarr")):
        assert write_html(old, old.path.with_suffix(".html"), 50) == ""
    assert not give(Editor(store), *rows).refusal
    assert rfscell.open_result(path).tree.attrs["options"]["corrections"] == list(map(list, rows))
    assert all(question.options[1].corrections != rows for question in questions(store))
