"""Fitting the profiles by which a detection's looks and place tell mothers, false ones and others apart.

All features are fitted together by logistic regression, so that correlated ones do not count twice.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from rfscell.core.detections import LIKELIHOOD_COLUMNS, SIZE_COLUMNS
from rfscell.core.numerics import block_diag, expit, find_root, logit
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.smooth.events import ONE, PIECE, Event
from rfscell.smooth.laws.regression import case_control, fit_odds, rounded
from rfscell.smooth.scene import PLACE_FEATURES, SHAPE_FEATURES, Scene

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

_KNOTS = np.array([0.002, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.997])
_FEW_KNOTS = np.array([0.02, 0.2, 0.5, 0.8, 0.93, 0.99])
_SPECK = 0.3  # of the median size
_WAIST, _WAIST_ODDS = (0.15, 0.35), 2.0  # necks over which the log odds of a clump rise, and how far
_STIFFNESS = 0.5  # the penalty on a change of 1 in the log ratio from knot to knot
_CUE_RIDGE = 3.0


def _speck_prior(feature: str, values: Floats) -> Floats:
    """A speck far smaller than the cells is no cell."""
    return 2 * np.log(_SPECK / np.clip(values, _SPECK / 50, _SPECK)) * (feature in SIZE_COLUMNS)


def _level(log_ratio: Floats, events: Floats, trials: Floats) -> float:
    """What to take off a log ratio of densities, for Bayes' rule to give as many events as there are.

    The ratio also averages 1 over the other cases, but that mean hangs on the one most like an event.
    """
    share, trials = (events.sum() + 0.1) / (trials.sum() + 0.2), trials + 1e-9
    odds = log_ratio + logit(share)
    return find_root(
        lambda level: trials @ (expit(odds - level) - share),
        log_ratio.min() - 1,
        log_ratio.max() + 1,
        xtol=1e-6,
    )


class Looks:
    """A movie's features, prepared once for many fits."""

    def __init__(self, scene: Scene, model: Model) -> None:
        self._scene, self._knots, table = scene, {}, scene.movie.table
        # A classifier's likelihoods are rarely calibrated, so they get a profile of their own.
        own = [*scene.movie.features, *(name for name in LIKELIHOOD_COLUMNS[1:] if name in table)]
        for name in (*own, *SHAPE_FEATURES, *PLACE_FEATURES):
            values = scene.feature(name)
            if len(values := values[np.isfinite(values)]):
                knots = np.quantile(values, _KNOTS if name in own else _FEW_KNOTS)
                knots = knots[np.diff(knots, prepend=-np.inf) > 1e-6 * np.ptp(knots)]
                if len(knots) > 1:
                    self._knots[name] = knots
        own, shapes = ([name for name in names if name in self._knots] for names in (own, SHAPE_FEATURES))
        places = [name for name in ("rim", "crowding") if name in self._knots]
        self._features: dict[str, list[str]] = {
            "mitotic": own + [name for name in shapes if name != "neck"],  # a waist comes after the division
            "clutter": own + shapes,
            "dying": own + shapes + places,
            "newcomer": own + shapes + places,
            "missed": own + shapes + [name for name in ("clearance",) if name in self._knots],
            "clump": [name for name in shapes if name == "neck"],
        }
        given = np.log(scene.likelihoods(model.appearance.model_copy(update={"profiles": ()})))
        self._given = {"mitotic": given[:, 1] - given[:, 0], "clutter": given[:, 2] - given[:, 0]}
        self._tables = {
            kind: {name: self._prior(kind, name) for name in self._knots} for kind in self._features
        }
        self._fitted: dict[str, Floats] = {}
        self._penalties = {kind: self._penalty(names) for kind, names in self._features.items()}

    def _penalty(self, names: list[str]) -> Floats:
        steps = [np.diff(np.eye(len(self._knots[name])), axis=0) for name in names]
        stiffness = [_STIFFNESS * (1 if len(step) > len(_FEW_KNOTS) else 4) * step.T @ step for step in steps]
        penalty = block_diag(*stiffness, 0)
        return penalty + 0.02 * np.eye(len(penalty))

    def _prior(self, kind: str, name: str) -> Floats:
        if (kind, name) == ("clump", "neck"):
            return np.interp(self._knots[name], _WAIST, [0, _WAIST_ODDS])
        return _speck_prior(name, self._knots[name]) * (kind == "clutter")

    def profiles(self) -> list[dict[str, Any]]:
        """As last fitted."""
        return [
            {
                "feature": name,
                "values": knots.tolist(),
                **{kind: rounded(tables[name]) for kind, tables in self._tables.items()},
            }
            for name, knots in self._knots.items()
        ]

    def fit(self, beliefs: "Beliefs") -> None:
        """Bring the profiles up to date."""
        laws, scene = beliefs.laws, self._scene
        arrivals, early, mothers = laws.arrivals, scene.has_next, beliefs.divides_next
        normal, died = np.maximum(beliefs.single - mothers, 0), laws.fates.losses(beliefs)[0] * early
        self._fit("mitotic", mothers, normal * early, np.log(laws.context.as_mother + 1e-3))
        self._fit("clutter", beliefs.false_starts, normal, np.log(arrivals.placed_clutter / arrivals.density))
        self._fit("dying", died, np.maximum(normal * early - died, 0), np.zeros(len(scene)))
        entered = beliefs.starts * arrivals.inside / arrivals.birth
        others = np.maximum(beliefs.real - beliefs.starts, 0)
        self._fit("newcomer", entered, others, np.log(arrivals.placed_inside / arrivals.density))
        arms = beliefs.arms.take((beliefs.arms.event == Event.LINK) & (beliefs.arms.kind == ONE))
        late = scene.slot[arms.target] > scene.slot[arms.source] + 1
        missed, seen = (sum_by(arms.source, arms.probability * which, len(scene)) for which in (late, ~late))
        self._fit("missed", missed, seen, np.zeros(len(scene)))
        if laws.segmentation.merges:
            self._fit(
                "clump", beliefs.kinds[ONE + 1 : PIECE].sum(axis=0), beliefs.single, np.zeros(len(scene))
            )

    def _design(self, names: list[str], rows: Integers) -> Floats:
        """A column for the hat function at each knot, and one of ones. An unknown value has no hat."""
        firsts = np.cumsum([0, *(len(self._knots[name]) for name in names)])
        design, cases = np.zeros((firsts[-1] + 1, len(rows))), np.arange(len(rows))
        design[-1] = 1
        for name, first in zip(names, firsts, strict=False):
            knots, values = self._knots[name], self._scene.feature(name).take(rows)
            place = np.interp(values, knots, np.arange(len(knots)))
            known = ~np.isnan(place)
            below = np.fmin(place, len(knots) - 2).astype(np.intp)
            share = np.where(known, place - below, 0)
            design[first + below, cases], design[first + below + 1, cases] = known - share, share
        return design.T

    def _fit(self, kind: str, these: Floats, others: Floats, offset: Floats) -> None:
        if not (names := self._features[kind]):
            return
        rows, events, trials = case_control(these, others, 1500)
        design = self._design(names, rows)
        prior = np.concatenate([*(self._prior(kind, name) for name in names), [0]])
        given = self._given[kind][rows] if kind in self._given else np.zeros(len(rows))
        offset = offset[rows] + given + design @ prior
        offset += np.log((these.sum() + 0.1) / (others.sum() + 0.1)) - np.median(offset)
        self._fitted[kind] = fit_odds(
            design, offset, events, trials, self._fitted.get(kind, 0 * prior), self._penalties[kind]
        )
        ratios = self._fitted[kind] + prior
        level = _level(np.minimum(design[:, :-1] @ ratios[:-1] + given, 30), events, trials)
        tables = np.split(
            ratios[:-1] - level / len(names), np.cumsum([len(self._knots[name]) for name in names])[:-1]
        )
        for name, table in zip(names, tables, strict=True):
            least = self._prior(kind, name)
            self._tables[kind][name] = np.where(least > 0, np.maximum(table, least), table)


def fit_cues(beliefs: "Beliefs") -> dict[str, float]:
    """How a cell's last link foretells its division, beyond its looks."""
    if beliefs.count(Event.DIVISION) < 10:
        return {}
    edges, divides, lives_on = beliefs.before_divisions()
    rows, events, trials = case_control(divides, lives_on)
    edges, laws = edges.take(rows), beliefs.laws
    cues, fates = laws.cues(edges), laws.fates
    offset = np.log((fates.divides[edges.target] + 1e-9) / fates.survives[edges.target])
    start = np.array([(laws.model.fate.cues or {}).get(name, 0.0) for name in cues])
    penalty = np.diag([0.1 if name == "constant" else _CUE_RIDGE for name in cues])
    return dict(
        zip(
            cues,
            rounded(fit_odds(np.column_stack([*cues.values()]), offset, events, trials, start, penalty)),
            strict=True,
        )
    )
