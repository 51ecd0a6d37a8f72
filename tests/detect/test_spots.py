"""The detector finds simulated cells of any size and brightness unaided, and nothing in noise."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from rfscell import InputError
from rfscell.detect import detect_spots
from rfscell.simulate import render_images

SHAPE = (180, 180)


def scattered(spacing, shape=SHAPE):
    """Two frames of cells near the points of a grid."""
    grid = np.meshgrid([0, 1], *(np.arange(spacing / 2, side - spacing / 3, spacing) for side in shape[::-1]))
    frames, *centres = (values.ravel() for values in grid)
    centres += np.random.default_rng(1).uniform(-0.15, 0.15, np.shape(centres)) * spacing
    positions = dict(zip("xyz", centres, strict=False))
    return pd.DataFrame({"frame": frames, "id": np.arange(len(frames)) + 1, "parent": 0, **positions})


def f1(found, truth, radius):
    axes = [axis for axis in "xyz" if axis in truth]
    points, cells = (np.column_stack([table["frame"] * 1000, table[axes]]) for table in (found, truth))
    return 2 * np.sum(KDTree(points).query(cells)[0] < radius) / (len(found) + len(truth))


@pytest.mark.parametrize(
    ("spacing", "sigma", "camera"),
    [
        (20, 1, {"brightness": 100}),
        (30, 2.5, {"brightness": 18}),
        (60, 9, {"brightness": 15}),
        (12, 2.5, {}),
        (12, 2.5, {"brightness": 3000}),
        (30, 2.5, {"background": 2000, "unevenness": 0.9, "brightness": 200}),
        (30, 2.5, {"background": 0.2, "read_noise": 0, "brightness": 4, "bit_depth": 8}),
        (30, 2.5, {"background": 0, "read_noise": 0, "brightness": 1000}),
    ],
    ids=[
        "small",
        "faint",
        "large",
        "crowded",
        "crowded and bright",
        "uneven",
        "few photons",
        "no background",
    ],
)
def test_cells_and_their_width_are_found(spacing, sigma, camera):
    truth = scattered(spacing)
    found = detect_spots(list(render_images(truth, shape=SHAPE, sigma=sigma, **camera)))
    assert f1(found, truth, radius=sigma) > 0.95
    assert found.attrs["sigma"] == pytest.approx(sigma, rel=0.25)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda image, random: image + 5.0 * np.arange(180),
        lambda image, random: ndimage.gaussian_filter(image.astype(float), 1),
        lambda image, random: image + 3000 * (random.random(SHAPE) < 0.001),
        lambda image, random: np.pad(image, (0, 40)),
        lambda image, random: np.where(random.random(SHAPE) < 0.001, np.nan, image),
        lambda image, random: np.minimum(image, 125),
    ],
    ids=["ramp", "blurred", "hot pixels", "padded", "missing pixels", "saturated"],
)
def test_flaws_of_the_camera_are_no_cells(spoil):
    truth, random = scattered(30), np.random.default_rng(0)
    assert (
        f1(detect_spots([spoil(image, random) for image in render_images(truth, shape=SHAPE)]), truth, 3)
        > 0.95
    )


def test_packed_textured_nuclei_give_one_spot_each():
    truth, random = scattered(30).query("frame == 0"), np.random.default_rng(0)
    distances = KDTree(truth[["y", "x"]]).query(np.moveaxis(np.indices(SHAPE), 0, -1))[0]
    texture = 1 + ndimage.gaussian_filter(random.normal(size=SHAPE), 1.5)
    assert f1(detect_spots([random.poisson(20 + 100 * texture * (distances < 10))]), truth, 6) > 0.95


def test_volumes_with_thick_planes():
    truth = scattered(16, (32, 64, 64)).eval("z = z / 4")
    images = list(render_images(truth, shape=(8, 64, 64), sigma=(2.5, 2.5, 0.7)))
    assert f1(detect_spots(images, scale=(1, 1, 4)), truth, 1.5) > 0.95


@pytest.mark.parametrize(
    "noise",
    [
        lambda random: random.normal(size=(3, *SHAPE)),
        lambda random: random.normal(size=(3, *SHAPE)).clip(0),
        lambda random: random.poisson(0.2, (3, *SHAPE)),
        lambda random: random.poisson(50 + 3 * np.arange(180), (3, *SHAPE)),
        lambda random: ndimage.gaussian_filter(random.normal(size=(3, *SHAPE)), (0, 1, 1)),
        lambda random: random.poisson(5, (2, 16, 48, 48)),
        lambda random: np.full((2, 30, 30), 7),
    ],
    ids=["Gaussian", "clipped", "photons", "ramp", "blurred", "3D", "constant"],
)
def test_noise_holds_no_spots(noise):
    assert detect_spots(noise(np.random.default_rng(0))).empty


def test_grey_levels_and_margins_do_not_matter():
    images = np.array(list(render_images(scattered(30), shape=SHAPE)))
    plain, moved = detect_spots(images), detect_spots(np.pad(images * 1e-6 + 3, ((0, 0), (5, 0), (9, 0))))
    expected = plain.assign(x=plain["x"] + 9, y=plain["y"] + 5, intensity=plain["intensity"] * 1e-6)
    np.testing.assert_allclose(moved, expected, rtol=1e-3)


def test_mitotic_cells_are_brighter_and_longer():
    truth = scattered(30).eval("mitotic = frame == 1")
    found = detect_spots(list(render_images(truth, shape=SHAPE, brightness=100)))
    normal, mitotic = found.groupby("frame").median().itertuples()
    assert normal.intensity == pytest.approx(100, rel=0.15)
    assert mitotic.intensity > 1.4 * normal.intensity
    assert normal.elongation < 1.2 < 1.5 < mitotic.elongation


def test_given_settings_are_used():
    found = detect_spots(list(render_images(scattered(30), shape=SHAPE)), sigma=3, threshold=16)
    assert found.attrs == {"sigma": 3, "threshold": 16}
    assert found["score"].min() >= 16


@pytest.mark.parametrize(
    ("shape", "options"),
    [((9, 9), {}), ((0, 9, 9), {}), ((1, 9, 9), {"sigma": 0}), ((1, 9, 9), {"scale": [1]})],
)
def test_bad_arguments_are_refused(shape, options):
    with pytest.raises(InputError):
        detect_spots(np.ones(shape), **options)
