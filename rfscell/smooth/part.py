"""The posterior of a part of a movie, under the model of the whole."""

import numpy as np
import pandas as pd

from rfscell._ext.kdtree import PointTree
from rfscell.core.blas import one_blas_thread
from rfscell.core.movie import Movie
from rfscell.core.posterior import Links, Posterior
from rfscell.core.types import Integers
from rfscell.model import Model
from rfscell.smooth.beliefs import Beliefs
from rfscell.smooth.context import Context, observe
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.scene import Scene
from rfscell.smooth.smoother import admitting, conclude
from rfscell.smooth.weights import Laws

_PASSES = 2
_JUMP = 0.5  # of the distance between nearest cells


@one_blas_thread()
def smooth_part(
    part: Movie, model: Model, known: Verdicts, verdicts: Verdicts, seed: int
) -> tuple[Posterior, Integers]:
    """As `smooth`, under a model that is `within` it. The context starts from the `known` links."""
    model = admitting(admitting(model, known), verdicts)
    scene = Scene(part, model.motion.jolts and _has_jumps(part, known.pinned))
    beliefs = Beliefs.of(Laws(scene, model, Context.blank(scene)), known)
    for _ in range(_PASSES):
        beliefs = Beliefs.of(Laws(scene, model, observe(beliefs)), verdicts)
    return conclude(beliefs.renewed(beliefs.laws, verdicts).refined(), verdicts, seed)


def _has_jumps(part: Movie, links: Links) -> bool:
    """Whether most cells of some frame jump. Else a search for jolts would only be misled by the rim."""
    lengths = np.linalg.norm(part.points[links.target] - part.points[links.source], axis=1)
    points = part.points[part.in_frame(np.diff(part.starts).argmax())]
    spacing = np.median(PointTree(points).spacings(points))
    return bool(pd.Series(lengths).groupby(part.frame[links.target]).median().max() > _JUMP * spacing)


def within(model: Model, counts: Integers, part: Movie, first: int) -> Model:
    """The model that gives a part the intensities which it has in the whole movie.

    `counts` are the detections in each frame of the whole, in which the part begins with the frame `first`.
    What appears among or beside cells goes with their number, relative to the mean of the frames at hand.
    """
    whole, own = (each[each > 0] for each in (counts, np.diff(part.starts)))
    changes, totals = {}, {}
    for name, section in (("clutter", model.clutter), ("birth", model.birth)):
        shares = np.array([section.among_cells, section.beside_cells])
        scaled = shares * own.mean() / whole.mean()
        total = totals[name] = float(max(1 - shares.sum(), 0) + scaled.sum())
        among, beside = (scaled / total).tolist()
        changes[name] = {"rate": section.rate * total, "among_cells": among, "beside_cells": beside}
    founders = model.birth.initial_count * own[0] / whole[0]
    if counts[:first].any():
        founders = max(own[0] - changes["clutter"]["rate"], own[0] / 10)
    changes["birth"]["initial_count"] = float(founders)
    changes["birth"]["edge_gain"] = 1 + (model.birth.edge_gain - 1) / totals["birth"]
    return model.replace(**changes)
