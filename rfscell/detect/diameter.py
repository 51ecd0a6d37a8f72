"""Estimate the cells' width in transmitted light.

The detector is run with ever larger diameters. A cell's granules and rim come and go with the diameter
sought, while whole cells are found again, in the same place and of the same size. The estimate is taken where
the largest share persists.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rfscell.detect.pixels import sample_frames, weighted_median
from rfscell.detect.transmitted import detect_bodies

_SAMPLED_FRAMES = 3
_SAMPLED_AREA = 1000  # square diameters of each frame
_STEP = 1.5  # between the diameters tried, and between the areas that count as the same
_LEAST_PERSISTENCE = 0.4
_FEW_BODIES = 5  # A few bodies may persist by chance, or be colonies.
_BODY_WIDTH = 0.65  # of a cell's diameter


def typical_diameter(images: Any) -> float | None:
    """In pixels, or None if no size stands out."""
    sample = [np.asarray(images[at]) for at in sample_frames(images, _SAMPLED_FRAMES)]
    side = min(sample[0].shape)
    diameters = np.exp(np.arange(np.log(max(8, side / 80)), np.log(side * 0.75), np.log(_STEP)))
    if len(diameters) < 3:
        return None
    found = [detect_bodies(sample, diameter, _SAMPLED_AREA * diameter**2) for diameter in diameters]
    steps = np.array([_persistence(*pair) for pair in pairwise(found)])
    persistence, counts = (steps[:-1] + steps[1:]) / 2, np.array([len(bodies) for bodies in found[1:-1]])
    best = int(np.argmax(persistence * counts / (counts + _FEW_BODIES)))
    if persistence[best] < _LEAST_PERSISTENCE:
        return None
    return weighted_median(found[best + 1]["width"], _weights(found[best + 1])) / _BODY_WIDTH


def _persistence(finer: pd.DataFrame, coarser: pd.DataFrame) -> float:
    """The share of the bodies that the next diameter finds again."""
    if finer.empty or coarser.empty:
        return 0.0
    before, after = (bodies[["x", "y", "frame"]].to_numpy() * [1, 1, 1e6] for bodies in (finer, coarser))
    distance, nearest = KDTree(after).query(before)
    growth = np.log(coarser["area"].to_numpy()[nearest] / finer["area"])
    is_same = (distance < finer["width"] / 2) & (growth.abs() < np.log(_STEP))
    return float(np.average(is_same, weights=_weights(finer)))


def _weights(bodies: pd.DataFrame) -> pd.Series:
    """Bodies in wide regions count for more, since debris lies alone, in narrow ones."""
    return bodies["area"] * (1 + bodies["region_width"]) ** 2
