"""The law of a feature along a track, and of how it is shared when one detection becomes two, or two one.

Sizes add up; other features are averaged. Every weight is a ratio to the feature's density among all cells.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from rfscell.core.detections import SIZE_COLUMNS
from rfscell.core.numerics import expit, gaussian_filter1d
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats, Integers
from rfscell.model.appearance import MOST_FEATURES, Continuity
from rfscell.model.section import Regression
from rfscell.smooth.context import Context
from rfscell.smooth.events import ONE, Edges, Event
from rfscell.smooth.laws.regression import (
    Clues,
    density,
    fit_shares,
    fit_student,
    rounded,
    student,
    weighted_sum,
)
from rfscell.smooth.scene import Scene

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

_GRID = np.linspace(-8, 8, 65)  # of the marginal density, in spreads
_RAREST = 0.004  # a value that is rarer counts no more, or odd fragments would be sure of each other
_FRAME_PRIOR = 30  # links' worth of belief that a frame is like the others
# The parts of the mixture of a difference between two cells. For sizes they are log ratios, buds included.
_CENTRES = np.array([0, 0, 0, 0, 0, 0.5, 1, 1.5, 2, 2.5, 3.2])
_WIDTHS = np.array([0.03, 0.08, 0.2, 0.5, 1.2, 0.15, 0.2, 0.25, 0.3, 0.35, 0.5])
# A part off the centre is two Gaussian bells, one on each side.
_PART_OF_BELL = np.r_[: len(_CENTRES), np.flatnonzero(_CENTRES)]
_BELL_CENTRES, _BELL_WIDTHS = np.r_[_CENTRES, -_CENTRES[_CENTRES > 0]], _WIDTHS[_PART_OF_BELL]
_BELLS_OF_PARTS = np.diag(1 / (np.sqrt(2 * np.pi) * _WIDTHS * (1 + (_CENTRES > 0))))[:, _PART_OF_BELL]
_CONTRASTS = {
    "division": np.array([2, 4, 6, 4, 1, 0.5, 0.5, 0.4, 0.3, 0.2, 0.1]),
    "parting": np.array([0.5, 1, 4, 6, 0.5, 1, 0.5, 0.1, 0.01, 0.001, 0.001]),
    "piece": np.array([0.01, 0.1, 0.5, 2, 3, 2, 3, 3, 3, 2, 2]),
}
_FLEETING = ("elongation",)  # it tells mothers and clumps, but changes whenever a segmenter errs
_ALIKE = 0.8  # rank correlation
_NEW_IN_A_FRAME = 0.4  # the share of what a size says of its kind
_LEAST_SIZE_SPREAD = 0.2
_AFTER = {Event.LINK: "after_link", Event.DIVISION: "after_birth"}


def first_guess(scene: Scene) -> list[dict[str, Any]]:
    """A `Continuity` for each feature that varies and does not repeat another. Sizes come first."""
    guesses: list[dict[str, Any]] = []
    for name in sorted(scene.movie.features, key=lambda name: name not in SIZE_COLUMNS):
        values = scene.column(name)
        varies = np.isfinite(values).any() and np.nanstd(values) > 1e-6 * np.nanmax(np.abs(values))
        if (
            name in _FLEETING
            or not varies
            or any(_alike(values, scene.column(g["feature"])) for g in guesses)
        ):
            continue
        logarithmic = bool(name in SIZE_COLUMNS or np.nanmin(values) > 0)
        if len(values := (np.log(values[values > 0]) if logarithmic else values[np.isfinite(values)])):
            low, mean, high = np.quantile(values, [0.16, 0.5, 0.84])
            sd = max((high - low) / 2, values.std() / 3, 1e-3 * logarithmic)
            guesses.append(
                {"feature": name, "logarithmic": logarithmic, "mean": float(mean), "sd": float(sd)}
            )
    return guesses[:MOST_FEATURES]


def _alike(one: Floats, other: Floats) -> bool:
    """Whether two features rank the detections so similarly that their evidence would count twice."""
    known = np.isfinite(one + other)
    ranks = [np.searchsorted(np.sort(values[known]), values[known]) for values in (one, other)]
    return all(rank.any() for rank in ranks) and bool(abs(np.corrcoef(ranks[0], ranks[1])[0, 1]) > _ALIKE)


class Feature:
    """The law of one feature. Values are centred; those of a size are logs, the others are in spreads."""

    def __init__(self, scene: Scene, continuity: Continuity, context: Context) -> None:
        self._scene, self._given, self.name = scene, continuity, continuity.feature
        self.is_size = self.name in SIZE_COLUMNS and continuity.logarithmic
        self._unit = 1.0 if self.is_size else continuity.sd
        self._spread = continuity.sd / self._unit
        values = scene.column(self.name)
        values = np.log(np.where(values > 0, values, np.nan)) if continuity.logarithmic else values
        self.known = np.isfinite(values)
        self._raw = (
            np.where(self.known, values - continuity.mean, 0).clip(-1e6 * self._unit, 1e6 * self._unit)
            / self._unit
        )
        self._levels = context.levels.get(self.name, np.zeros(len(scene.counts)))
        self.values = self._raw - self._levels[scene.slot]
        self.marginal = self._marginal(self._raw)
        self._border = np.nan_to_num(scene.feature("border")) if scene.movie.shapes else None
        self._priors = self._first_laws()
        self.laws = self._priors | continuity.laws

    def _first_laws(self) -> dict[str, Regression]:
        given, unit = self._given, self._unit
        step = np.log(
            given.step_sd / unit if given.step_sd else min(self._spread / 2, 0.2) if self.is_size else 0.7
        )
        mean = {"constant": 0.0, "gap": given.growth / unit, "level": given.memory - 1}
        scale = {
            "constant": float(step),
            "log_gap": 0.3,
            "level": 0.0,
            "step": given.coupling / 4,
            "border": 0.0,
        }
        link = Regression(mean=mean, log_scale=scale, outliers=given.outliers)
        after = link.model_copy(
            update={"mean": mean | {"last": 0.0}, "log_scale": scale | {"last_extent": 0.0}}
        )
        shift = {
            "constant": given.sum_shift or 0.0,
            "level": given.sum_memory - 1 if self.is_size else -0.5,
            "gap": 0.0,
        }
        wider = {"constant": float(np.log(given.sum_sd)) if self.is_size else 0.0}
        outliers = given.split_outliers if self.is_size or given.step_sd else 0.3
        return {
            "link": link,
            "after_link": after,
            "after_birth": after,
            "division": Regression(mean=shift, log_scale=wider, outliers=outliers),
            "regrouping": Regression(
                mean={"constant": 0.0}, log_scale={"constant": float(step) + 0.3}, outliers=0.01
            ),
        }

    def _marginal(self, values: Floats) -> Floats:
        table = student(_GRID, 0.0, 4.0) if self._given.marginal is None else np.array(self._given.marginal)
        return (
            np.maximum(np.interp(values / self._spread, np.linspace(-8, 8, len(table)), table), _RAREST)
            / self._spread
        )

    def as_clump(self, cells: int) -> Floats | float:
        """The ratio for a detection with no past, if it holds so many cells."""
        if not self.is_size:
            return 1.0
        single = (self._raw - np.log(cells)) / self._spread
        return np.where(self.known, student(single, 0.0, 8.0) / self._spread / self.marginal, 1)

    def stays_clump(self, cells: int) -> Floats | float:
        """The factor in every frame: a clump is not as small as a cell, though a cell may be large."""
        if not self.is_size:
            return 1.0
        size, spread = np.log(self._scene.size), max(self._spread, _LEAST_SIZE_SPREAD)
        several, one = (student((size - np.log(count)) / spread, 0.0, 8.0) for count in (cells, 1))
        return np.minimum(several / one, 1) ** _NEW_IN_A_FRAME

    def _ratio(self, law: Regression, related: Floats, unrelated: Floats, *ends: Integers) -> Floats:
        ratio = law.outliers + (1 - law.outliers) * related / unrelated
        return (
            ratio
            if self.known.all()
            else np.where(np.all([self.known[end] for end in ends], axis=0), ratio, 1)
        )

    def change(self, edges: Edges) -> Floats:
        """Along each edge."""
        return self.values.take(edges.target) - self.values.take(edges.source)

    def _clues(self, edges: Edges, step: Floats | float, cells: int = 1) -> dict[str, Floats | float]:
        """`step` is the log of 1 plus the squared, scaled step: a cell that moves much changes much."""
        level = self._raw.take(edges.source) - self.is_size * np.log(cells)
        clues = {
            "constant": 1.0,
            "gap": edges.gap,
            "log_gap": np.log(edges.gap),
            "level": level.clip(-4, 4),
            "step": step,
        }
        if self._border is not None:
            clues["border"] = np.maximum(self._border[edges.source], self._border[edges.target])
        return clues

    def _last(self, before: Edges) -> Clues:
        last = (self.change(before) / before.gap).clip(-3, 3)
        return {
            "last": last,
            "last_extent": np.log1p(np.abs(last) / np.exp(self.laws["link"].log_scale["constant"])),
        }

    def cues(self, edges: Edges) -> dict[str, Floats]:
        """How far the feature rises and falls along each link."""
        change = np.arcsinh(self.change(edges) / np.exp(self.laws["link"].log_scale["constant"]) / 2)
        return {f"{self.name}_rises": change.clip(0, 3), f"{self.name}_falls": (-change).clip(0, 3)}

    def link(self, edges: Edges, step: Floats, cells: int = 1) -> Floats:
        """The ratio of each link, with nothing known of the one before."""
        law = self.laws["link"]
        related = density(law, self.change(edges), self._clues(edges, step, cells))
        return self._ratio(law, related, self.marginal.take(edges.target), edges.source, edges.target)

    def successions(self, edges: Edges, step: Floats) -> Iterator[tuple[Event, Floats, Floats, float]]:
        """For `weigh_changes`: a link's ratio after each event that it may follow, over its plain one."""
        clues, last, change = self._clues(edges, step), self._last(edges), self.change(edges)
        known = self.known.take(edges.source) & self.known.take(edges.target)
        plain = self.link(edges, step) + 1e-200
        per_unrelated = known / (plain * self.marginal.take(edges.target))
        for event, name in _AFTER.items():
            law, before, after = self.laws[name], np.empty((len(step), 2)), np.empty((len(step), 4))
            peak = (1 - law.outliers) * student(np.zeros(1), 0.0, law.tail)
            before[:, 0] = weighted_sum(law.mean, last)
            before[:, 1] = np.exp(-weighted_sum(law.log_scale, last))
            after[:, 0] = change - weighted_sum(law.mean, clues)
            after[:, 1] = np.exp(-weighted_sum(law.log_scale, clues))
            after[:, 2] = peak * after[:, 1] * per_unrelated
            after[:, 3] = np.where(known, law.outliers / plain, 1)
            yield event, before, after, law.tail

    def _together(self, one: Integers, other: Integers) -> Floats:
        first, second = self.values[one], self.values[other]
        return np.logaddexp(first, second) if self.is_size else (first + second) / 2

    def _contrast_parts(self, one: Integers, other: Integers, expected: float) -> Floats:
        unit = 1 if self.is_size else 1.5
        difference = (self.values.take(one) - self.values.take(other) - expected * self.is_size) / unit
        bells = np.subtract.outer(_BELL_CENTRES, difference)
        bells *= bells
        bells *= -0.5 / _BELL_WIDTHS[:, None] ** 2
        np.maximum(bells, -300, out=bells)  # Far tails would be denormal, and slow.
        return _BELLS_OF_PARTS / unit @ np.exp(bells, out=bells)

    def _contrast_shares(self, name: str) -> Floats:
        shares = np.array(self._given.contrasts.get(name, ()))
        if len(shares) != len(_WIDTHS):
            shares = _CONTRASTS[name if self.is_size else "parting"]
            if name == "division" and self._given.asymmetry_sd:
                shares = (_CENTRES == 0) / (1 + np.log(_WIDTHS / self._given.asymmetry_sd) ** 4) + 1e-3
        return shares / shares.sum()

    def _fork(self, one: Edges, other: Edges) -> tuple[Floats, Clues]:
        clues = {"level": self._raw[one.source].clip(-4, 4), "gap": (one.gap + other.gap) / 2 - 1}
        return self._together(one.target, other.target) - self.values[one.source], clues

    def fork(self, one: Edges, other: Edges, contrast: str, expected: float = 0.0) -> Floats:
        """The ratio of each fork. `expected` is the log ratio of the numbers of cells in its arms."""
        law = self.laws["division" if contrast == "division" else "regrouping"]
        together, clues = self._fork(one, other)
        related = density(law, together, clues)
        related *= self._contrast_shares(contrast) @ self._contrast_parts(one.target, other.target, expected)
        unrelated = self.marginal[one.target] * self.marginal[other.target]
        ratio = self._ratio(law, related, unrelated, one.source, one.target, other.target)
        return ratio * expit(12 * (together + 1)) if self.is_size else ratio  # matter does not vanish

    def _join(self, one: Edges, other: Edges) -> Floats:
        return self._together(one.source, other.source) - self.values[one.target]

    def join(self, one: Edges, other: Edges) -> Floats:
        """The ratio of each join: a fork, seen backward."""
        law = self.laws["regrouping"]
        related = density(law, self._join(one, other), {})
        return self._ratio(law, related, self.marginal[one.target], one.source, other.source, one.target)

    def levels(self, beliefs: "Beliefs") -> Floats:
        """How far the feature of all cells has moved by each frame, beyond the usual change."""
        edges, weight = beliefs.links(ONE, thin=False)
        law, slot = self.laws["link"], self._scene.slot[edges.target]
        error = (
            self._raw[edges.target]
            - self._raw[edges.source]
            - weighted_sum(law.mean, self._clues(edges, 0.0))
        )
        weight = weight * (edges.gap == 1) * self.known[edges.source] * self.known[edges.target]
        shift, variance = np.diff(self._levels, prepend=0), np.exp(2 * law.log_scale["constant"])
        for _ in range(2):
            robust = weight * (law.tail + 1) / (law.tail + (error - shift[slot]) ** 2 / variance)
            shift = sum_by(slot, robust * error, len(shift)) / (
                sum_by(slot, robust, len(shift)) + _FRAME_PRIOR
            )
        return np.cumsum(shift - shift.mean())

    def fit(self, beliefs: "Beliefs", step_clue: Any) -> dict[str, Any]:
        """The feature's `Continuity`. `step_clue` gives that clue for edges."""
        laws, contrasts, known = dict(self.laws), dict(self._given.contrasts), self.known

        def refit(
            name: str, values: Floats, clues: Clues, weight: Floats, unrelated: Floats, prior: Regression
        ) -> None:
            start = laws[name] if name in self._given.laws else prior
            laws[name] = fit_student(prior, start, values, clues, weight, unrelated, 0.02 * self._spread)

        def along(name: str, edges: Edges, weight: Floats, prior: Regression, last: Clues) -> None:
            weight, clues = (
                weight * known[edges.source] * known[edges.target],
                self._clues(edges, step_clue(edges)),
            )
            refit(name, self.change(edges), {**clues, **last}, weight, self.marginal[edges.target], prior)

        along("link", *beliefs.links(ONE), self._priors["link"], {})
        link = laws["link"]
        prior = link.model_copy(
            update={"mean": link.mean | {"last": 0.0}, "log_scale": link.log_scale | {"last_extent": 0.0}}
        )
        for event, name in _AFTER.items():
            before, after, weight = beliefs.successions(event)
            along(name, after, weight, prior, self._last(before))
        regrouped: list[tuple[Floats, Floats, Floats]] = []
        for event, name in ((Event.DIVISION, "division"), (Event.PARTING, "parting"), (Event.BREAK, "piece")):
            one, other, weight, kinds = beliefs.pairs_of(event)
            weight = weight * known[one.source] * known[one.target] * known[other.target]
            parts = self._contrast_parts(
                one.target, other.target, np.log(kinds[0] / kinds[1]) if event == Event.PARTING else 0
            )
            shares = _CONTRASTS[name if self.is_size else "parting"]
            contrasts[name] = tuple(rounded(fit_shares(parts, weight, 3 * shares / shares.sum(), 15)))
            unrelated = (
                self.marginal[one.target] * self.marginal[other.target] / (contrasts[name] @ parts + 1e-12)
            )
            if event == Event.DIVISION:
                refit("division", *self._fork(one, other), weight, unrelated, self._priors["division"])
            else:
                regrouped.append((self._fork(one, other)[0], weight, unrelated))
        for event in (Event.MERGER, Event.REJOIN):
            one, other, weight, _ = beliefs.pairs_of(event)
            regrouped.append((self._join(one, other), weight * known[one.target], self.marginal[one.target]))
        values, weight, unrelated = map(np.concatenate, zip(*regrouped, strict=True))
        # Merging neither makes matter nor destroys it.
        prior = Regression(
            mean={"none": 0.0}, log_scale={"constant": link.log_scale["constant"] + 0.3}, outliers=0.01
        )
        refit("regrouping", values, {}, weight, unrelated, prior)
        laws["regrouping"] = laws["regrouping"].model_copy(
            update={"mean": {}, "outliers": min(laws["regrouping"].outliers, 0.05)}
        )
        return dict(
            self._given.model_dump(exclude_unset=True),
            marginal=self._fit_marginal(beliefs),
            laws=laws,
            contrasts=contrasts,
        )

    def _fit_marginal(self, beliefs: "Beliefs") -> list[float]:
        weight, width = beliefs.single * self.known, _GRID[1] - _GRID[0]
        places = np.round((self._raw / self._spread - _GRID[0]) / width).clip(0, len(_GRID) - 1).astype(int)
        counts = gaussian_filter1d(sum_by(places, weight, len(_GRID)), 1 + 10 / np.sqrt(weight.sum() + 10))
        return rounded((counts / width + 20 * student(_GRID, 0.0, 4.0)) / (weight.sum() + 20))
