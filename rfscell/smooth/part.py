"""The posterior of a part of a movie, under the model of the whole."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rfscell.core.movie import Movie
from rfscell.core.posterior import Links, Posterior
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
_JUMP = 0.5  # of the distance between nearest cells


def smooth_part(
    part: Movie, model: Model, share: float, known: Verdicts, verdicts: Verdicts, seed: int
) -> tuple[Posterior, Integers]:
    """As `smooth`, for a `share` of each frame's detections. The context starts from the `known` links."""
    model = _thinned(admitting(admitting(model, known), verdicts), share)
    scene = Scene(part, model.motion.jolts and _has_jumps(part, known.pinned))
    beliefs = Beliefs.of(Laws(scene, model, Context.blank(scene)), known)
    for _ in range(_PASSES):
        beliefs = Beliefs.of(Laws(scene, model, observe(beliefs)), verdicts)
    return conclude(beliefs.pruned(), verdicts, seed)


def _has_jumps(part: Movie, links: Links) -> bool:
    """Whether most cells of some frame jump. Else a search for jolts would only be misled by the rim."""
    lengths = np.linalg.norm(part.points[links.target] - part.points[links.source], axis=1)
    points = part.points[part.in_frame(np.diff(part.starts).argmax())]
    spacing = np.median(KDTree(points).query(points, 2)[0][:, 1])
    return bool(pd.Series(lengths).groupby(part.frame[links.target]).median().max() > _JUMP * spacing)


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
