"""How many divisions were found, and how many of them are right."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from rfscell.core.types import Booleans, Floats
from rfscell.metrics.comparison import Comparison, f1
from rfscell.metrics.forest import Forest, count_by_frame, frame_range, read_forests
from rfscell.metrics.matching import best_matching, groups, near_pairs


def division_f1(tracks: pd.DataFrame, truth: pd.DataFrame, radius: float) -> float:
    """A division is right within a frame of a true one, its mother and both daughters within the radius."""
    return score_divisions(Comparison(*read_forests(tracks, truth), radius))


def mitotic_count_error(tracks: pd.DataFrame, truth: pd.DataFrame) -> pd.Series:
    """Found less true divisions in each frame. A division belongs to the frame after its mother's last."""
    return surplus_divisions(*read_forests(tracks, truth))


def surplus_divisions(found: Forest, true: Forest) -> pd.Series:
    frames = frame_range(found, true)
    counts = [count_by_frame(forest.frame[forest.mothers] + 1, frames) for forest in (found, true)]
    return pd.Series(counts[0] - counts[1], frames, dtype=int, name="mitotic_count_error")


def score_divisions(comparison: Comparison) -> float:
    found, true, radius = _Divisions(comparison.found), _Divisions(comparison.true), comparison.radius
    agreeing = [
        (i, j)
        for lead in (-1, 0, 1)
        for i, j, _ in zip(
            *near_pairs(found.frame + lead, found.points, true.frame, true.points, radius), strict=True
        )
        # The earlier pair of daughters is looked at a frame on, when the later pair exists too.
        if _two_pair_up(cdist(found.daughters(i, lead > 0), true.daughters(j, lead < 0)) < radius)
    ]
    rows, columns = np.array(agreeing, dtype=int).reshape(-1, 2).T
    return f1(len(best_matching(rows, columns, np.ones(len(rows)))), len(found.frame), len(true.frame))


def _two_pair_up(near: Booleans) -> bool:
    """Two disjoint pairs exist unless all near pairs share one row or one column."""
    return bool(near.any(axis=0).sum() > 1 and near.any(axis=1).sum() > 1)


class _Divisions:
    """A forest's divisions, with the frame and the place of each mother's last sighting."""

    def __init__(self, forest: Forest) -> None:
        mothers = forest.mothers
        self.frame, self.points = forest.frame[mothers], forest.points[mothers]
        first = np.flatnonzero(np.isin(forest.previous, mothers))
        second = np.minimum(first + 1, np.searchsorted(forest.track, forest.track[first], side="right") - 1)
        self._sisters = list(groups(forest.previous[first]).values())
        self._places = forest.points[first], forest.points[second]

    def daughters(self, division: int, a_frame_on: bool) -> Floats:
        return self._places[a_frame_on][self._sisters[division]]
