"""What the figures show, and the files that hold them."""

import subprocess
import sys

import imageio_ffmpeg
import numpy as np
import pytest
import tifffile
from cultures import SCALE, culture, scripted, timed
from matplotlib import pyplot
from PIL import Image
from typer.testing import CliRunner
from walkers import walkers

import rfscell
from rfscell import InputError, plot
from rfscell.cli.app import app


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def script():
    table = scripted().assign(**{r"$\GFP$": lambda table: table["frame"] * 1.0})
    return timed(rfscell.track(table, features=["area"]), np.arange(24) / 2)


@pytest.fixture(scope="module")
def masks(tmp_path_factory):
    return tracked_squares(tmp_path_factory.mktemp("squares"))


def tracked_squares(tmp_path):
    """A store of two squares that move, with their masks beside it."""
    movie = np.zeros((5, 40, 90), np.uint8)
    for frame, mask in enumerate(movie):
        mask[5 + frame : 12 + frame, 10:17], mask[25:32, 60 + 2 * frame : 67 + 2 * frame] = 1, 2
    tifffile.imwrite(tmp_path / "masks.tif", movie, photometric="minisblack")
    rfscell.track(tmp_path / "masks.tif", scale=0.5, unit="µm").save(tmp_path / "cells.zarr")
    return tmp_path / "cells.zarr"


def command(*arguments):
    return CliRunner().invoke(app, ["plot", *map(str, arguments)], catch_exceptions=False)


def test_a_tree_has_each_cell_at_its_times_and_a_mother_between_her_daughters(script):
    ax = plot.lineage(script, r"$\GFP$", families=script.cells.query("generation == 2")["id"])
    segments = np.array(ax.collections[0].get_segments())
    spans = {level: segments[segments[:, 0, 1] == level, :, 0] for level in np.unique(segments[:, 0, 1])}
    levels = {}
    for level, times in spans.items():
        levels.setdefault((times.min(), times.max()), []).append(level)
    assert levels.keys() == {(0, 3), (3, 8), (3, 5.5), (8, 11.5)}
    assert levels[3, 8] == [np.mean(levels[8, 11.5])]
    assert levels[0, 3] == [np.mean(levels[3, 8] + levels[3, 5.5])]
    assert ax.lines[0].get_xydata().tolist() == [[5.5, *levels[3, 5.5]]]
    brightness = ax.collections[0].get_colors()[np.argsort(segments[:, 0, 0]), 1]
    assert (np.diff(brightness) >= 0).all()
    assert brightness[-1] > brightness[0] + 0.5
    assert ax.get_xlabel() == "Time (h)"


def test_a_users_name_is_drawn_as_text(script, tmp_path):
    plot.save(plot.traces(script, r"$\GFP$", "birth"), tmp_path / "a.svg")
    assert r">$\GFP$<" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_cells_are_drawn_on_their_masks(masks):
    ax = plot.tracks(rfscell.open_result(masks), frame=3, tail=2)
    (left, right, bottom, top), image = ax.images[0].get_extent(), ax.images[0].get_array()
    lines, cells = ax.collections
    assert (right - left, bottom - top) == (45, 20)
    assert len(lines.get_segments()) == 4
    for x, y in cells.get_offsets():
        column, row = int((x - left) / 0.5), int((y - top) / 0.5)
        assert image[row - 3 : row + 4, column - 3 : column + 4].all()
    assert len(cells.get_offsets()) == 2


def test_positions_in_micrometres_are_laid_over_images_by_the_pixel_size(masks):
    table = rfscell.open_result(masks).detections[["frame", "x", "y"]] * [1, 0.5, 0.5]
    result, images = rfscell.track(table, unit="µm"), masks.with_name("masks.tif")
    with pytest.warns(UserWarning, match="--pixel-size"):
        plot.tracks(result, images=images)
    assert plot.tracks(result, images=images, pixel_size=0.5).get_xlim() == (-0.25, 44.75)


