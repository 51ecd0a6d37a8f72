"""The little of SciPy that every run needs, since loading it takes a third of a second.

A function that has SciPy's name gives SciPy's values. Code that only some runs reach should use SciPy itself.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfscell._ext.special import gamma_quantile, interpolate, normal_cdf, scaled_bessel
from rfscell.core.types import Floats


def _elementwise(kernel: Callable[..., None], *arguments: ArrayLike) -> Any:
    arrays = np.broadcast_arrays(*(np.asarray(argument, float) for argument in arguments))
    out = np.empty(arrays[0].shape)
    kernel(*(array.flatten() for array in arrays), out.reshape(-1))
    return out[()]


def expit(x: Any) -> Any:
    """The logistic function."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))


def logit(probability: Any) -> Any:
    """The log odds."""
    with np.errstate(divide="ignore"):
        return np.log(probability) - np.log1p(-probability)


def ndtr(x: ArrayLike) -> Any:
    """The standard normal distribution function."""
    return _elementwise(normal_cdf, x)


def i0e(x: ArrayLike) -> Any:
    """The modified Bessel function of order 0, times exp(-|x|)."""
    return _elementwise(scaled_bessel, x)


def gammaincinv(shape: ArrayLike, probability: ArrayLike) -> Any:
    """The quantiles of gamma distributions of scale 1."""
    return _elementwise(gamma_quantile, shape, probability)


def student_2_quantile(probability: Floats) -> Floats:
    """The quantiles of Student's t with two degrees of freedom."""
    return (2 * probability - 1) / np.sqrt(2 * probability * (1 - probability))


def piecewise_linear(x: Floats, knots: ArrayLike, values: ArrayLike) -> Floats:
    """As `np.interp`, but 0 where `x` is NaN, and several times as fast for a few knots."""
    return interpolate(*(np.ascontiguousarray(part, float) for part in (x, knots, values)))


def gaussian_filter1d(values: Floats, sd: float) -> Floats:
    """A row blurred to four standard deviations, and mirrored at its ends."""
    reach = int(4 * sd + 0.5)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sd) ** 2)
    return np.convolve(np.pad(values, reach, "symmetric"), kernel / kernel.sum(), "valid")


def block_diag(*blocks: ArrayLike) -> Floats:
    """Matrices or numbers along the diagonal of one matrix."""
    matrices = [np.atleast_2d(block) for block in blocks]
    out, top, left = np.zeros(np.sum([matrix.shape for matrix in matrices], axis=0)), 0, 0
    for matrix in matrices:
        bottom, right = top + matrix.shape[0], left + matrix.shape[1]
        out[top:bottom, left:right], top, left = matrix, bottom, right
    return out


def rising_fit(values: Floats, weights: Floats) -> Floats:
    """The isotonic regression, by pooling adjacent violators."""
    pools: list[tuple[float, float, int]] = []
    for mean, weight in zip(values.tolist(), weights.tolist(), strict=True):
        count = 1
        while pools and pools[-1][0] > mean:
            other, more, length = pools.pop()
            mean, weight, count = (
                mean + (other - mean) * more / (weight + more),
                weight + more,
                count + length,
            )
        pools.append((mean, weight, count))
    return np.repeat([pool[0] for pool in pools], [pool[2] for pool in pools])


def find_root(function: Callable[[float], float], low: float, high: float, xtol: float) -> float:
    """Where a function that changes sign between two points is 0, by Ridders' method."""
    at_low, at_high, root = function(low), function(high), math.inf
    while at_low and at_high:
        middle = (low + high) / 2
        if not (at_middle := function(middle)):
            return middle
        share = math.copysign(1, at_low) * at_middle / math.sqrt(at_middle**2 - at_low * at_high)
        before, root = root, middle + (middle - low) * share
        if not min(abs(root - before), abs(high - low)) > xtol:
            return root
        at_root = function(root)
        if (at_root > 0) != (at_middle > 0):
            low, at_low = middle, at_middle
        elif (at_root > 0) == (at_low > 0):
            low, at_low = high, at_high
        high, at_high = root, at_root
    return high if at_low else low
