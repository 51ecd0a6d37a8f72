"""Finding a sudden move of the whole field."""

import numpy as np
import pytest

from rfscell.core.jolts import find_jolt


def two_frames(seed, count, dimension):
    """Sparse cells that take small steps. A tenth are missed in each frame."""
    random = np.random.default_rng(seed)
    before = random.uniform(0, 50 * count ** (1 / dimension), (count, dimension))
    after = before + random.normal(0, 1, before.shape)
    return (random.permutation(points)[: count - count // 10] for points in (before, after))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("count", [12, 100, 2000])
def test_a_jolt_is_measured_and_a_still_stage_has_none(count, dimension):
    shift = np.array([70.0, -45.0, 20.0])[:dimension]
    for seed in range(5):
        before, after = two_frames(seed, count, dimension)
        assert not find_jolt(before, after).any()
        np.testing.assert_allclose(find_jolt(before, after + shift), shift, atol=1.5)
        np.testing.assert_allclose(find_jolt(before, after[2:] + shift), shift, atol=1.5)


@pytest.mark.parametrize("count", [1, 3, 30, 300])
def test_unrelated_frames_have_no_jolt(count):
    for seed in range(10):
        assert not find_jolt(*np.random.default_rng(seed).uniform(0, 100, (2, count, 2))).any()
