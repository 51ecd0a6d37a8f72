"""Fitting the step between two detections: its prediction, its spread and its tails."""

from typing import Any

import numpy as np

from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.model.links import Prediction
from rfscell.smooth.laws import SOURCE_CLUES, TARGET_CLUES, step_unit
from rfscell.smooth.passes import Passes
from rfscell.smooth.student import log_student

_MOST_STEPS = 8000
TAILS = np.array([2.5, 3.5, 5, 7, 10, 15, 30])
# Priors, as numbers of imagined steps that agree with the plainest model.
_PLAIN_STEPS = 10
_ALIKE_AXES = 10


def fit_tail(squares: list[tuple[Floats, Floats, int]], typical: float) -> float:
    """The degrees of freedom for weighted squared residuals of some dimension, each free to rescale."""

    def fit(tail: float) -> float:
        total = -0.5 * np.log(tail / typical) ** 2 * 4
        for square, weight, dimension in squares:
            scale = 1.0
            for _ in range(2):
                robust = square * (tail + dimension) / (tail + square / scale)
                scale = (1 + weight @ robust / dimension) / (1 + weight.sum())
            total += weight @ (log_student(square / scale, tail, dimension) - dimension / 2 * np.log(scale))
        return total

    return float(max(TAILS, key=fit))


def shrink_axes(squares: Floats, weight: Floats, shape: Floats) -> Floats:
    """The weighted mean of squares along each axis, drawn toward the proportions of `shape`."""
    total = weight @ squares
    alike = shape * np.mean(total / shape) / weight.sum()
    return (total + _ALIKE_AXES * alike) / (weight.sum() + _ALIKE_AXES)


def fit_links(passes: Passes, model: Model) -> dict[str, Any]:
    """The section `links`, by a few rounds of weighted least squares."""
    links, d = passes.graph.links, passes.scene.dimension
    steps = np.flatnonzero((links.gap == 1) & ~links.parts & (links.probability > 0.01))
    steps = steps[:: 1 + len(steps) // _MOST_STEPS]
    source, target, weight = links.source[steps], links.target[steps], links.probability[steps]
    if weight.sum() < 1:
        return {}
    moves, predictors = passes.moves(source, target), passes.predictors(model, source, target)
    names, clues = (*SOURCE_CLUES, *TARGET_CLUES), passes.context.clues
    design = np.column_stack([clues[name][source if name in SOURCE_CLUES else target] for name in names])
    centred = design - np.average(design, axis=0, weights=weight)
    slopes = np.array([getattr(model.links.spread, name) for name in names])
    base, tail = step_unit(model, passes.context, d) ** 2, model.links.tail
    floor = 1e-3 * model.step_sd(d) ** 2
    errors = moves - np.tensordot([value for _, value in model.links.prediction], predictors, 1)
    for _ in range(3):
        variance = np.exp(design @ slopes)[:, None] * base
        robust = weight * (tail + d) / (tail + (errors**2 / variance).sum(axis=1))
        scaled = (predictors * (robust[:, None] / variance)).reshape(len(predictors), -1)
        normal = scaled @ predictors.reshape(len(predictors), -1).T + _PLAIN_STEPS * np.eye(len(predictors))
        prediction = np.linalg.solve(normal, scaled @ moves.ravel())
        errors = moves - np.tensordot(prediction, predictors, 1)
        squares = (
            (errors**2 + floor)
            / variance
            * ((tail + d) / (tail + (errors**2 / variance).sum(axis=1)))[:, None]
        )
        information = (centred.T * weight) @ centred * d * (tail + d) / (tail + d + 2)
        score = centred.T @ (weight * (squares.sum(axis=1) - np.average(squares.sum(axis=1), weights=weight)))
        ridge = 4 * _PLAIN_STEPS
        change = np.linalg.solve(information + ridge * np.eye(len(names)), score - ridge * slopes)
        slopes = slopes + change
        base = shrink_axes(squares * base / np.exp(design @ change)[:, None], weight, model.step_sd(d) ** 2)
    square = (errors**2 / (np.exp(design @ slopes)[:, None] * base)).sum(axis=1)
    return {
        "sd": np.sqrt(base).tolist(),
        "tail": fit_tail([(square, weight, d)], 7),
        "gap_exponent": _gap_exponent(passes, model),
        "prediction": dict(zip(Prediction.model_fields, prediction.tolist(), strict=True)),
        "spread": {"unit": model.links.spread.unit, **dict(zip(names, slopes.tolist(), strict=True))},
    }


def _gap_exponent(passes: Passes, model: Model) -> float:
    """One Newton step, from how the standardised steps over gaps compare with the others."""
    links, d, tail = passes.graph.links, passes.scene.dimension, model.links.tail
    single = ~links.parts
    square, weight = passes.graph.ways["square"][links.option[single]], links.probability[single]
    excess, log_gap = square * (tail + d) / (tail + square) / d, np.log(links.gap[single])
    excess = excess / np.average(excess + 1e-6, weights=weight * (log_gap == 0) + 1e-9) - 1
    exponent = model.links.gap_exponent
    change = ((weight * log_gap) @ excess + 5 * (1 - exponent)) / (weight @ log_gap**2 + 5)
    return float(np.clip(exponent + 1.5 * change, 0.5, 2))
