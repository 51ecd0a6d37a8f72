"""Fitting where daughters appear, and how often cells divide, die and leave."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from rfscell.core.types import Floats, Integers
from rfscell.learn.steps import fit_tail, shrink_axes
from rfscell.model import Model
from rfscell.model.section import per_axis
from rfscell.smooth.ancestry import expected_hazard
from rfscell.smooth.graph import Graph
from rfscell.smooth.laws import division_radius
from rfscell.smooth.passes import Passes
from rfscell.smooth.priors import seen_mothers
from rfscell.smooth.scene import Scene

_MOST_AGES = 96
_YOUNG = 5  # frames
_MITOTIC_DIVIDES = 0.9
_UNANNOUNCED = 0.1  # the share of divisions that no mitotic look announces


def prompt_divisions(graph: Graph) -> tuple[Integers, Integers, Integers, Floats]:
    """Mothers, their two daughters and the probability, where all three were detected in a row."""
    options = np.flatnonzero((graph.second >= 0) & (graph.probability > 0.01))
    mother, first, second = graph.row[options], graph.first[options], graph.second[options]
    frame = graph.scene.frame
    prompt = np.maximum(frame[first], frame[second]) == frame[mother] + 1
    return mother[prompt], first[prompt], second[prompt], graph.probability[options[prompt]]


def fit_division(passes: Passes, model: Model) -> dict[str, Any]:
    """The geometry in the section `division`."""
    mother, first, second, weight = prompt_divisions(passes.graph)
    scene, division, d = passes.scene, model.division, passes.scene.dimension
    if weight.sum() < 0.5:
        return {}
    one, other, tail = passes.moves(mother, first), passes.moves(mother, second), division.tail
    expected = (
        passes.context.flow(model)[mother]
        + model.links.prediction.last_step * passes.context.last_step[mother]
    )
    middle = (((one + other) / 2 - expected) ** 2 / passes.variances(model, mother, None)).sum(axis=1)
    half, step = (one - other) / 2, model.step_sd(d)
    midpoint, spread = (division.midpoint_spread or 1.5) ** 2, (division.distance_spread or 0.5) ** 2
    distance, radius = per_axis(division.distance, d), division_radius(scene, model)[mother]
    spacing = np.log(np.where(scene.spacing[mother] > 0, scene.spacing[mother], division.spacing))
    centre = np.average(spacing, weights=weight)
    spacing = np.clip(spacing - centre, -np.log(4), np.log(4))
    for _ in range(4):
        robust = weight * (tail + d) / (tail + middle / midpoint)
        midpoint = (robust @ middle / d + 0.5) / (weight.sum() + 0.5)
        length = np.linalg.norm(half / distance, axis=1) + 1e-6
        robust = weight * (tail + 1) / (tail + (length / radius - 1) ** 2 / spread)
        slope = (robust * spacing) @ (np.log(length) - np.average(np.log(length), weights=robust))
        exponent = float(np.clip(slope / (robust @ spacing**2 + 0.3), 0, 1.2))
        radius = np.exp(exponent * spacing)
        shape = np.sqrt(
            shrink_axes((half / (length * radius)[:, None]) ** 2 * radius[:, None] ** 2, robust / 2, step**2)
        )
        length = np.linalg.norm(half / shape, axis=1) / radius + 1e-6
        mean = np.average(length, weights=robust)
        distance, error = shape * mean, length / mean - 1
        spread = (robust @ error**2 + 0.05) / (weight.sum() + 0.5)
    return {
        "distance": np.maximum(distance, step / 2).tolist(),
        "midpoint_spread": float(np.sqrt(midpoint)),
        "distance_spread": float(np.sqrt(spread)),
        "tail": fit_tail([(middle / midpoint, weight, d), (error**2 / spread, weight, 1)], 5),
        "spacing": float(np.exp(centre)),
        "spacing_exponent": exponent,
        "avoidance": _avoidance(scene, mother, half, weight),
    }


def _avoidance(scene: Scene, mother: Integers, half: Floats, weight: Floats) -> float:
    """How far the daughters' axes turn away from close neighbours, if that is beyond chance."""
    forms, variance = (part[mother] for part in scene.crowding)
    d = scene.dimension
    toward = weight @ (
        np.einsum("ni,nij,nj->n", half, forms[:, :d, :d], half) / ((half**2).sum(axis=1) + 1e-300)
    )
    chance = weight @ variance + 0.1
    return float(np.clip(-toward / chance, 0, 10)) if toward < -3 * np.sqrt(chance) else 0.0


def fit_fate(passes: Passes, model: Model) -> dict[str, Any]:
    """The section `fate`."""
    graph, priors, frame = passes.graph, passes.graph.priors, passes.scene.frame
    exposed, prompt = graph.real * (frame < frame[-1]), graph.divides_next()
    seen_rate = (prompt.sum() + 0.3) / (exposed.sum() + 30)
    late = graph.by_row(graph.second >= 0).sum() - prompt.sum()
    missed_mothers = float(np.clip((late + 3) / (graph.unseen[0].sum() * seen_rate + 3), 0.02, 1.5))
    rate = seen_rate * seen_mothers(model.detection, missed_mothers)
    died, left, _ = graph.losses.sum(axis=1)
    death = (died + 0.3) / (exposed.sum() + 30)
    death, rate = min(death, 0.3), min(rate, 0.3)
    mitotic = rate * (1 - _UNANNOUNCED) / _MITOTIC_DIVIDES
    unannounced = rate * _UNANNOUNCED / (1 - mitotic)
    return {
        "normal": (death, 1 - death - unannounced, unannounced),
        "mitotic": (death * (1 - _MITOTIC_DIVIDES), (1 - death) * (1 - _MITOTIC_DIVIDES), _MITOTIC_DIVIDES),
        **dict.fromkeys(["becomes_mitotic", "stays_mitotic", "born_mitotic"], mitotic),
        "exits": float(np.clip((left + 0.1) / (exposed @ priors.at_edge + 1), 1e-3, 0.9)),
        "missed_mothers": missed_mothers,
        "age_hazard": _age_hazard(passes, model, exposed * priors.hazard, prompt),
    }


def newborn_prior(frames: int) -> Floats:
    """The hazard by age before any evidence: a cell rarely divides again within a few frames."""
    return 1 - 0.9 * np.exp(-np.arange(max(min(frames, _MOST_AGES), 2)) / 3)


def _age_hazard(passes: Passes, model: Model, expected: Floats, events: Floats) -> list[float]:
    """Divisions at each age over those that looks alone would give, smoothed more at greater ages."""
    if len(model.fate.age_hazard) < 2:
        return []
    exposure, divided = expected_hazard(passes.scene, passes.graph, model, True, (expected, events))[1]
    root = np.sqrt(np.arange(len(exposure)) + 1.0)
    kernel = np.exp(-0.5 * ((root[:, None] - root) / 0.25) ** 2)
    ratio = (kernel @ divided + newborn_prior(len(root))) / (kernel @ exposure + 1)
    # Newborns that seem to divide more than older cells are one cell that the detector keeps splitting.
    rising = slice(_YOUNG + int(np.argmax(np.append(ratio[_YOUNG:], 0))) + 1)
    ratio[rising] = isotonic_regression(
        ratio[rising], weights=(kernel @ exposure / kernel.sum(axis=1) + 1)[rising]
    ).x
    return np.clip(ratio, 0.01, np.minimum(1 + (np.arange(len(root)) / _YOUNG) ** 4, 10)).tolist()