def test_masks_that_have_moved_are_reported(tmp_path):
    masks = tracked_squares(tmp_path)
    (tmp_path / "masks.tif").rename(tmp_path / "moved.tif")
    with pytest.raises(InputError, match=r"no longer at .*masks\.tif"):
        command(masks, "tracks", "-o", tmp_path / "a.png")
    command(masks, "tracks", "-o", tmp_path / "a.png", "--no-images")
    command(masks, "tracks", "-o", tmp_path / "b.png", "--images", tmp_path / "moved.tif")
    alone, over = (np.asarray(Image.open(tmp_path / name).convert("L")).mean() for name in ("a.png", "b.png"))
    assert over < 128 < alone


def test_charts_show_the_results_own_numbers():
    result = culture()[1]
    np.testing.assert_allclose(
        plot.counts(result).lines[1].get_ydata(), result.statistics["cardinality_mean"]
    )
    ax = plot.cycle_times(result)
    np.testing.assert_allclose(ax.lines[0].get_ydata()[1:], result.survival()["undivided"])
    assert result.summary["text"][0] in ax.get_title("left")
    assert plot.msd(result).get_ylabel() == "Mean squared displacement (µm²)"
    given = pyplot.subplots()[1]
    assert plot.tracks(result, "fate", ax=given) is given
    np.testing.assert_allclose(
        given.collections[1].get_offsets(), SCALE * result.tracks.query("frame == 49")[["x", "y"]]
    )


@pytest.mark.parametrize("table", [walkers(1, 1), walkers(3, 4, dimension=3)], ids=["one detection", "3D"])
@pytest.mark.parametrize("smooth", [True, False])
def test_every_figure_of_a_movie_without_divisions_is_labelled(table, smooth):
    result = rfscell.track(table, smooth=smooth)
    for draw in (plot.lineage, plot.counts, plot.cycle_times, plot.msd):
        assert draw(result).get_xlabel()
    assert plot.traces(result, "speed", "division").get_title("left") == "No division was seen"
    assert plot.tracks(result, "speed").get_title("left") == f"Frame {table['frame'].max()}"


@pytest.mark.parametrize(("name", "start"), [("a.svg", b"<?xml"), ("a.pdf", b"%PDF"), ("a.PNG", b"\x89PNG")])
def test_a_figure_replaces_only_a_figure_and_only_when_told(masks, tmp_path, name, start):
    path = tmp_path / name
    command(masks, "lineage", "-o", path)
    with pytest.raises(InputError, match="--overwrite"):
        command(masks, "counts", "-o", path)
    command(masks, "counts", "-o", path, "--overwrite")
    assert path.read_bytes().startswith(start)
    path.write_bytes(start + b" the user's own")
    with pytest.raises(InputError, match="something other"):
        command(masks, "counts", "-o", path, "--overwrite")


def test_a_video_has_every_frame(masks, tmp_path):
    for name in ("a.mp4", "a.gif"):
        command(masks, "video", "-o", tmp_path / name, "--fps", 5)
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "a.mp4")[0] == 5
    with Image.open(tmp_path / "a.gif") as film:
        assert (film.n_frames, film.info["duration"]) == (5, 200)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("lineage -o a.jpg", r"\.svg, \.pdf, \.png"),
        ("video -o a.svg", r"\.mp4, \.gif"),
        ("lineage -o a.svg --colour GFP", "no column 'GFP' to colour by; choose from area"),
        ("lineage -o a.svg --family 9", "no track 9"),
        ("tracks -o a.svg --frame 5", "from 0 to 4"),
        ("counts -o a.svg --colour area", "--colour does nothing"),
        ("traces -o a.svg", "choose a --measurement: area"),
        ("conditions -o a.svg", "--layout"),
    ],
)
def test_mistakes_are_named_and_write_nothing(masks, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        command(masks, *arguments.split())
    assert not list(tmp_path.glob("a.*"))


def test_importing_rfscell_loads_nothing_and_reaches_everything():
    code = (
        "import sys, rfscell; assert not {'numpy', 'pandas', 'matplotlib'} & set(sys.modules);"
        "rfscell.metrics.tra, rfscell.simulate.simulate, rfscell.study.summarise, rfscell.detect;"
        "rfscell.io.read_truth, rfscell.compare; assert 'matplotlib' not in sys.modules; rfscell.plot.lineage"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
