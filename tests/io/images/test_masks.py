"""Masks are recognised, and measured as scikit-image measures them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage
from skimage.measure import regionprops

from rfscell import InputError
from rfscell.io.images import open_masks, read_images
from rfscell.io.images.objects import measure_objects
from rfscell.io.images.run_lengths import RunLengths


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    arrays(np.uint8, array_shapes(min_dims=2, max_dims=3, min_side=2, max_side=7), elements=st.integers(0, 3))
)
def test_measurements_match_scikit_image(mask):
    image = np.random.default_rng(0).integers(200, 256, mask.shape, np.uint8)
    runs = RunLengths.of(mask)
    table = pd.DataFrame(measure_objects(mask, runs, np.ones(mask.ndim)).columns)
    table["total"] = runs.total_of_image(image)
    for (_, row), region in zip(table.iterrows(), regionprops(mask, image), strict=True):
        assert row["label"] == region.label
        assert row["area" if mask.ndim == 2 else "volume"] == region.area
        assert row["total"] == pytest.approx(region.intensity_mean * region.area)
        assert list(row[list("zyx"[-mask.ndim :])]) == pytest.approx(region.centroid)
        variances = np.linalg.eigvalsh(np.cov(region.coords.T, bias=True)) + 1 / 12
        assert row["elongation"] == pytest.approx(np.sqrt(variances[-1] / variances[0]))


def test_a_ball_is_round_in_physical_units():
    z, y, x = np.indices((13, 50, 50))
    ball = (5 * (z - 6)) ** 2 + (y - 25) ** 2 + (x - 25) ** 2 < 20**2
    detections = read_images(ball[None], scale=(0.2, 0.2, 1), unit="µm")
    (cell,) = detections.table.itertuples()
    assert (cell.x, cell.y, cell.z) == (25, 25, 6)
    assert (cell.major_axis, cell.minor_axis) == pytest.approx((40, 40), rel=0.03)
    assert (detections.scale, detections.unit) == ((0.2, 0.2, 1), "µm")


def test_empty_frames_at_the_ends_count(masks):
    masks[[0, -1]] = 0
    detections = read_images(masks, images=masks * 0.5)
    assert detections.frames == (0, 11)
    assert list(detections.table["frame"].unique()) == list(range(1, 11))
    assert detections.features == ("area", "intensity", "elongation")


def test_cells_between_the_sampled_frames_are_found(masks):
    masks[np.arange(12) != 1] = 0
    assert list(read_images(masks).table["label"]) == [7, 300]


def test_huge_labels_are_kept(masks):
    huge = np.where(masks == 7, np.uint64(2**64 - 1), masks)
    assert set(read_images(huge).table["label"]) == {300, 2**64 - 1}


@pytest.mark.parametrize(
    "recode",
    [
        lambda masks: masks > 0,
        lambda masks: (masks > 0) * np.uint8(255),
        lambda masks: np.where(masks > 0, 1, 2),
        lambda masks: masks.astype(np.float32),
        lambda masks: np.stack([masks == 7, masks == 300, masks < 0], axis=-1) * np.uint8(255),
    ],
    ids=["boolean", "binary", "two classes", "floating point", "coloured"],
)
def test_other_codings_give_the_same_cells(masks, recode):
    table, labelled = read_images(recode(masks)).table, open_masks(recode(masks))
    columns = ["frame", "x", "y", "area"]
    expected = read_images(masks).table[columns].sort_values(columns)
    np.testing.assert_array_equal(table[columns].sort_values(columns), expected)
    assert all(np.sum(labelled[cell.frame] == cell.label) == cell.area for cell in table.itertuples())


def test_tissue_without_background_and_single_pixels_are_masks():
    tiles = np.arange(1, 37).reshape(6, 6)
    assert len(read_images(np.kron(tiles, np.ones((4, 4), int))[None]).table) == 36
    assert list(read_images(np.kron(tiles, [[1, 0], [0, 0]])[None]).table["area"]) == [1] * 36


@pytest.mark.parametrize(("background", "noisy"), [(0, False), (100, False), (0.1, True), (100, True)])
def test_images_are_not_taken_for_masks(background, noisy):
    light = np.zeros((1, 64, 64))
    light[0, [15, 45], [20, 40]] = 3000
    light = ndimage.gaussian_filter(light, (0, 2.5, 2.5)) + background
    detections = read_images((np.random.default_rng(0).poisson(light) if noisy else light).astype(np.uint8))
    assert "as raw images" in detections.notes[0]
    assert detections.features == ("score", "intensity", "elongation")
    assert len(detections.table) == 2


def test_the_pixel_size_comes_from_the_images_if_the_masks_have_none(tmp_path, masks):
    tifffile.imwrite(tmp_path / "raw.tif", masks, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    assert read_images(masks, images=tmp_path / "raw.tif").scale == (0.5, 0.5)
    assert read_images(masks, images=tmp_path / "raw.tif", scale=3).scale == (3, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"images": np.ones((11, 20, 30))}, "images are 11 x 20 x 30"),
        ({"scale": (1, 1, 5)}, "does not fit 2D"),
        ({"scale": -1}, "positive"),
        ({"kind": "labels"}, "'masks' or 'spots'"),
    ],
)
def test_options_that_do_not_fit_are_refused(masks, options, message):
    with pytest.raises(InputError, match=message):
        read_images(masks, **options)


def test_fractions_are_not_labels(masks):
    with pytest.raises(InputError, match=r"frame 0: .* not a mask"):
        read_images(masks / 2, kind="masks")


def test_memory_does_not_grow_with_the_movie(tmp_path, masks):
    def peak(length):
        tifffile.imwrite(tmp_path / "movie.tif", np.broadcast_to(frame, (length, *frame.shape)))
        tracemalloc.start()
        read_images(tmp_path / "movie.tif")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    frame = np.pad(masks[0], 150)
    assert peak(6) + 2 * frame.nbytes > peak(60)
