"""Fitting how a feature carries over along a track, and how a size is shared between daughters."""

from typing import Any

import numpy as np
from scipy.special import expit

from rfscell.core.detections import SIZE_COLUMNS
from rfscell.core.types import Floats
from rfscell.learn.divisions import prompt_divisions
from rfscell.model import Model
from rfscell.model.appearance import Continuity, numbers
from rfscell.model.section import per_axis
from rfscell.smooth.graph import Graph
from rfscell.smooth.laws import division_radius
from rfscell.smooth.looks import FEATURE_TAIL
from rfscell.smooth.student import log_student

_LEAST_MEMORY = 0.3
_COUPLINGS = (0.0, 0.1, 0.3, 1.0)
_MOST_STEPS = 6000


def _robust(errors: Floats, sd: Floats | float) -> Floats:
    return (FEATURE_TAIL + 1) / (FEATURE_TAIL + (errors / sd) ** 2)


def _log_density(errors: Floats, sd: Floats | float) -> Floats:
    return log_student((errors / sd) ** 2, FEATURE_TAIL, 1) - np.log(sd)


def _scale(errors: Floats, weight: Floats, sd: float, typical: float) -> float:
    """One round of a t scale's fit, with a weak prior."""
    return float(np.sqrt(((weight * _robust(errors, sd)) @ errors**2 + typical**2) / (weight.sum() + 1)))


def _regress(
    clues: list[Floats], values: Floats, weight: Floats, prior: list[float], strength: Floats
) -> Floats:
    """The intercept and slopes, each drawn toward its prior."""
    design = np.array([np.ones(len(values)), *clues])
    return np.linalg.solve(
        (design * weight) @ design.T + np.diag(strength), design @ (weight * values) + strength * prior
    )


def fit_continuity(graph: Graph, model: Model, name: str, earlier: Continuity | None) -> dict[str, Any]:
    """A `Continuity`, or nothing if the feature hardly carries over or too few links show it."""
    raw = numbers(graph.scene.movie.table, (name,))[:, 0]
    logarithmic = bool(name in SIZE_COLUMNS or np.nanmin(raw) > 0)
    values = np.log(np.where(raw > 0, raw, np.nan)) if logarithmic else raw
    known, links = np.isfinite(values), graph.links
    steps = np.flatnonzero((links.gap == 1) & ~links.parts & known[links.source] & known[links.target])
    steps = steps[:: 1 + len(steps) // _MOST_STEPS]
    if links.probability[steps].sum() < 3 or not np.std(values[known]):
        return {}
    mean = np.average(values[known], weights=graph.real[known] + 1e-9)
    centred = values - mean
    spread = sd = float(np.std(values[known]))
    for _ in range(4):
        sd = _scale(centred[known], graph.real[known], sd, spread)
    start = earlier or Continuity(
        feature=name, logarithmic=logarithmic, mean=0, sd=sd, step_sd=sd / 3, outliers=0.1
    )
    before, after, square = (
        centred[links.source[steps]],
        centred[links.target[steps]],
        graph.ways["square"][links.option[steps]],
    )
    fitted = _carrying(before, after, square, links.probability[steps], sd, start)
    if fitted["memory"] < _LEAST_MEMORY:
        return {}
    splitting = _splitting(graph, model, centred, sd, start) if name in SIZE_COLUMNS else {}
    return {"feature": name, "logarithmic": logarithmic, "mean": float(mean), "sd": sd, **fitted, **splitting}


def _carrying(
    before: Floats, after: Floats, square: Floats, weight: Floats, sd: float, start: Continuity
) -> dict[str, float]:
    growth, memory, step_sd, outliers = start.growth, start.memory, start.step_sd, start.outliers
    background, widening = _log_density(after, sd), np.sqrt(1 + start.coupling * square)
    for _ in range(3):
        errors = after - memory * before - growth
        kept = weight * expit(
            _log_density(errors, step_sd * widening) - background + np.log((1 - outliers) / outliers)
        )
        outliers = float(np.clip(1 - (kept.sum() + 1) / (weight.sum() + 2), 0.002, 0.99))
        robust = kept * _robust(errors, step_sd * widening) / widening**2
        growth, memory = _regress([before], after, robust, [0, 1], np.array([1e-3, sd**2])).tolist()
        step_sd = max(_scale((after - memory * before - growth) / widening, kept, step_sd, sd / 2), sd / 50)
    errors, fits = after - memory * before - growth, []
    for coupling in _COUPLINGS:
        widened = np.sqrt(1 + coupling * square)
        scale = step_sd * np.exp(np.average(np.log(widening / widened), weights=kept + 1e-12))
        fits.append(
            (kept @ _log_density(errors, scale * widened) - 3 * (coupling > 0), coupling, float(scale))
        )
    _, coupling, step_sd = max(fits)
    return {
        "growth": growth,
        "memory": memory,
        "step_sd": step_sd,
        "coupling": coupling,
        "outliers": outliers,
    }


def _splitting(graph: Graph, model: Model, size: Floats, sd: float, start: Continuity) -> dict[str, float]:
    divisions, scene = prompt_divisions(graph), graph.scene
    known = np.isfinite(size[np.array(divisions[:3])].sum(axis=0))
    mother, first, second, weight = (part[known] for part in divisions)
    half = (
        (scene.points[first] - scene.points[second]) / 2 / per_axis(model.division.distance, scene.dimension)
    )
    clues = [
        size[mother],
        np.minimum(np.linalg.norm(half, axis=1) / division_radius(scene, model)[mother], 2) - 1,
    ]
    total, asymmetry = np.logaddexp(size[first], size[second]), size[first] - size[second]
    slopes, sum_sd, asymmetry_sd, outliers = np.array([0.0, 1.0, 0.0]), 0.2, 0.25, 0.1
    if start.split_outliers < 1:
        slopes = np.array([start.sum_shift, start.sum_memory, start.sum_stretch])
        sum_sd, asymmetry_sd, outliers = start.sum_sd, start.asymmetry_sd, start.split_outliers
    background = _log_density(size[first], sd) + _log_density(size[second], sd)
    for _ in range(3):
        errors = total - slopes[0] - slopes[1:] @ clues
        fit = _log_density(errors, sum_sd) + _log_density(asymmetry, asymmetry_sd)
        kept = weight * expit(fit - background + np.log((1 - outliers) / outliers))
        outliers = float(np.clip(1 - (kept.sum() + 5) / (weight.sum() + 5.5), 0.01, 0.9))
        slopes = _regress(
            clues, total, kept * _robust(errors, sum_sd), [0, 1, 0], np.array([1, 3 * sd**2, 0.1])
        )
        sum_sd = _scale(total - slopes[0] - slopes[1:] @ clues, kept, sum_sd, 0.2)
        asymmetry_sd = _scale(asymmetry, kept, asymmetry_sd, 0.25)
    fitted = dict(zip(("sum_shift", "sum_memory", "sum_stretch"), slopes.tolist(), strict=True))
    return fitted | {"sum_sd": sum_sd, "asymmetry_sd": asymmetry_sd, "split_outliers": outliers}
