"""What the last pass's beliefs say around each detection: flow, velocity, age, and each frame's quirks.

No clue for a link is drawn from that link itself, so no evidence counts twice.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from rfscell._types import Floats, Integers
from rfscell.model import Model
from rfscell.model._section import per_axis
from rfscell.smooth._ancestry import expected_hazard, fragments
from rfscell.smooth._scene import Scene

if TYPE_CHECKING:
    from rfscell.smooth._graph import Graph

_FRAME_PRIOR = 30  # a frame's detection probability starts from the mean, as if from this many cells
_FEWEST_FOR_DRIFT = 5
_FRAGMENT_ODDS = 30  # against a sure fragment's taking part in a division
_QUIET = 0.05  # keeps the log of a squared step finite, in squared units


@dataclass(frozen=True)
class Context:
    """The clues of every detection.

    Attributes:
        drift: How far the whole field has moved by each frame.
        missed: Each frame's probability of a plain miss.
        around: The neighbours' mean next step.
        inflow: The step that the neighbours' flow implies into the detection.
        last_step, next_step: Its own steps, less the flow, weighted by their probability.
        clues: Those of the variance, by the names in `Spread`.
        age_factor: On its chance to divide.
        as_daughter: On its chance to be newborn, from how soon it divides.
        fleeting: How surely it is soon lost in a neighbour.
        real: The probability that it is a cell.
        tempo: Factors on the chances to die and to divide, in each frame.
    """

    drift: Floats
    missed: Floats
    around: Floats
    inflow: Floats
    last_step: Floats
    next_step: Floats
    clues: dict[str, Floats]
    age_factor: Floats
    as_daughter: Floats
    fleeting: Floats
    real: Floats
    tempo: Floats

    @classmethod
    def blank(cls, scene: Scene, model: Model) -> Self:
        """The context before anything is believed."""
        still, ones = np.zeros(scene.points.shape, np.float32), np.ones(len(scene), np.float32)
        return cls(
            drift=np.zeros_like(scene.stage),
            missed=_missed(scene, model, *np.zeros((2, len(scene.counts)))),
            around=still,
            inflow=still,
            last_step=still,
            next_step=still,
            clues={},
            age_factor=ones,
            as_daughter=ones,
            fleeting=0 * ones,
            real=ones,
            tempo=np.ones((2, len(scene.counts))),
        )

    def flow(self, model: Model) -> Floats:
        """The step that each detection's surroundings suggest."""
        return model.links.prediction.flow * self.around

    def trust(self, model: Model) -> tuple[Floats, Floats]:
        """Factors on the last step by target, and on the next by source: each counts more when it is alone."""
        prediction = model.links.prediction
        gain = np.clip(2.5 * max(prediction.last_step, 0) * prediction.next_step, 0, 1)
        return tuple(1 + gain * (1 - self.clues.get(f"{end}_known", 0)) for end in ("next", "last"))


def _missed(scene: Scene, model: Model, seen: Floats, unseen: Floats) -> Floats:
    detection = model.detection
    missed = np.full(len(scene.counts), max(detection._plain_miss(), 1e-9))
    if detection.by_frame:
        missed = (unseen + _FRAME_PRIOR * missed) / (seen + unseen + _FRAME_PRIOR)
    return np.where(scene.counts > 0, missed, 1.0)


def sum_vectors(index: Integers, vectors: Floats, size: int) -> Floats:
    """Add up vectors by their index."""
    return np.stack([np.bincount(index, column, size) for column in vectors.T], axis=1).astype(np.float32)


