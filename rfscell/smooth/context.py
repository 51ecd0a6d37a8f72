"""What varies from frame to frame and from place to place, and is estimated beside the lineages.

No clue for a link is drawn from that link's own source, so no evidence counts twice.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np

from rfscell.core.posterior import sum_by, sum_vectors
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.smooth.events import FALSE, ONE, Event
from rfscell.smooth.scene import Scene, squares

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

_FEWEST_FOR_SHIFT = 5
_FIRST_BREADTH = 2.5  # broad laws match by least squares, which a shared motion does not mislead
_QUIET = 0.05  # keeps the log of a squared step finite, in squared units


@dataclass(frozen=True)
class Context:
    """The fields around the detections. Arrays by frame have a row for each frame that has detections.

    Attributes:
        shift: How far the whole field has moved by each frame.
        strain, flow: The clues to each detection's next step that `Prediction` names.
        velocity: Each detection's last step, less those clues.
        clues: Those of a step's variance that `Spread` names.
        missed: The probability of a miss in each frame, where that is not the model's.
        clutter: The false detections in a frame, for a model that leaves their rate open.
        as_mother, as_daughter: Factors on a division, from the cell's age and from how soon it divides again.
        tempo: Factors on the chances to die and to divide, in each frame.
        levels: How far each feature of all cells has moved by each frame, as when the lamp flickers.
        breadth: A factor on the length of steps, while the field's own motion is not known.
    """

    shift: Floats
    strain: Floats
    flow: Floats
    velocity: Floats
    as_mother: Floats
    as_daughter: Floats
    tempo: Floats
    missed: Floats | None = None
    clutter: float | None = None
    clues: dict[str, Floats] = field(default_factory=dict)
    levels: dict[str, Floats] = field(default_factory=dict)
    breadth: float = 1.0

    @classmethod
    def blank(cls, scene: Scene) -> Self:
        """The context before anything is believed."""
        still, ones, frames = np.zeros(scene.points.shape), np.ones(len(scene)), len(scene.counts)
        shift, tempo = np.zeros((frames, scene.dimension)), np.ones((2, frames))
        return cls(shift, still, still, still, ones, ones, tempo, breadth=_FIRST_BREADTH)


def observe(beliefs: "Beliefs") -> Context:
    """The context under some beliefs."""
    laws = beliefs.laws
    as_mother, as_daughter = laws.fates.age_factors(beliefs)
    return Context(
        **_motion(beliefs, laws.scene, laws.model),
        as_mother=as_mother,
        as_daughter=as_daughter,
        tempo=laws.fates.tempo(beliefs),
        missed=laws.visibility.by_frame(beliefs),
        clutter=float(beliefs.false_starts.sum() + 0.1) / len(laws.scene.counts),
        levels={feature.name: feature.levels(beliefs) for feature in laws.features},
    )


def _motion(beliefs: "Beliefs", scene: Scene, model: Model) -> dict:
    """The fields of motion, from the steps that each detection is believed to take next."""
    count, prediction = len(scene), model.links.prediction
    arms = beliefs.arms
    arms = arms.take((arms.gap <= 2) & (arms.kind != FALSE))
    # A fork moves with the mean of its arms; a link over a miss says less of any one step.
    weight = arms.probability * np.where(arms.forks, 0.5, 1) / arms.gap**2
    moves = scene.points[arms.target] - scene.points[arms.source] - scene.strain[arms.source]
    prompt = scene.slot[arms.target] == scene.slot[arms.source] + 1
    shifts: Floats = np.zeros((len(scene.counts), scene.dimension))
    if model.links.drift:
        shifts = _shifts(scene, scene.slot[arms.source[prompt]], moves[prompt], weight[prompt])
    shift = np.cumsum(shifts, axis=0) - shifts
    moves -= prediction.shift * (shift[scene.slot[arms.target]] - shift[scene.slot[arms.source]])
    known = sum_by(arms.source, weight, count)
    steps = sum_vectors(arms.source, (weight / arms.gap)[:, None] * moves, count) / (known[:, None] + 1e-9)
    strain = _strain(scene, steps, known) if model.links.drift else 0 * steps
    sums = scene.around(known[:, None] * (steps - prediction.strain * strain), known)
    # All ten count alike. Trusting the nearest more fits better, but lets chains of wrong links hold.
    flow = sums[:, :-1] / (sums[:, -1:] + 0.3)
    expected = prediction.strain * strain + prediction.flow * flow
    own, weight = moves / arms.gap[:, None] - expected[arms.source], weight * (arms.event == Event.LINK)
    surprise = np.log(_QUIET + squares(own / beliefs.laws.steps.unit) / scene.dimension)
    # The clues are relative to the whole movie, whose steps a part knows only from the model.
    usual = weight @ surprise / max(weight.sum(), 1e-9)
    if scene.movie.excerpt:
        usual = beliefs.laws.steps.mean_of(lambda square: np.log(_QUIET + square / scene.dimension))
    surprise -= usual
    return {
        "shift": shift,
        "strain": strain,
        "flow": flow,
        "velocity": sum_vectors(arms.target, (weight * (arms.kind == ONE))[:, None] * own, count),
        "clues": _unrest(
            scene, sum_by(arms.source, weight * surprise, count), sum_by(arms.source, weight, count)
        ),
    }


def _shifts(scene: Scene, slot: Integers, moves: Floats, weight: Floats) -> Floats:
    """Each frame's mean step, shrunk toward 0 by as much as chance explains it."""
    count = sum_by(slot, weight, len(scene.counts))[:, None]
    enough = count[:, 0] >= _FEWEST_FOR_SHIFT
    if not enough.any():
        return np.zeros((len(count), scene.dimension))
    mean = sum_vectors(slot, weight[:, None] * moves, len(count)) / np.maximum(count, 1e-9)
    scatter = weight @ (moves - mean[slot]) ** 2 / weight.sum()
    chance = scatter / np.maximum(count - 1, 1e-9) + 1e-300
    real = np.maximum(np.average((mean**2 - chance)[enough], axis=0, weights=count[enough, 0]), 0)
    real = np.maximum(real, mean**2 - 16 * chance)  # one large move among still frames stands by itself
    return np.where(enough[:, None], mean * real / (real + chance), 0)


