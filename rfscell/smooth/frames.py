"""How each frame differs from the others: its misses, its drift, its deaths and divisions."""

from typing import TYPE_CHECKING

import numpy as np

from rfscell.core.posterior import sum_by, sum_vectors
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.smooth.scene import Scene

if TYPE_CHECKING:
    from rfscell.smooth.graph import Graph

_PRIOR_CELLS = 30  # a frame's detection probability starts from the mean, as if from this many cells
_FEWEST_FOR_DRIFT = 5


def missed(scene: Scene, model: Model, graph: "Graph | None") -> Floats:
    """The probability that a cell which touches no other is missed, in each frame."""
    chance = np.full(len(scene.counts), max(model.detection.plain_miss(), 1e-9))
    if graph and model.detection.by_frame:
        seen, unseen = scene.by_frame(graph.real), graph.unseen[0]
        chance = (unseen + _PRIOR_CELLS * chance) / (seen + unseen + _PRIOR_CELLS)
    return np.where(scene.counts > 0, chance, 1.0)


def drift(scene: Scene, source: Integers, moves: Floats, weight: Floats, model: Model) -> Floats:
    """Each frame's mean step, shrunk toward 0 by as much as chance explains it, and added up."""
    frames, frame = len(scene.counts), scene.frame[source]
    count = sum_by(frame, weight, frames)[:, None]
    enough = count[:, 0] >= _FEWEST_FOR_DRIFT
    if not model.links.drift or not enough.any():
        return np.zeros_like(scene.stage)
    mean = sum_vectors(frame, weight[:, None] * moves, frames) / np.maximum(count, 1e-9)
    scatter = np.average((moves - mean[frame]) ** 2, axis=0, weights=weight)
    chance = scatter / np.maximum(count - 1, 1e-9) + 1e-300
    real = np.maximum(np.average((mean**2 - chance)[enough], axis=0, weights=count[enough, 0]), 0)
    # One large move among still frames stands by itself.
    real = np.maximum(real, mean**2 - 16 * chance)
    shifts = np.where(enough[:, None], mean * real / (real + chance), 0)
    return np.cumsum(shifts, axis=0) - shifts


def tempo(graph: "Graph", model: Model) -> Floats:
    """Each frame's deaths and divisions over those expected, shrunk toward 1 as far as chance explains."""
    scene, priors, factors = graph.scene, graph.priors, []
    exposed = graph.real * (scene.frame < scene.frame[-1])
    for events, chance in ((graph.losses[0], priors.mortality), (graph.divides_next(), priors.fertility)):
        observed, expected = scene.by_frame(events), scene.by_frame(exposed * chance)
        expected *= (observed.sum() + 1) / (expected.sum() + 1)
        # Soft counts scatter less than whole ones; hence the half.
        excess = np.sum((observed - expected) ** 2 - observed / 2) / (np.sum(expected**2) + 10)
        strength = 1 / np.clip(excess * model.fate.by_frame, 1e-9, 1)
        factors.append((observed + strength) / (expected + strength))
    return np.array(factors)
