"""Appearance likelihoods from columns, a function and examples."""

import numpy as np
import pandas as pd
import pytest
from filter_scenes import as_table, complete
from numpy.testing import assert_allclose

import rfscell
from rfscell import InputError, Model

EXAMPLES = {"columns": ["a", "b"], "normal": [[0, 0], [1, 100]], "mitotic": [[9, 900], [10, 800]]}


def likelihoods(table, **appearance):
    return Model(appearance=appearance).appearance.likelihoods(pd.DataFrame(table))


def test_columns_give_ratios_and_rule_nothing_out():
    table = {"likelihood_normal": [2, 0], "likelihood_mitotic": [8, 5], "likelihood_clutter": [4, 5]}
    found = likelihoods(table)
    assert_allclose(found, [[0.25, 1, 0.5], [0, 1, 1]], atol=1e-11)
    assert (found > 0).all()
    assert_allclose(likelihoods({"area": [3.0, 50]}), 1)


def test_a_function_comes_before_the_columns():
    table = {"a": [1.0, 4], "likelihood_normal": [1, 1], "likelihood_mitotic": [9, 9]}
    found = likelihoods(table, function=lambda rows: [[2, a, 1] for a in rows["a"]])
    assert_allclose(found, [[1, 0.5, 0.5], [0.5, 1, 0.25]])


@pytest.mark.parametrize("answer", [[[1, 1]], [[1, -1, 1]], [[0, 0, 0]], [[1, np.nan, 1]]])
def test_a_faulty_function_is_refused(answer):
    with pytest.raises(InputError, match="three finite likelihoods"):
        likelihoods({"a": [1]}, function=lambda rows: answer)


def test_a_likelihood_falls_with_the_distance_to_its_examples_in_any_unit():
    table = pd.DataFrame({"a": np.linspace(1, 9, 9), "b": np.linspace(100, 900, 9)})
    normal, mitotic, clutter = likelihoods(table, examples=EXAMPLES).T
    assert (np.diff(mitotic / normal) > 0).all()
    assert normal[0] > clutter[0] > mitotic[0]
    rescaled = EXAMPLES | {
        kind: (np.array(EXAMPLES[kind]) * [1, 1e-3]).tolist() for kind in ("normal", "mitotic")
    }
    assert_allclose(likelihoods(table * [1, 1e-3], examples=rescaled)[:, 1], mitotic)


def test_examples_say_nothing_of_a_blank_and_need_their_columns():
    assert_allclose(likelihoods({"a": [np.nan], "b": [3]}, examples=EXAMPLES), 1)
    with pytest.raises(InputError, match="column 'b'"):
        likelihoods({"a": [1]}, examples=EXAMPLES)


@pytest.mark.parametrize("source", ["columns", "function", "examples"])
def test_looks_reach_the_tracks(source):
    table = as_table([[(50, 50)]] * 3).assign(a=[0, 0, 9.5], b=[0, 0, 850])
    odds = np.where(table["a"] > 5, 1000, 0.001)
    appearance = {
        "function": {"function": lambda rows: np.column_stack([np.ones(3), odds, np.ones(3)])},
        "examples": {"examples": EXAMPLES},
    }.get(source, {})
    if source == "columns":
        table = table.assign(likelihood_normal=1.0, likelihood_mitotic=odds)
    tracks = rfscell.track(table, model=complete(appearance=appearance), smooth=False).tracks
    assert (tracks["mitotic_probability"] > 0.5).tolist() == [False, False, True]