def _strain(scene: Scene, steps: Floats, weight: Floats) -> Floats:
    """Each step as a linear function of place, fitted to the frame's other steps and shrunk likewise."""
    d, slot, first = scene.dimension, scene.slot, scene.starts[:-1]
    count = scene.by_slot(weight)

    def centred(vectors: Floats) -> Floats:
        return vectors - (np.add.reduceat(weight[:, None] * vectors, first) / (count[:, None] + 1e-9))[slot]

    places, steps = centred(scene.points), centred(steps)
    weighted = weight[:, None] * places
    moments = np.add.reduceat(weighted[:, :, None] * np.c_[places, steps][:, None], first)
    ridge = (np.einsum("tii->t", moments[..., :d]) + 1e-100) / (count + 1)
    inverse = np.linalg.inv(moments[..., :d] + 0.3 * ridge[:, None, None] * np.eye(d))
    fitted = np.einsum("ni,nij->nj", places, (inverse @ moments[..., d:])[slot])
    leverage = np.minimum(np.einsum("ni,nij,nj->n", weighted, inverse[slot], places), 0.9)[:, None]
    explained, left = (scene.by_slot(weight * squares(part)) for part in (fitted, steps - fitted))
    chance = 2 * d * left / np.maximum(count - d - 1, 1e-9)
    trust = np.where(count > 3 * (d + 1), np.maximum(1 - chance / (explained + 1e-300), 0), 0)
    return trust[slot, None] * (fitted - leverage * steps) / (1 - leverage)


def _unrest(scene: Scene, surprise: Floats, weight: Floats) -> dict[str, Floats]:
    """How unpredictable the other steps are: in the frame, and among the neighbours beyond that."""
    frame = (scene.by_slot(surprise)[scene.slot] - surprise) / (
        scene.by_slot(weight)[scene.slot] - weight + 5
    )
    near, count = scene.around(surprise, weight).T
    return {"frame": frame, "neighbours": (near - count * frame) / (count + 3)}
