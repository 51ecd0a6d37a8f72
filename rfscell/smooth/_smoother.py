"""The whole movie's posterior under a model."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rfscell._ext.graph import frame_neighbours
from rfscell._movie import Movie
from rfscell._posterior import Links, Posterior, Presence, Steps, child_counts
from rfscell._types import Floats, Integers
from rfscell.model import Model
from rfscell.smooth._census import distributions, take_census
from rfscell.smooth._choice import Samples, best_forest, link_marginals
from rfscell.smooth._graph import Graph
from rfscell.smooth._passes import Passes
from rfscell.smooth._paths import fill_in, smooth_states
from rfscell.smooth._rules import rules
from rfscell.smooth._scene import Scene, contact

SAMPLES = 100
_SHARED_DOUBT = 0.25
_MOST_PASSES = 10
_SETTLED = 0.004  # the share of predecessors that may still change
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
    laid_down = rules(movie, model, corrections)
    passes = Passes(Scene(movie, model.motion.jolts), model, laid_down)
    for done in range(_MOST_PASSES):
        progress(done, _MOST_PASSES)
        passes.look_around(model)
        if passes.relink(model, passes.misfit(model)) < _SETTLED and done:
            break
    graph = passes.graph
    samples = Samples(graph, SAMPLES, seed)
    probability, census = samples.probability, take_census(graph, samples, seed)
    links = link_marginals(graph, probability)
    clutter, division = (
        np.bincount(graph.row, probability * kind) for kind in (graph.is_clutter, graph.second >= 0)
    )
    chosen = best_forest(graph, probability, links)
    cells = np.flatnonzero(~graph.is_clutter[chosen] | _trusted(graph, model, clutter))
    frame, previous, detection = fill_in(graph, chosen, cells, laid_down["reach"] - 1)
    measured = np.where(detection[:, None] >= 0, movie.points[detection], np.nan)
    state, variance = smooth_states(
        frame, previous, measured, graph.scene.stage + passes.context.drift, model
    )
    hides = np.where(detection >= 0, graph.priors.hides[detection], 0)
    detectable = (1 - graph.priors.missed[frame]) * (1 - hides)
    mitotic = _mitotic(graph, model, np.where(child_counts(previous) > 1, 1.0, 0.0), detection, probability)
    weight = census.cells.mean(axis=0)[frame] / np.bincount(frame)[frame]
    progress(_MOST_PASSES, _MOST_PASSES)
    posterior = Posterior(
        steps=Steps(frame, previous, detection, state, mitotic, detectable),
        links=_shared(links, movie, model, frame, detection, state[:, : movie.dimension]),
        clutter=np.minimum(clutter, 1),
        division=np.minimum(division, 1),
        cardinality=distributions(census.cells),
        divisions=distributions(census.divisions),
        cumulative_divisions_std=np.cumsum(census.divisions, axis=1).std(axis=0),
        clutter_count=graph.scene.by_frame(clutter),
        presence=Presence(frame, weight, state, variance, detectable),
    )
    return posterior, census.predecessors


def _shared(
    links: Links, movie: Movie, model: Model, frame: Integers, detection: Integers, positions: Floats
) -> Links:
    """Lower the links of detections in which a second cell hides: each stands for either cell."""
    if not model.detection.merges:
        return links
    starts = np.searchsorted(frame, np.arange(movie.frames + 1)).astype(np.longlong)
    nearest, distance = frame_neighbours(np.ascontiguousarray(positions), starts, 3)
    hiding = contact(
        np.where(detection[nearest] < 0, distance, np.inf).min(axis=1), model.detection.merge_distance
    )
    shared = np.zeros(len(movie.frame) + 1)
    shared[detection] = hiding
    doubt = _SHARED_DOUBT * np.maximum(shared[links.source], shared[links.target])
    return links._replace(probability=links.probability * (1 - doubt))


def _trusted(graph: Graph, model: Model, clutter: Floats) -> Floats:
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
    return divides * announced / np.maximum(hazard, 1e-300) + (1 - divides) * (
        prior - announced
    ) / np.maximum(1 - hazard, 1e-300)
