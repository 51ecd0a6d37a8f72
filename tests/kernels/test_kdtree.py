"""The k-d tree, against all the distances."""

import numpy as np
import pytest
from rfscell._ext.kdtree import PointTree


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("size", [0, 1, 16, 17, 300, 3000])
@pytest.mark.parametrize("on_a_grid", [False, True])
def test_the_nearest_points_are_found(size, dimension, on_a_grid):
    random = np.random.default_rng(size)
    points, centres = (random.normal(0, 3, (rows, dimension)) for rows in (size, 40))
    if on_a_grid:  # where many coincide, or tie
        points, centres = points.round(), centres.round()
    apart = np.c_[np.linalg.norm(centres[:, None] - points, axis=2), np.full((40, 64), np.inf)]
    tree = PointTree(points)
    for count, radius in [(1, np.inf), (9, np.inf), (64, np.inf), (1, 0.5), (9, 2)]:
        distances, rows = tree.nearest(centres, count, radius)
        np.testing.assert_allclose(distances, np.sort(np.where(apart < radius, apart, np.inf))[:, :count])
        np.testing.assert_allclose(distances, np.take_along_axis(apart, rows, axis=1))
        assert all(len(set(own[own < size])) == np.sum(own < size) for own in rows)


def test_centres_keep_their_shape_and_wrong_questions_are_refused():
    tree = PointTree([[0, 0], [3, 4], [3, 5]])
    assert tree.nearest(np.zeros((4, 5, 2)), 2)[1].shape == (4, 5, 2)
    assert tree.spacings([[0, 0], [3, 5]]).tolist() == [5, 1]
    for question in [([[0, 0, 0]], 1), ([[0, 0]], 0), ([[0, 0]], 65)]:
        with pytest.raises(ValueError, match="cannot find"):
            tree.nearest(*question)
