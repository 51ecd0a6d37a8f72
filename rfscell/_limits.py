"""The user's limits, applied to the filter's forest. The smoother never breaks them."""

from dataclasses import replace

import numpy as np

from rfscell._movie import Movie
from rfscell._posterior import Steps, follow
from rfscell.model import Model


def within_limits(steps: Steps, movie: Movie, model: Model) -> Steps:
    """Cut every link that is too long in space or time, and drop the missed steps that only it explained."""
    limits, detected = model.limits, steps.detection >= 0
    if limits.largest_step is None and limits.longest_gap is None:
        return steps
    longest = np.inf if limits.longest_gap is None else limits.longest_gap
    anchor = follow(steps.previous, detected | (steps.previous < 0))
    source = np.where(steps.previous >= 0, anchor[steps.previous], np.arange(len(anchor)))
    span, points = steps.frame - steps.frame[source], movie.steadied(model.motion.jolts)[steps.detection]
    far = np.linalg.norm(points - points[source], axis=1) > np.maximum(span, 1) * (
        limits.largest_step or np.inf
    )
    cut = detected & detected[source] & (far | (span > longest + 1))
    previous, kept = np.where(cut, -1, steps.previous), detected.copy()
    rows = np.flatnonzero(detected | ((steps.frame == movie.frames - 1) & (span <= longest)))
    while len(rows):
        kept[rows] = True
        rows = previous[rows][previous[rows] >= 0]
        rows = rows[~kept[rows]]
    return replace(steps, previous=previous).take(np.flatnonzero(kept))
