"""TRA: the edits that turn the found graph into the true one (Matula et al. 2015)."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from rfscell.core.errors import InputError
from rfscell.metrics.comparison import Comparison
from rfscell.metrics.forest import Forest, read_forests
from rfscell.metrics.matching import Pairs, shared_frames

_MOST_UNGATED_PAIRS_IN_A_FRAME = 4_000_000
_MOST_UNGATED_PAIRS = 200_000_000


class Errors(NamedTuple):
    """A number for each kind of error. A link of the wrong kind is a division in one graph only."""

    missed_cells: float
    false_cells: float
    missed_links: float
    false_links: float
    wrong_kind: float


WEIGHTS = {"equal": Errors(1, 1, 1, 1, 1), "ctc": Errors(10, 1, 1.5, 1, 1), "paper": Errors(1, 1, 1, 1, 2)}


def tra(
    tracks: pd.DataFrame,
    truth: pd.DataFrame,
    radius: float,
    *,
    kind: Literal["equal", "ctc", "paper"] = "equal",
) -> float:
    """1 for a perfect result, 0 where mending it costs as much as starting from nothing.

    `equal` weighs all errors alike and `ctc` as the Cell Tracking Challenge does. `paper` follows Nguyen
    et al. 2021: cells are assigned before the radius applies, and a link of the wrong kind counts twice.
    """
    if kind not in WEIGHTS:
        raise InputError(f"there is no TRA of kind '{kind}'; choose from {', '.join(WEIGHTS)}")
    comparison = Comparison(*read_forests(tracks, truth), radius)
    matches = ungated_matches(comparison) if kind == "paper" else comparison.matches
    if matches is None:
        raise InputError("the paper's TRA compares all cells with all, and these are too many; use 'equal'")
    return accuracy(count_errors(comparison, matches), WEIGHTS[kind], comparison.true)


def count_errors(comparison: Comparison, matches: Pairs) -> Errors:
    """A link at a false cell goes with that cell, at no further cost."""
    found, true = comparison.found, comparison.true
    partner = comparison.partners(matches)
    sources = found.previous[comparison.follows_truly(partner)]
    return Errors(
        missed_cells=len(true) - len(matches.true),
        false_cells=len(found) - len(matches.found),
        missed_links=true.link_count - len(sources),
        false_links=int(comparison.joins_matched_cells(partner).sum()) - len(sources),
        wrong_kind=int(np.sum((found.successors[sources] > 1) != (true.successors[partner[sources]] > 1))),
    )


def accuracy(errors: Errors, weights: Errors, true: Forest) -> float:
    cost = float(np.dot(errors, weights))
    from_nothing = weights.missed_cells * len(true) + weights.missed_links * true.link_count
    return max(0.0, 1 - cost / from_nothing) if from_nothing else float(cost == 0)


def ungated_matches(comparison: Comparison) -> Pairs | None:
    """The near pairs of each frame's least-distance assignment; None if that is too large to solve."""
    frames = list(shared_frames(comparison.found.frame, comparison.true.frame))
    sizes = [len(found) * len(true) for found, true in frames]
    if max(sizes, default=0) > _MOST_UNGATED_PAIRS_IN_A_FRAME or sum(sizes) > _MOST_UNGATED_PAIRS:
        return None
    parts = []
    for found, true in frames:
        distances = cdist(comparison.true.points[true], comparison.found.points[found])
        rows, columns = linear_sum_assignment(distances)
        parts.append(Pairs(found[columns], true[rows], distances[rows, columns]))
    assigned = Pairs.join(parts)
    return assigned.take(assigned.distance < comparison.radius)
