"""The model and the context, as the numbers that the compiled graph builder takes."""

from typing import Any

import numpy as np

from rfscell._ext import records
from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.model.appearance import MOST_FEATURES, Continuity
from rfscell.model.section import per_axis
from rfscell.smooth.context import Context
from rfscell.smooth.looks import FEATURE_TAIL, kernel_unit
from rfscell.smooth.priors import Priors
from rfscell.smooth.scene import Scene
from rfscell.smooth.student import log_student

SOURCE_CLUES = ("frame", "neighbours", "last_known", "last_length", "newborn")
TARGET_CLUES = ("next_known", "next_length")
_UNUSED_FEATURE = Continuity(feature="", logarithmic=False, mean=0, sd=1, step_sd=1, outliers=1)
_WIDEST_LOG_SPREAD = 6.0


def _student(tail: float, dimension: int) -> dict[str, float]:
    return {
        "peak": float(np.exp(log_student(0.0, tail, dimension))),
        "tail": tail,
        "exponent": -(tail + dimension) / 2,
    }


def log_spread(model: Model, context: Context, names: tuple[str, ...]) -> Floats | float:
    """The part of a step's log variance that some of the clues give."""
    weights = model.links.spread
    terms = (getattr(weights, name) * context.clues[name] for name in names if name in context.clues)
    return np.clip(sum(terms), -_WIDEST_LOG_SPREAD, _WIDEST_LOG_SPREAD)


def step_unit(model: Model, context: Context, dimension: int) -> Floats:
    """The scale of a step. Without clues, that of steps which nothing predicts."""
    if model.links.sd is None or not context.clues:
        return model.step_sd(dimension)
    return per_axis(model.links.sd, dimension)


def division_radius(scene: Scene, model: Model) -> Floats:
    """The factor on the daughters' distance, from how crowded each detection's surroundings are."""
    relative = np.nan_to_num(scene.spacing / model.division.spacing, nan=1.0)
    return np.clip(relative, 0.25, 4) ** model.division.spacing_exponent


def sites(
    scene: Scene, model: Model, context: Context, priors: Priors, widening: float
) -> tuple[np.ndarray, Floats]:
    """Every detection as a `Site`, and the unit of its lengths."""
    d, prediction = scene.dimension, model.links.prediction
    unit, places = step_unit(model, context, d), np.zeros(len(scene), records.SITE)
    vectors = {
        "at": scene.points - scene.points[0] - context.drift[scene.frame],
        "flow": context.flow(model),
        "inflow": context.inflow,
        "ahead": prediction.last_step * context.last_step,
        "behind": prediction.next_step * context.next_step,
    }
    for name, vector in vectors.items():
        places[name][:, :d] = vector / unit.astype(vector.dtype)
    trusts_ahead, trusts_behind = context.trust(model)
    detected = np.maximum(1 - priors.missed, 1e-3)[scene.frame]
    numbers = {
        "trusts_ahead": trusts_ahead,
        "trusts_behind": trusts_behind,
        "spread": widening * np.exp(log_spread(model, context, SOURCE_CLUES)),
        "arrival_spread": np.exp(log_spread(model, context, TARGET_CLUES)),
        "ends": priors.ends,
        "survives": priors.survives,
        "divides": priors.divides,
        "divides_later": priors.divides_later,
        "as_daughter": context.as_daughter,
        "fleeting": context.fleeting,
        "clutter": np.minimum(priors.clutter / (priors.birth * detected), 1e15),
        "welcome": np.minimum(1 / (priors.birth * unit.prod()), 1e15),
        "hides": priors.hides,
        "emerges": 0.1 + 1.5 * priors.touching,
        "radius": division_radius(scene, model),
    }
    for name, values in numbers.items():
        places[name] = values
    if avoidance := model.division.avoidance:
        forms, variance = scene.crowding
        # The odds average 1 over directions, or nearly.
        level = np.log(np.cosh(avoidance * np.sqrt(variance)))
        places["axis"] = -avoidance * forms - level[:, None, None] * np.eye(3, dtype=np.float32)
    return places, unit


def laws(model: Model, unit: Floats) -> dict[str, Any]:
    """The densities' constants, as `Laws`."""
    d, division = len(unit), model.division
    distance = per_axis(division.distance, d)
    scatter = (per_axis(division.position_sd, d) ** 2 + per_axis(model.measurement.sd, d) ** 2) / 2
    midpoint = division.midpoint_spread or np.sqrt(
        np.mean((scatter + per_axis(model.measurement.sd, d) ** 2) / unit**2)
    )
    spread = division.distance_spread or np.sqrt(np.mean(scatter / distance**2))
    features = [_feature(feature) for feature in model.appearance.continuity]
    sphere = 2 * np.pi if d == 2 else 4 * np.pi
    return {
        "dimension": d,
        "step": _student(model.links.tail, d),
        "midpoint": _student(division.tail, d),
        "shell": _student(division.tail, 1),
        "change": _student(FEATURE_TAIL, 1),
        "midpoint_variance": midpoint**2,
        "shell_axes": [*(unit / distance), 0.0][:3],
        "shell_variance": spread**2,
        "shell_reach": np.max(distance / unit) * (1 + 2 * spread),
        # Either daughter may be the first, and a pair's midpoint and half-separation span 2^d its volume.
        "shell_peak": 2 / 2**d / sphere * np.prod(unit / distance),
        "features": len(features),
        "feature": features + [_feature(_UNUSED_FEATURE)] * (MOST_FEATURES - len(features)),
    }


def _feature(feature: Continuity) -> dict[str, float]:
    return {
        **feature.model_dump(exclude={"feature"}),
        "growth": feature.growth / kernel_unit(feature),
        "variance": (feature.step_sd / kernel_unit(feature)) ** 2,
        "splits": feature.split_outliers < 1,
        "sum_variance": feature.sum_sd**2,
        "asymmetry_variance": feature.asymmetry_sd**2,
    }


def gap_tables(model: Model, priors: Priors, longest: int) -> dict[str, Floats]:
    """What depends on the frames that a link spans, and each frame's chance to be survived and missed."""
    gaps, stays = np.arange(longest + 1.0), model.detection.stays_merged
    return {
        "missed": priors.missed * priors.lasts,
        "merged": np.r_[0, (1 - stays) * (stays * priors.lasts) ** gaps[:-1]],
        "gap_variance": np.r_[0, gaps[1:] ** model.links.gap_exponent],
        "carry": gaps**0.8 if model.links.prediction.last_step > 0 else np.ones_like(gaps),
    }
