"""The plugin's layers lie on the cells, in any units and with any axes. None of this needs napari."""

import shutil
import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from dividing import dividing_masks, dividing_truth
from numpy.testing import assert_allclose

import rfscell
from rfscell import InputError
from rfscell.napari import result_layers
from rfscell.napari.saving import save_tracked
from rfscell.napari.store import get_reader
from rfscell.napari.tracking import track_labels, track_points

TRUTH, MASKS = dividing_truth(), dividing_masks()
POINTS = TRUTH[["frame", "y", "x"]].to_numpy(float)
pytestmark = pytest.mark.filterwarnings("ignore::rfscell.napari.store.ResultWarning")


def by_name(layers):
    return {layer.options["name"]: layer for layer in layers}


def read(path):
    return by_name(get_reader(str(path))(str(path)))


def assert_tracks_lie_on_their_cells(layers):
    ids, *places = layers["tracks"].data.round().astype(int).T
    assert len(ids) == len(TRUTH)
    assert (layers["cells"].data.compute()[tuple(places)] == ids).all()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("movie")
    tifffile.imwrite(folder / "masks.tif", MASKS, metadata={"axes": "TYX"})
    channels = np.stack([MASKS > 0, MASKS == 0], axis=1) * np.uint16(90)
    tifffile.imwrite(folder / "images.tif", channels, imagej=True, metadata={"axes": "TCYX"})
    options = {"images": folder / "images.tif", "scale": (500, 650), "unit": "nm"}
    rfscell.track(folder / "masks.tif", **options).save(folder / "cells.zarr")
    return folder


def test_a_store_opens_over_its_images_and_masks(folder):
    layers = read(folder / "cells.zarr")
    assert [layer.kind for layer in layers.values()][:4] == ["image", "image", "labels", "tracks"]
    assert ((next(iter(layers.values())).data.compute() > 0) == (MASKS > 0)).all()
    assert_tracks_lie_on_their_cells(layers)
    for layer in layers.values():
        assert_allclose(layer.options["scale"], (1, 0.65, 0.5))
        assert layer.options["units"][1:] == ("µm", "µm")
    (mother,) = layers["divisions"].options["features"]["id"]
    assert list(layers["tracks"].options["graph"].values()) == [[mother], [mother]]
    assert_allclose(layers["divisions"].data, POINTS[TRUTH["id"] == 1][-1:], atol=0.5)


def test_tracks_can_be_coloured_by_a_column_with_blanks(folder):
    result = rfscell.open_result(folder / "cells.zarr")
    tracks = result.tracks
    tracks["GFP"] = tracks["id"].where(tracks["frame"] % 3 == 1)
    tracks["unmeasured"] = np.nan
    data, options, _ = by_name(result_layers(result))["tracks"]
    assert np.isfinite(options["features"]).all(axis=None)
    assert (options["features"]["GFP"] == data[:, 0]).all()


def test_a_colour_image_is_shown_once(folder, tmp_path):
    colours = np.stack([MASKS > 0] * 3, axis=-1) * np.uint8(90)
    tifffile.imwrite(tmp_path / "colour.tif", colours, photometric="rgb", metadata={"axes": "TYXS"})
    result = rfscell.open_result(folder / "cells.zarr")
    result.tree.attrs["origin"] = {"images": str(tmp_path / "colour.tif")}
    images = [layer.options for layer in result_layers(result) if layer.kind == "image"]
    assert [options["colormap"] for options in images if options["visible"]] == ["gray"]


def test_masks_that_moved_and_the_runs_warnings_are_mentioned(folder):
    result = rfscell.open_result(folder / "cells.zarr")
    result.tree.attrs |= {"origin": {"masks": str(folder / "gone.tif")}, "warnings": ["Steps are long."]}
    with pytest.warns(UserWarning, match="Steps are long|The masks are not shown.*gone.tif") as said:
        layers = by_name(result_layers(result))
    assert len(said) == 2
    assert "tracks" in layers
    assert "cells" not in layers


def test_rings_mark_doubtful_links_and_what_was_left_out(folder):
    result = rfscell.open_result(folder / "cells.zarr")
    result.tracks["link_probability"] = np.where(result.tracks.index == 9, 0.6, 1.0)
    result.detections.loc[3, "id"] = 0
    result.detections["cells"] = (result.detections["id"] > 0).astype(int)
    layers = by_name(result_layers(result))
    assert_allclose(layers["doubtful links"].data, result.tracks.loc[[9], ["frame", "y", "x"]])
    assert_allclose(layers["left out"].data, result.detections.loc[[3], ["frame", "y", "x"]])


