"""A model in plain words."""

from collections.abc import Iterator

import numpy as np

from rfscell.core.detections import SIZE_COLUMNS
from rfscell.model.model import Model
from rfscell.model.section import Lengths, per_axis

_NOTABLE_WEIGHT = 0.15
_NOTABLE_LOG_RATIO = 1.0


def describe(model: Model, dimension: int, unit: str) -> list[list[str]]:
    """Pairs of a topic and its sentences."""

    def length(lengths: Lengths) -> str:
        values = per_axis(lengths, dimension)
        if values.max() < 1.3 * values.min():
            return f"{values.mean():.3g} {unit}".rstrip()
        return (
            ", ".join(f"{value:.3g}" for value in values)
            + f" {unit}".rstrip()
            + f" ({', '.join('xyz'[:dimension])})"
        )

    scales = length(tuple(model.step_sd(dimension))), length(model.measurement.sd)
    topics = {
        "Motion": [
            f"A step is about {scales[0]} along each axis; positions are good to {scales[1]}.",
            *_motion(model),
        ],
        "Detection": _detection(model, length(model.detection.merge_distance)),
        "Clutter": _clutter(model),
        "Division": _division(model, length(model.division.distance)),
        "Turnover": _turnover(model),
        "Appearance": _appearance(model),
        "Limits": _limits(model, length(model.limits.largest_step or 1.0)),
    }
    return [[topic, text] for topic, sentences in topics.items() if (text := " ".join(sentences))]


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if 1e-4 <= share < 0.1 else f"{100 * share:.0f}%"


def _motion(model: Model) -> Iterator[str]:
    prediction = model.links.prediction
    if prediction.flow > 2 * _NOTABLE_WEIGHT:
        yield "Cells move with their neighbours."
    if (
        max(model.motion.constant_velocity_weight, prediction.last_step, *(model.links.carry or ()))
        > _NOTABLE_WEIGHT
    ):
        yield "They tend to keep their direction."
    if model.motion.jump_weight > 1e-3:
        yield f"{_percent(model.motion.jump_weight)} of steps are much longer."


def _detection(model: Model, touching: str) -> Iterator[str]:
    detection = model.detection
    yield f"A cell is detected in {_percent(detection.probability)} of frames" + (
        "." if detection.known else ", at first; each has its own rate."
    )
    if detection.merges:
        yield f"Cells within about {touching} of each other often share a detection."
    if model.segmentation.breaks:
        yield f"A cell breaks into pieces in {_percent(model.segmentation.breaks)} of frames."


def _clutter(model: Model) -> Iterator[str]:
    clutter = model.clutter
    if not clutter.known:
        yield "The number of false detections is inferred frame by frame."
    elif clutter.rate < 0.05:
        yield "Hardly any detection is false."
    else:
        yield f"About {clutter.rate:,.{int(clutter.rate < 10)}f} false detections a frame."
        if clutter.beside_cells > 2 * _NOTABLE_WEIGHT:
            yield f"{_percent(clutter.beside_cells)} of them lie right beside a cell."


def _division(model: Model, distance: str) -> Iterator[str]:
    rate = model.fate.typical()[2]
    if not rate:
        yield "Cells do not divide."
        return
    yield f"{_percent(rate)} of cells divide in a frame; daughters appear {distance} from their mother."
    young = np.argmax(np.append(model.fate.age_hazard, 1) > 0.5)
    if young > 2:
        yield f"They rarely divide again within {young} frames."


def _turnover(model: Model) -> Iterator[str]:
    birth = model.birth
    yield f"{_percent(model.fate.typical()[0])} of cells die or vanish in a frame" + (
        ", more at the edge." if model.fate.exits > _NOTABLE_WEIGHT else "."
    )
    if birth.kind == "static":
        yield f"Newcomers appear at {len(birth.sites)} given sites."
    else:
        raised = "; the edge adds to that." if birth.edge_gain > 2 else "."
        yield f"{'Up to' if birth.kind == 'adaptive' else 'About'} {birth.rate:.2g} appear in a frame{raised}"


def _appearance(model: Model) -> Iterator[str]:
    profiles = model.appearance.profiles
    # Beside given likelihoods, a feature's profile is only a correction to them, and may have either sign.
    if any(profile.feature.startswith("likelihood_") for profile in profiles):
        yield "The likelihood columns are used, recalibrated on this movie."
        profiles = ()
    for profile in profiles:
        for kind, ratios in (("Mothers", profile.mitotic), ("False detections", profile.clutter)):
            rise = np.mean(ratios[len(ratios) // 2 :]) - np.mean(ratios[: (len(ratios) + 1) // 2])
            if abs(rise) > _NOTABLE_LOG_RATIO:
                yield f"{kind} have a {'higher' if rise > 0 else 'lower'} {profile.feature}."
    for feature in model.appearance.continuity:
        step, outliers = feature.step_sd or feature.sd, feature.outliers
        if law := feature.laws.get("link"):
            is_size = feature.logarithmic and feature.feature in SIZE_COLUMNS
            step, outliers = (
                np.exp(law.log_scale.get("constant", 0)) * (1 if is_size else feature.sd),
                law.outliers,
            )
        if outliers < 0.5 and step < 0.7 * feature.sd:
            change = _percent(step) if feature.logarithmic else f"{step:.2g}"
            yield f"A cell keeps its {feature.feature} to within {change}."


def _limits(model: Model, largest_step: str) -> Iterator[str]:
    if model.limits.largest_step:
        yield f"No step is longer than {largest_step}."
    if model.limits.longest_gap is not None:
        yield f"No gap is longer than {model.limits.longest_gap} frames."
