"""Every score at once."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rfscell.metrics.calibration import score_probabilities
from rfscell.metrics.comparison import Comparison, f1
from rfscell.metrics.divisions import score_divisions, surplus_divisions
from rfscell.metrics.forest import Forest, read_forests
from rfscell.metrics.graph_errors import WEIGHTS, accuracy, count_errors, ungated_matches
from rfscell.metrics.matching import groups
from rfscell.metrics.set_distances import ospa_by_frame, whole_ospa2

_FRAMES_FOR_RADIUS = 20


def evaluate(tracks: pd.DataFrame, truth: pd.DataFrame, radius: float | None = None) -> dict[str, float]:
    """All scores by name, as docs/evaluation.md lists them.

    Args:
        tracks: The result to judge.
        truth: The right answer.
        radius: How near a cell must be to a true one, and the cut-off of OSPA. By default half the
            usual distance between neighbouring true cells. It is returned under `radius`.

    `tra_paper` is left out of very large movies, `link_ece` where the tracks have no link
    probabilities, and `link_skill` also where fewer than 50 links are wrong.
    """
    found, true = _in_single_steps(*read_forests(tracks, truth))
    comparison = Comparison(found, true, _default_radius(true) if radius is None else radius)
    errors = count_errors(comparison, comparison.matches)
    scores = {
        "radius": float(comparison.radius),
        "tra": accuracy(errors, WEIGHTS["equal"], true),
        "tra_ctc": accuracy(errors, WEIGHTS["ctc"], true),
    }
    if (ungated := ungated_matches(comparison)) is not None:
        scores["tra_paper"] = accuracy(count_errors(comparison, ungated), WEIGHTS["paper"], true)
    return scores | {
        "link_f1": f1(true.link_count - int(errors.missed_links), found.link_count, true.link_count),
        "division_f1": score_divisions(comparison),
        "mitotic_count_error": _mean(surplus_divisions(found, true).abs()),
        "ospa": _mean(ospa_by_frame(comparison)),
        "ospa2": whole_ospa2(comparison),
        "tracks": found.track_count,
        "true_tracks": true.track_count,
        "divisions": len(found.mothers),
        "true_divisions": len(true.mothers),
        **errors._asdict(),
        **score_probabilities(comparison, tracks),
    }


def _in_single_steps(found: Forest, true: Forest) -> tuple[Forest, Forest]:
    """Frames 0, 5, 10 as 0, 1, 2, since the numbers between them are no frames."""
    step = max(1, int(np.gcd.reduce(np.diff(np.union1d(found.frame, true.frame)))))
    return replace(found, frame=found.frame // step), replace(true, frame=true.frame // step)


def _mean(by_frame: pd.Series) -> float:
    return float(by_frame.mean()) if len(by_frame) else 0.0


def _default_radius(true: Forest) -> float:
    """Half the median distance to the nearest neighbour; for a cell on its own, its median step."""
    crowds = [true.points[cells] for cells in groups(true.frame).values() if len(cells) > 1]
    sample = crowds[:: max(len(crowds) // _FRAMES_FOR_RADIUS, 1)]
    gaps = np.concatenate([[], *(KDTree(points).query(points, k=2)[0][:, 1] for points in sample)])
    steps = np.linalg.norm(true.points - true.points[true.previous], axis=1)[true.previous >= 0]
    for lengths in (gaps / 2, steps):
        if lengths.any():
            return float(f"{np.median(lengths[lengths > 0]):.2g}")
    return 1.0
