"""A user's non-linear function, through the unscented transform (Julier and Uhlmann 2004).

The kernels get the linear regression on the sigma points, with its residual as extra noise. A Kalman step
with that is exactly the unscented one, and extends to the joint density of a family.
"""

import numpy as np

from rfscell._ext.records import AFFINE
from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.model.motion import StateFunction

_NEWTON_STEPS = 30


def evaluate(function: StateFunction, states: Floats, width: int, name: str) -> Floats:
    """The function's values, checked."""
    values = np.asarray(function(states), float)
    if values.shape != (len(states), width):
        raise InputError(
            f"{name}.function returned shape {values.shape} for {len(states)} states; "
            f"it must return {(len(states), width)}"
        )
    if not np.isfinite(values).all():
        raise InputError(f"{name}.function returned a value that is not finite")
    return values


class Lineariser:
    """Fits an affine map around each Gaussian that a kernel hands over."""

    def __init__(self, function: StateFunction, state_size: int, noise: Floats, name: str) -> None:
        self._function, self._size, self._noise, self._name = function, state_size, noise, name

    def __call__(self, components: Floats, size: int, at: int) -> np.ndarray:
        own, width = slice(at, at + self._size), len(self._noise)
        covariances = components[:, 1 + size :].reshape(-1, size, size)[:, own, own]
        matrix, shift, residual = self._regress(components[:, 1:][:, own], covariances)
        fits = np.zeros(len(components), AFFINE)
        fits["matrix"][:, :width, : self._size], fits["shift"][:, :width] = matrix, shift
        fits["noise"][:, :width, :width] = self._noise + residual
        return fits

    def _regress(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """With the 2n points at sqrt(n) standard deviations, whose weights are all positive."""
        roots = np.linalg.cholesky(self._size * covariances).mT
        points = means[:, None] + np.concatenate([roots, -roots], axis=1)
        values = evaluate(self._function, points.reshape(-1, self._size), len(self._noise), self._name)
        values = values.reshape(len(means), 2 * self._size, -1)
        centre, (ahead, behind) = values.mean(axis=1), np.split(values, 2, axis=1)
        matrix = np.linalg.solve(roots, (ahead - behind) / 2).mT
        bend = (ahead + behind) / 2 - centre[:, None]
        return matrix, centre - np.einsum("nij,nj->ni", matrix, means), bend.mT @ bend / self._size


def invert(function: StateFunction, measured: Floats) -> Floats:
    """Positions at which a cell at rest would be measured as given, by Newton's method."""
    dimension = measured.shape[1]

    def residual(positions: Floats) -> Floats:
        states = np.hstack([positions, np.zeros_like(positions)])
        return evaluate(function, states, dimension, "measurement") - measured

    positions = measured.copy()
    for _ in range(_NEWTON_STEPS if len(measured) else 0):
        error, step = residual(positions), 1e-6 * (1 + np.abs(positions).max(axis=1, keepdims=True))
        slopes = np.stack(
            [(residual(positions + step * unit) - error) / step for unit in np.eye(dimension)], 2
        )
        correction = np.einsum("nij,nj->ni", np.linalg.pinv(slopes), error)
        positions -= correction
        if (np.abs(correction) < 1e-3 * step).all():
            break
    return positions
