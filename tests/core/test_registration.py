"""Finding how the whole field has turned and stretched."""

import numpy as np
import pytest

from rfscell.core.registration import register


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("count", [80, 700])
def test_a_turn_with_a_stretch_is_found_and_small_steps_are_left_alone(count, dimension):
    random = np.random.default_rng(count)
    first = random.uniform(-25, 25, (count, dimension)) * count ** (1 / dimension)
    second = first + random.normal(0, 1, first.shape)
    matrix, cos, sin = np.eye(dimension), np.cos(0.3), np.sin(0.3)
    matrix[:2, :2] = [[cos, sin], [-sin, cos]]
    third = second @ (1.05 * matrix) + 40
    points = np.vstack([first, second, random.permutation(third)])
    shifts, strain = register(points, count * np.arange(4), np.zeros((3, dimension)))
    assert not shifts[:2].any()
    assert not strain[:count].any()
    np.testing.assert_allclose(second + shifts[2] + strain[count : 2 * count], third, atol=1)
