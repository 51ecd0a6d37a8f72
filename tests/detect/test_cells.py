"""Unstained cells are found under any optics, and images that fit no detector are refused."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from command_line import rfscell_run
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

import rfscell
from rfscell import InputError
from rfscell.detect import detect_cells, save_preview
from rfscell.simulate import render_images, render_transmitted, segment

SHAPE = (170, 200)
# Cells 20 pixels wide, of which the last two touch.
PLACES = np.array([(30, 30), (90, 35), (160, 40), (40, 90), (165, 120), (50, 140), (100, 100), (119, 104)])


def cells(places=PLACES, width=20, frames=1):
    one = pd.DataFrame(places, columns=["x", "y"]).assign(id=np.arange(len(places)) + 1, parent=0)
    moving = (one.assign(frame=frame, x=one["x"] + 2 * frame) for frame in range(frames))
    return pd.concat(moving, ignore_index=True).assign(area=np.pi * width**2 / 4)


def filmed(optics="phase contrast", truth=None, shape=SHAPE):
    masks = segment(cells() if truth is None else truth).masks(shape)
    return [render_transmitted(mask, optics, debris=4, seed=frame) for frame, mask in enumerate(masks)]


def assert_found(table, places=PLACES, within=4):
    assert len(table) == len(places)
    assert KDTree(table[["x", "y"]]).query(places)[0].max() < within


@pytest.mark.parametrize("optics", ["phase contrast", "bright field", "DIC"])
def test_cells_and_their_width_are_found_unaided(optics):
    table, note = detect_cells(filmed(optics))
    assert_found(table)
    assert list(table) == ["frame", "x", "y", "score", "area", "elongation"]
    assert 20 <= table.attrs["diameter"] <= 34
    assert "in transmitted light: 8 in an average frame" in note


def test_large_cells_are_not_taken_for_colonies_of_their_granules():
    places = 2 * PLACES[[0, 1, 3]] + 10
    table, _ = detect_cells(filmed("bright field", cells(places, width=64), (280, 280)))
    assert_found(table, places, within=12)


def test_a_colony_is_not_taken_for_one_cell():
    rows, columns = np.indices((5, 5)).reshape(2, -1)
    places = 50 + 18 * np.column_stack([columns + rows % 2 / 2, 0.87 * rows])
    assert_found(detect_cells(filmed("bright field", cells(places, width=17)))[0], places)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda image: image.max() - image,
        lambda image: image * np.linspace(0.4, 1.3, SHAPE[0])[:, None],
        lambda image: (image / image.max() * 255).astype(np.uint8),
        lambda image: np.pad(image, (0, 30)),
        lambda image: np.where(np.random.default_rng(0).random(SHAPE) < 0.001, np.nan, image),
    ],
    ids=["negative", "shaded", "8 bits", "padded", "missing pixels"],
)
def test_flaws_of_the_camera_change_nothing(spoil):
    assert_found(detect_cells([spoil(filmed()[0])], diameter=26)[0])


def test_a_rounded_cell_of_the_opposite_contrast_is_found():
    (image,) = filmed(truth=cells(PLACES[1:]))
    ball = np.hypot(*(np.indices(SHAPE) - 30)) < 7
    assert_found(detect_cells([image * (1 + 1.5 * ndimage.gaussian_filter(ball * 1.0, 1))], diameter=26)[0])


@pytest.mark.parametrize("camera", [{}, {"background": 2000, "unevenness": 0.9, "brightness": 400}])
def test_fluorescence_goes_to_the_spot_detector(camera):
    table, note = detect_cells(list(render_images(cells(), shape=SHAPE, sigma=3, **camera)))
    assert_found(table, within=2)
    assert "bright spots" in note
    assert table.attrs["diameter"] == pytest.approx(9, rel=0.2)


def test_packed_nuclei_are_no_membranes():
    places = np.indices((19, 16)).reshape(2, -1).T * 10 + np.random.default_rng(0).uniform(8, 10, (304, 2))
    table, _ = detect_cells(list(render_images(cells(places), shape=SHAPE, brightness=500)))
    assert len(table) == pytest.approx(len(places), rel=0.05)


def monolayer():
    """Labels that cover the field."""
    seeds = np.random.default_rng(0).uniform(0, 200, (50, 2))
    return 1 + KDTree(seeds).query(np.moveaxis(np.indices(SHAPE), 0, -1))[1]


@pytest.mark.parametrize("optics", ["phase contrast", "bright field", "DIC"])
def test_a_monolayer_is_refused_with_the_cure(optics):
    with pytest.raises(InputError, match="Segment the cells first"):
        detect_cells([render_transmitted(monolayer(), optics)])


@pytest.mark.parametrize("stain", [200, 2000])
def test_membranes_are_refused_unless_the_user_insists(stain):
    walls = ndimage.maximum_filter(monolayer(), 2) != ndimage.minimum_filter(monolayer(), 2)
    images = [np.random.default_rng(0).poisson(100 + stain * ndimage.gaussian_filter(walls * 1.0, 1.5))]
    with pytest.raises(InputError, match="Segment the cells first"):
        detect_cells(images)
    assert len(detect_cells(images, kind="spots")[0]) > 0


@pytest.mark.parametrize(
    ("images", "options", "cure"),
    [
        (lambda: [np.array(filmed() * 3)], {}, "2D only"),
        (filmed, {"diameter": 60}, "Check --diameter"),
        (filmed, {"diameter": 0.5}, "width in pixels"),
        (filmed, {"diameter": np.nan}, "width in pixels"),
        (filmed, {"kind": "phase"}, "'spots' or 'transmitted'"),
        (lambda: np.random.default_rng(0).poisson(99, (1, 99, 99)), {"kind": "transmitted"}, "--diameter"),
        (lambda: np.full((1, 60, 60), 7), {"kind": "transmitted"}, "--diameter"),
        (lambda: np.full((1, 4, 4), 7), {"kind": "transmitted", "diameter": 3}, "--diameter"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_cure(images, options, cure):
    with pytest.raises(InputError, match=cure):
        detect_cells(images(), **options)


def test_a_preview_rings_each_detection_and_replaces_only_a_preview(tmp_path):
    images, path = filmed(), tmp_path / "preview.png"
    save_preview(images, cells(), path)
    red, _, blue = np.moveaxis(np.array(Image.open(path), int), -1, 0)
    rings, count = ndimage.label(red - blue > 200, np.ones((3, 3)))
    centres = np.array(ndimage.center_of_mass(rings > 0, rings, range(1, count + 1)))[:, ::-1]
    zoom = red.shape[1] / SHAPE[1]
    caption = red.shape[0] - zoom * SHAPE[0]
    assert_found(pd.DataFrame((centres - [0, caption]) / zoom - 0.5, columns=["x", "y"]), within=0.5)
    save_preview(images, cells()[:0], path, overwrite=True)
    Image.fromarray(images[0]).save(path)
    with pytest.raises(InputError, match="choose another path"):
        save_preview(images, cells(), path, overwrite=True)


def test_the_command_tracks_a_folder_of_phase_contrast(tmp_path):
    (tmp_path / "phase").mkdir()
    for frame, image in enumerate(filmed(truth=cells(frames=4))):
        tifffile.imwrite(tmp_path / f"phase/t{frame}.tif", image)
    store, preview = tmp_path / "cells.zarr", tmp_path / "preview.png"
    assert rfscell_run(tmp_path / "phase", "--diameter", "26", "--preview", preview, "-o", store).status == 0
    assert rfscell.open_result(store).tracks.groupby("id").size().tolist() == [4] * len(PLACES)
    assert preview.is_file()
