"""Fitting the filter's motion, measurement and daughters to the tracks that the smoother believes in."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rfscell.core.numerics import expit
from rfscell.core.types import Floats
from rfscell.model.section import per_axis
from rfscell.smooth.events import ONE, Event

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

_RUNS = 400
_RUN_LENGTH = 10
_FEWEST_STEPS = 30
_JUMP = 3.0  # in steps
_SIGNIFICANT = 4.0
# The parameters, for steps of spread 1: the logits of the weights of constant velocity and of jumps, then the
# logs of the diffusion, the acceleration and the measurement noise.
_START = np.array([0.0, -4.0, -0.2, -1.0, -1.5])
_LOWEST, _HIGHEST = np.array([-4, -9, -2.3, -4, -3]), np.array([4, -1.5, 1.5, 1, 0])


def fit_motion(beliefs: "Beliefs") -> dict[str, dict[str, Any]]:
    """The sections `motion` and `measurement`, and the filter's part of `division` and `birth`."""
    steps = _runs(beliefs)
    known = np.isfinite(steps[..., 0])
    if known.sum() < _FEWEST_STEPS:
        return {}
    spread = np.sqrt(
        (np.sum(steps[known] ** 2, axis=0) + 10 * beliefs.laws.steps.unit**2) / (known.sum() + 10)
    )
    spread = np.maximum(spread, beliefs.laws.steps.unit / 2)
    lagged = np.concatenate([(steps[:, lag:] * steps[:, :-lag] / spread**2).ravel() for lag in (2, 3)])
    persistent = np.nansum(lagged) > _SIGNIFICANT * np.sqrt(np.nansum(lagged**2))
    fitted = _maximise(steps / spread, persistent)
    directed, jumps = expit(fitted[:2])
    diffusion, acceleration, noise = np.exp(fitted[2:, None]) * spread
    speed = np.sqrt(np.maximum(spread**2 - 2 * noise**2, noise**2)).tolist()
    return {
        "motion": {
            "constant_velocity_weight": float(directed * persistent),
            "jump_weight": float(jumps) if jumps > 2e-3 else 0.0,
            "diffusion_sd": diffusion.tolist(),
            "acceleration_sd": acceleration.tolist(),
            "jump_sd": (_JUMP * spread).tolist(),
        },
        "measurement": {"sd": noise.tolist()},
        "division": {"velocity_sd": speed, **_daughters(beliefs, noise)},
        "birth": {"velocity_sd": speed, "position_sd": (3 * spread).tolist()},
    }


def _runs(beliefs: "Beliefs") -> Floats:
    """The steps along a sample of unbroken runs of track, (runs, length, d); NaN past a run's end."""
    (links, probability), scene = beliefs.links(ONE, thin=False), beliefs.laws.scene
    sure, count = (links.gap == 1) & (probability > 0.5), len(scene)
    onward, starts = np.full(count + 1, count), links.source[sure]
    onward[starts] = links.target[sure]
    rows = [starts[:: max(len(starts) // _RUNS, min(_RUN_LENGTH // 2, 1 + len(starts) // 50))]]
    for _ in range(_RUN_LENGTH):
        rows.append(onward[rows[-1]])
    points = np.vstack([scene.points, np.full(scene.dimension, np.nan)])
    return np.diff(points[np.column_stack(rows)], axis=1)


def _maximise(steps: Floats, persistent: bool) -> Floats:
    """Newton's method with the outer products of the runs' scores for the curvature (Berndt et al. 1974)."""
    fitted, nudges = _START.copy(), np.vstack([np.zeros(len(_START)), 1e-4 * np.eye(len(_START))])
    for _ in range(12):
        log = _log_likelihoods(fitted + nudges, steps, persistent)
        scores = (log[1:] - log[0]) / 1e-4
        change = np.linalg.solve(
            scores @ scores.T + np.eye(len(fitted)), scores.sum(axis=1) - 0.2 * (fitted - _START)
        )
        fitted = np.clip(fitted + 0.8 * change / max(np.abs(change).max(), 1), _LOWEST, _HIGHEST)
        if abs(change @ scores.sum(axis=1)) < 0.2:
            break
    return fitted


def _log_likelihoods(parameters: Floats, steps: Floats, persistent: bool) -> Floats:
    """Of each run under each row of parameters, by a Kalman filter that merges its branches at every step."""
    directed, jumps = expit(parameters[:, :2]).T[..., None]
    diffusion, acceleration, noise = np.exp(2 * parameters[:, 2:]).T[..., None]
    directed, none, d = directed * persistent, 0 * noise, steps.shape[2]
    # Arrays are (axis,) branch, parameters, run; the branches are constant velocity, diffusion and jump.
    weight = np.stack([(1 - jumps) * directed, (1 - jumps) * (1 - directed), jumps])
    carry = np.array([1.0, 0, 0])[:, None, None]
    extra, kick = np.stack([acceleration / 4, diffusion, none + _JUMP**2]), carry * acceleration
    offset, velocity = np.zeros((2, d, 1, len(parameters), len(steps)))
    xx, xv, vv, total = noise, none, none + 1, np.zeros((len(parameters), len(steps)))
    for step in steps.transpose(1, 2, 0):
        residual = np.nan_to_num(step)[:, None, None] - offset - carry * velocity
        cross = xv + carry * vv + kick / 2
        variance = xx + carry * (2 * xv + vv) + extra + noise
        fit = weight * np.exp(-0.5 * (residual**2).sum(axis=0) / variance) / variance ** (d / 2) + 1e-30
        total += np.where(np.isfinite(step[0]), np.log(fit.sum(axis=0)), 0)
        fit /= fit.sum(axis=0)
        offsets, velocities = -noise / variance * residual, velocity + cross / variance * residual
        offset, velocity = ((fit * part).sum(axis=1, keepdims=True) for part in (offsets, velocities))
        offsets, velocities = offsets - offset, velocities - velocity
        xx = (fit * (noise - noise**2 / variance + (offsets**2).mean(axis=0))).sum(axis=0)
        xv = (fit * (noise * cross / variance + (offsets * velocities).mean(axis=0))).sum(axis=0)
        vv = (fit * (vv + kick - cross**2 / variance + (velocities**2).mean(axis=0))).sum(axis=0)
    return total


def _daughters(beliefs: "Beliefs", noise: Floats) -> dict[str, Any]:
    """Each daughter's scatter around her place, and enough directions for those places to overlap."""
    one, other, weight, _ = beliefs.pairs_of(Event.DIVISION)
    mother, first, second, weight = one.source, one.target, other.target, weight * (one.gap + other.gap == 2)
    points, d = beliefs.laws.scene.points, beliefs.laws.scene.dimension
    distance = per_axis(beliefs.laws.model.division.distance, d)
    middle = (((points[first] + points[second]) / 2 - points[mother]) / distance) ** 2
    radial = (np.linalg.norm((points[first] - points[second]) / 2 / distance, axis=1) - 1) ** 2
    squares = np.minimum(middle.mean(axis=1) + radial, 4)
    scatter = (weight @ squares + 0.25) / (weight.sum() + 1)
    sd = np.sqrt(np.maximum(scatter * distance**2 - 2 * noise**2, (distance / 10) ** 2))
    around = np.pi / 2 / np.sqrt(scatter)
    return {
        "position_sd": sd.tolist(),
        "directions": int(np.clip(np.ceil(around ** (d - 1)), 3, 8 * (d - 1))),
    }
