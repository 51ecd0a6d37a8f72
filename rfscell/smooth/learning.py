"""Learning the model from the movie: expectation-maximisation on the smoother's beliefs."""

from collections.abc import Callable
from copy import copy, deepcopy
from typing import Any

import numpy as np

from rfscell.core.movie import Movie
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.smooth.beliefs import Beliefs
from rfscell.smooth.context import Context, observe
from rfscell.smooth.events import FALSE, HIDDEN, MOST_CELLS, PIECE, Event
from rfscell.smooth.laws import features, steps
from rfscell.smooth.laws.division import centre_step
from rfscell.smooth.laws.looks import Looks, fit_cues
from rfscell.smooth.laws.motion import fit_motion
from rfscell.smooth.laws.overlap import USUAL_WEIGHT, fit_overlap
from rfscell.smooth.rough import field_of, rough_model
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.scene import Scene
from rfscell.smooth.weights import Laws

Sections = dict[str, dict[str, Any]]

_MOST_ROUNDS = 20
# Candidates are sought anew after this gain in log likelihood for each detection, or after so many rounds.
_OUTGROWN, _LONGEST_SERVICE = 0.03, 8
# The log likelihood that clumps and pieces must add: for each event, and for each frame that one lasts.
_EVENT_EVIDENCE, _CLUMP_EVIDENCE, _PIECE_EVIDENCE = 2.0, 0.8, 0.3
_FEW_DEATHS = 5
_LEAST_CLUMP = 1.4  # times the median size
_TIE = 1e-3  # for each detection: the approximate log likelihood varies about this much by itself
_REGROUPINGS = (Event.HIDDEN_DIVISION, Event.PARTING, Event.BREAK, Event.MERGER, Event.REJOIN)
# A part has false edges and sees only some of the movie's phases, so a movie of this size is taken whole.
_WHOLE = 60_000
_PART = 20_000
_FEWEST_PER_FRAME = 250


def learn(movie: Movie, given: Model, progress: Callable[[int, int], None]) -> Model:
    """A complete model: the given values as they are, and the rest fitted to the movie."""
    given.require_dimension(movie.dimension)
    if given.is_complete():
        return given.completed(movie.dimension)
    part, fixed = _sample(movie), _fixed(given)
    scene = Scene(part, fixed.get("motion", {}).get("jolts", True))
    rough = rough_model(scene)
    counts = [len(one.frame) / np.count_nonzero(np.diff(one.starts)) for one in (part, movie)]
    share, field = counts[0] / counts[1], field_of(movie, rough.step_sd(movie.dimension))
    held = _rescaled(
        {name: values for name, values in fixed.items() if part is movie or name != "field"}, share
    )
    fit = Fit(scene, _adopt(rough, held, held).completed(), held)
    for done in range(_MOST_ROUNDS):
        progress(done, _MOST_ROUNDS)
        if fit.climb():
            break
    fit = fit.simplest()
    progress(_MOST_ROUNDS, _MOST_ROUNDS)
    model = fit.finished()
    rates = _rescaled(model.given_values(), 1 / share)
    if part is not movie:
        rates["birth"]["initial_count"] = (
            np.count_nonzero(movie.frame == movie.frame[0]) * fit.beliefs.real.mean()
        )
    return _adopt(model, rates | {"field": field}, fixed).completed()


