"""The reported steps and gaps, beside what the model expects."""

import numpy as np
import xarray as xr

from rfscell.core.movie import Movie
from rfscell.core.scratch import by_blocks
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.result.forest import Forest
from rfscell.result.tables import dataset_of

_BINS = 40
_DRAWS = 20_000
_LONGEST_GAP = 10


def checks(movie: Movie, model: Model, forest: Forest) -> xr.Dataset:
    """Counts of the links within tracks, by length and by missed frames."""
    source, target = forest.pairs()
    single = (np.bincount(source, minlength=1) == 1)[source]
    source, target = source[single], target[single]
    gaps = movie.frame[target] - movie.frame[source] - 1
    observed, drawn = (
        step_lengths(movie, model, source[gaps == 0], target[gaps == 0]),
        _draw_steps(model, movie.dimension),
    )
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


def step_lengths(movie: Movie, model: Model, source: Integers, target: Integers) -> Floats:
    """From some detections to others in the next frame that has any, less the stage's jolt."""

    def lengths(rows: slice) -> Floats:
        moves = movie.points[target[rows]] - movie.points[source[rows]]
        if model.motion.jolts:
            moves -= movie.jolts[movie.frame[target[rows]]]
        return np.linalg.norm(moves, axis=1)

    return by_blocks(lengths, len(source))


def _draw_steps(model: Model, dimension: int) -> Floats:
    random, (weights, sds) = np.random.default_rng(0), model.step_mixture(dimension)
    return np.linalg.norm(
        random.normal(size=(_DRAWS, dimension)) * random.choice(sds, _DRAWS, p=weights), axis=1
    )
