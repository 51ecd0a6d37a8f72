"""The three forms that the laws take: Student's t, logistic odds and mixtures. Each fit has a weak prior."""

from collections.abc import Mapping
from math import lgamma

import numpy as np

from rfscell.core.numerics import expit
from rfscell.core.types import Floats, Integers
from rfscell.model.section import Regression

Clues = Mapping[str, Floats | float]

_TAILS = (2.0, 3.0, 4.5, 7.0, 12.0, 30.0)
_MOST_CASES = 4000


def weighted_sum(weights: Mapping[str, float], clues: Clues) -> Floats | float:
    """A clue that is absent counts as 0."""
    return sum((weight * clues[name] for name, weight in weights.items() if weight and name in clues), 0.0)


def student(error: Floats, log_scale: Floats | float, tail: float) -> Floats:
    """The density of Student's t."""
    constant = lgamma((tail + 1) / 2) - lgamma(tail / 2) - np.log(np.pi * tail) / 2
    return np.exp(constant - log_scale - (tail + 1) / 2 * np.log1p(error**2 * np.exp(-2 * log_scale) / tail))


def density(law: Regression, values: Floats, clues: Clues) -> Floats:
    """That of a regression, outliers aside."""
    clues = {"constant": 1.0, **clues}
    return student(values - weighted_sum(law.mean, clues), weighted_sum(law.log_scale, clues), law.tail)


def thinned(weight: Floats, most: int = _MOST_CASES) -> tuple[Integers, Floats]:
    """At most so many cases and their new weights, by systematic sampling in proportion to weight."""
    if len(weight) <= most:
        return np.arange(len(weight)), weight
    step = weight.sum() / most
    draws = np.floor(np.cumsum(weight) / max(step, 1e-300) + 0.5)
    draws[1:] -= draws[:-1].copy()
    rows = np.flatnonzero(draws > 0)
    return rows, step * draws.take(rows)


def _design(names: Mapping[str, float], clues: Clues, count: int) -> Floats:
    return np.array([np.broadcast_to(clues.get(name, float(name == "constant")), count) for name in names])


def fit_student(
    prior: Regression,
    start: Regression,
    values: Floats,
    clues: Clues,
    weight: Floats,
    unrelated: Floats | float = 0.0,
    finest: float = 1e-3,
) -> Regression:
    """A few rounds of EM from `start`. `unrelated` is each value's density as an outlier.

    The prior counts as a few cases. `finest` keeps values that repeat exactly from shrinking the scale to 0.
    """
    for_mean, for_scale = (_design(names, clues, len(values)) for names in (prior.mean, prior.log_scale))
    prior_mean, prior_scale = (np.array([*part.values()]) for part in (prior.mean, prior.log_scale))
    mean = np.array([start.mean.get(name, value) for name, value in prior.mean.items()])
    scale = np.array([start.log_scale.get(name, value) for name, value in prior.log_scale.items()])
    tail, outliers = start.tail, start.outliers
    mean_ridge = np.exp(-2 * prior.log_scale["constant"]) * np.ones(len(mean))
    scale_ridge = np.array([2.0 if name == "constant" else 8.0 for name in prior.log_scale])
    for _ in range(3):
        error, log_scale = values - mean @ for_mean, scale @ for_scale
        inlier = (1 - outliers) * student(error, log_scale, tail) + 1e-300
        kept = weight * inlier / (inlier + outliers * unrelated)
        outliers = (weight.sum() - kept.sum() + 10 * prior.outliers) / (weight.sum() + 10)
        precision = (tail + 1) / (tail * np.exp(2 * log_scale) + error**2 + finest**2)
        scaled = for_mean * (kept * precision)
        mean = np.linalg.solve(
            scaled @ for_mean.T + np.diag(mean_ridge), scaled @ values + mean_ridge * prior_mean
        )
        square = (values - mean @ for_mean) ** 2 + finest**2
        excess = (tail + 1) * square / (tail * np.exp(2 * log_scale) + square) - 1
        information = (for_scale * kept) @ for_scale.T * 2 * tail / (tail + 3) + np.diag(scale_ridge)
        change = np.linalg.solve(
            information, for_scale @ (kept * excess) - scale_ridge * (scale - prior_scale)
        )
        scale = scale + change / max(np.abs(change).max(), 1)
    tail, widening = _next_tail(np.sqrt(square) * np.exp(-scale @ for_scale), kept, tail, prior.tail)
    log_scales = dict(zip(prior.log_scale, scale.tolist(), strict=True))
    log_scales["constant"] += widening
    means = dict(zip(prior.mean, mean.tolist(), strict=True))
    return Regression(mean=means, log_scale=log_scales, tail=tail, outliers=float(np.clip(outliers, 0, 1)))


def _next_tail(errors: Floats, weight: Floats, tail: float, typical: float) -> tuple[float, float]:
    """The best of the degrees of freedom next to `tail`, and the change of log scale that goes with it."""
    place = int(np.searchsorted(_TAILS, tail))
    options = [(other, 0.45 * (1 / tail - 1 / other)) for other in _TAILS[max(place - 1, 0) : place + 2]]
    fits = [
        weight @ np.log(student(errors, widening, other) + 1e-300) - 2 * np.log(other / typical) ** 2
        for other, widening in options
    ]
    return options[np.argmax(fits)]


def fit_odds(
    design: Floats, offset: Floats | float, events: Floats, trials: Floats, start: Floats, penalty: Floats
) -> Floats:
    """Newton's method for logistic regression, with a quadratic penalty. `design` has a row for each case."""
    weights = start.copy()
    for _ in range(4):
        chance = expit(design @ weights + offset)
        gradient = design.T @ (events - trials * chance) - penalty @ weights
        change = np.linalg.solve((design.T * (trials * chance * (1 - chance))) @ design + penalty, gradient)
        weights += change / max(np.abs(change).max() / 2, 1)
        if change @ gradient < 0.1:
            break
    return weights


def case_control(events: Floats, others: Floats, most: int = 2500) -> tuple[Integers, Floats, Floats]:
    """A sample of as many events as other cases: its rows, and the events and trials they stand for."""
    (these, happened), (those, passed) = thinned(events, most), thinned(others, most)
    return np.r_[these, those], np.r_[happened, 0 * passed], np.r_[happened, passed]


def fit_shares(
    densities: Floats, weight: Floats, prior: Floats, rounds: int = 30, spared: float = 0.0
) -> Floats:
    """EM for the weights of a mixture of known parts, (parts, cases). `prior` holds imagined cases.

    `weight` and `prior` may have a first axis, for several mixtures of the same parts. Each part loses
    what `spared` of its typical cases give it, so that no case is likely on its own evidence.
    """
    shares = prior / prior.sum(axis=-1, keepdims=True)
    for _ in range(rounds):
        mixed = shares @ densities + 1e-140
        cases = shares * ((weight / mixed) @ densities.T)
        if spared:
            own = shares**2 * ((weight / mixed**2) @ densities.T**2) / (cases + 1e-300)
            cases = np.maximum(cases - spared * own, 0)
        shares = cases + prior
        shares /= shares.sum(axis=-1, keepdims=True)
    return shares


def rounded(values: Floats) -> list[float]:
    """To the few digits that matter, for a model file that can be read."""
    return [float(f"{value:.4g}") for value in values]