class Fit:
    """One run of expectation-maximisation. The `held` values stay as they are."""

    def __init__(self, scene: Scene, model: Model, held: Sections) -> None:
        self._scene, self._held = scene, held
        self._looks, context = Looks(self._scene, model), Context.blank(self._scene)
        appearance = {"profiles": self._looks.profiles(), "continuity": features.first_guess(self._scene)}
        overlap = USUAL_WEIGHT * bool(scene.movie.shapes and scene.size_name)
        model = _adopt(model, {"appearance": appearance, "links": {"overlap": overlap}}, held)
        model = _adopt(model, Laws(self._scene, model, context).segmentation.first_guess(), held)
        self.model, self.beliefs = (
            model,
            Beliefs.of(Laws(self._scene, model, context), Verdicts(), rough=True),
        )
        self._served, self._at_search = 0, -np.inf
        self._summary: Floats | float = np.inf

    def climb(self) -> bool:
        """One round; whether the fit has settled."""
        context = observe(self.beliefs)
        self._maximise(context)
        laws, likelihood = Laws(self._scene, self.model, context), self.beliefs.log_likelihood()
        if likelihood > self._at_search + _OUTGROWN * len(self._scene) or self._served == _LONGEST_SERVICE:
            self.beliefs = Beliefs.of(laws, Verdicts(), self.beliefs.graph.messages)
            self._served, self._at_search = 1, self.beliefs.log_likelihood()
        else:
            self.beliefs, self._served = self.beliefs.renewed(laws, Verdicts()), self._served + 1
        before, self._summary = self._summary, self._summarise()
        change = self._summary - before
        # The likelihood is an approximation that may fall as well as rise; only a rise is progress.
        return bool(np.all(np.abs(change[:-1]) < 1) and change[-1] < 1)

    def simplest(self) -> "Fit":
        """Without clumps and pieces, unless they pay: else they only soak up misfit."""
        count, kinds = self.beliefs.count, self.beliefs.kinds.sum(axis=1)
        evidence = _EVENT_EVIDENCE * sum(map(count, _REGROUPINGS)) + _PIECE_EVIDENCE * kinds[PIECE]
        evidence += _CLUMP_EVIDENCE * (kinds @ HIDDEN)
        no_clumps: Sections = {"detection": {"merges": 0.0}}
        fit = self._or_with(no_clumps | {"segmentation": {"breaks": 0.0}}, evidence)
        # A cell that often breaks looks like two that often merge, but those would be larger than one.
        small = self.beliefs.kinds[2] @ self._scene.size < _LEAST_CLUMP * kinds[2]
        if fit is self and self.model.segmentation.breaks and small:
            fit = self._or_with(no_clumps, _EVENT_EVIDENCE * (count(Event.MERGER) + count(Event.PARTING)))
        return fit

    def _or_with(self, rates: Sections, evidence: float) -> "Fit":
        """The fit with some rates at 0, unless this one is better by the `evidence`.

        Where cells really vanish, some do so beside a neighbour that grows, and pass for mergers. A
        segmenter's errors, once modelled, leave few deaths. So the share of deaths left scales the evidence.
        """
        plain, beliefs = copy(self), self.beliefs
        plain._adopt(rates)
        if plain.model == self.model:
            return self
        events, rival = (
            sum(map(beliefs.count, _REGROUPINGS)),
            beliefs.log_likelihood() - _TIE * len(self._scene),
        )
        plain._looks = deepcopy(self._looks, {id(self._scene): self._scene})
        # False detections take over what partings explained; their rate may have fallen too low to recover.
        plain._adopt({"clutter": {"rate": self.model.clutter.rate + events / 2 / len(self._scene.counts)}})
        plain.beliefs = Beliefs.of(Laws(self._scene, plain.model, observe(self.beliefs)), Verdicts())
        plain._served, plain._at_search = 1, plain.beliefs.log_likelihood()
        for _ in range(_MOST_ROUNDS):
            before, settled = plain.beliefs.log_likelihood(), plain.climb()
            now = plain.beliefs.log_likelihood()
            needed = rival - evidence * min(self._deaths() / plain._deaths(), 1)
            if settled or now + 2 * max(now - before, 0) < needed:
                break
        return plain if now >= needed else self

    def _deaths(self) -> float:
        """A few more than there are, since the ratio of two small counts says nothing."""
        return self.model.fate.typical()[0] * len(self._scene) + _FEW_DEATHS

    def _adopt(self, fitted: Sections) -> None:
        self.model = _adopt(self.model, fitted, self._held)

    def _maximise(self, context: Context) -> None:
        beliefs, laws = self.beliefs, self.beliefs.laws
        self._looks.fit(beliefs)
        hidden = float((HIDDEN @ beliefs.kinds).sum())
        fitted = laws.segmentation.fit(beliefs)
        fitted["detection"] |= laws.visibility.fit(beliefs, hidden)
        fitted |= {
            "fate": laws.fates.fit(beliefs) | {"cues": fit_cues(beliefs)},
            "clutter": laws.arrivals.fit_clutter(beliefs),
            "birth": laws.arrivals.fit_birth(beliefs),
        }
        if self.model.links.overlap:
            self._adopt({"links": {"overlap": fit_overlap(beliefs)}})
        # The laws of motion are fitted in the context in which they will be used.
        laws = Laws(self._scene, self.model, context)
        beliefs = beliefs.under(laws)
        continuity = [feature.fit(beliefs, laws.step_clue) for feature in laws.features]
        fitted |= {
            "links": laws.steps.fit(beliefs),
            "division": laws.division.fit(beliefs),
            "appearance": {"profiles": self._looks.profiles(), "continuity": continuity},
        }
        self._adopt(fitted)
        self._adopt({"links": self._fit_mixtures(beliefs.under(Laws(self._scene, self.model, context)))})
        self.model = self.model.completed()

    def _fit_mixtures(self, beliefs: Beliefs) -> dict[str, Any]:
        law, others = beliefs.laws.steps, []
        for row, kinds in ((steps.CLUMP, range(2, MOST_CELLS + 1)), (steps.LASTING, [FALSE])):
            edges, weight = beliefs.links(*kinds)
            others.append((row, law.of(edges), weight))
        for event in (Event.DIVISION, Event.PARTING, Event.BREAK, Event.MERGER, Event.REJOIN):
            one, other, weight, _ = beliefs.pairs_of(event)
            row = steps.DIVISION if event == Event.DIVISION else steps.REGROUPING
            others.append((row, centre_step(self._scene, law, one, other), weight))
        return law.fit_mixtures(beliefs, others)

    def _summarise(self) -> Floats:
        """The fit's main figures, each in units of a change that would hardly matter."""
        beliefs = self.beliefs
        counts = np.array(
            [
                beliefs.kinds[FALSE].sum(),
                beliefs.starts.sum(),
                *map(beliefs.count, (Event.MERGER, Event.BREAK, Event.DIVISION)),
            ]
        )
        return np.r_[
            4 * np.sqrt(counts + 3) / (1 + np.sqrt(counts) / 100),  # half a standard error, or 0.5%
            beliefs.log_likelihood() / (3 + 0.003 * len(self._scene)),
        ]

    def finished(self) -> Model:
        """The model, with the filter's motion fitted and the smoother's unit given as a multiple of it."""
        unit, d = self.beliefs.laws.steps.unit, self._scene.dimension
        self._adopt(fit_motion(self.beliefs))
        self._adopt({"links": {"sd": None, "shape": (unit / self.model.step_sd(d)).tolist()}})
        return self.model