def test_a_plate_opens_a_movie_at_a_time_and_frames_from_one_start_at_the_first_image(tmp_path):
    table = TRUTH[["frame", "x", "y"]]
    movies = {"A1": table.query("frame < 3"), "B 2": table.eval("frame = frame + 1")}
    rfscell.track_many(movies, tmp_path / "plate.zarr")
    with pytest.raises(InputError, match="open one of the folders"):
        read(tmp_path / "plate.zarr")
    folders = filter(Path.is_dir, (tmp_path / "plate.zarr/movies").iterdir())
    times = [read(folder)["tracks"].data[:, 1] for folder in folders]
    assert sorted((time.min(), time.max()) for time in times) == [(0, 2), (0, 7)]


def test_a_store_of_the_first_release_opens(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats/version_1.tar.xz", tmp_path, filter="data")
    assert len(read(tmp_path / "cells.zarr")["tracks"].data) == len(pd.read_csv(tmp_path / "tracks.csv"))
    with pytest.raises(InputError, match="holds a study"):
        read(tmp_path / "study.zarr")


def test_other_paths_are_left_to_other_plugins(folder, tmp_path):
    zarr.save_array(tmp_path / "image.zarr", MASKS)
    for path in (folder, folder / "masks.tif", tmp_path / "image.zarr", tmp_path / "absent.zarr"):
        assert get_reader(str(path)) is None
    assert get_reader([str(folder / "cells.zarr")] * 2) is None


def test_labels_are_tracked_as_they_were_before_any_later_painting():
    masks = MASKS.copy()
    result, layers, _ = track_labels(masks, (10, 2, 2), "µm", images=7.0 * (MASKS > 0))
    masks[:] = 0
    assert_tracks_lie_on_their_cells(by_name(layers))
    assert (result.tracks["intensity"] == 7).all()
    assert (list(result.tree.attrs["scale"]), result.tree.attrs["unit"]) == ([2, 2], "µm")


def test_saved_labels_open_again_over_their_images(folder, tmp_path):
    tracked = track_labels(MASKS.astype(np.int64), (1, 2, 2), "µm")
    assert "--images" not in save_tracked(tracked, tmp_path / "a.zarr", str(folder / "images.tif"))
    layers = read(tmp_path / "a.zarr")
    assert [layer.kind for layer in layers.values()][:3] == ["image", "image", "labels"]
    assert_tracks_lie_on_their_cells(layers)
    assert_allclose(layers["cells"].options["scale"], (1, 2, 2))

    tifffile.imwrite(tmp_path / "other.tif", MASKS[:5], metadata={"axes": "TYX"})
    assert "--images" in save_tracked(tracked, tmp_path / "b.zarr", str(tmp_path / "other.tif"))
    assert "image" not in [layer.kind for layer in read(tmp_path / "b.zarr").values()]


@pytest.mark.parametrize("taken", ["cells.zarr", "cells_masks.tif"])
def test_saving_replaces_nothing_and_leaves_nothing_behind(tmp_path, taken):
    (tmp_path / taken).write_text("mine")
    with pytest.raises(InputError, match=f"{taken} exists"):
        save_tracked(track_labels(MASKS, (1, 1, 1)), tmp_path / "cells.zarr")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("planes", [1, 3])
def test_labels_on_disk_may_have_one_plane_or_several(planes, tmp_path):
    masks = zarr.create_array({}, data=np.repeat(MASKS[:, None], planes, axis=1))
    result, layers, _ = tracked = track_labels(masks, (1, 5, 1, 1))
    save_tracked(tracked, tmp_path / "cells.zarr")
    assert_tracks_lie_on_their_cells(read(tmp_path / "cells.zarr"))
    assert_tracks_lie_on_their_cells(by_name(layers))
    assert list(result.tree.attrs["scale"]) == [1, 1, 5][: 2 + (planes > 1)]


def test_points_keep_their_frames_their_plane_and_their_features():
    points = np.insert(POINTS * [5, 1, 1] + [1, 0, 0], 1, 4, axis=1)
    result, layers, _ = track_points(points, (1, 1, 1, 1), features=TRUTH[["x"]].assign(true=TRUTH["id"]))
    assert_allclose(np.unique(by_name(layers)["tracks"].data[:, 1:], axis=0), np.unique(points, axis=0))
    assert (result.tracks.groupby("id")["true"].nunique() == 1).all()


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: track_labels(MASKS[0], (1, 1)), "Stack single frames"),
        (lambda: track_labels(np.ones((2, 2, 2, 9, 9), int), [1] * 5), "split off the channel"),
        (lambda: track_labels(MASKS, (1, 1, 1), images=MASKS[1:]), "the shape"),
        (lambda: track_points(POINTS[:0], (1, 1, 1)), "no points"),
        (lambda: track_points(POINTS[:, ::-1] + 0.5, (1, 1, 1)), "whole number"),
    ],
)
def test_what_is_no_movie_is_refused(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()


def test_the_manifest_is_where_napari_looks_for_it():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    package, name = project["entry-points"]["napari.manifest"]["rfscell"].split(":")
    assert f"{get_reader.__module__}:{get_reader.__name__}" in files(package).joinpath(name).read_text()