def observe(scene: Scene, model: Model, graph: "Graph") -> Context:
    """The context under a graph's beliefs."""
    count, links = len(scene), graph.links
    short = links.gap <= 2
    source, target, gap, parts = (
        links.source[short],
        links.target[short],
        links.gap[short],
        links.parts[short],
    )
    # A division moves with its daughters' midpoint; a link over a miss says less of any one step.
    weight = (links.probability[short] / np.where(parts, 2, 1) / gap**2).astype(np.float32)
    moves = scene.points[target] - scene.points[source]
    drift = _drift(scene, source[gap == 1], moves[gap == 1], weight[gap == 1], model)
    steps = ((moves - drift[scene.frame[target]] + drift[scene.frame[source]]) / gap[:, None]).astype(
        np.float32
    )
    sums = scene.around(
        sum_vectors(source, weight[:, None] * steps, count), np.bincount(source, weight, count)
    )
    # All ten count alike. Trusting the nearest more fits better, but lets a chain of wrong links hold itself up.
    around = sums[:, :-1] / (sums[:, -1:] + np.float32(0.3))
    flow = model.links.prediction.flow * around
    own, weight = steps - flow[source], weight * ~parts
    last_step, next_step = (sum_vectors(end, weight[:, None] * own, count) for end in (target, source))
    inflow = sum_vectors(target, weight[:, None] * flow[source], count)
    inflow += flow * (1 - np.bincount(target, weight, count).astype(np.float32))[:, None]

    prediction, unit = model.links.prediction, per_axis(model.links.spread.unit, scene.dimension)
    errors = own - prediction.last_step * last_step[source] - prediction.next_step * next_step[target]
    length, surprise = (weight * _log_square(vectors / unit.astype(np.float32)) for vectors in (own, errors))
    clues = _surroundings(scene, np.bincount(source, surprise, count), np.bincount(source, weight, count))
    for name, end in (("last", target), ("next", source)):
        clues[f"{name}_known"] = np.bincount(end, weight**2, count)
        clues[f"{name}_length"] = np.bincount(end, length, count)
    clues["newborn"] = np.bincount(links.target, links.probability * links.parts, count)
    missed = _missed(scene, model, scene.by_frame(graph.real), graph.unseen[0])
    split_off, fleeting = (fragments(graph, model, forward) for forward in (True, False))
    as_mother, as_daughter = (expected_hazard(scene, graph, model, forward)[0] for forward in (True, False))
    return Context(
        drift=drift,
        missed=missed,
        around=around,
        inflow=inflow,
        last_step=last_step,
        next_step=next_step,
        clues=clues,
        age_factor=as_mother / (1 + _FRAGMENT_ODDS * split_off**2),
        as_daughter=as_daughter / (1 + _FRAGMENT_ODDS * fleeting**2),
        fleeting=fleeting,
        real=graph.real,
        tempo=_tempo(graph, model),
    )


def _log_square(vectors: Floats) -> Floats:
    return np.log(_QUIET + np.einsum("ij,ij->i", vectors, vectors) / vectors.shape[1])


def _surroundings(scene: Scene, surprise: Floats, weight: Floats) -> dict[str, Floats]:
    """How unpredictable the other steps are: in the frame, and among the neighbours beyond that."""
    typical = surprise.sum() / max(weight.sum(), 1e-9)
    frame = (scene.by_frame(surprise)[scene.frame] - surprise + 5 * typical) / (
        scene.by_frame(weight)[scene.frame] - weight + 5
    )
    near, count = scene.around(surprise, weight).T
    return {"frame": frame, "neighbours": (near - count * frame) / (count + 3)}


def _drift(scene: Scene, source: Integers, moves: Floats, weight: Floats, model: Model) -> Floats:
    """Each frame's mean step, shrunk toward 0 by as much as chance explains it, and added up."""
    frames, frame = len(scene.counts), scene.frame[source]
    count = np.bincount(frame, weight, frames)[:, None]
    enough = count[:, 0] >= _FEWEST_FOR_DRIFT
    if not model.links.drift or not enough.any():
        return np.zeros_like(scene.stage)
    mean = sum_vectors(frame, weight[:, None] * moves, frames) / np.maximum(count, 1e-9)
    chance = (
        np.average((moves - mean[frame]) ** 2, axis=0, weights=weight) / np.maximum(count - 1, 1e-9) + 1e-300
    )
    real = np.maximum(np.average((mean**2 - chance)[enough], axis=0, weights=count[enough, 0]), 0)
    # One large move among still frames stands by itself.
    real = np.maximum(real, mean**2 - 16 * chance)
    shifts = np.where(enough[:, None], mean * real / (real + chance), 0)
    return np.cumsum(shifts, axis=0) - shifts


def _tempo(graph: "Graph", model: Model) -> Floats:
    """Each frame's deaths and divisions over those expected, shrunk toward 1 by as much as chance explains."""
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
