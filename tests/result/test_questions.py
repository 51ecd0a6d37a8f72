"""The review's questions, on samples that are written by hand and against a plain greedy cover."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from rfscell.result import questions, table_to_dataset
from rfscell.result.questions import _greedy_cover

# Detections 0 to 3 are in the first frame, and lead to 4 to 7. Detection 8 is reported as false.
REPORTED = [-1, -1, -1, -1, 0, 1, 2, 3, -2]
SWAP, DIVISION, REAL = {4: 1, 5: 0}, {7: 2}, {8: 3}


def stored(*differences):
    links = pd.DataFrame({"source": range(4), "target": range(4, 8)})
    tables = {
        "detections": pd.DataFrame(
            {"frame": [0] * 4 + [1] * 5, "detection": range(9), "id": [1, 2, 3, 4] * 2 + [0]}
        ).assign(clutter_probability=0.0),
        "tracks": pd.DataFrame({"id": [1, 2, 3, 4] * 2}),
        "review": links.assign(second_target=-1),
        "links": links.assign(probability=[1, 1, 0.99, 1], chosen=True),
    }
    groups = {name: table_to_dataset(table) for name, table in tables.items()}
    if differences:
        samples = [list((dict(enumerate(REPORTED)) | changed).values()) for changed in differences]
        groups["samples"] = xr.Dataset({"predecessor": (("sample", "row"), samples)})
    return xr.DataTree.from_dict(groups)


def test_a_swap_is_one_question_and_comes_before_a_likelier_but_smaller_error():
    asked = questions(stored(*[SWAP] * 4, *[{7: -1}] * 5, {}))
    assert asked["source"].tolist() == [0, 3, 2]
    assert asked["expected_errors"].tolist() == pytest.approx([4 * 0.4, 1 * 0.5, 0.01])
    assert asked["probability"].tolist() == pytest.approx([0.6, 0.5, 0.99])


def test_one_answer_is_credited_with_every_event_that_it_settles():
    # A missed division: its link, the link that stands in its place, and the other link's kind.
    # A missed daughter: her cell, her link, and her sister's link's kind.
    asked = questions(stored(DIVISION, REAL))
    assert asked[["kind", "source", "target", "expected_errors"]].to_numpy().tolist() == [["link", 3, 7, 3.0]]


def test_without_samples_the_links_decide():
    assert questions(stored())["source"].tolist() == [2]


@pytest.mark.parametrize("seed", range(5))
def test_taking_all_leaders_at_once_is_the_greedy_cover(seed):
    random = np.random.default_rng(seed)
    holds, errors = random.random((30, 80)) < 0.05, random.integers(1, 5, 80).astype(float)
    expected, left = np.zeros(30), errors.copy()
    while (gain := holds @ left).any():
        expected[gain.argmax()], left[holds[gain.argmax()]] = gain.max(), 0
    np.testing.assert_array_equal(_greedy_cover(*np.nonzero(holds), errors, 30), expected)
