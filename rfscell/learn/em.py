"""Expectation-maximisation on the smoother's beliefs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rfscell.core.movie import Movie
from rfscell.core.types import Floats
from rfscell.learn.detector import find_fragments, fit_birth, fit_clutter, fit_detection
from rfscell.learn.divisions import fit_division, fit_fate
from rfscell.learn.looks import Looks
from rfscell.learn.motion import fit_motion
from rfscell.learn.rough import field_of, rough_model
from rfscell.learn.sample import sample
from rfscell.learn.steps import fit_links
from rfscell.model import Model
from rfscell.smooth.constraints import rules
from rfscell.smooth.passes import Passes
from rfscell.smooth.scene import Scene

Sections = dict[str, dict[str, Any]]

_MOST_ROUNDS = 30
_SETTLED = 1.0


def learn(movie: Movie, given: Model, progress: Callable[[int, int], None]) -> Model:
    """A complete model: the given values as they are, and the rest fitted to the movie."""
    given.require_dimension(movie.dimension)
    if given.is_complete():
        return given.completed(movie.dimension)
    part, fixed = sample(movie), _fixed(given)
    model = rough_model(part)
    whole, share = _extent(movie, part, model)
    held = _rescaled(
        {name: values for name, values in fixed.items() if part is movie or name != "field"}, share
    )
    model = _adopt(model, held, held).completed()
    looks = Looks(part.table, part.features, model)
    model = _adopt(model, {"appearance": looks.prior()}, held)
    passes = Passes(Scene(part, model.motion.jolts), model, rules(part, model))
    # Before divisions are allowed, or fragments would pass for daughters and teach the model so.
    first = {"clutter": fit_clutter(passes.graph, model), "appearance": looks.fit(passes.graph, model)}
    model = _adopt(model, first, held)
    passes.relink(model)
    summary: Floats | float = np.inf
    for done in range(_MOST_ROUNDS):
        progress(done, _MOST_ROUNDS)
        passes.look_around(model)
        model = _adopt(model, {"links": fit_links(passes, model)}, held)
        model = _adopt(model, _fit(passes, model, looks), held).completed()
        before, summary = summary, _summary(passes, model)
        if np.all(np.abs(summary - before) < _SETTLED):
            if not (fragments := find_fragments(passes.graph, model)):
                break
            model, summary = _adopt(model, fragments, held), np.inf
            passes.look_around(model)
        passes.relink(model)
    model = _adopt(model, fit_motion(passes.graph, model), held)
    progress(_MOST_ROUNDS, _MOST_ROUNDS)
    rates = _rescaled(model.given_values(), 1 / share)
    if part is not movie:
        rates["birth"]["initial_count"] = (
            np.count_nonzero(movie.frame == movie.frame[0]) * passes.graph.real.mean()
        )
    return _adopt(model, rates | {"field": whole}, fixed).completed()


def _fit(passes: Passes, model: Model, looks: Looks) -> Sections:
    graph = passes.graph
    return {
        "division": fit_division(passes, model),
        "fate": fit_fate(passes, model),
        "detection": fit_detection(graph, model),
        "clutter": fit_clutter(graph, model),
        "birth": fit_birth(graph, model),
        "appearance": looks.fit(graph, model),
    }


def _summary(passes: Passes, model: Model) -> Floats:
    """The fit's main figures, each in units of a change that would hardly matter."""
    graph, division = passes.graph, model.division
    events = (graph.unseen, 1 - graph.real, graph.begins, graph.losses, graph.divides_next())
    counts = np.array([np.sum(probabilities) for probabilities in events])
    shapes = np.array(
        [np.mean(division.distance), division.midpoint_spread or 1, division.distance_spread or 1]
    )
    return np.r_[
        4 * np.sqrt(counts + 3) / (1 + np.sqrt(counts) / 100),  # half a standard error, or 0.5%
        2 * min(np.sqrt(counts[-1]), 10) * np.log(shapes),
        10 * (model.detection.merges > 0),
    ]


def _fixed(given: Model) -> Sections:
    """The given values, and with them the smoother's own wherever those would overrule them."""
    fixed = given.given_values()
    if "diffusion_sd" in fixed.get("motion", {}):
        fixed["links"] = {"sd": None, "spread": {}} | fixed.get("links", {})
    if "position_sd" in fixed.get("division", {}):
        fixed["division"] = {"midpoint_spread": None, "distance_spread": None} | fixed["division"]
    if "distance" in fixed.get("division", {}):
        fixed["division"] = {"spacing_exponent": 0.0} | fixed["division"]
    for name in ("clutter", "birth"):
        if fixed.get(name, {}).keys() & {"among_cells", "beside_cells"}:
            fixed[name] = {"among_cells": 0.0, "beside_cells": 0.0} | fixed[name]
    return fixed


def _adopt(model: Model, fitted: Sections, fixed: Sections) -> Model:
    return model.replace(**{name: values | fixed.get(name, {}) for name, values in fitted.items()})


def _extent(movie: Movie, part: Movie, rough: Model) -> tuple[dict[str, Any], float]:
    """The whole movie's field, and the share of a frame's detections that the sample holds."""
    counts = [len(one.frame) / np.count_nonzero(np.diff(one.starts)) for one in (part, movie)]
    return field_of(movie, rough.step_sd(movie.dimension)), counts[0] / counts[1]


def _rescaled(sections: Sections, factor: float) -> Sections:
    """The same values, with the counts per frame multiplied."""
    counts = {"clutter": ("rate",), "birth": ("rate", "initial_count")}
    return {
        name: {key: value * factor if key in counts.get(name, ()) else value for key, value in values.items()}
        for name, values in sections.items()
    }
