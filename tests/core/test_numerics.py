"""The stand-ins for SciPy, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, ndimage, optimize, special

from rfscell.core import numerics

SIZES = np.r_[0, np.geomspace(1e-8, 1e4, 200), 24.99, 25, np.inf]
TAILS = np.geomspace(1e-14, 0.5, 40)


@pytest.mark.parametrize("name", ["expit", "ndtr", "i0e"])
@pytest.mark.parametrize("x", [np.stack([SIZES, -SIZES]).T, 0.3, np.nan, np.empty(0)])
def test_functions_of_any_number(name, x):
    found, expected = getattr(numerics, name)(x), getattr(special, name)(x)
    assert_allclose(found, expected, rtol=1e-12, atol=1e-300, strict=True)


def test_functions_of_a_probability():
    inside = np.r_[TAILS, 1 - TAILS]
    assert_allclose(numerics.logit(np.r_[0, inside, 1]), special.logit(np.r_[0, inside, 1]), atol=1e-15)
    assert_allclose(special.stdtr(2, numerics.student_2_quantile(inside)), inside, rtol=1e-9)


@pytest.mark.parametrize("shape", [0.01, 0.5, 1, 1.5, 2, 7, 40.3, 1000, 1e5])
def test_gamma_quantiles(shape):
    probability = np.r_[0, TAILS, np.linspace(0.01, 0.99, 99), 1 - TAILS, 1, np.nan]
    expected = special.gammaincinv(shape, probability)
    assert_allclose(numerics.gammaincinv(shape, probability), expected, rtol=1e-9, atol=1e-300)


def test_a_gamma_distribution_needs_a_positive_shape():
    assert np.isnan(numerics.gammaincinv([0, -1, np.nan], 0.3)).all()


@pytest.mark.parametrize(("length", "sd"), [(50, 1.0), (50, 3.3), (5, 4.0)])
def test_the_blur(length, sd):
    values = np.random.default_rng(0).random(length)
    assert_allclose(numerics.gaussian_filter1d(values, sd), ndimage.gaussian_filter1d(values, sd))


@pytest.mark.parametrize("count", [1, 2, 9])
def test_lines_between_knots(count):
    random = np.random.default_rng(count)
    knots, values = np.sort(random.normal(size=count)), random.normal(size=count)
    x = np.r_[random.normal(0, 2, 100), knots, -np.inf, np.inf]
    assert_allclose(numerics.piecewise_linear(x, knots, values), np.interp(x, knots, values))
    assert numerics.piecewise_linear(np.array([np.nan]), knots, values) == 0


def test_blocks_on_a_diagonal():
    blocks = (np.arange(6.0).reshape(2, 3), 7, np.eye(2), 0)
    assert_allclose(numerics.block_diag(*blocks), linalg.block_diag(*blocks))


@pytest.mark.parametrize("length", [1, 2, 10, 200])
def test_the_isotonic_regression(length):
    noise, weights = np.random.default_rng(length).random((2, length))
    values = noise + np.linspace(0, 1, length)
    expected = optimize.isotonic_regression(values, weights=weights).x
    assert_allclose(numerics.rising_fit(values, weights), expected)


@pytest.mark.parametrize("share", [1e-6, 0.02, 0.5, 0.999])
@pytest.mark.parametrize("spread", [0, 1, 30])
@pytest.mark.parametrize("sign", [-1, 1])
def test_roots(share, spread, sign):
    offsets = spread * np.random.default_rng(0).normal(size=300)

    def excess(level):
        return sign * (special.expit(offsets + special.logit(share) - level) - share).sum()

    ends = offsets.min() - 1, offsets.max() + 1
    assert numerics.find_root(excess, *ends, 1e-6) == pytest.approx(optimize.brentq(excess, *ends), abs=1e-5)


@pytest.mark.parametrize("root", [0, 1, 4])
def test_a_root_that_is_met_exactly(root):
    assert numerics.find_root(lambda x: x - root, 0, 4, 1e-9) == root
