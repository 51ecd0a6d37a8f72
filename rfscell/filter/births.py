"""A frame's birth labels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rfscell.core.types import Floats, Integers
from rfscell.filter.unscented import invert
from rfscell.model import Model
from rfscell.model.section import per_axis


class Births(NamedTuple):
    """Birth labels as `Glmb.add_births` takes them.

    Attributes:
        components: One Gaussian each.
        detection: The detection that each is tied to, or -1 for a static site.
        odds: The birth intensity at that detection, or a site's r / (1 - r).
    """

    components: Floats
    detection: Integers
    odds: Floats


class BirthModel:
    """The labeled multi-Bernoulli birth model (10): at static sites, or at each frame's detections."""

    def __init__(self, model: Model, dimension: int) -> None:
        self._model, birth = model, model.birth
        sd = np.r_[per_axis(birth.position_sd, dimension), per_axis(birth.velocity_sd, dimension)]
        self._component = np.r_[1, np.zeros(2 * dimension), np.diag(sd**2).ravel()]

    def labels(self, points: Floats, first: bool, unassigned: Callable[[], Floats]) -> Births:
        """The labels for a frame's detections; `first` says whether any came before them."""
        model, birth, function = self._model, self._model.birth, self._model.measurement.function
        if birth.kind == "static":
            places = np.array([site.position for site in birth.sites])
            probability = np.array([site.probability for site in birth.sites])
            tied, odds = np.full(len(places), -1), probability / (1 - probability)
        else:
            places = points if function is None else invert(function, points)
            tied = np.arange(len(points))
            shares = unassigned() if birth.kind == "adaptive" and not first else np.ones(len(points))
            odds = model.birth_intensity(points, first, shares / shares.sum())
        components = np.empty((len(places), len(self._component)))
        components[:] = self._component
        components[:, 1 : 1 + points.shape[1]] = places
        return Births(components, tied.astype(np.intc), odds)
