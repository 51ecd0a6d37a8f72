"""The law of a step: a mixture of Gaussians of many scales, which depends on the step before.

One such law covers cells that stand still, whose positions are copied or rounded, and that race past others.
"""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rfscell._ext.steps import look_up, moves_along, scale_moves, tabled_squares
from rfscell.core.numerics import gammaincinv
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.model.section import per_axis
from rfscell.smooth.context import Context
from rfscell.smooth.events import ONE, Edges, Event
from rfscell.smooth.laws.regression import fit_shares, rounded, weighted_sum
from rfscell.smooth.scene import Scene, squares

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

SCALES = 2.0 ** (np.arange(-14, 9) / 2)  # in units
_SPEEDS = 2.0 ** np.array([-4, -2.5, -1.5, -0.75, 0, 0.75, 2])  # where the classes of speed meet
_CLASSES = len(_SPEEDS) + 1
#: A mixture for each: the step of any cell, of one that came at each speed, of a newborn, and so on.
ROWS = (
    "any",
    *(f"speed_{rank}" for rank in range(_CLASSES)),
    "newborn",
    "division",
    "regrouping",
    "clump",
    "false",
)
ANY, SLOWEST, NEWBORN, DIVISION, REGROUPING, CLUMP, LASTING = 0, 1, *range(_CLASSES + 1, len(ROWS))
FINEST = 0.01  # of the spacing of cells: positions that agree better than this tell no more
_FARTHEST = 6  # usual steps; only the movie's own steps make wider scales likely
_LOWEST, _HIGHEST = -13.0, 10.0  # log squared steps, in the histograms to which mixtures are fitted
_RESOLUTION = 4  # places in those for each 1 of that
_LEAST_DENSITY = 1e-30


@cache
def _gaussians(dimension: int, fine: bool = False) -> Floats:
    """The density of each scale at each place of a histogram, or of the `fine` tables that weigh steps."""
    square = (
        tabled_squares()
        if fine
        else np.exp(np.arange(_LOWEST + 0.5 / _RESOLUTION, _HIGHEST, 1 / _RESOLUTION))
    )
    variance = SCALES[:, None] ** 2
    return np.exp(-np.minimum(square / (2 * variance), 600)) / (2 * np.pi * variance) ** (dimension / 2)


def _places(square: Floats) -> Integers:
    log = np.log(np.clip(square, np.exp(_LOWEST + 1e-3), np.exp(_HIGHEST - 1e-3)))
    return ((log - _LOWEST) * _RESOLUTION).astype(np.intp)


def student_shares(tail: float, scale: Floats | float = 1.0) -> Floats:
    """The mixture that is Student's t."""
    precision = (np.asarray(scale)[..., None] / SCALES) ** 2
    shares = np.exp(tail / 2 * (np.log(precision) - precision + 1)) + 1e-30
    return shares / shares.sum(axis=-1, keepdims=True)


def first_mixtures(spacing: float) -> dict[str, Any]:
    """A start for learning: most steps are about a unit long, but some cells may race straight on."""
    usual, fast = student_shares(3), student_shares(6, min(spacing / 3, SCALES[-2]))
    share = 0.1 * (spacing > 10)
    mixtures = {
        "any": (1 - share) * usual + share * fast,
        ROWS[NEWBORN - 1]: (1 - share) * usual + share * fast,
    }
    return {
        "mixtures": {name: rounded(row) for name, row in mixtures.items()},
        "carry": [0.0] * (_CLASSES - 1) + [9 * share],
    }


class Scaled(NamedTuple):
    """Steps in the mixtures' unit.

    Attributes:
        square: Their squared lengths.
        reach: What becomes of a velocity of 1 unit, over the same frames and in the same scale.
        volume: The physical volume of that scale.
    """

    step: Floats
    square: Floats
    reach: Floats
    volume: Floats


