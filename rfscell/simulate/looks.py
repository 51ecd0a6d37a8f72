"""What simulated detections look like, and the likelihoods that a classifier would give them."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from rfscell.core.detections import LIKELIHOOD_COLUMNS
from rfscell.core.types import Floats, Integers

NORMAL, MITOTIC, CLUTTER = range(3)
#: Draws columns of the detections table, given which of those three kinds each row is.
Looks = Callable[[Integers, Generator], dict[str, Floats]]


def no_looks(kinds: Integers, rng: Generator) -> dict[str, Floats]:
    """Positions alone."""
    return {}


def beta_scores(kinds: Integers, rng: Generator) -> dict[str, Floats]:
    """Two features that serve as the two modes' likelihoods (Nguyen et al. 2021, section V-A)."""
    means = np.array([[0.9, 0.2], [0.2, 0.9], [0.4, 0.1]])
    scores = rng.beta(*_beta_shapes(means[kinds], sd=0.1))
    return dict(zip(LIKELIHOOD_COLUMNS[:2], scores.T, strict=True))


def bright_mitoses(kinds: Integers, rng: Generator) -> dict[str, Floats]:
    """An intensity that is high in mitosis and low for clutter, with its density under each kind."""
    from scipy.stats import beta

    a, b = _beta_shapes(np.array([0.45, 0.8, 0.3]), sd=0.1)
    intensity = rng.beta(a[kinds], b[kinds])
    densities = beta.pdf(intensity[:, None], a, b)
    return {"intensity": intensity, **dict(zip(LIKELIHOOD_COLUMNS, densities.T, strict=True))}


def _beta_shapes(mean: Floats, sd: float) -> tuple[Floats, Floats]:
    strength = mean * (1 - mean) / sd**2 - 1
    return mean * strength, (1 - mean) * strength
