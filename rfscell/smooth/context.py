"""What the last pass's beliefs say around each detection: flow, velocity, age, and each frame's quirks.

No clue for a link is drawn from that link itself, so no evidence counts twice.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from rfscell.core.posterior import sum_by, sum_vectors
from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.model.section import per_axis
from rfscell.smooth import frames
from rfscell.smooth.ancestry import expected_hazard, fragments
from rfscell.smooth.scene import Scene

if TYPE_CHECKING:
    from rfscell.smooth.graph import Believed, Graph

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
            missed=frames.missed(scene, model, None),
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
        """Factors on the last step by target, and on the next by source: alone, each counts more."""
        prediction = model.links.prediction
        gain = np.clip(2.5 * max(prediction.last_step, 0) * prediction.next_step, 0, 1)
        return tuple(1 + gain * (1 - self.clues.get(f"{end}_known", 0)) for end in ("next", "last"))


def observe(scene: Scene, model: Model, graph: "Graph") -> Context:
    """The context under a graph's beliefs."""
    count, links = len(scene), graph.links.where(graph.links.gap <= 2)
    source, target, prompt = links.source, links.target, links.gap == 1
    # A division moves with its daughters' midpoint; a link over a miss says less of any one step.
    weight = (links.probability / np.where(links.parts, 2, 1) / links.gap**2).astype(np.float32)
    moves = scene.points[target] - scene.points[source]
    drift = frames.drift(scene, source[prompt], moves[prompt], weight[prompt], model)
    moves -= drift[scene.frame[target]] - drift[scene.frame[source]]
    steps = (moves / links.gap[:, None]).astype(np.float32)
    sums = scene.around(sum_vectors(source, weight[:, None] * steps, count), sum_by(source, weight, count))
    # All ten count alike. Trusting the nearest more fits better, but lets chains of wrong links hold.
    around = sums[:, :-1] / (sums[:, -1:] + np.float32(0.3))
    flow = model.links.prediction.flow * around

    own, weight = steps - flow[source], weight * ~links.parts
    last_step, next_step = (sum_vectors(end, weight[:, None] * own, count) for end in (target, source))
    inflow = sum_vectors(target, weight[:, None] * flow[source], count)
    inflow += flow * (1 - sum_by(target, weight, count).astype(np.float32))[:, None]
    prediction = model.links.prediction
    errors = own - prediction.last_step * last_step[source] - prediction.next_step * next_step[target]
    clues = _clues(scene, model, links._replace(probability=weight), own, errors)
    clues["newborn"] = sum_by(graph.links.target, graph.links.probability * graph.links.parts, count)

    split_off, fleeting = (fragments(graph, model, forward) for forward in (True, False))
    as_mother, as_daughter = (expected_hazard(scene, graph, model, forward)[0] for forward in (True, False))
    return Context(
        drift=drift,
        missed=frames.missed(scene, model, graph),
        around=around,
        inflow=inflow,
        last_step=last_step,
        next_step=next_step,
        clues=clues,
        age_factor=as_mother / (1 + _FRAGMENT_ODDS * split_off**2),
        as_daughter=as_daughter / (1 + _FRAGMENT_ODDS * fleeting**2),
        fleeting=fleeting,
        real=graph.real,
        tempo=frames.tempo(graph, model),
    )


def _clues(scene: Scene, model: Model, links: "Believed", steps: Floats, errors: Floats) -> dict[str, Floats]:
    """The clues to a step's variance, from the believed steps and what was not predicted of them."""
    count, weight = len(scene), links.probability
    unit = per_axis(model.links.spread.unit, scene.dimension).astype(np.float32)
    length, surprise = (weight * _log_square(vectors / unit) for vectors in (steps, errors))
    clues = _surroundings(scene, sum_by(links.source, surprise, count), sum_by(links.source, weight, count))
    for name, end in (("last", links.target), ("next", links.source)):
        clues[f"{name}_known"] = sum_by(end, weight**2, count)
        clues[f"{name}_length"] = sum_by(end, length, count)
    return clues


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
