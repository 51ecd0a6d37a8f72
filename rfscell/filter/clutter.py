"""The number of false detections: known, or that of generators (III-D; Punchihewa, Vo, Vo and Kim 2018).

Generators have no position, so the field keeps one distribution of their number, over the few counts that
matter.
"""

from functools import cached_property
from typing import Any

import numpy as np

from rfscell.core.types import Floats, Integers
from rfscell.model.detection import Clutter

_NEGLIGIBLE = 1e-14
# Counts beyond the predicted ones keep this much probability, so that a burst of clutter is not impossible.
_LOG_SURPRISE = np.log(1e-30)
_SMALLEST_RATE = 1e-6


def _log(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(probability)


def _log_falling_binomial(successes: Integers, trials: Integers | int, probability: float) -> Floats:
    """The log of trials! / (trials - successes)! p^successes (1 - p)^(trials - successes)."""
    from scipy.special import gammaln, xlog1py, xlogy  # slow to load, and known clutter has no need of it

    failures = np.maximum(trials - successes, 0)
    log = gammaln(trials + 1) - gammaln(failures + 1) + xlogy(successes, probability)
    return np.where(successes <= trials, log + xlog1py(failures, -probability), -np.inf)


def _binomial(trials: Integers, probability: float) -> tuple[int, Floats]:
    """The lowest count that matters, and from it on a row of probabilities for each number of trials."""
    from scipy.special import gammaln

    reach = 8 * np.sqrt(trials[-1] * probability * (1 - probability)) + 8
    lowest = int(max(trials[0] * probability - reach, 0))
    counts = np.arange(lowest, min(trials[-1], int(trials[-1] * probability + reach)) + 1)
    return lowest, np.exp(_log_falling_binomial(counts, trials[:, None], probability) - gammaln(counts + 1))


class ClutterCount:
    """The field's clutter, a frame at a time: `predict`, then `update`."""

    def __init__(self, clutter: Clutter) -> None:
        self._clutter = clutter
        self._lowest, self._probability = 0, np.ones(1)

    @cached_property
    def _births(self) -> tuple[int, Floats]:
        return _binomial(np.array([self._clutter.candidates]), self._clutter.birth)

    @property
    def rate(self) -> float:
        """The expected number of false detections, after `predict`."""
        if self._clutter.known:
            return max(self._clutter.rate, _SMALLEST_RATE)
        return self._clutter.detection * float(self._counts @ self._probability)

    @property
    def _counts(self) -> Integers:
        return self._lowest + np.arange(len(self._probability))

    def predict(self) -> None:
        """Let generators die and be born."""
        if not self._clutter.known:
            lowest, survivors = _binomial(self._counts, self._clutter.survival)
            self._keep(
                lowest + self._births[0], np.convolve(self._probability @ survivors, self._births[1][0])
            )

    def log_correction(self, false: Integers) -> Floats:
        """The log weight of each number of false detections, over what Poisson clutter at `rate` gives it."""
        if self._clutter.known:
            return np.zeros(len(false))
        return np.logaddexp.reduce(self._log_joint(false)[1], axis=1)

    def update(self, false: Integers, probability: Floats, corrected: bool) -> None:
        """Learn from the distribution of the number of false detections, `corrected` already or not."""
        if self._clutter.known:
            return
        lowest, log_joint = self._log_joint(false)
        if corrected:
            log_joint -= np.logaddexp.reduce(log_joint, axis=1, keepdims=True)
        log_joint += _log(probability)[:, None]
        self._keep(lowest, np.exp(log_joint - log_joint.max()).sum(axis=0))

    def _log_joint(self, false: Integers) -> tuple[int, Floats]:
        """The weight of each number of false detections (rows) with each number of generators."""
        counts = np.arange(min(self._lowest, false.min()), max(self._counts[-1], false.max()) + 1)
        log_prior = np.full(len(counts), _LOG_SURPRISE)
        log_prior[self._counts - counts[0]] = np.maximum(_log(self._probability), _LOG_SURPRISE)
        log_likelihood = _log_falling_binomial(
            false[:, None], counts, min(self._clutter.detection, 1 - 1e-12)
        )
        return int(counts[0]), log_prior + log_likelihood - false[:, None] * np.log(self.rate)

    def _keep(self, lowest: int, weights: Floats) -> None:
        kept = np.flatnonzero(weights > _NEGLIGIBLE * weights.max())
        weights = weights[kept[0] : kept[-1] + 1]
        self._lowest, self._probability = lowest + int(kept[0]), weights / weights.sum()

    def state(self) -> dict[str, Any]:
        """What carries over to the next frame."""
        return {"generators_lowest": np.array([self._lowest]), "generators": self._probability}

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a `state`."""
        self._lowest, self._probability = int(state["generators_lowest"][0]), state["generators"]
