"""How each track ends, and how sure that is."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rfscell.core.detections import axes_of
from rfscell.core.types import Floats

FATES = ("divides", "dies", "leaves", "lost", "outlasts the movie")
FATE_COLUMNS = ("frame", "id", "x", "y", "z", "death_probability", "exit_probability")


def death_shares(detections: pd.DataFrame) -> Floats:
    """For each detection: if its cell is never seen again, the probability that it died rather than left."""
    if "death_probability" not in detections:
        return _death_shares_by_place(detections)
    death, leaving = (detections[name].to_numpy(float) for name in FATE_COLUMNS[-2:])
    return np.divide(death, death + leaving, out=np.ones(len(death)), where=death + leaving > 0)


def _death_shares_by_place(detections: pd.DataFrame) -> Floats:
    """Without the smoother's word: the chance of any end, against that of two steps over the nearest edge."""
    cells, axes = detections[detections["id"] > 0], axes_of(detections)
    moves = cells.groupby("id")[["frame", *axes]].diff().query("frame == 1")
    leaving = np.zeros(len(detections))
    for axis in axes:
        if (reach := np.sqrt(2 * (moves[axis] ** 2).mean())) > 0:
            place = detections[axis].to_numpy(float)
            leaving = np.maximum(leaving, ndtr(-np.minimum(place - place.min(), place.max() - place) / reach))
    ends = cells.groupby("id")["frame"].max() < detections["frame"].max()
    ending = (ends.sum() + 1) / (len(cells) + 1)
    return ending / (ending + leaving)


def fate_probabilities(
    lineage: pd.DataFrame, unseen: Floats, death_share: Floats, frames_left: Floats, missed: float
) -> Floats:
    """A row for each track and a column for each of `FATES`. Only a reported division counts as one.

    Args:
        lineage: The tracks.
        unseen: The probability that the cell of a track's last detection is never detected again.
        death_share: That of `death_shares` for this detection.
        frames_left: The frames after it.
        missed: The share of frames in which cells are missed.
    """
    divides = lineage["divides"].to_numpy(bool)
    lives = lineage["last_frame"] - lineage["first_frame"] + 1
    ending = ((~divides & (frames_left > 0)).sum() + 1) / (lives.sum() + 1)
    # Near the movie's end, a cell that is not seen again may just have been missed until then.
    hidden = missed**frames_left
    outlasts = hidden / (hidden + ending * (1 - hidden) / (1 - missed) + np.finfo(float).tiny)
    gone = unseen * (1 - outlasts)
    ends = np.column_stack([gone * death_share, gone * (1 - death_share), 1 - unseen, unseen * outlasts])
    division = np.where(divides, lineage["division_probability"].to_numpy(float), 0)
    return np.column_stack([division, ends * ~divides[:, None]])
