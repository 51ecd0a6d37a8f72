"""Link detections with btrack. This runs in btrack's own environment, where rfscell is not installed.

    python _btrack.py DETECTIONS.npy PREVIOUS.npy STEP SPLIT

It reads rows of frame, x, y and z, and writes the row that each follows, if the optimiser finds an optimum.
"""

import sys

import btrack
import numpy as np
from btrack.config import TrackerConfig
from btrack.constants import BayesianUpdates
from btrack.models import HypothesisModel, MotionModel

STEP = 20  # btrack's settings are in pixels, so every movie is scaled to have this longest step
OPTIMISER_MILLISECONDS = 60_000


def each_axis(matrix: list[list[float]]) -> np.ndarray:
    return np.kron(matrix, np.eye(3))


def configure(points: np.ndarray, split: float) -> TrackerConfig:
    """The values of btrack's example for cells, but for the distances and a shorter memory."""
    motion = MotionModel(
        measurements=3,
        states=6,
        A=each_axis([[1, 1], [0, 1]]),
        H=each_axis([[1, 0]]),
        P=each_axis([[15, 0], [0, 150]]),
        G=np.repeat([[7.5, 15]], 3, axis=1),
        R=each_axis([[5]]),
        accuracy=7.5,
        prob_not_assign=0.001,
        max_lost=3,
    )
    hypotheses = HypothesisModel(
        hypotheses=["P_FP", "P_init", "P_term", "P_link", "P_branch", "P_dead"],
        lambda_time=5,
        lambda_dist=3,
        lambda_link=10,
        lambda_branch=50,
        eta=1e-10,
        theta_dist=20,
        theta_time=5,
        dist_thresh=split,
        time_thresh=2,
        apop_thresh=5,
        segmentation_miss_rate=0.1,
        apoptosis_rate=0.001,
        relax=True,
    )
    return TrackerConfig(
        motion_model=motion,
        hypothesis_model=hypotheses,
        update_method=BayesianUpdates.APPROXIMATE,
        max_search_radius=STEP,
        volume=[(0, extent) if extent else (-1e5, 1e5) for extent in points.max(axis=0)],
        optimizer_options={"tm_lim": OPTIMISER_MILLISECONDS},
    )


def main(source: str, answer: str, step: str, split: str) -> None:
    cells, scale = np.load(source), STEP / float(step)
    cells -= cells.min(axis=0)
    cells[:, 1:] *= scale
    with btrack.BayesianTracker(verbose=False) as tracker:
        tracker.configure(configure(cells[:, 1:], float(split) * scale))
        tracker.append(dict(zip("txyz", cells.T, strict=True)))
        tracker.track()
        if not tracker.optimise():
            return
        tracks = tracker.tracks
    rows = {track.ID: [row for row in track.refs if row >= 0] for track in tracks}
    previous = np.full(len(cells), -1)
    for track in tracks:
        mother = rows.get(track.parent) if track.parent != track.ID else None
        previous[rows[track.ID]] = [mother[-1] if mother else -1, *rows[track.ID][:-1]]
    np.save(answer, previous)


if __name__ == "__main__":
    main(*sys.argv[1:])
