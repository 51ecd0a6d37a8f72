"""Simulated images show the truth, with a camera's noise."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from typer.testing import CliRunner

from rfscell import InputError
from rfscell.cli.app import app
from rfscell.io import read_detections
from rfscell.simulate import render_images

DIVISION = pd.DataFrame(
    [(5, 1, 0, 30.5, 20), (6, 1, 0, 30.5, 20), (8, 2, 1, 30, 12), (8, 3, 1, 30, 28)],
    columns=["frame", "id", "parent", "x", "y"],
)


def moments(image):
    places, weights = np.indices(image.shape).reshape(2, -1), image.ravel()
    return np.average(places, axis=1, weights=weights), np.cov(places, aweights=weights, bias=True)


def simulate_into(folder, *options):
    arguments = ["simulate", "steady", "-o", str(folder), "--frames", "3", "--cells", "15", *options]
    CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_a_mother_brightens_and_lengthens_towards_her_daughters():
    camera = {"shape": (40, 60), "sigma": 2, "brightness": 10_000, "background": 0, "read_noise": 0}
    normal, mitotic, empty, _ = render_images(DIVISION, **camera)
    assert moments(normal)[0] == pytest.approx([20, 30.5], abs=0.02)
    assert moments(normal)[1] == pytest.approx(np.diag([4, 4]), abs=0.1)
    assert moments(mitotic)[1] == pytest.approx(np.diag([8, 2]), abs=0.1)
    assert mitotic.max() / normal.max() == pytest.approx(1.8, rel=0.05)
    assert not empty.any()


def test_the_noise_is_that_of_photons_and_the_camera():
    first, second, *_ = render_images(DIVISION, shape=(150, 150), brightness=0, unevenness=0, read_noise=5)
    assert (first.mean(), first.var()) == pytest.approx((100, 125), rel=0.03)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.03


def test_the_seed_decides_the_images():
    first, again, other = (list(render_images(DIVISION, seed=seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    "options", [{"sigma": 0}, {"bit_depth": 32}, {"shape": (4, 4, 4)}, {"shape": (10**5, 10**5)}], ids=str
)
def test_bad_settings_are_refused_at_once(options):
    with pytest.raises(InputError):
        render_images(DIVISION, **options)


def test_the_command_writes_images_in_which_its_truth_is_found(tmp_path):
    simulate_into(tmp_path, "--images")
    found, truth = read_detections(tmp_path / "images.tif").table, pd.read_csv(tmp_path / "truth.csv")
    points, cells = (table[["frame", "x", "y"]] * [1000, 1, 1] for table in (found, truth))
    assert np.mean(KDTree(points).query(cells)[0] < 3) > 0.85
    assert len(found) <= len(truth)


def test_images_of_a_replaced_truth_do_not_linger(tmp_path):
    simulate_into(tmp_path, "--images")
    simulate_into(tmp_path, "--seed", "1", "--overwrite")
    assert not (tmp_path / "images.tif").exists()


def test_real_images_are_never_replaced_or_removed(tmp_path):
    (tmp_path / "images.tif").write_text("mine")
    simulate_into(tmp_path, "--overwrite")
    with pytest.raises(InputError, match="choose another path"):
        simulate_into(tmp_path, "--images", "--overwrite")
    assert (tmp_path / "images.tif").read_text() == "mine"
