"""What is passed along the branches of a forest: positions and ages."""

import numpy as np
import pytest
from rfscell._ext.ages import age_factors
from rfscell._ext.paths import smooth_axis
from scipy.linalg import block_diag

DYNAMICS = {"xx": 1.5, "xv": 0.4, "vv": 0.7, "newborn_xx": 2.0, "newborn_vv": 1.2, "measurement": 0.6}
VELOCITY_VARIANCE = 3.0


def random_forest(random, frames=7):
    """Each step's previous one, and whether it is a daughter."""
    previous, newborn, alive = [-1, -1], [False, False], [0, 1]
    for _ in range(frames):
        first = len(previous)
        for step in alive:
            children = random.choice(3, p=[0.05, 0.7, 0.25])
            previous += [step] * children
            newborn += [children == 2] * children
        alive = range(first, len(previous))
    return np.array(previous, np.longlong), np.array(newborn, np.uint8)


def dense_smoothing(previous, newborn, measured, carry):
    """The moments of all states, from their joint precision matrix."""
    onward = {0: [[1, carry], [0, 1]], 1: [[1, 0], [0, 0]]}
    noise = {
        0: [[DYNAMICS["xx"], DYNAMICS["xv"]], [DYNAMICS["xv"], DYNAMICS["vv"]]],
        1: np.diag([DYNAMICS["newborn_xx"], DYNAMICS["newborn_vv"]]),
    }
    innovation, precisions = np.eye(2 * len(previous)), []
    for step, (before, born) in enumerate(zip(previous, newborn, strict=True)):
        if before >= 0:
            innovation[2 * step : 2 * step + 2, 2 * before : 2 * before + 2] -= onward[born]
        precisions.append(np.linalg.inv(noise[born]) if before >= 0 else np.diag([0, 1 / VELOCITY_VARIANCE]))
    seen = np.kron(np.isfinite(measured), [1, 0]) / DYNAMICS["measurement"]
    covariance = np.linalg.inv(innovation.T @ block_diag(*precisions) @ innovation + np.diag(seen))
    mean = covariance @ (seen * np.repeat(np.nan_to_num(measured), 2))
    return np.hstack([mean.reshape(-1, 2), np.diag(covariance).reshape(-1, 2)])


@pytest.mark.parametrize("carry", [0, 0.4, 1])
@pytest.mark.parametrize("seed", range(4))
def test_kalman_smoothing_on_a_forest_equals_a_dense_solve(seed, carry):
    random = np.random.default_rng(seed)
    previous, newborn = random_forest(random)
    measured = random.normal(0, 3, len(previous))
    measured[2:][random.random(len(previous) - 2) < 0.3] = np.nan
    moments = smooth_axis(previous, newborn, measured, DYNAMICS | {"carry": carry}, VELOCITY_VARIANCE)
    np.testing.assert_allclose(moments, dense_smoothing(previous, newborn, measured, carry), atol=1e-4)


def histories(row, links):
    """The age and the probability of every chain of links that leads back to a division."""
    for near, far, gap, probability, resets in links:
        if far == row:
            before = [(-1, 1.0)] if resets else histories(near, links)
            yield from ((age + gap, chance * probability) for age, chance in before)


@pytest.mark.parametrize("forward", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_age_factors_equal_the_expectation_over_all_histories(seed, forward):
    random, frame = np.random.default_rng(seed), np.repeat(np.arange(8), 2)
    ratio = random.uniform(0.1, 2, 4).astype(np.float32)
    exposure, events = random.random((2, len(frame)))
    links = [
        (near, far, gap, random.uniform(0, 0.25), random.random() < 0.3)
        for far in range(len(frame))
        for near in range(len(frame))
        if (gap := (frame[far] - frame[near]) * (1 if forward else -1)) in (1, 2)
    ]
    columns = map(np.array, zip(*links, strict=True), [np.int64] * 3 + [float, np.uint8])
    starts = np.arange(0, len(frame) + 1, 2, dtype=np.longlong)
    factors, tallies = age_factors(starts, *columns, ratio, forward, exposure, events)

    ages = np.zeros((len(frame), len(ratio)))
    for row in range(len(frame)):
        for age, chance in histories(row, links):
            ages[row, min(age, len(ratio) - 1)] += chance
    expected = ages @ ratio + 1 - ages.sum(axis=1)
    np.testing.assert_allclose(factors, expected, atol=1e-5)
    np.testing.assert_allclose(tallies, [exposure @ ages, events / expected @ ages * ratio], atol=1e-4)
