"""What each detection's features are expected to be in the next frame."""

from typing import TYPE_CHECKING

import numpy as np

from rfscell._ext import records
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats
from rfscell.model import Model
from rfscell.model.appearance import Continuity
from rfscell.smooth.scene import Scene
from rfscell.smooth.student import log_student

if TYPE_CHECKING:
    from rfscell.smooth.graph import Graph

FEATURE_TAIL = 4.0
_FRAME_PRIOR = 30  # links' worth of belief that a frame is like the others
# A feature that is rarer than this counts no more, or odd fragments would be sure of each other.
_LOG_RAREST = 4.5


def kernel_unit(feature: Continuity) -> float:
    """The kernels work in single precision, so they get a feature of unknown size in its own spreads."""
    return 1.0 if feature.logarithmic else feature.sd


def looks(scene: Scene, model: Model, earlier: "Graph | None") -> np.ndarray:
    """Every detection's `Look` for each feature that carries over. One that the table lacks is unknown."""
    table, features = scene.movie.table, model.appearance.continuity
    out = np.empty((len(scene), len(features)), records.LOOK)
    for column, feature in zip(out.T, features, strict=True):
        known = feature.feature in table
        value = feature._values(table) - feature.mean if known else np.full(len(table), np.nan)
        expected = feature.memory * value + feature.growth
        shift, widening = _by_frame(earlier, feature, value, expected) if earlier else (0.0, 1.0)
        unit = kernel_unit(feature)
        column["value"], column["expected"] = value / unit, (expected + shift) / unit
        column["variance"] = widening * (feature.step_sd / unit) ** 2
        log_density = log_student((value / feature.sd) ** 2, FEATURE_TAIL, 1)
        column["rarity"] = feature.sd / unit * np.exp(np.minimum(-log_density, _LOG_RAREST))
    return out


def _by_frame(graph: "Graph", feature: Continuity, value: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """How a frame's changes differ from the usual, in mean and variance, as when the lamp flickers."""
    links, scene = graph.links, graph.scene
    error = value[links.target] - expected[links.source]
    steps = np.flatnonzero((links.gap == 1) & ~links.parts & np.isfinite(error))
    error, frame = error[steps], scene.frame[links.source[steps]]
    square = graph.ways["square"][links.option[steps]].astype(float)
    variance = feature.step_sd**2 * (1 + feature.coupling * square)

    def summed(values: Floats | float) -> Floats:
        return sum_by(frame, links.probability[steps] * values, len(scene.counts))

    count, shift, widening = summed(1.0), np.zeros(len(scene.counts)), np.ones(len(scene.counts))
    for _ in range(3):
        robust = (FEATURE_TAIL + 1) / (
            FEATURE_TAIL + (error - shift[frame]) ** 2 / (variance * widening[frame])
        )
        shift = summed(robust * error) / (summed(robust) + _FRAME_PRIOR / widening)
        square = summed(robust * (error - shift[frame]) ** 2 / variance)
        widening = (square + _FRAME_PRIOR * (square.sum() + 1) / (count.sum() + 1)) / (count + _FRAME_PRIOR)
    return shift[scene.frame], widening[scene.frame] / np.average(widening, weights=count + 1e-9)
