"""The whole movie's posterior under a model."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior, Presence, Steps, child_counts, sum_by
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.model import Model
from rfscell.smooth.census import distributions, take_census
from rfscell.smooth.choice import Samples, best_forest, link_marginals
from rfscell.smooth.constraints import rules
from rfscell.smooth.doubts import doubt_shared, doubt_swaps
from rfscell.smooth.graph import Graph
from rfscell.smooth.passes import Passes
from rfscell.smooth.paths import fill_in, smooth_states
from rfscell.smooth.scene import Scene

SAMPLES = 100
_MOST_PASSES = 10
# The share of predecessors that may still change. One more pass gains little, so a long movie spares it.
_SETTLED, _SETTLED_IF_LONG, _LONG = 0.004, 0.01, 60_000
# A detector that misses and invents less than this is trusted: each of its detections is reported as a cell.
FLAWLESS = 0.01


def smooth(
    movie: Movie,
    model: Model,
    corrections: pd.DataFrame | None,
    seed: int,
    progress: Callable[[int, int], None],
) -> tuple[Posterior, Integers]:
    """The posterior, and sampled forests as each detection's predecessor (-1 for a start, -2 for clutter)."""
    model = model.with_links(movie.dimension)
    laid_down = rules(movie, model, corrections)
    passes = Passes(Scene(movie, model.motion.jolts), model, laid_down)
    settled = _SETTLED if len(movie.frame) <= _LONG else _SETTLED_IF_LONG
    for done in range(_MOST_PASSES):
        progress(done, _MOST_PASSES)
        passes.look_around(model)
        if passes.relink(model, passes.misfit(model)) < settled and done:
            break
    graph = passes.graph
    samples = Samples(graph, SAMPLES, seed)
    probability, census = samples.probability, take_census(graph, samples, seed)
    del samples  # as large as the census
    links = link_marginals(graph, probability)
    clutter, division = (
        sum_by(graph.row, probability * kind) for kind in (graph.is_clutter, graph.second >= 0)
    )
    chosen = best_forest(graph, probability, links)
    cells = np.flatnonzero(~graph.is_clutter[chosen] | _trusted(graph, model, clutter))
    steps, presence = _steps(
        passes, model, fill_in(graph, chosen, cells, laid_down["reach"] - 1), probability
    )
    progress(_MOST_PASSES, _MOST_PASSES)
    posterior = Posterior(
        steps=steps,
        links=doubt_shared(doubt_swaps(links, graph.scene, model, laid_down), graph.scene, model, steps),
        clutter=np.minimum(clutter, 1),
        division=np.minimum(division, 1),
        cardinality=distributions(census.cells),
        divisions=distributions(census.divisions),
        cumulative_divisions_std=np.cumsum(census.divisions, axis=1).std(axis=0),
        clutter_count=graph.scene.by_frame(clutter),
        presence=presence._replace(weight=presence.weight * census.cells.mean(axis=0)[steps.frame]),
    )
    return posterior, census.predecessors


def _steps(
    passes: Passes, model: Model, forest: tuple[Integers, Integers, Integers], probability: Floats
) -> tuple[Steps, Presence]:
    """A forest with its estimates, and its cells as Gaussians whose weights add up to 1 in each frame."""
    graph, scene, (frame, previous, detection) = passes.graph, passes.scene, forest
    measured = np.where(detection[:, None] >= 0, scene.movie.points[detection], np.nan)
    state, variance = smooth_states(frame, previous, measured, scene.stage + passes.context.drift, model)
    detectable = (1 - graph.priors.missed[frame]) * (
        1 - np.where(detection >= 0, graph.priors.hides[detection], 0)
    )
    mitotic = _mitotic(graph, model, np.where(child_counts(previous) > 1, 1.0, 0.0), detection, probability)
    presence = Presence(frame, 1 / np.bincount(frame)[frame], state, variance, detectable)
    return Steps(frame, previous, detection, state, mitotic, detectable), presence


def _trusted(graph: Graph, model: Model, clutter: Floats) -> Booleans:
    """Which lone detections are cells all the same: as in corrected masks, unless they look false."""
    flawless = 1 - model.detection.probability < 2 * FLAWLESS and clutter.mean() < FLAWLESS
    return flawless & (graph.priors.likelihoods[:, 2] < 10 * graph.priors.likelihoods[:, 0])


def _mitotic(graph: Graph, model: Model, divides: Floats, detection: Integers, probability: Floats) -> Floats:
    """Each step's probability of the mitotic mode, given its looks and whether it `divides` next."""
    fate, seen = model.fate, detection >= 0
    divides[seen] = graph.divides_next(probability)[detection[seen]]
    prior = np.where(seen, graph.priors.mitotic[detection], fate.becomes_mitotic)
    announced = prior * fate.mitotic[2]
    hazard = announced + (1 - prior) * fate.normal[2]
    if_dividing = announced / np.maximum(hazard, 1e-300)
    return divides * if_dividing + (1 - divides) * (prior - announced) / np.maximum(1 - hazard, 1e-300)
