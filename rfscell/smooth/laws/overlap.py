"""The law of masks in successive frames: one cell's overlap more than their centres and sizes foretell."""

from typing import TYPE_CHECKING

import numpy as np

from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats
from rfscell.smooth.events import ONE, Edges, Event
from rfscell.smooth.scene import Scene, squares

if TYPE_CHECKING:
    from rfscell.smooth.beliefs import Beliefs

USUAL_WEIGHT, _HIGHEST_WEIGHT = 3.0, 8.0
_LENS = 1.3  # the overlap of two balls is about this power of how deep they reach into each other


def excess_overlap(scene: Scene, edges: Edges) -> Floats:
    """The share of the smaller mask that both cover, less that of two balls in their places."""
    one, other, points = scene.radius.take(edges.source), scene.radius.take(edges.target), scene.movie.points
    distance = np.sqrt(squares(points.take(edges.source, axis=0) - points.take(edges.target, axis=0)))
    depth = np.clip((one + other - distance) / (2 * np.minimum(one, other) + 1e-300), 0, 1)
    return (edges.gap == 1) * (scene.shared_pixels(edges.source, edges.target) - depth**_LENS)


def fit_overlap(beliefs: "Beliefs") -> float:
    """A Newton step for the weight, as a conditional logit of each cell's link among its rivals."""
    laws, graph = beliefs.laws, beliefs.graph
    rows = np.flatnonzero((graph.events.event == Event.LINK) & (graph.events.kind == ONE))
    edges, taken = graph.edges.take(graph.events.first[rows]), beliefs.of_ways[graph.hub_ways[rows]]
    excess, weight = excess_overlap(laws.scene, edges), graph.events.weight[rows]

    def total(values: Floats) -> Floats:
        return sum_by(edges.source, values, len(laws.scene))[edges.source]

    share = weight / total(weight)
    excess -= total(share * excess)
    now, information = laws.model.links.overlap, (total(taken) * share) @ excess**2 + 1
    return float(np.clip(now + (taken @ excess + USUAL_WEIGHT - now) / information, 0, _HIGHEST_WEIGHT))
