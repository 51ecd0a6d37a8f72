"""Passes over a movie, each in the context that the one before it found."""

from typing import Any

import numpy as np

from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.smooth.context import Context, observe
from rfscell.smooth.graph import Graph
from rfscell.smooth.laws import SOURCE_CLUES, TARGET_CLUES, log_spread, step_unit
from rfscell.smooth.scene import Scene


class Passes:
    """The latest graph, and the context that its beliefs give."""

    def __init__(self, scene: Scene, model: Model, rules: dict[str, Any]) -> None:
        self.scene, self._rules = scene, rules
        self.context = Context.blank(scene, model)
        self.graph = Graph(scene, model, self.context, rules, None)

    def look_around(self, model: Model) -> None:
        """Bring the context up to date with the graph."""
        self.context = observe(self.scene, model, self.graph)

    def relink(self, model: Model, widening: float = 1.0) -> float:
        """Build the next graph; return the share of detections whose predecessor has changed."""
        before, legacy = self._predecessors(), self.graph.legacy(model)
        del self.graph
        self.graph = Graph(self.scene, model, self.context, self._rules, legacy, widening)
        return float(np.mean(before != self._predecessors()))

    def _predecessors(self) -> Integers:
        links, predecessors = self.graph.links, np.full(len(self.scene), -1)
        sure = links.probability > 0.5
        predecessors[links.target[sure]] = links.source[sure]
        return predecessors

    def moves(self, source: Integers, target: Integers) -> Floats:
        """The steps between detections, less the field's drift."""
        points, drift, frame = self.scene.points, self.context.drift, self.scene.frame
        return points[target] - points[source] - drift[frame[target]] + drift[frame[source]]

    def predictors(self, model: Model, source: Integers, target: Integers) -> Floats:
        """The clues to steps of one frame, (3, n, d), in the order of `Prediction`."""
        context, (ahead, behind) = self.context, self.context.trust(model)
        own = (
            context.last_step[source] * ahead[target, None],
            context.next_step[target] * behind[source, None],
        )
        return np.stack([context.around[source], *own])

    def variances(self, model: Model, source: Integers, target: Integers | None) -> Floats:
        """The variance of such steps along each axis; for a mother, without a target."""
        log = np.asarray(log_spread(model, self.context, SOURCE_CLUES))[source]
        if target is not None:
            log = log + np.asarray(log_spread(model, self.context, TARGET_CLUES))[target]
        return np.exp(log)[:, None] * step_unit(model, self.context, self.scene.dimension) ** 2

    def misfit(self, model: Model) -> float:
        """How many times wider than the model's the believed steps are, and at least 1."""
        links = self.graph.links
        steps = np.flatnonzero((links.gap == 1) & ~links.parts)
        steps = steps[:: 1 + len(steps) // 5000]
        source, target, weight = links.source[steps], links.target[steps], links.probability[steps]
        expected = np.tensordot(
            [value for _, value in model.links.prediction], self.predictors(model, source, target), 1
        )
        square = ((self.moves(source, target) - expected) ** 2 / self.variances(model, source, target)).mean(
            axis=1
        )
        tail, d, widening = model.links.tail, self.scene.dimension, 1.0
        for _ in range(4):
            widening = (20 + weight @ (square * (tail + d) / (tail + d * square / widening))) / (
                20 + weight.sum()
            )
        return max(float(widening), 1.0)
