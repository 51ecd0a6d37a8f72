"""Random verdicts leave a whole result, and a later verdict overrules what it contradicts."""

import numpy as np
import pytest
from corrected import assert_consistent, table

import rfscell
from rfscell.correct.verdicts import overruled, verdicts_in
from rfscell.simulate import grow_culture, segment


def random_verdict(result, random, action):
    """On a doubtful link, or on any two detections a few frames apart."""
    source, target = result.review.iloc[random.integers(20)][["source", "target"]]
    if action == "draw":
        frame = result.detections.set_index("detection")["frame"]
        return source, random.choice(frame.index[(frame - frame[source]).between(1, 3)]), "pin"
    return source, target if action in ("pin", "forbid") else -1, action


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_faulty_movie_stays_consistent(dimension):
    side = {2: 130, 3: 60}[dimension]
    truth = grow_culture(cells=16, frames=24, side=side, cycle=20, dimension=dimension, gap=0)
    faults = {"missed": 0.05, "false": 0.05, "merged": 0.4, "merged_sisters": 0.7, "split": 0.03}
    result, random = rfscell.track(segment(truth, **faults).detections), np.random.default_rng(0)
    for action in ("pin", "forbid", "draw", "false", "two"):
        before, result = result, result.correct(table(random_verdict(result, random, action)))
        assert_consistent(result)
        moved = result.changes[["source", "target"]].to_numpy().ravel()
        tracks = before.tracks
        touched = tracks["family"][
            tracks[["detection", "shared_detection"]].isin(moved[moved >= 0]).any(axis=1)
        ]
        others = tracks[~tracks["family"].isin(touched) & tracks["detected"]]
        assert (
            result.detections.set_index("detection")["id"][others["detection"]].tolist()
            == others["id"].tolist()
        )


@pytest.mark.parametrize(
    ("earlier", "new", "lost"),
    [
        ([(0, 5, "pin"), (1, 6, "pin")], [(0, 5, "forbid")], [0]),
        ([(0, 5, "pin")], [(0, 5, "pin")], []),
        ([(0, 5, "pin")], [(1, 5, "pin")], [0]),
        ([(0, 5, "pin"), (5, -1, "two")], [(1, 5, "pin")], []),
        ([(0, 5, "pin"), (0, 6, "pin")], [(0, 7, "pin")], [0]),
        ([(0, 5, "pin"), (5, 9, "pin"), (1, 5, "forbid"), (5, -1, "two")], [(5, -1, "false")], [0, 1, 3]),
        ([(5, -1, "false"), (0, -1, "false")], [(0, 5, "pin")], [0, 1]),
    ],
)
def test_what_a_new_verdict_overrules(earlier, new, lost):
    assert overruled(verdicts_in(earlier), verdicts_in(new)) == [earlier[place] for place in lost]
