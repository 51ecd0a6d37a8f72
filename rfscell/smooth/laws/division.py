"""The law of where daughters appear: their centre of mass follows the mother, and they lie some way apart."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rfscell.core.numerics import expit, i0e
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.model.section import Regression, per_axis
from rfscell.smooth.events import Edges, Event
from rfscell.smooth.laws.regression import Clues, density, fit_student
from rfscell.smooth.laws.steps import Scaled, Steps
from rfscell.smooth.scene import Scene, ball_volume, squares

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

_NEAREST = 0.15  # of the usual distance; or coincident detections would be infinitely likely
_ALIKE_AXES = 5  # imagined divisions whose axes are spread as steps are


def radial_density(law: Regression, length: Floats, clues: Clues, dimension: int) -> Floats:
    """The density of a vector in any direction, whose log length follows a law. Twice that, for no order."""
    length = np.maximum(length, _NEAREST * np.exp(law.mean.get("constant", 0)))
    return 2 * density(law, np.log(length), clues) / (dimension * ball_volume(length, dimension))


def centre_step(scene: Scene, steps: Steps, one: Edges, other: Edges, lean: float = 0.0) -> Scaled:
    """The step of a fork's or join's centre of mass. `lean` is the log ratio of its arms' masses."""
    share = expit(lean)
    if scene.size_name:
        sizes = (
            scene.log_size.take(a) - scene.log_size.take(b) for a, b in zip(one[:2], other[:2], strict=True)
        )
        share = expit(lean + sum(sizes))[:, None]
    move = other.move + share * (one.move - other.move)
    return steps.scaled(move, one.source, (one.gap + other.gap) / 2)


def _direction(forms: list[Floats], axis: Floats, weights: Floats) -> Floats:
    """Bingham's density, whose constant is exact in 2D, with a few axes that follow no rule."""
    form, d = weights[0] * forms[0] + weights[1] * forms[1], axis.shape[1]
    strength = np.sqrt(np.einsum("nij,nij->n", form, form) * 4 / (d * (d + 2)))
    return 0.03 + 0.97 * np.exp(np.einsum("ni,nij,nj->n", axis, form, axis) - strength) / i0e(strength)


