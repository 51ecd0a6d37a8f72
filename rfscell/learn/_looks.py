"""Fitting appearance: how features tell clutter and mothers apart, and how they carry over along a track."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from rfscell._detections import LIKELIHOOD_COLUMNS, SIZE_COLUMNS
from rfscell._types import Floats
from rfscell.learn._divisions import prompt_divisions
from rfscell.model import Model
from rfscell.model._appearance import Continuity, feature_values, numbers
from rfscell.smooth._graph import Graph
from rfscell.smooth._laws import FEATURE_TAIL, log_student

_KNOTS = np.array([0.002, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 0.995])
_STIFFNESS = 0.5  # the penalty on a change of 1 in the log ratio from knot to knot
_MOST_FEATURES = 8


class Looks:
    """A movie's features, prepared once for many fits."""

    def __init__(self, table: pd.DataFrame, features: tuple[str, ...], model: Model) -> None:
        self._table, self._knots, bases = table, {}, []
        # A classifier's likelihoods are rarely calibrated, so they get a profile of their own.
        for name in (*features, *(name for name in LIKELIHOOD_COLUMNS[1:] if name in table)):
            values = feature_values(table, name)
            if np.isfinite(values).any():
                knots = np.quantile(values[np.isfinite(values)], _KNOTS)
                knots = knots[np.diff(knots, prepend=-np.inf) > 1e-6 * np.ptp(knots)]
                self._knots[name] = knots
                bases += [np.nan_to_num(np.interp(values, knots, hat)) for hat in np.eye(len(knots))]
        self._basis = np.column_stack([*bases, np.ones(len(table))])
        given = np.log(model.appearance.model_copy(update={"profiles": ()})._likelihoods(table))
        self._given = given[:, 1:] - given[:, :1]
        self._ratios = np.zeros((2, self._basis.shape[1]))
        self._penalty = 0.02 * np.eye(self._basis.shape[1])
        ends = np.cumsum([len(knots) for knots in self._knots.values()])
        steps = (
            np.delete(np.diff(np.eye(self._basis.shape[1]), axis=0), ends - 1, axis=0)
            if len(ends)
            else 0 * self._penalty
        )
        self._penalty += _STIFFNESS * steps.T @ steps
        self._features = [name for name in features if len(self._knots.get(name, ())) > 1][:_MOST_FEATURES]

    def fit(self, graph: Graph, model: Model) -> dict[str, Any]:
        """The section `appearance`."""
        if not self._knots:
            return {}
        earlier = {feature.feature: feature for feature in model.appearance.continuity}
        continuity = [_continuity(graph, self._table, name, earlier.get(name)) for name in self._features]
        return {"profiles": self._profiles(graph), "continuity": [fitted for fitted in continuity if fitted]}

    def _profiles(self, graph: Graph) -> list[dict[str, Any]]:
        """All features together by logistic regression, so that correlated ones do not count twice."""
        frame, mothers = graph.scene.frame, graph.divides_next()
        normal = np.maximum(graph.real - mothers, 0)
        kinds = ((mothers, normal * (frame < frame[-1])), (1 - graph.real, normal))
        tables = []
        for ratios, given, (these, others) in zip(self._ratios, self._given.T, kinds, strict=True):
            offset = given - np.median(given) + np.log((these.sum() + 0.1) / (others.sum() + 0.1))
            for _ in range(3):
                chance = expit(self._basis @ ratios + offset)
                gradient = self._basis.T @ (these - (these + others) * chance) - self._penalty @ ratios
                curvature = (self._basis.T * ((these + others) * chance * (1 - chance))) @ self._basis
                change = np.linalg.solve(curvature + self._penalty, gradient)
                ratios += change / max(np.abs(change).max() / 2, 1)
            # A ratio of densities averages 1 over the normal cells.
            log_ratio = np.minimum(self._basis[:, :-1] @ ratios[:-1] + given, 30)
            level = np.log(np.average(np.exp(log_ratio), weights=others + 1e-9))
            tables.append(ratios[:-1] - level / len(self._knots))
        ends = np.cumsum([len(knots) for knots in self._knots.values()])[:-1]
        return [
            {
                "feature": name,
                "values": knots.tolist(),
                "mitotic": mitotic.tolist(),
                "clutter": clutter.tolist(),
            }
            for (name, knots), (mitotic, clutter) in zip(
                self._knots.items(), np.split(np.array(tables), ends, axis=1), strict=True
            )
        ]


