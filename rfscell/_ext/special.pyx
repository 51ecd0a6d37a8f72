"""The special functions of `rfscell.core.numerics` that NumPy cannot compose, or is slow at."""

from libc.math cimport INFINITY, M_PI, NAN, erfc, exp, fabs, lgamma, log, log1p, pow, sqrt

import numpy as np

cdef double EPSILON = 1e-16
cdef int MOST_NEWTON_STEPS = 100


def normal_cdf(const double[::1] x, double[::1] out):
    """The standard normal distribution function."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = 0.5 * erfc(-x[i] * sqrt(0.5))


def interpolate(const double[::1] x, const double[::1] knots, const double[::1] values):
    """Linear between rising knots, constant beyond them, and 0 at NaN."""
    if not 0 < knots.shape[0] == values.shape[0]:
        raise ValueError("every knot needs one value")
    interpolated = np.empty(x.shape[0])
    cdef double[::1] out = interpolated, slope = np.zeros(knots.shape[0])
    cdef Py_ssize_t last = knots.shape[0] - 1, i, knot, below
    cdef double at
    with nogil:
        for knot in range(last):
            slope[knot] = (values[knot + 1] - values[knot]) / (knots[knot + 1] - knots[knot])
        for i in range(x.shape[0]):
            at, below = min(max(x[i], knots[0]), knots[last]), 0
            for knot in range(1, last + 1):
                below += at >= knots[knot]
            out[i] = slope[below] * (at - knots[below]) + values[below] if x[i] == x[i] else 0
    return interpolated


cdef double _scaled_bessel(double x) noexcept nogil:
    cdef double term = 1, total = 1
    cdef int k = 0
    while term > EPSILON * total:
        k += 1
        term *= (0.5 * x / k) ** 2 if x < 25 else (2 * k - 1) ** 2 / (8 * k * x)
        total += term
    return total * exp(-x) if x < 25 else total / sqrt(2 * M_PI * x)


def scaled_bessel(const double[::1] x, double[::1] out):
    """exp(-|x|) I0(x), by the power series, or for large x by the asymptotic one."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = _scaled_bessel(fabs(x[i]))


cdef double _lower_series(double a, double x) noexcept nogil:
    """The lower incomplete gamma function over x^a exp(-x), for x < a + 1."""
    cdef double term = 1 / a, total = term
    while term > EPSILON * total:
        a += 1
        term *= x / a
        total += term
    return total


cdef double _upper_fraction(double a, double x) noexcept nogil:
    """The upper one over the same, for the other x: Legendre's continued fraction, by Lentz's method."""
    cdef double b = x + 1 - a, c = INFINITY, d = 1 / b, total = d, k = 0
    while fabs(c * d - 1) > 10 * EPSILON:
        k, b = k + 1, b + 2
        c, d = b + k * (a - k) / c, 1 / (b + k * (a - k) * d)
        total *= c * d
    return total


cdef double _gamma_quantile(double a, double p) noexcept nogil:
    """Newton's method on the log of the smaller tail. That is concave in log x, so any start will do."""
    if not (0 < a < INFINITY and 0 < p < 1):
        return 0 if p == 0 else INFINITY if p == 1 else NAN
    cdef bint lower = p < 0.5
    cdef double wanted = log(p) if lower else log1p(-p), log_gamma = lgamma(a), x, log_density, log_tail, step
    cdef double log_x = log(a) + 4.91 * (pow(p, 0.14) - pow(1 - p, 0.14)) / sqrt(a + 1)  # nearly normal
    cdef int _
    for _ in range(MOST_NEWTON_STEPS):
        x = exp(log_x)
        log_density = a * log_x - x - log_gamma
        log_tail = log_density + log(_lower_series(a, x) if x < a + 1 else _upper_fraction(a, x))
        if lower != (x < a + 1):
            log_tail = log1p(-exp(log_tail))
        step = (wanted - log_tail if lower else log_tail - wanted) * exp(log_tail - log_density)
        log_x += min(step, 2.0)
        if fabs(step) * sqrt(a + 1) < 1e-7:
            break
    return exp(log_x)


def gamma_quantile(const double[::1] shape, const double[::1] probability, double[::1] out):
    """The quantiles of gamma distributions of scale 1."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = _gamma_quantile(shape[i], probability[i])