class Steps:
    """The law under one model and context."""

    def __init__(self, scene: Scene, model: Model, context: Context) -> None:
        self._scene, self._model, self._context, links, d = (
            scene,
            model,
            context,
            model.links,
            scene.dimension,
        )
        self.unit = per_axis(links.sd, d) if links.sd else model.step_sd(d) * per_axis(links.shape or 1.0, d)
        self.shift = links.prediction.shift * context.shift
        self.flow = links.prediction.strain * context.strain + links.prediction.flow * context.flow.astype(
            float
        )
        self.turned = self.flow + scene.strain
        self.anchors = scene.points - self.shift.repeat(scene.counts, axis=0)
        self._clues = {**context.clues, "size": np.log(scene.size).clip(-2, 2)}
        self.spread = np.exp(weighted_sum(dict(links.spread), self._clues) / 2 + np.zeros(len(scene)))
        self.spread *= context.breadth
        self.carry, self.shares = self._mixtures()
        self.tables = (self.shares @ _gaussians(d, True) + _LEAST_DENSITY).astype(np.float32)

    def _mixtures(self) -> tuple[Floats, Floats]:
        """The carry and the mixture of each row: as given, or else as the model's plainer values imply."""
        model, links, d = self._model, self._model.links, self._scene.dimension
        carry, log_variance, spread = np.zeros(len(ROWS)), np.zeros(len(ROWS)), links.spread
        known = links.prediction.last_step + links.prediction.next_step
        if links.sd is None and not known:
            known = model.step_correlation(d)
            log_variance[SLOWEST:NEWBORN] = np.log(1 - min(known**2, 0.99))
        given = links.carry or (known,)
        carry[SLOWEST:NEWBORN] = np.interp(np.linspace(0, 1, _CLASSES), np.linspace(0, 1, len(given)), given)
        speeds = np.r_[_SPEEDS[0] / 2, _SPEEDS * 1.3] * np.mean(self.unit / per_axis(spread.unit, d))
        log_variance[SLOWEST:NEWBORN] += spread.last_known + spread.next_known
        log_variance[SLOWEST:NEWBORN] += (spread.last_length + spread.next_length) * np.log(0.05 + speeds**2)
        log_variance[NEWBORN], log_variance[REGROUPING] = spread.newborn, np.log(2)
        midpoint = np.mean(per_axis(model.division.position_sd, d) / self.unit) / np.sqrt(2)
        log_variance[DIVISION] = 2 * np.log(model.division.midpoint_spread or np.hypot(midpoint, 0.5))
        shares = student_shares(links.tail, np.exp(log_variance / 2))
        for name, mixture in (links.mixtures or {}).items():
            if name in ROWS and len(mixture) == len(SCALES):
                shares[ROWS.index(name)] = np.divide(mixture, sum(mixture) or 1)
        return carry, shares

    def edges(self, source: Integers, target: Integers) -> Edges:
        """The edges between some detections."""
        frame = self._scene.frame
        return Edges(
            source, target, *moves_along(source, target, frame, self.anchors, self.turned, self.flow)
        )

    def scaled(self, move: Floats, source: Integers, gap: Floats | Integers) -> Scaled:
        """Moves that start at some detections and take `gap` frames."""
        return Scaled(
            *scale_moves(move, source, gap, self.spread, self.unit, self._model.links.gap_exponent / 2)
        )

    def of(self, edges: Edges) -> Scaled:
        """The steps along edges."""
        return self.scaled(edges.move, edges.source, edges.gap)

    def density(self, scaled: Scaled, row: int = ANY) -> Floats:
        """The density of steps in physical units, with nothing known of the step before."""
        return look_up(self.tables[row], scaled.square) / scaled.volume

    def mean_of(self, function: Callable[[Floats], Floats]) -> float:
        """The expectation of a function of a scaled step's squared length."""
        chi_squares = 2 * gammaincinv(len(self.unit) / 2, (np.arange(64) + 0.5) / 64)
        return float(self.shares[ANY] @ function(SCALES[:, None] ** 2 * chi_squares).mean(axis=1))

    def following(self, edges: Edges) -> tuple[Integers, Floats]:
        """The row of the step after each link, and the link's velocity."""
        velocity, square, _, _ = scale_moves(
            edges.move, edges.source, edges.gap, np.ones(len(self._scene)), self.unit, 1.0
        )
        return SLOWEST + np.searchsorted(_SPEEDS**2 * len(self.unit), square), velocity

    def _precision(self, square: Floats, row: Integers | int) -> Floats:
        """The expected inverse variance of the scale that made each step."""
        parts = _gaussians(len(self.unit))
        table = ((self.shares / SCALES**2) @ parts + 1e-300 / SCALES[-1] ** 2) / (
            self.shares @ parts + 1e-300
        )
        return table[row, _places(square)]

    def fit(self, beliefs: "Beliefs") -> dict[str, Any]:
        """The section `links`, but for the mixtures: the prediction, the spread, the carry and the unit."""
        edges, weight = beliefs.links(ONE)
        if weight.sum() < 1:
            return {}
        scaled, d, links = self.of(edges), len(self.unit), self._model.links
        precision = self._precision(scaled.square, ANY)
        excess = precision * scaled.square - d
        usual = (
            2 * d / max(weight @ excess**2 / weight.sum(), 1)
        )  # a mixture tells less of scale than a Gaussian
        clues = {name: values[edges.source] for name, values in self._clues.items()} | {
            "gap": np.log(edges.gap)
        }
        slopes = np.array([*(getattr(links.spread, name) for name in self._clues), links.gap_exponent - 1])
        design = np.array([values - weight @ values / weight.sum() for values in clues.values()])
        ridge = np.array([*(20.0 for _ in self._clues), 3.0])
        information = (design * weight) @ design.T * d / 2 / max(usual, 1) + np.diag(ridge)
        change = np.linalg.solve(information, design @ (weight * excess) / 2 - ridge * slopes)
        slopes += change / max(2 * np.abs(change).max(), 1)
        # The axes' proportions as in Tyler's estimator; a flat or sparse axis borrows from the others.
        axes = (weight * precision) @ scaled.step**2
        shape = self.unit * np.sqrt(axes + 10 * axes.sum() / d / weight.sum() + 1e-9)
        shape = np.maximum(shape / shape.max(), 1 / 30)
        lengths = np.minimum(squares(scaled.step * self.unit / shape) / d, (4 * self.unit.max()) ** 2)
        length = max(np.sqrt(weight @ lengths / weight.sum()), 2 * FINEST * self._model.division.spacing)
        return {
            "sd": (length * shape).tolist(),
            "gap_exponent": float(np.clip(slopes[-1] + 1, 0, 2)),
            "spread": dict(zip(self._clues, slopes.tolist(), strict=False)),
            "prediction": self._fit_prediction(edges, scaled, weight * precision),
            "carry": self._fit_carry(beliefs),
        }

    def _fit_prediction(self, edges: Edges, scaled: Scaled, weight: Floats) -> dict[str, float]:
        """Weighted least squares, drawn toward a field that moves as one."""
        context, slot, names = self._context, self._scene.slot, ("shift", "strain", "flow")
        shift = (context.shift[slot[edges.target]] - context.shift[slot[edges.source]]) / edges.gap[:, None]
        clues = np.stack([shift, context.strain[edges.source], context.flow[edges.source]])
        clues = (clues * scaled.reach[:, None] / self.unit).reshape(len(names), -1)
        weighted = clues * np.repeat(weight, len(self.unit))
        now, ridge = np.array([getattr(self._model.links.prediction, name) for name in names]), 10
        gradient = weighted @ scaled.step.ravel() - ridge * (now - [1, 0.5, 0])
        fitted = now + np.linalg.solve(weighted @ clues.T + ridge * np.eye(len(names)), gradient)
        return dict(zip(names, np.clip(fitted, 0, 1.5).tolist(), strict=True))

    def _fit_carry(self, beliefs: "Beliefs") -> list[float]:
        """Weighted least squares in each class of speed, drawn toward that of all classes together."""
        before, after, weight = beliefs.successions(Event.LINK)
        (row, velocity), scaled = self.following(before), self.of(after)
        kept = velocity * scaled.reach[:, None]
        weight = weight * self._precision(squares(scaled.step - self.carry[row, None] * kept), row)
        products = np.einsum("ij,ij->i", kept, scaled.step), squares(kept)
        along, total = (sum_by(row - SLOWEST, weight * values, _CLASSES) for values in products)
        return rounded(np.clip((along + 10 * along.sum() / (total.sum() + 10)) / (total + 10), -0.6, 1))

    def fit_mixtures(self, beliefs: "Beliefs", others: list[tuple[int, Scaled, Floats]]) -> dict[str, Any]:
        """Each row's mixture, drawn toward that of all steps. `others` has the steps of further rows."""
        counts = np.zeros((len(ROWS), _gaussians(len(self.unit)).shape[1]))

        def tally(row: Integers | int, steps: Floats, weight: Floats) -> None:
            places = _places(squares(steps)) + row * counts.shape[1]
            counts[:] += sum_by(places, weight, counts.size).reshape(counts.shape)

        edges, believed = beliefs.links(ONE)
        for row, scaled, mass in [(ANY, self.of(edges), believed), *others]:
            tally(row, scaled.step, mass)
        before, after, weight = beliefs.successions(Event.LINK)
        (rows, velocity), scaled = self.following(before), self.of(after)
        tally(rows, scaled.step - (self.carry[rows] * scaled.reach)[:, None] * velocity, weight)
        _, after, weight = beliefs.successions(Event.DIVISION)
        tally(NEWBORN, self.of(after).step, weight)

        parts = _gaussians(len(self.unit))
        finest = min(FINEST * self._model.division.spacing / self.unit.max(), 0.5)
        allowed = finest / 1.2 < SCALES
        # The unit has a floor, so the steps of nearly still cells are shorter than it.
        lengths = np.minimum(self.of(edges).square / len(self.unit), 4)
        usual = np.clip(1.2 * np.sqrt((believed @ lengths + 1) / (believed.sum() + 1)), finest, 1)
        tails = np.where(_FARTHEST * usual >= SCALES, student_shares(1.2, usual), student_shares(4, usual))
        broad = allowed * (tails + 0.1 * (SCALES < 1) / len(SCALES))
        common = fit_shares(parts, counts[ANY], 2 * broad / broad.sum(), 60, 1.0)
        wider = (np.r_[0, common[:-1]] + np.r_[0, 0, common[:-2]] + student_shares(3, 1.5) * allowed) / 3
        prior = np.tile(10 * common, (len(ROWS), 1))
        prior[SLOWEST:NEWBORN] += 0.5 * broad
        prior[[DIVISION, REGROUPING]], prior[NEWBORN] = 3 * wider, 2 * (common + wider)
        shares = fit_shares(parts, counts, prior, spared=1.0)
        shares[ANY] = common
        return {"mixtures": {name: rounded(row) for name, row in zip(ROWS, shares, strict=True)}}
