"""Student's t, the smoother's density for anything with heavy tails."""

import numpy as np
from scipy.special import gammaln

from rfscell.core.types import Floats


def log_student(square: Floats | float, tail: float, dimension: int) -> Floats:
    """The log density of a standard multivariate t at a squared distance from its centre."""
    peak = gammaln((tail + dimension) / 2) - gammaln(tail / 2) - dimension / 2 * np.log(np.pi * tail)
    return peak - (tail + dimension) / 2 * np.log1p(np.divide(square, tail))
