"""The reported steps and gaps, beside what the model expects."""

import numpy as np
import xarray as xr

from rfscell.core.movie import Movie
from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.result.forest import Forest
from rfscell.result.tables import dataset_of

_BINS = 40
_DRAWS = 20_000
_LONGEST_GAP = 10


def checks(movie: Movie, model: Model, forest: Forest) -> xr.Dataset:
    """Counts of the links within tracks, by length and by missed frames."""
    linked = np.flatnonzero(forest.source >= 0)
    source, target = forest.source[linked], forest.steps.detection[linked]
    single = np.bincount(source, minlength=1)[source] == 1
    source, target = source[single], target[single]
    gaps = movie.frame[target] - movie.frame[source] - 1
    moves = movie.points[target] - movie.points[source]
    if model.motion.jolts:
        moves -= movie.jolts[movie.frame[target]]
    observed, drawn = np.linalg.norm(moves[gaps == 0], axis=1), _draw_steps(model, movie.dimension)
    longest = 1.1 * max(np.quantile(lengths, 0.995) for lengths in (observed, drawn) if len(lengths))
    edges, missed = np.linspace(0, longest, _BINS + 1), np.arange(_LONGEST_GAP + 1)
    return dataset_of(
        {
            "step_observed": ("step", np.histogram(observed, edges)[0]),
            "step_expected": ("step", np.histogram(drawn, edges)[0] * len(observed) / _DRAWS),
            "gap_observed": ("gap", np.bincount(gaps, minlength=len(missed))[: len(missed)]),
            "gap_expected": ("gap", len(gaps) * model.detection.gap_shares(len(missed))),
        },
        {"step": (edges[1:] + edges[:-1]) / 2, "gap": missed},
    )


def _draw_steps(model: Model, dimension: int) -> Floats:
    random, (weights, sds) = np.random.default_rng(0), model.step_mixture(dimension)
    return np.linalg.norm(
        random.normal(size=(_DRAWS, dimension)) * random.choice(sds, _DRAWS, p=weights), axis=1
    )
