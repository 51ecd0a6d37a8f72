"""Two kinds of doubt about a link that the graph of detections cannot express."""

from typing import Any

import numpy as np

from rfscell._ext.surroundings import frame_neighbours
from rfscell.core.posterior import Links, Steps
from rfscell.core.types import Integers
from rfscell.model import Model
from rfscell.smooth.scene import Scene, contact
from rfscell.smooth.student import log_student

_SHARED_DOUBT = 0.25
_MISLEADING_CLUES = 0.02
_LEAST_DOUBT = 1e-5


def doubt_shared(links: Links, scene: Scene, model: Model, steps: Steps) -> Links:
    """Lower the links of detections in which a second cell hides: each stands for either cell."""
    if not model.detection.merges:
        return links
    starts = np.searchsorted(steps.frame, np.arange(len(scene.starts))).astype(np.longlong)
    nearest, distance = frame_neighbours(np.ascontiguousarray(steps.state[:, : scene.dimension]), starts, 3)
    to_hidden = np.where(steps.detection[nearest] < 0, distance, np.inf).min(axis=1)
    shared = np.zeros(len(scene) + 1)
    shared[steps.detection] = contact(to_hidden, model.detection.merge_distance)
    doubt = _SHARED_DOUBT * np.maximum(shared[links.source], shared[links.target])
    return links._replace(probability=links.probability * (1 - doubt))


def doubt_swaps(links: Links, scene: Scene, model: Model, rules: dict[str, Any]) -> Links:
    """Let mutual nearest neighbours swap their pasts now and then, as far as distances alone allow.

    Velocity and flow are read off the believed links, so a wrong crossing can vouch for itself.
    """
    sure = np.flatnonzero(
        (links.probability > 0.5) & (scene.frame[links.target] == scene.frame[links.source] + 1)
    )
    into, nearest = np.full(len(scene), -1), scene.neighbours[:, 0]
    into[links.target[sure]] = sure
    one = np.flatnonzero((nearest[nearest] == np.arange(len(scene))) & (nearest > np.arange(len(scene))))
    pairs = np.array([into[one], into[nearest[one]]])
    pairs = pairs[:, (pairs >= 0).all(axis=0)]
    pairs = pairs[:, links.source[pairs[0]] != links.source[pairs[1]]]
    source, target, d = links.source[pairs], links.target[pairs], scene.dimension
    fit = [
        log_student(
            (((scene.points[ends] - scene.points[source]) / model.step_sd(d)) ** 2).sum(axis=2), 8, d
        ).sum(axis=0)
        for ends in (target, target[::-1])
    ]
    doubt = _MISLEADING_CLUES * np.exp(fit[1] - np.logaddexp(*fit)) * links.probability[pairs].min(axis=0)
    kept = (doubt > _LEAST_DOUBT) & _allowed(source, target[::-1], rules).all(axis=0)
    probability = links.probability.copy()
    probability[pairs[:, kept]] -= doubt[kept]
    return Links.summed(
        np.r_[links.source, source[:, kept].ravel()],
        np.r_[links.target, target[::-1, kept].ravel()],
        np.r_[probability, np.tile(doubt[kept], 2)],
    )


def _allowed(source: Integers, target: Integers, rules: dict[str, Any]) -> Integers:
    length = np.linalg.norm(rules["points"][target] - rules["points"][source], axis=-1)
    forbidden = np.isin(source.astype(np.longlong) << 32 | target, rules["forbidden"])
    return (rules["pinned_source"][target] < 0) & ~forbidden & (length <= rules["largest_step"])
