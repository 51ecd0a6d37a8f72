"""The statistics of each frame."""

from typing import Any

import numpy as np
import xarray as xr

from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior, moments, sum_by
from rfscell.core.types import Floats
from rfscell.result.tables import dataset_of

_PROBABILITY_BINS = 50


def statistics(movie: Movie, final: Posterior, filtered: Posterior) -> xr.Dataset:
    """The root of the store."""
    counts = max(final.cardinality.shape[1], filtered.cardinality.shape[1])
    divisions = max(final.divisions.shape[1], filtered.divisions.shape[1])
    variables = _variables(final, counts, divisions)
    twins = variables if filtered is final else _variables(filtered, counts, divisions)
    variables = variables | {f"filtered_{name}": variable for name, variable in twins.items()}
    variables["cardinality_estimate"] = ("frame", np.bincount(final.steps.frame, minlength=movie.frames))
    variables["detection_count"] = ("frame", np.diff(movie.starts))
    coordinates = {
        "frame": movie.first_frame + np.arange(movie.frames),
        "count": np.arange(counts),
        "division_count": np.arange(divisions),
        "daughter_count": np.arange(2 * divisions - 1),
        "detection_probability_bin": (np.arange(_PROBABILITY_BINS) + 0.5) / _PROBABILITY_BINS,
    }
    return dataset_of(variables, coordinates)


def _variables(posterior: Posterior, counts: int, divisions: int) -> dict[str, Any]:
    cells, parted = moments(posterior.cardinality), moments(posterior.divisions)
    frames = len(cells[0])
    daughters = np.zeros((frames, 2 * divisions - 1), np.float32)
    daughters[:, ::2] = _widened(posterior.divisions, divisions)
    histogram, detectable = np.zeros((frames, _PROBABILITY_BINS)), np.zeros(frames)
    for frame, weight, *_, probability in posterior.intensity.in_blocks():
        bins = np.minimum(probability * _PROBABILITY_BINS, _PROBABILITY_BINS - 1).astype(int)
        histogram += sum_by(frame * _PROBABILITY_BINS + bins, weight, histogram.size).reshape(histogram.shape)
        detectable += sum_by(frame, weight * probability, frames)
    present = histogram.sum(axis=1)
    return {
        "cardinality_mean": ("frame", cells[0]),
        "cardinality_std": ("frame", cells[1]),
        "cardinality_distribution": (("frame", "count"), _widened(posterior.cardinality, counts)),
        "divisions_mean": ("frame", parted[0]),
        "divisions_std": ("frame", parted[1]),
        "divisions_distribution": (("frame", "division_count"), daughters[:, ::2]),
        "daughters_distribution": (("frame", "daughter_count"), daughters),
        "cumulative_divisions_mean": ("frame", np.cumsum(parted[0])),
        "cumulative_divisions_std": ("frame", posterior.cumulative_divisions_std),
        "clutter_mean": ("frame", posterior.clutter_count),
        "detection_probability_mean": ("frame", detectable / np.where(present > 0, present, np.nan)),
        "detection_probability_histogram": (("frame", "detection_probability_bin"), histogram),
    }


def _widened(distributions: Floats, width: int) -> Floats:
    return np.pad(distributions.astype(np.float32), [(0, 0), (0, width - distributions.shape[1])])
