"""The model and the options, as the numbers that the compiled filter takes."""

from typing import Any

import numpy as np

from rfscell._ext.records import AFFINE
from rfscell.core.numerics import gammaincinv
from rfscell.core.types import Floats
from rfscell.filter.options import FilterOptions
from rfscell.filter.unscented import Lineariser
from rfscell.model import Model
from rfscell.model.section import per_axis

_NEVER = 2**30


def kernel_settings(model: Model, dimension: int, options: FilterOptions, seed: int) -> dict[str, Any]:
    """The argument of `Glmb`."""
    size, transitions = 2 * dimension, model.motion.transitions(dimension)
    branches = np.zeros(3, AFFINE)
    branches["matrix"][:, :size, :size] = [transition.matrix for transition in transitions]
    branches["noise"][:, :size, :size] = [transition.noise for transition in transitions]
    noise = per_axis(model.measurement.sd, dimension) ** 2
    motion, measurement = model.motion.function, model.measurement.function
    gate = 2 * gammaincinv(dimension / 2, options.gate)  # a quantile of chi squared
    return {
        "dimension": dimension,
        "seed": seed,
        "method": ("pa", "ua", "ef").index(options.method),
        "lag": options.lag or _NEVER,
        **options.model_dump(
            include={"factored", "prune", "tolerance", "group", "candidates", "samples", "components"}
        ),
        "mixture": (gate, options.gaussian_prune, options.gaussian_merge, options.gaussians),
        "unit": _padded(
            np.sqrt(noise + (measurement is None) * np.diag(transitions[1].noise)[:dimension]), 3
        ),
        "branch_weight": [transition.weight for transition in transitions],
        "branches": branches,
        "measurement": _padded(noise, 3),
        "functions": (
            motion and Lineariser(motion, size, transitions[0].noise, "motion"),
            measurement and Lineariser(measurement, size, np.diag(noise), "measurement"),
        ),
        "axes": np.pad(model.division.axes(dimension), [(0, 0), (0, 3 - dimension)]).ravel().tolist(),
        "distance": _padded(per_axis(model.division.distance, dimension), 3),
        "across_bearing": model.division.across_bearing,
        "daughter_variance": _padded(np.diag(model.division.daughter_covariance(dimension)), 6),
        "cell_model": _cell_model(model),
    }


def _cell_model(model: Model) -> dict[str, Any]:
    fate, detection, limits = model.fate, model.detection, model.limits
    return {
        "descendants": [fate.normal, fate.mitotic],
        **fate.model_dump(include={"becomes_mitotic", "stays_mitotic", "born_mitotic"}),
        "hits": detection.probability * detection.prior_strength,
        "misses": (1 - detection.probability) * detection.prior_strength,
        "learns_detection": not detection.known,
        "retention": 1.0 if detection.known else 1 - detection.forgetting,
        "largest_step": limits.largest_step or np.inf,
        "longest_gap": _NEVER if limits.longest_gap is None else limits.longest_gap,
    }


def _padded(values: Floats, length: int) -> list[float]:
    return [*values, *[1.0] * (length - len(values))]
