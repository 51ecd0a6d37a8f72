"""How each track ends, and how sure that is."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rfscell.core.detections import axes_of
from rfscell.core.types import Floats, Integers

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


def outlasting(frames_left: Integers, missed: float, ending: float) -> Floats:
    """The probability that a cell which is not seen again was only missed until the movie's end.

    `missed` and `ending` are the shares of frames in which a cell is missed, and in which a track ends.
    """
    hidden = missed**frames_left
    return hidden / (hidden + ending * (1 - hidden) / (1 - missed))


def fate_probabilities(
    lineage: pd.DataFrame, unseen: Floats, death_share: Floats, outlasts: Floats
) -> Floats:
    """A row for each track and a column for each of `FATES`. Only a reported division counts as one.

    `unseen` is the probability that a track's cell is never detected again; the others are given that.
    """
    divides, gone = lineage["divides"].to_numpy(bool), unseen * (1 - outlasts)
    ends = np.column_stack([gone * death_share, gone * (1 - death_share), 1 - unseen, unseen * outlasts])
    division = np.where(divides, lineage["division_probability"].to_numpy(float), 0)
    return np.column_stack([division, ends * ~divides[:, None]])
