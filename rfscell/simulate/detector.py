"""Detections drawn over a truth: misses, noise and clutter."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from rfscell.core.detections import axes_of
from rfscell.core.types import Floats, Integers
from rfscell.model import Model
from rfscell.simulate.looks import CLUTTER, MITOTIC, NORMAL, Looks
from rfscell.simulate.truth import uniform_points


def draw_detections(
    truth: pd.DataFrame, model: Model, looks: Looks, frames: range, rng: Generator
) -> tuple[pd.DataFrame, Integers]:
    """The detections, shuffled within each frame, and the true id behind each (0 for clutter)."""
    seen = truth[rng.random(len(truth)) < model.detection.probability]
    clutter_frames = np.repeat(frames, rng.poisson(model.clutter.rate, len(frames)))
    clutter = len(clutter_frames)
    frame = np.r_[seen["frame"], clutter_frames].astype(np.int64)
    points = np.vstack([_measure(seen, model, rng), uniform_points(model, clutter, rng)])
    kinds = np.r_[np.where(seen["mitotic"], MITOTIC, NORMAL), np.full(clutter, CLUTTER)]
    origin = np.r_[seen["id"], np.zeros(clutter, dtype=np.int64)]
    order = np.lexsort([rng.random(len(frame)), frame])
    positions = dict(zip(axes_of(truth), points[order].T, strict=True))
    return pd.DataFrame({"frame": frame[order], **positions, **looks(kinds[order], rng)}), origin[order]


def _measure(cells: pd.DataFrame, model: Model, rng: Generator) -> Floats:
    axes = axes_of(cells)
    if model.measurement.function is None:
        exact = cells[axes].to_numpy(float)
    else:
        states = cells.reindex(columns=[*axes, *(f"velocity_{axis}" for axis in axes)], fill_value=0)
        exact = model.measurement.function(states.to_numpy(float))
    return rng.normal(exact, model.measurement.sd)