def _robust(errors: Floats, sd: float) -> Floats:
    return (FEATURE_TAIL + 1) / (FEATURE_TAIL + (errors / sd) ** 2)


def _log_density(errors: Floats, sd: float) -> Floats:
    return log_student((errors / sd) ** 2, FEATURE_TAIL, 1) - np.log(sd)


def _scale(errors: Floats, weight: Floats, sd: float, typical: float) -> float:
    """One round of a t scale's fit, with a weak prior."""
    return float(np.sqrt(((weight * _robust(errors, sd)) @ errors**2 + typical**2) / (weight.sum() + 1)))


def _continuity(graph: Graph, table: pd.DataFrame, name: str, earlier: Continuity | None) -> dict[str, Any]:
    """How a feature carries over, or nothing if too few links show it."""
    raw = numbers(table, (name,))[:, 0]
    logarithmic = bool(name in SIZE_COLUMNS or np.nanmin(raw) > 0)
    values = np.log(np.where(raw > 0, raw, np.nan)) if logarithmic else raw
    known, links = np.isfinite(values), graph.links
    steps = (links.gap == 1) & ~links.parts & known[links.source] & known[links.target]
    if links.probability[steps].sum() < 3:
        return {}
    mean = np.average(values[known], weights=graph.real[known] + 1e-9)
    centred = values - mean
    spread = sd = float(np.std(values[known])) + 1e-9
    for _ in range(4):
        sd = _scale(centred[known], graph.real[known], sd, spread)
    before, after, weight = (
        centred[links.source[steps]],
        centred[links.target[steps]],
        links.probability[steps],
    )
    memory, growth, step_sd, outliers = (
        (earlier.memory, earlier.growth, earlier.step_sd, earlier.outliers)
        if earlier
        else (1, 0, sd / 3, 0.3)
    )
    background = _log_density(after, sd)
    for _ in range(5):
        errors = after - memory * before - growth
        kept = weight * expit(_log_density(errors, step_sd) - background + np.log((1 - outliers) / outliers))
        outliers = float(np.clip(1 - (kept.sum() + 1) / (weight.sum() + 2), 0.002, 0.99))
        robust = kept * _robust(errors, step_sd) + 1e-12
        centre = np.average(before, weights=robust)
        memory = float(
            ((robust * (before - centre)) @ after + sd**2) / (robust @ (before - centre) ** 2 + sd**2)
        )
        growth = float(np.average(after - memory * before, weights=robust))
        step_sd = max(_scale(after - memory * before - growth, kept, step_sd, sd / 2), sd / 50)
    fitted = {"feature": name, "logarithmic": logarithmic, "mean": float(mean), "sd": sd, "memory": memory}
    fitted |= {"growth": growth, "step_sd": step_sd, "outliers": outliers}
    return fitted | (_splitting(graph, centred, sd, earlier) if name in SIZE_COLUMNS else {})


def _splitting(graph: Graph, size: Floats, sd: float, earlier: Continuity | None) -> dict[str, float]:
    """How the log of a size is shared between daughters."""
    mother, first, second, weight = prompt_divisions(graph)
    known = np.isfinite(size[mother] + size[first] + size[second])
    mother, first, second, weight = (
        size[mother[known]],
        size[first[known]],
        size[second[known]],
        weight[known],
    )
    gain, asymmetry = np.logaddexp(first, second) - mother, first - second
    shift, sum_sd, asymmetry_sd, outliers = 0.0, 0.2, 0.25, 0.3
    if earlier:
        shift, sum_sd, asymmetry_sd = earlier.sum_shift, earlier.sum_sd, earlier.asymmetry_sd
        outliers = min(earlier.split_outliers, 0.9)
    background = _log_density(first, sd) + _log_density(second, sd)
    for _ in range(3):
        fit = _log_density(gain - shift, sum_sd) + _log_density(asymmetry, asymmetry_sd)
        kept = weight * expit(fit - background + np.log((1 - outliers) / outliers))
        outliers = float(np.clip(1 - (kept.sum() + 2) / (weight.sum() + 2.5), 0.01, 0.9))
        robust = kept * _robust(gain - shift, sum_sd)
        shift = float(robust @ gain / (robust.sum() + 1))
        sum_sd, asymmetry_sd = (
            _scale(gain - shift, kept, sum_sd, 0.2),
            _scale(asymmetry, kept, asymmetry_sd, 0.25),
        )
    return {"sum_shift": shift, "sum_sd": sum_sd, "asymmetry_sd": asymmetry_sd, "split_outliers": outliers}
