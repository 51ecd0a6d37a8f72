"""Whether links are right as often as their probabilities claim."""

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Floats
from rfscell.metrics.comparison import Comparison

_BINS = 10
_FEWEST_WRONG_LINKS = 50  # with fewer, the skill is mostly noise


def score_probabilities(comparison: Comparison, tracks: pd.DataFrame) -> dict[str, float]:
    """The calibration of the links between detections in neighbouring rows, if the table rates them."""
    if "link_probability" not in tracks or "detected" not in tracks:
        return {}
    found, near = comparison.found, comparison.near
    detected = tracks["detected"].isin([True]).to_numpy()[found.row]
    rated = (found.previous >= 0) & detected & detected[found.previous]
    if not rated.any():
        return {}
    rows = found.row[rated]
    claimed = pd.to_numeric(tracks["link_probability"], errors="coerce").to_numpy(float, na_value=np.nan)[
        rows
    ]
    if len(bad := rows[~((claimed >= 0) & (claimed <= 1))]):
        raise InputError(
            f"in the tracks, data row {bad.min()} links two detections but has no link_probability from "
            "0 to 1; fill it in or drop the column"
        )
    # Filled-in positions are left out, so that none takes a detection's true cell.
    partner = comparison.partners(comparison.match(near.take(detected[near.found])))
    return _calibration(claimed, comparison.follows_truly(partner)[rated])


def _calibration(claimed: Floats, right: Booleans) -> dict[str, float]:
    excess = claimed - right
    bins = np.minimum(claimed * _BINS, _BINS - 1).astype(int)
    scores = {"link_ece": float(np.abs(np.bincount(bins, excess)).sum() / len(right))}
    if right.any() and np.count_nonzero(~right) >= _FEWEST_WRONG_LINKS:
        scores["link_skill"] = float(1 - np.mean(excess**2) / np.var(right))
    return scores
