"""Fitting appearance: how features tell clutter and mothers apart, and how they carry over along a track."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from rfscell.core.detections import LIKELIHOOD_COLUMNS, SIZE_COLUMNS
from rfscell.core.types import Floats
from rfscell.learn.continuity import fit_continuity
from rfscell.model import Model
from rfscell.model.appearance import MOST_FEATURES, feature_values
from rfscell.smooth.graph import Graph

_KNOTS = np.array([0.002, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.997])
_SPECK = 0.15  # of the median size
_STIFFNESS = 0.5  # the penalty on a change of 1 in the log ratio from knot to knot


def _fragment_prior(feature: str, values: Floats) -> Floats:
    """All that is known of looks beforehand: a speck far smaller than the cells is no cell."""
    return (
        2 * np.log(_SPECK / np.clip(values, _SPECK / 50, _SPECK)) if feature in SIZE_COLUMNS else 0 * values
    )


class Looks:
    """A movie's features, prepared once for many fits."""

    def __init__(self, table: pd.DataFrame, features: tuple[str, ...], model: Model) -> None:
        self._knots, bases = {}, []
        # A classifier's likelihoods are rarely calibrated, so they get a profile of their own.
        for name in (*features, *(name for name in LIKELIHOOD_COLUMNS[1:] if name in table)):
            values = feature_values(table, name)
            if np.isfinite(values).any():
                knots = np.quantile(values[np.isfinite(values)], _KNOTS)
                knots = knots[np.diff(knots, prepend=-np.inf) > 1e-6 * np.ptp(knots)]
                self._knots[name] = knots
                bases += [np.nan_to_num(np.interp(values, knots, hat)) for hat in np.eye(len(knots))]
        self._basis = np.column_stack([*bases, np.ones(len(table))])
        given = np.log(model.appearance.model_copy(update={"profiles": ()}).likelihoods(table))
        self._given = given[:, [1, 2, 0]] - given[:, :1]
        self._prior = np.zeros((3, self._basis.shape[1]))
        self._prior[1] = np.concatenate([*(_fragment_prior(*item) for item in self._knots.items()), [0]])
        self._ratios = self._prior.copy()
        self._penalty = 0.02 * np.eye(self._basis.shape[1])
        ends = np.cumsum([len(knots) for knots in self._knots.values()])
        steps = (
            np.delete(np.diff(np.eye(self._basis.shape[1]), axis=0), ends - 1, axis=0)
            if len(ends)
            else 0 * self._penalty
        )
        self._penalty += _STIFFNESS * steps.T @ steps
        self._features = [name for name in features if len(self._knots.get(name, ())) > 1][:MOST_FEATURES]

    def prior(self) -> dict[str, Any]:
        """The section `appearance` before any evidence."""
        return {"profiles": self._as_profiles(self._prior[:, :-1])} if self._knots else {}

    def fit(self, graph: Graph, model: Model) -> dict[str, Any]:
        """The section `appearance`."""
        if not self._knots:
            return {}
        earlier = {feature.feature: feature for feature in model.appearance.continuity}
        continuity = [fit_continuity(graph, model, name, earlier.get(name)) for name in self._features]
        return {"profiles": self._profiles(graph), "continuity": [fitted for fitted in continuity if fitted]}

    def _profiles(self, graph: Graph) -> list[dict[str, Any]]:
        """All features together by logistic regression, so that correlated ones do not count twice."""
        frame, mothers = graph.scene.frame, graph.divides_next()
        normal = np.maximum(graph.real - mothers, 0)
        died = graph.losses[0]
        staying = np.maximum(normal * (frame < frame[-1]) - died, 0)
        kinds = ((mothers, staying + died), (1 - graph.real, normal), (died, staying))
        tables = []
        for ratios, prior, given, (these, others) in zip(
            self._ratios, self._prior, self._given.T, kinds, strict=True
        ):
            offset = given - np.median(given) + np.log((these.sum() + 0.1) / (others.sum() + 0.1))
            for _ in range(3):
                chance = expit(self._basis @ ratios + offset)
                gradient = self._basis.T @ (these - (these + others) * chance) - self._penalty @ (
                    ratios - prior
                )
                curvature = (self._basis.T * ((these + others) * chance * (1 - chance))) @ self._basis
                change = np.linalg.solve(curvature + self._penalty, gradient)
                ratios += change / max(np.abs(change).max() / 2, 1)
            # A ratio of densities averages 1 over the normal cells.
            log_ratio = np.minimum(self._basis[:, :-1] @ ratios[:-1] + given, 30)
            level = np.log(np.average(np.exp(log_ratio), weights=others + 1e-9))
            tables.append(ratios[:-1] - level / len(self._knots))
        specks = self._prior[1, :-1]
        tables[1] = np.where(specks > 0, np.maximum(tables[1], specks), tables[1])
        return self._as_profiles(np.array(tables))

    def _as_profiles(self, tables: Floats) -> list[dict[str, Any]]:
        ends = np.cumsum([len(knots) for knots in self._knots.values()])[:-1]
        return [
            {
                "feature": name,
                "values": knots.tolist(),
                "mitotic": mitotic.tolist(),
                "clutter": clutter.tolist(),
                "dying": dying.tolist(),
            }
            for (name, knots), (mitotic, clutter, dying) in zip(
                self._knots.items(), np.split(tables, ends, axis=1), strict=True
            )
        ]
