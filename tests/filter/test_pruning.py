"""What the filter keeps when it cannot keep everything."""

import numpy as np
import pytest
from filter_scenes import complete, exhaustive, run, summary

MODEL = complete(
    field={"upper": (100, 80)},
    motion={"constant_velocity_weight": 0, "diffusion_sd": 4},
    fate={"normal": (0.05, 0.95, 0), "becomes_mitotic": 0, "stays_mitotic": 0, "born_mitotic": 0},
    detection={"probability": 0.8},
    clutter={"rate": 2},
    birth={"rate": 0, "initial_count": 30, "position_sd": 1},
)


@pytest.mark.parametrize(("budget", "kept"), [({"components": 5}, 5), ({"prune": 0.02}, 2)])
def test_rivals_keep_their_heaviest_joint_hypotheses(budget, kept):
    frames = [[(50, 38), (50, 42)], [(48, 40.2), (53, 39.9)]]
    every, found = (summary(run(MODEL, exhaustive(**own), frames))[0] for own in ({}, budget))
    assert set(found) == set(sorted(every, key=every.get)[-kept:])


def test_the_past_is_settled_by_the_heaviest_hypothesis():
    left, right = [(40, 40)], [(60.5, 40), (60.5, 41), (60.5, 39)]
    frames = [[(50, 40)], [(45, 40), (55, 40)], left + right]
    every = summary(run(MODEL, exhaustive(), frames))[0]
    heaviest, _ = max(every, key=every.get)
    assert {event[1:] for event in heaviest} == {(0, 0), (1, 0), (2, 0)}
    settled = run(MODEL, exhaustive(lag=1), frames).log["steps"]
    np.testing.assert_array_equal(settled["detection"], [0, 1])


def test_a_detection_that_two_factors_claim_is_settled_on_one():
    # Each cell is a factor of its own, and goes on to a detection that is far likelier by way of the middle.
    frames = [[(44, 40), (56, 40)], [(50, 40)], [(50, 34), (50, 46)], [(50, 30), (50, 50)]]
    settled = run(MODEL, exhaustive(lag=1, group=1), frames).log["steps"]
    assert sorted(settled["detection"][settled["frame"] == 1]) == [-1, 2]