def _sample(movie: Movie) -> Movie:
    """A run of frames around the median detection; where frames are crowded, a corner of each."""
    if len(movie.frame) <= _WHOLE:
        return movie
    middle = movie.frame[len(movie.frame) // 2]
    reach = np.abs(np.arange(movie.frames) - middle)
    # Crowded frames give up cells before frames are given up, because ages and rates show only over time.
    sizes = np.cumsum(sum_by(reach, np.minimum(np.diff(movie.starts), _FEWEST_PER_FRAME)))
    rows = np.flatnonzero(reach[movie.frame] < np.searchsorted(sizes, _PART, "right"))
    if len(rows) > _PART:
        points = movie.points[rows]
        extent = np.ptp(points, axis=0)
        depth = (points - points.min(axis=0)) / np.where(extent > 0, extent, 1)
        rows = rows[np.sort(np.argsort(depth[:, np.argsort(extent)[-2:]].max(axis=1), kind="stable")[:_PART])]
    return movie.take(rows)


def _fixed(given: Model) -> Sections:
    """The given values, and with them the smoother's own wherever those would overrule them."""
    fixed = given.given_values()

    def hold(section: str, **values: Any) -> None:
        fixed[section] = values | fixed.get(section, {})

    if "diffusion_sd" in fixed.get("motion", {}) or fixed.get("links", {}).keys() & {"sd", "tail"}:
        hold(
            "links",
            shape=None,
            mixtures=None,
            spread={},
            **({"sd": None} if "diffusion_sd" in fixed.get("motion", {}) else {}),
        )
    if fixed.get("division", {}).keys() & {"position_sd", "distance_spread"}:
        hold("division", midpoint_spread=None, distance_spread=None, separation=None)
    for name in ("clutter", "birth"):
        if fixed.get(name, {}).keys() & {"among_cells", "beside_cells"}:
            hold(name, among_cells=0.0, beside_cells=0.0)
    return fixed


def _adopt(model: Model, fitted: Sections, fixed: Sections) -> Model:
    return model.replace(**{name: values | fixed.get(name, {}) for name, values in fitted.items()})


def _rescaled(sections: Sections, factor: float) -> Sections:
    """The same values, with the counts per frame multiplied."""
    counts = {"clutter": ("rate",), "birth": ("rate", "initial_count")}
    return {
        name: {key: value * factor if key in counts.get(name, ()) else value for key, value in values.items()}
        for name, values in sections.items()
    }
