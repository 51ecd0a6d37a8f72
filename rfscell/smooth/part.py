"""The posterior of a part of a movie, under the model of the whole."""

from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior
from rfscell.core.types import Integers
from rfscell.model import Model
from rfscell.model.detection import Placement
from rfscell.smooth.beliefs import Beliefs
from rfscell.smooth.context import Context, observe
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.scene import Scene
from rfscell.smooth.smoother import admitting, conclude
from rfscell.smooth.weights import Laws

_PASSES = 2


def smooth_part(
    part: Movie, model: Model, share: float, known: Verdicts, verdicts: Verdicts, seed: int
) -> tuple[Posterior, Integers]:
    """As `smooth`, for a `share` of each frame's detections. The context starts from the `known` links."""
    model = _thinned(admitting(admitting(model, known), verdicts), share)
    scene = Scene(part, model.motion.jolts)
    beliefs = Beliefs.of(Laws(scene, model, Context.blank(scene)), known)
    for _ in range(_PASSES):
        beliefs = Beliefs.of(Laws(scene, model, observe(beliefs)), verdicts)
    return conclude(beliefs.pruned(), verdicts, seed)


def _thinned(model: Model, share: float) -> Model:
    """The model under which newcomers and false detections are as dense in the part as in the whole."""

    def thinned(section: Placement, rate: float) -> tuple[float, dict[str, float]]:
        among, beside = share * section.among_cells, share * section.beside_cells
        left = 1 - section.among_cells - section.beside_cells + among + beside
        return left, {"rate": rate * left, "among_cells": among / left, "beside_cells": beside / left}

    left, birth = thinned(model.birth, model.birth.rate)
    birth |= {
        "edge_gain": 1 + (model.birth.edge_gain - 1) / left,
        "initial_count": share * model.birth.initial_count,
    }
    return model.replace(birth=birth, clutter=thinned(model.clutter, model.clutter.rate)[1])
