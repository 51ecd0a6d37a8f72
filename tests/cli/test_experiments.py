"""`rfscell run` on experiments as they are saved: plates, times, channels, and inputs to keep."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from command_line import rfscell_run
from PIL import Image
from typer.testing import CliRunner
from walkers import identities_hold, joined, walkers

import rfscell
from rfscell.cli.app import app
from rfscell.cli.overview import COMMANDS
from rfscell.runner import plate

QUICK = ["-o", "out.zarr", "--model", "paper_migration", "--no-smooth"]
WELLS = {"007": 4, "08": 5, "1E3": 6}


@pytest.fixture
def table(folder):
    wells = [walkers(cells, 5, seed=cells).assign(Well=well, lot="0012") for well, cells in WELLS.items()]
    table = joined(*wells).sort_values("frame", kind="stable")
    table.to_csv("wells.csv", index=False)
    return table


def save_masks(name, brightness):
    """A stack of masks, and its images with the channels DNA and GFP."""
    masks = np.zeros((4, 32, 32), np.uint16)
    masks[:, 4:9, 4:9], masks[:, 20:25, 14:19] = 1, 2
    images = np.stack([7 * (masks > 0), brightness * (masks > 0)], axis=1).astype(np.uint16)
    for path in ("masks", "raw"):
        Path(path).mkdir(exist_ok=True)
    tifffile.imwrite(f"masks/{name}_cp_masks.tif", masks, imagej=True, metadata={"axes": "TYX"})
    about = {"axes": "TCYX", "Channel": {"Name": ["DNA", "GFP"]}}
    tifffile.imwrite(f"raw/{name}.tif", images, ome=True, metadata=about)
    return f"masks/{name}_cp_masks.tif"


def test_a_table_of_wells_becomes_a_plate_and_one_table(table):
    ended = rfscell_run("wells.csv", "-o", "out.zarr", "--interval", "10min", "--tracks", "all.csv")
    assert ended.status == 0
    assert "3 movies, told apart by 'Well'" in ended.output
    tracks = pd.read_csv("all.csv", dtype=dict.fromkeys(["movie", "Well", "lot"], str))
    assert tracks.groupby("movie")["id"].nunique().to_dict() == WELLS
    assert all(identities_hold(rows) for _, rows in tracks.groupby("movie"))
    assert tracks["Well"].tolist() == table["Well"].iloc[tracks["detection"]].tolist()
    assert set(tracks["lot"]) == {"0012"}
    np.testing.assert_allclose(tracks["time_h"], tracks["frame"] / 6)
    assert "several movies" in str(CliRunner().invoke(app, ["evaluate", "all.csv", "truth.csv"]).exception)


def test_any_column_can_split_a_table(table):
    table = table.rename(columns={"Well": "Sample"})
    rows = rfscell.track_many(table, "python.zarr", by="Sample", model="paper_migration", smooth=False)
    assert rows["detections"].to_dict() == {well: 5 * cells for well, cells in WELLS.items()}
    table.to_csv("wells.csv", index=False)
    assert "--by Sample" in rfscell_run("wells.csv", *QUICK).errors
    assert rfscell_run("wells.csv", *QUICK, "--by", "Sample").status == 0
    assert len(rfscell.open_result("out.zarr", movie="08").detections) == 25
    assert rfscell_run("wells.csv", *QUICK, "--one-movie", "--overwrite").status == 0
    assert len(rfscell.open_result("out.zarr").detections) == len(table)


def test_a_plates_warnings_come_last(table, monkeypatch):
    def warn(detections, job, mapper, run_job=plate.run_job):
        result = run_job(detections, job, mapper=mapper)
        result.tree.attrs["warnings"] = ["Few cells."] * (len(detections.table) < 30)
        return result

    monkeypatch.setattr(plate, "run_job", warn)
    assert rfscell_run("wells.csv", *QUICK).output.endswith("Warning: 007, 08: Few cells.\n")


@pytest.mark.parametrize("images", [["raw"], ["raw/*.tif"], ["raw/A1.tif", "--images", "raw/A10.tif"]])
def test_a_plate_takes_masks_with_their_images(folder, images):
    masks = [save_masks("A1", 100), save_masks("A10", 200)]
    assert rfscell_run(*masks, "--images", *images, *QUICK, "--tracks", "all.csv").status == 0
    assert pd.read_csv("all.csv").groupby("movie", sort=False)["GFP"].mean().tolist() == [100, 200]


def test_masks_without_their_images_are_named(folder):
    masks = [save_masks("A1", 100), save_masks("B1", 200)]
    Path("raw/B1.tif").unlink()
    assert (
        "no single source of images for 'B1_cp_masks'"
        in rfscell_run(*masks, "--images", "raw", *QUICK).errors
    )


def test_a_folder_of_wells_is_a_plate(folder):
    Path("scans").mkdir()
    for well in ("A1", "B2"):
        for hour, frame in enumerate(tifffile.imread(save_masks(well, 1))):
            tifffile.imwrite(f"scans/VID1_{well}_1_00d{hour:02}h00m.tif", frame)
    ended = rfscell_run("scans", *QUICK, "--tracks", "all.csv")
    assert "scans holds 2 movies" in ended.output
    assert pd.read_csv("all.csv").groupby("movie")["time_h"].max().tolist() == [3, 3]


def test_a_channel_by_name_an_interval_and_a_preview(folder):
    options = ["--images", "raw/A1.tif", "--channel", "GFP", "--interval", "30s", "--preview", "seen.png"]
    assert rfscell_run(save_masks("A1", 100), *QUICK, *options).status == 0
    result = rfscell.open_result("out.zarr")
    assert set(result.detections["intensity"]) == {100}
    assert result.tracks["time_h"].max() == pytest.approx(90 / 3600)
    with Image.open("seen.png") as picture:
        assert picture.width >= 1000


def test_a_diameter_reaches_the_detector(folder):
    y, x = np.mgrid[:64, :64]
    spot = 200 * np.exp(-((x - 40) ** 2 + (y - 20) ** 2) / 18)
    images = np.random.default_rng(0).normal(100 + spot, 3, (3, 64, 64))
    result = rfscell.track(images, diameter=12, preview="seen.png", model="paper_migration", smooth=False)
    assert "about 12 pixels wide" in " ".join(result.notes)
    assert Path("seen.png").exists()


def test_another_interval_is_another_run(folder):
    assert rfscell_run("cells.csv", *QUICK, "--interval", "5min").status == 0
    assert "its input differed" in rfscell_run("cells.csv", *QUICK, "--interval", "6min", "--resume").errors


@pytest.mark.parametrize(
    "arguments",
    [
        "t.csv --tracks t.csv",
        "t.csv --tracks link.csv",
        "cells.csv t.csv --tracks ./t.csv",
        "cells.csv --truth t.csv --tracks t.csv",
        "cells.csv --model m.toml --save-model m.toml",
        "out.zarr/t.csv",
    ],
)
def test_no_output_replaces_an_input(folder, arguments):
    assert rfscell_run("cells.csv", *QUICK, "--tracks", "t.csv", "--save-model", "m.toml").status == 0
    Path("link.csv").symlink_to("t.csv")
    Path("out.zarr/t.csv").write_bytes(Path("t.csv").read_bytes())
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    ended = rfscell_run(*arguments.split(), "-o", "out.zarr", "--overwrite")
    assert ended.status == 2
    assert "an input of this run" in ended.errors
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_rows_left_out_of_the_truth_are_told(folder, movie):
    joined(movie.truth, movie.truth[:3].assign(id=-1)).to_csv("truth.csv", index=False)
    assert "truth.csv: Left out 3 of" in rfscell_run("cells.csv", *QUICK, "--truth", "truth.csv").output
    assert "truth.csv: Left out 3 of" in CliRunner().invoke(app, ["evaluate", "out.zarr", "truth.csv"]).output


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_no_python_types(command):
    shown = CliRunner().invoke(app, [command, "--help"]).output
    assert "--help" in shown
    assert not any(kind in shown for kind in ("<bool>", "<list", "<str>", "<path>", "<int", "<float"))
