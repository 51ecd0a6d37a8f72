"""A user's own motion and measurement functions."""

import numpy as np
import pytest
from filter_scenes import METHODS, complete, exhaustive, run, summary
from numpy.testing import assert_allclose

from rfscell import FilterOptions, InputError

FAMILY = [[(50, 40, 9)], [(42, 41, 8), (59, 39, 11)], [(41, 44, 9), (62, 40, 10)]]


def drift(states):
    position, velocity = np.split(states, 2, axis=1)
    return np.hstack([position + velocity, velocity])


def position(states):
    return states[:, : states.shape[1] // 2]


def turn(states):
    x, y, vx, vy = states.T
    angle = 0.1 + 0.02 * np.hypot(vx, vy)
    return np.column_stack(
        [x + vx, y + vy, vx * np.cos(angle) - vy * np.sin(angle), vx * np.sin(angle) + vy * np.cos(angle)]
    )


def lens(states):
    return states[:, :2] * (1 + 2e-5 * (states[:, :2] ** 2).sum(axis=1, keepdims=True))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dimension", [2, 3])
def test_linear_functions_change_nothing(method, dimension):
    plain = complete(dimension, division={"directions": 2}, birth={"rate": 0})
    own = plain.replace(motion={"function": drift}, measurement={"function": position})
    frames = [np.array(points)[:, :dimension] for points in FAMILY]
    (weights, cells), (own_weights, own_cells) = (
        summary(run(model, exhaustive(method), frames)) for model in (plain, own)
    )
    assert own_weights == pytest.approx(weights, rel=1e-7)
    pairs = np.array([(cells[key][label], own_cells[key][label]) for key in cells for label in key[1]])
    assert_allclose(pairs[:, 0], pairs[:, 1], atol=1e-7)


def unscented(function, mean, covariance):
    """The mean and covariance of a function's value, and its covariance with the state."""
    spokes = np.linalg.cholesky(len(mean) * covariance).T
    spokes = np.vstack([spokes, -spokes])
    values = function(mean + spokes)
    errors = values - values.mean(axis=0)
    return values.mean(axis=0), errors.T @ errors / len(spokes), spokes.T @ errors / len(spokes)


def test_one_cell_follows_the_unscented_kalman_filter():
    model = complete(
        motion={"function": turn, "constant_velocity_weight": 1, "acceleration_sd": 0.5},
        measurement={"function": lens, "sd": 1},
        limits={"divisions": False},
        birth={"kind": "static", "sites": [{"position": (60, 40), "probability": 0.1}], "velocity_sd": 3},
    )
    states = [np.array([[61.0, 41, 4, 1]])]
    for _ in range(9):
        states.append(turn(states[-1]))
    frames = [lens(state) + np.random.default_rng(k).normal(size=2) for k, state in enumerate(states)]
    online = run(model, FilterOptions(), frames)

    mean, covariance = np.array([60.0, 40, 0, 0]), np.diag([100.0, 100, 9, 9])
    push, expected = 0.5 * np.vstack([np.eye(2) / 2, np.eye(2)]), []
    for (point,) in frames:
        predicted, innovation, cross = unscented(lens, mean, covariance)
        gain = cross @ np.linalg.inv(innovation + np.eye(2))
        mean, covariance = mean + gain @ (point - predicted), covariance - gain @ cross.T
        expected.append(mean)
        mean, covariance, _ = unscented(turn, mean, covariance)
        covariance += push @ push.T
    assert_allclose(online.posterior().steps.state, expected, rtol=1e-5, atol=1e-5)


def test_a_newcomer_starts_where_the_measurement_function_puts_its_detection():
    model = complete(measurement={"function": lens, "sd": 0.1}, birth={"position_sd": 1})
    online = run(model, FilterOptions(), [lens(np.array([[150.0, 80]]))])
    assert_allclose(online.latest()["state"][0, :2], [150, 80], atol=0.02)


def broken(states):
    raise ZeroDivisionError("the user's own")


@pytest.mark.parametrize("section", ["motion", "measurement"])
@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (broken, ZeroDivisionError, "the user's own"),
        (lambda states: states[:, :1], InputError, "function returned shape"),
        (lambda states: np.full_like(states, np.nan), InputError, "function returned"),
    ],
)
def test_a_failing_function_gives_its_error(section, function, error, message):
    with pytest.raises(error, match=message):
        run(complete(**{section: {"function": function}}), FilterOptions(), [[(5, 5)], [(6, 5)]])