class Division:
    """The law under one model."""

    def __init__(self, scene: Scene, model: Model, steps: Steps) -> None:
        self._scene, self._model, self._steps, division = scene, model, steps, model.division
        self.distance = 2 * per_axis(division.distance, scene.dimension)
        scatter = np.sqrt(2) * np.mean(per_axis(division.position_sd, scene.dimension) / self.distance)
        mean = {
            "constant": 0.0,
            "spacing": division.spacing_exponent,
            "size": 0.0,
            "direction": 0.0,
            "wandering": 1.0,
        }
        log_scale = {"constant": float(np.log(division.distance_spread or min(scatter, 1))), "wandering": 1.0}
        self._prior = Regression(mean=mean, log_scale=log_scale, tail=division.tail)
        self._law = division.separation or self._prior
        self._weights = [division.avoidance, division.elongation or 0]

    def reach(self) -> Floats:
        """Roughly how far along each axis a daughter lies from where each mother would be."""
        clues = self._around(np.arange(len(self._scene)))
        factor = np.exp(self._law.mean.get("spacing", 0) * clues["spacing"])
        return factor[:, None] * self.distance / 2 / np.sqrt(self._scene.dimension)

    def _around(self, mother: Integers) -> dict[str, Floats]:
        spacing = self._scene.spacing[mother] / self._model.division.spacing
        return {"spacing": np.log(np.where(spacing > 0, spacing, 1).clip(1 / 4, 4))}

    def _geometry(self, one: Edges, other: Edges) -> tuple[Floats, Floats, Clues]:
        """The daughters' offset, its length over the usual one, and the clues to that."""
        offset, radius, steps = one.move - other.move, self._scene.relative_radius, self._steps
        length = np.sqrt(squares(offset / self.distance)) + 1e-9
        # Daughters that were missed at first have wandered since.
        frames = sum(
            (edges.gap - 1.0) ** self._model.links.gap_exponent * (edges.gap > 1) for edges in (one, other)
        )
        clues = {
            **self._around(one.source),
            "size": np.log((radius.take(one.target) + radius.take(other.target)) / 1.6).clip(-1, 1),
            "direction": np.log(length / (np.sqrt(squares(offset)) / self.distance.max() + 1e-9)),
            "wandering": np.log1p(frames * np.sum((steps.unit / self.distance) ** 2)) / 2,
        }
        return offset, length, clues

    def _forms(self, mother: Integers) -> list[Floats]:
        """Quadratic forms in the daughters' axis, larger away from neighbours and along the mother's mask."""
        crowding, long_axes = self._scene.crowding[mother], self._scene.long_axes
        return [-crowding, 0 * crowding if long_axes is None else long_axes[mother]]

    def separation(self, one: Edges, other: Edges) -> Floats:
        """The density of the offset between two daughters."""
        offset, length, clues = self._geometry(one, other)
        result = radial_density(self._law, length, clues, self._scene.dimension) / self.distance.prod()
        return result * self.direction(one.source, offset, self._weights)

    def direction(self, mother: Integers, offset: Floats, weights: ArrayLike) -> Floats | float:
        """The density of each fork's axis relative to an even one, under the weights of the two forms."""
        if not np.any(weights):
            return 1.0
        axis = offset / np.sqrt(squares(offset) + 1e-300)[:, None]
        return _direction(self._forms(mother), axis, np.asarray(weights))

    def fit(self, beliefs: "Beliefs") -> dict[str, Any]:
        """The smoother's part of the section `division`."""
        one, other, weight, _ = beliefs.pairs_of(Event.DIVISION)
        if weight.sum() < 0.5:
            return {}
        offset, length, clues = self._geometry(one, other)
        law = fit_student(self._prior, self._law, np.log(length.clip(_NEAREST)), clues, weight, finest=0.04)
        # Tyler's estimator of the axes' proportions, with lengths kept as they are on average.
        d, unit = self._scene.dimension, self._steps.unit
        alike = (unit / self.distance) ** 2 / np.sum((unit / self.distance) ** 2)
        shape = np.sqrt(
            d
            * (weight @ (offset / self.distance / length[:, None]) ** 2 + _ALIKE_AXES * alike)
            / (weight.sum() + _ALIKE_AXES)
        )
        distance = np.maximum(self.distance * shape, (self.distance * shape).max() / 30)
        change = weight @ np.log((np.sqrt(squares(offset / distance)) + 1e-9) / length) / weight.sum()
        direction = np.log(distance.max() / self.distance.max()) + change
        distance *= np.exp(law.mean["constant"] + change - law.mean["direction"] * direction)
        avoidance, elongation = self.fit_direction(one.source, offset, weight, self._weights)
        return {
            "distance": np.maximum(distance / 2, unit / 2).tolist(),
            "separation": law.model_copy(update={"mean": law.mean | {"constant": 0.0}}),
            "avoidance": max(avoidance, 0),
            "elongation": elongation,
        }

    def fit_direction(
        self, mother: Integers, offset: Floats, weight: Floats, start: ArrayLike
    ) -> list[float]:
        """A step of each weight in turn; one stays 0 unless its gain is beyond chance."""
        forms, axis = self._forms(mother), offset / np.sqrt(squares(offset) + 1e-300)[:, None]
        weights = np.array(start, float)
        for which, part in enumerate(np.eye(2)):
            if forms[which].any():
                now = weights[which] or 1
                options = [
                    weights * (1 - part) + part * value
                    for value in (0, -now, now / 1.5, now, 1.5 * now, 3 * now)
                ]
                fits = [weight @ np.log(_direction(forms, axis, one)) for one in options]
                weights = options[np.argmax(np.add(fits, [4, 0, 0, 0, 0, 0]))].clip(-30, 30)
        return weights.tolist()
