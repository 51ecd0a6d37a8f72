"""The law of what has no past: newcomers and false detections, as Poisson processes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.model.detection import Placement
from rfscell.smooth.context import Context
from rfscell.smooth.events import Event
from rfscell.smooth.laws.fates import Fates
from rfscell.smooth.laws.regression import fit_shares, thinned
from rfscell.smooth.laws.steps import Steps
from rfscell.smooth.laws.visibility import Visibility, unless_flawless
from rfscell.smooth.scene import Scene

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

_TINY = 1e-9
_BESIDE_LOG_SD = 0.4
_MISFIT_DAUGHTERS = 0.1  # of the divisions
_SMALLEST_SHARE = 0.01  # lets a way of being placed come back


def _shares(placement: Placement) -> Floats:
    shares = placement.among_cells, placement.beside_cells
    return np.array([max(1 - sum(shares), _TINY), *shares])


def beside_density(lengths: Floats, distance: float, step: float, dimension: int) -> Floats:
    """The density of offsets of about `distance`, given their lengths."""
    finest = 1.5 * step  # or coincident detections would be infinitely likely
    distance = max(distance, finest)
    lengths = np.clip(lengths, max(distance / 20, finest), distance * 20)
    sphere = 2 * np.pi * lengths if dimension == 2 else 4 * np.pi * lengths**2
    radial = np.exp(-0.5 * (np.log(lengths / distance) / _BESIDE_LOG_SD) ** 2)
    return radial / (np.sqrt(2 * np.pi) * _BESIDE_LOG_SD * lengths * sphere)


class Arrivals:
    """Intensities at each detection.

    Attributes:
        clutter: Of false detections, in which the detection's looks count; `placed_clutter` is without them.
        birth: Of cells that were never detected before: the sum of `inside`, `at_edge` and `founders`.
    """

    def __init__(
        self, scene: Scene, model: Model, context: Context, steps: Steps, visibility: Visibility, fates: Fates
    ) -> None:
        self._scene, self._model, self._visibility, self._step = (
            scene,
            model,
            visibility,
            float(steps.unit.mean()),
        )
        clutter, birth, volume = model.clutter, model.birth, model.field.volume
        self.density, self._mean_count = scene.density(volume), float(scene.counts.mean())
        self.clutter_rate = (
            max(clutter.rate, _TINY) if clutter.known else context.clutter or self._mean_count / 2
        )
        self.placed_clutter = self.clutter_rate * (_shares(clutter) @ self._parts(clutter))
        self.clutter = self.placed_clutter * fates.false_ratio
        rate, self.first_cells = birth.rate, max(birth.initial_count, _TINY)
        if birth.kind != "uniform":
            at_sites = sum(site.probability for site in birth.sites)
            rate = at_sites or min(rate, birth.probability * self._mean_count)
            self.first_cells = max(scene.counts[0] - self.clutter_rate, scene.counts[0] / 10)
        self.rate, newcomers = max(rate, _TINY), visibility.newcomers[scene.slot]
        moved = np.diff(steps.shift + scene.stage[scene.times], axis=0, prepend=np.nan)
        entering = scene.movie.points - np.nan_to_num(moved)[scene.slot] - steps.flow
        edge = (
            self.rate
            * (birth.edge_gain - 1)
            * model.field.nearness_to_edge(entering, birth.edge_width)
            / volume
        )
        self.placed_inside = self.rate * (_shares(birth) @ self._parts(birth))
        inside = self.placed_inside * model.appearance.ratio("newcomer", scene.feature)
        self._founding = self.first_cells * np.maximum(self.density / scene.counts[scene.slot], 1 / volume)
        self._entering = inside + edge
        self.inside, self.at_edge = inside * newcomers, edge * newcomers
        self.founders = self._founding * visibility.founders[scene.slot]
        self.birth = self.inside + self.at_edge + self.founders + 1e-30 * self.density

    def _beside(self, distance: float) -> Floats:
        """The density, at each detection, of a point at about `distance` from its nearest neighbour."""
        return beside_density(self._scene.nearest, distance, self._step, self._scene.dimension)

    def _parts(self, placement: Placement) -> Floats:
        """The densities of being placed anywhere in the field, among cells, and beside a cell."""
        anywhere = np.full(len(self.density), 1 / self._model.field.volume)
        beside = self._beside(placement.beside_distance) if placement.beside_cells else 0 * anywhere
        return np.stack([anywhere, self.density / self._mean_count, beside / self._mean_count])

    def waiting(self, rows: Integers) -> Floats:
        """The probability that a cell was there 1, 2, ... frames before its first detection."""
        return self._visibility.waiting(rows, self._entering[rows], self._founding[rows])

    def _rim(self) -> float:
        """The share of the field that counts as its edge."""
        field = self._model.field
        inner = np.maximum(1 - 2 * self._model.birth.edge_width / np.subtract(field.upper, field.lower), 0)
        return float(1 - inner.prod())

    def expected(self) -> float:
        """The number of detections with no past, which is the Poisson term of the log likelihood."""
        visibility, entering = (
            self._visibility,
            self.rate * (1 + (self._model.birth.edge_gain - 1) * self._rim()),
        )
        cells = entering * visibility.newcomers.sum() + self.first_cells * visibility.founders.sum()
        return float(cells + self.clutter_rate * len(visibility.newcomers))

    def _fit_placement(self, placement: Placement, weight: Floats) -> dict[str, float]:
        """From each detection's probability of having appeared that way."""
        rows, weight = thinned(weight, 2000)
        nearest, distance = self._scene.nearest[rows], placement.beside_distance
        parts = self._parts(placement)[:, rows]
        if (
            known := np.isfinite(nearest) & (weight > 0.05)
        ).any():  # EM cannot reach what its density does not cover
            usual = np.quantile(nearest[known], [0.1, 0.5], weights=weight[known], method="inverted_cdf")
            options = {
                one: self._beside(one)[rows] / self._mean_count for one in (distance, *usual.clip(self._step))
            }
            distance = max(
                options, key=lambda one: weight @ np.log(parts[1] + options[one]) + 5 * (one == distance)
            )
            parts[2] = options[distance]
        shares = np.maximum(fit_shares(parts, weight, np.full(3, 0.1), 12), _SMALLEST_SHARE)
        shares /= shares.sum()
        beside = weight * shares[2] * parts[2] / (shares @ parts)
        distance *= np.exp(beside @ np.log(np.clip(nearest / distance, 0.1, 10)) / (beside.sum() + 1))
        return {
            "among_cells": float(shares[1]),
            "beside_cells": float(shares[2]),
            "beside_distance": float(distance),
        }

    def fit_clutter(self, beliefs: "Beliefs") -> dict[str, Any]:
        """The section `clutter`."""
        false = beliefs.false_starts
        rate = unless_flawless((false.sum() + 0.1) / len(false)) * self._mean_count
        return {"rate": rate, **self._fit_placement(self._model.clutter, false)}

    def fit_birth(self, beliefs: "Beliefs") -> dict[str, Any]:
        """The section `birth`."""
        share, visibility = beliefs.starts / self.birth, self._visibility
        frames = max(visibility.newcomers.sum(), 1)
        # One newcomer is spared, or a lone daughter would vouch for a rate of births.
        inside, at_edge = (count**2 / (count + 1) for count in (share @ self.inside, share @ self.at_edge))
        rate = (inside + 0.3) / frames
        placement = self._fit_placement(self._model.birth, share * self.inside)
        # A few newcomers right beside cells are daughters that fit their law badly.
        beside = placement["beside_cells"] * (share @ self.inside)
        if beside < max(_MISFIT_DAUGHTERS * beliefs.count(Event.DIVISION), 0.7):
            placement["beside_cells"] = _SMALLEST_SHARE
        return {
            "rate": float(rate),
            "initial_count": float((share @ self.founders + 0.1) / max(visibility.founders.sum(), 0.1)),
            "edge_gain": float(1 + (at_edge + 0.1) / frames / (rate * self._rim())),
            **placement,
        }
