"""`rfscell report`: its file, its limit, and what it refuses."""

import json
import shutil
import socket

import numpy as np
import pandas as pd
import pytest
import tifffile
import typer
import xarray as xr
from bokeh.models import Div, RadioButtonGroup

import rfscell
from rfscell.cli.report import report
from rfscell.report import Store, open_store
from rfscell.report.frames import marks
from rfscell.report.host import Embedded, MovieReader, Served
from rfscell.report.page import page


def run(*arguments):
    app = typer.Typer()
    app.command()(report)
    typer.main.get_command(app).main(list(map(str, arguments)), standalone_mode=False)


def words(root):
    return " ".join(block.text for block in root.select({"type": Div}))


def test_a_file_keeps_to_its_limit_and_says_what_it_lacks(store, tmp_path, capsys):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).integers(0, 255, (24, 600, 600), np.uint8))
    path = tmp_path / "report.html"
    run(store, "--html", path, "--images", tmp_path / "noise.npy", "--size-limit", 6)
    output = capsys.readouterr().out
    assert path.stat().st_size < 6e6
    assert path.as_uri() in output
    assert "leaves out the images from frame" in output
    assert "leaves out the images from frame" in path.read_text(encoding="utf-8")
    with pytest.raises(rfscell.InputError, match="replace it with --overwrite"):
        run(store, "--html", path)


def test_a_long_movie_is_cut_after_a_whole_frame(store, tmp_path):
    def rows(first, last):
        return pd.DataFrame({"frame": np.repeat(np.arange(first, last + 1), 700), "x": 0.5})

    host = Embedded(tmp_path, 6e6)
    held = host.movie(MovieReader(range(3, 10**6), rows, open_store(store).pictures)).rows
    first, last = held.tags
    assert first == 3 < 50 < last
    assert len(held.data["x"]) == 700 * (last - 2) < 1e6 / 12
    assert host.left_out == [f"the movie from frame {last + 1} on"]


def test_missing_unfinished_and_foreign_stores(store, tmp_path):
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "foreign.zarr", consolidated=False)
    metadata = json.loads((store / "zarr.json").read_text())
    (tmp_path / "unfinished.zarr").mkdir()
    (tmp_path / "unfinished.zarr/zarr.json").write_text(
        json.dumps(metadata | {"consolidated_metadata": None})
    )
    for name, cause in {
        "missing": "no such store",
        "unfinished": "--resume",
        "foreign": "not an rfscell",
    }.items():
        with pytest.raises(rfscell.InputError, match=f"{name}.zarr.*{cause}"):
            run(tmp_path / f"{name}.zarr")


def test_bad_options(store, images, tmp_path):
    (mine := tmp_path / "mine.html").write_text("<p>My own page</p>")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for options, cause in [
            (["--html", mine, "--overwrite"], "something other than rfscell's output"),
            (["--html", tmp_path / "new.html", "--size-limit", 1], "at least 5 MB"),
            (["--html", store / "inside.html"], "inside the store"),
            (["--images", images, "--first-image", 500], "no image falls in the movie's frames"),
            (["--images", images, "--pixel-size", 0], "positive number"),
            (["--first-image", 5], "need --images"),
            (["--layout", mine], "compares the movies of a plate"),
            (["--masks", images], "no column 'label'"),
            (["--movie", "A01"], "a single movie"),
            (["--port", taken.getsockname()[1]], "choose another --port"),
        ]:
            with pytest.raises(rfscell.InputError, match=cause):
                run(store, *options)
    assert list(tmp_path.iterdir()) == [mine]


def test_the_first_view_reads_one_frame_and_a_later_one_names_the_damage(
    store, result, tmp_path, monkeypatch
):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    for group in ("links", "review", "existence", "samples"):
        for chunk in copy.glob(f"{group}/*/c.*"):
            chunk.unlink()
    read, table = [], Store.table

    def counting(self, group, *rest):
        rows = table(self, group, *rest)
        read.append(len(rows) * (group != "lineage"))
        return rows

    monkeypatch.setattr(Store, "table", counting)
    root = page(open_store(copy), Served(copy))
    assert "Click a cell to follow it" in words(root)
    assert 0 < max(read) <= result.statistics["detection_count"].max()
    root.select_one({"type": RadioButtonGroup, "css_classes": ["tabs"]}).active = 1
    assert "copy.zarr is incomplete" in words(root)


def test_warnings_and_moved_images_are_on_top(culture, tmp_path):
    result = rfscell.open_result(culture / "cells.zarr")
    gone = {"masks": str(tmp_path / "masks.tif"), "images": str(tmp_path / "movie.tif")}
    result.tree.attrs |= {"warnings": ["Too few <cells>."], "origin": gone}
    result.save(path := tmp_path / "moved.zarr")
    warnings = page(open_store(path), Served(path)).children[2].text
    assert "Too few &lt;cells&gt;." in warnings
    assert (
        f"The images are no longer at {gone['images']}. If they have moved, say where with --images"
        in warnings
    )
    assert "say where with --masks" in warnings
    found = open_store(path, images=culture / "movie.tif", masks=culture / "masks.tif").pictures
    assert (list(found.channels), len(found.outlines(0)), found.notes) == (["DNA", "GFP"], 1, [])
    np.save(other := tmp_path / "other.npy", tifffile.imread(culture / "masks.tif")[:, ::-1])
    with pytest.raises(rfscell.InputError, match="does not hold the masks that were tracked"):
        open_store(path, masks=other)


def test_frames_with_a_long_empty_stretch_keep_their_numbers(tmp_path):
    cells = pd.DataFrame({"frame": [0, 1, 5000, 5001], "x": [1.0, 2.0, 3.0, 4.0], "y": 3.0})
    rfscell.track(cells).save(path := tmp_path / "far.zarr")
    held = page(open_store(path), Embedded(path, 50e6)).select_one({"name": "held"})
    assert set(held.data["frame"]) >= {0, 1, 5000, 5001}
    assert set(marks(open_store(path), 5000, 5000)["frame"]) == {5000}


def test_a_single_detection_gets_helpful_lines(tmp_path):
    rfscell.track(pd.DataFrame({"frame": [7], "x": [1.0], "y": [2.0]})).save(path := tmp_path / "one.zarr")
    shown = words(page(open_store(path), Embedded(path, 50e6)))
    assert "No cell was tracked" in shown or "No cell&#x27;s birth was seen" in shown
