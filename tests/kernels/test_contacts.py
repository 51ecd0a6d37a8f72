"""The kernels for pairs of masks, against plain NumPy."""

import numpy as np
import pytest
from rfscell._ext.contacts import PairTable, admitted, mean_radii


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_ball_has_its_radius_in_every_direction(dimension):
    random = np.random.default_rng(0)
    radius, (one, other) = random.random(5), random.integers(5, size=(2, 30))
    found = mean_radii(
        radius, np.zeros((5, dimension, dimension)), one, other, random.random((30, dimension))
    )
    np.testing.assert_allclose(found, (radius[one] + radius[other]) / 2)


@pytest.mark.parametrize("angle", [0, 0.7])
def test_an_ellipse_has_its_half_axes_along_them(angle):
    half_axes, turn = (
        np.array([3, 1.5]),
        np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]),
    )
    moments, itself = turn.T @ np.diag(half_axes**2) @ turn, np.zeros(2, np.int64)
    axes = moments / np.trace(moments) - np.eye(2) / 2
    found = mean_radii(np.sqrt([half_axes.prod()]), axes[None], itself, itself, 7 * turn)
    np.testing.assert_allclose(found, half_axes)


def test_a_table_of_pairs_reads_like_a_matrix():
    random = np.random.default_rng(0)
    matrix = random.random((12, 12)) * (random.random((12, 12)) < 0.2)
    second, first = map(np.copy, np.nonzero(matrix.T))
    asked = np.indices(matrix.shape).reshape(2, -1)
    assert np.array_equal(PairTable(first, second, matrix[first, second], 12).of(*asked), matrix.ravel())


@pytest.mark.parametrize("prompt", [False, True])
def test_an_edge_is_admitted_if_both_ends_are(prompt):
    random = np.random.default_rng(0)
    (hub, far), slot = random.integers(20, size=(2, 100)), random.integers(4, size=20)
    (as_hub, as_far), edges = random.random((2, 20)) < 0.7, random.integers(100, size=300)
    expected = as_hub[hub] & as_far[far] & ((abs(slot[hub] - slot[far]) == 1) | (not prompt))
    assert np.array_equal(admitted(edges, hub, far, slot, as_hub, as_far, prompt), expected[edges])
