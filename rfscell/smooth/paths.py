"""Positions and velocities along a forest's branches, by a Kalman smoother."""

from dataclasses import replace

import numpy as np

from rfscell._ext.paths import smooth_axis
from rfscell.core.movie import Movie
from rfscell.core.posterior import Steps, child_counts, follow
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.model import Model
from rfscell.model.section import per_axis


def smooth_states(
    frame: Integers, previous: Integers, measured: Floats, field: Floats, model: Model
) -> tuple[Floats, Floats]:
    """Each step's position and velocity with their variances; `field` is each frame's shift."""
    d, motion = measured.shape[1], model.motion
    newborn = (previous >= 0) & (child_counts(previous)[previous] > 1)
    guess = field[frame] + _along_branches(previous, _partings(previous, newborn, measured - field[frame]))
    seen = ~np.isnan(measured[:, 0])
    origin = (measured - guess)[seen].sum(axis=0) / max(seen.sum(), 1)
    transitions, daughter = motion.transitions(d), np.diag(model.division.daughter_covariance(d))
    noise = np.sum([transition.weight * transition.noise for transition in transitions], axis=0)
    carry, speed = transitions[0].weight, per_axis(model.birth.velocity_sd, d) ** 2
    state, variance = np.empty((2, len(frame), 2 * d))
    for axis in range(d):
        dynamics = {
            "carry": carry,
            # Not knowing which steps keep the velocity is noise too.
            "xx": noise[axis, axis] + carry * (1 - carry) * daughter[d + axis],
            "xv": noise[axis, d + axis],
            "vv": noise[d + axis, d + axis],
            "newborn_xx": daughter[axis],
            "newborn_vv": daughter[d + axis],
            "measurement": per_axis(model.measurement.sd, d)[axis] ** 2,
        }
        relative = np.ascontiguousarray((measured - guess - origin)[:, axis])
        moments = smooth_axis(
            previous.astype(np.longlong), newborn.view(np.uint8), relative, dynamics, speed[axis]
        )
        state[:, axis::d], variance[:, axis::d] = moments[:, :2], moments[:, 2:]
    state[:, :d] += guess + origin
    return state, variance


def with_gaps_smoothed(steps: Steps, movie: Movie, model: Model) -> Steps:
    """The filter's forest, each missed cell placed by its whole history rather than by its prediction."""
    if model.motion.function or model.measurement.function:
        return steps
    missed = steps.detection[:, None] < 0
    measured = np.where(missed, np.nan, movie.points[steps.detection])
    state, _ = smooth_states(steps.frame, steps.previous, measured, movie.stage(model.motion.jolts), model)
    # A cell that was never detected has nothing but its prediction.
    seen = ~missed[follow(steps.previous, ~missed[:, 0] | (steps.previous < 0))]
    return replace(steps, state=np.where(missed & seen, state, steps.state))


def _partings(previous: Integers, newborn: Booleans, measured: Floats) -> Floats:
    """Each daughter's offset from her mother: half the way from her sister's first detection to her own."""
    rows = np.arange(len(previous))
    onward = rows.copy()
    onward[previous[previous >= 0]] = rows[previous >= 0]
    first_seen = follow(onward, ~np.isnan(measured[:, 0]))
    daughters = np.flatnonzero(newborn)
    elder, younger = daughters[np.argsort(previous[daughters], kind="stable")].reshape(-1, 2).T
    offsets = np.zeros_like(measured)
    offsets[elder] = np.nan_to_num(measured[first_seen[elder]] - measured[first_seen[younger]]) / 2
    offsets[younger] = -offsets[elder]
    return offsets


def _along_branches(previous: Integers, values: Floats) -> Floats:
    """The sum of a value over each step and its ancestors, by doubling the stride."""
    total, above = np.vstack([values, np.zeros(values.shape[1])]), np.append(previous, -1)
    while (above >= 0).any():
        total, above = total + np.take(total, above, axis=0), above[above]
    return total[:-1]
