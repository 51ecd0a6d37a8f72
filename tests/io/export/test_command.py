import sys

import numpy as np
import pandas as pd
import pytest
import tifffile
from small_results import result_of, tracks_table

import rfscell
from rfscell import InputError, cli


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    result_of(tracks_table({1: (0, 0, "oo")}).assign(label=7)).save(folder / "cells.zarr")
    masks = np.pad(np.full((2, 6, 6), 7, np.uint8), [(0, 0), (6, 6), (2, 9)])
    tifffile.imwrite(folder / "masks.tif", masks)
    return folder


@pytest.fixture
def run(inputs, monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(
            sys, "argv", ["rfscell", "export", str(inputs / "cells.zarr"), *map(str, arguments)]
        )
        with pytest.raises(SystemExit) as ending:
            cli.main()
        return ending.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("format", "name"),
    [
        ("ctc", "res"),
        ("geff", "g"),
        ("trackmate", "t.xml"),
        ("csv", "t.csv"),
        ("masks", "m"),
        ("masks", "m.tif"),
    ],
)
def test_an_export_replaces_only_its_own_kind_and_only_when_told(run, inputs, tmp_path, format, name):
    path = tmp_path / name
    arguments = ["--format", format, "-o", path, *["--masks", inputs / "masks.tif"] * (format == "masks")]
    assert run(*arguments) == (0, f"Wrote 1 track to {path}\n")
    status, message = run(*arguments)
    assert (status, "replace it with --overwrite" in message) == (2, True)
    assert run(*arguments, "--overwrite")[0] == 0

    users_file = path / "mask999.tif" if path.is_dir() else path
    users_file.write_bytes((inputs / "masks.tif").read_bytes())
    status, message = run(*arguments, "--overwrite")
    assert (status, "not even --overwrite" in message) == (2, True)
    assert users_file.read_bytes() == (inputs / "masks.tif").read_bytes()


def test_the_csv_is_the_tracks_table(inputs, tmp_path):
    rfscell.export(inputs / "cells.zarr", tmp_path / "t.csv", "csv")
    expected = rfscell.open_result(inputs / "cells.zarr").tracks
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv"), expected)


def test_what_cannot_be_exported_is_explained(inputs, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "geff", None)
    for format, masks, message in [
        ("xlsx", None, "choose from"),
        ("csv", inputs / "masks.tif", "leave out --masks"),
        ("geff", None, r"pip install 'rfscell\[formats\]'"),
    ]:
        with pytest.raises(InputError, match=message):
            rfscell.export(inputs / "cells.zarr", tmp_path / "out", format, masks=masks)


def test_the_name_tells_the_format(run, tmp_path):
    assert run("-o", tmp_path / "A.XML")[0] == 0
    assert "<TrackMate" in (tmp_path / "A.XML").read_text()
    status, message = run("-o", tmp_path / "tracks.xlsx")
    assert (status, "does not tell a format" in message) == (2, True)


def test_a_plate_is_one_table_of_tracks_or_of_cells(tmp_path):
    cells = tracks_table(dict.fromkeys([1, 2], (0, 0, "oooo")))[["frame", "x", "y"]]
    movies = {"007": cells, "=B2": cells.assign(spots=3), "broken": cells.drop(columns="x")}
    rfscell.track_many(movies, store := tmp_path / "plate.zarr", interval="10 min")
    for format, name in {"csv": "tracks", "cells": "cells"}.items():
        for overwrite in (False, True):
            notes = rfscell.export(store, tmp_path / f"{name}.csv", format, overwrite=overwrite)
        assert notes[-1] == "Left out the movie 'broken', which failed."
        table = pd.read_csv(tmp_path / f"{name}.csv", dtype={"movie": str})
        for movie, written in {"007": "007", "=B2": "'=B2"}.items():
            own = getattr(rfscell.open_result(store, movie), name)
            rows = table.loc[table["movie"] == written, own.columns].reset_index(drop=True)
            pd.testing.assert_frame_equal(rows, own, check_dtype=False)
    assert "cycle_time in h" in notes[0]
    with pytest.raises(InputError, match="not even --overwrite"):
        rfscell.export(store, tmp_path / "tracks.csv", "cells", overwrite=True)
    with pytest.raises(InputError, match="name one with --movie"):
        rfscell.export(store, tmp_path / "plate.xml")
