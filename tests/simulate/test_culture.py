"""Each kind of cell shows in the truth, by measures taken from the table alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from rfscell import InputError
from rfscell.simulate import grow_culture, move_field

SPARSE = {"cells": 300, "frames": 20, "side": 1e5, "cycle": 15, "death": 0}


def radius(cells):
    return np.sqrt(cells["area"] / np.pi)


def births(truth):
    """The first rows of the smaller and of the larger daughters, and their mothers' last, by mother."""
    daughters = truth[truth["parent"] > 0].drop_duplicates("id").sort_values("area").groupby("parent")
    small, large = daughters.first(), daughters.last()
    return small, large, truth.groupby("id").last().loc[small.index]


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_culture_is_a_forest_inside_its_walls(dimension):
    options = {"side": 90, "step": 60, "cycle": 8, "death": 0.05, "arrivals": 0.03, "cling": 3, "bud": 0.3}
    truth = grow_culture(cells=8, frames=20, dimension=dimension, **options)
    assert truth[list("xyz"[:dimension])].stack().between(0, 90).all()
    spans = truth.groupby("id").agg(
        first=("frame", "min"), last=("frame", "max"), rows=("frame", "size"), parent=("parent", "first")
    )
    assert (spans["last"] - spans["first"] + 1 == spans["rows"]).all()
    daughters = spans[spans["parent"] > 0]
    assert (daughters["parent"].map(spans["last"]) + 1 == daughters["first"]).all()
    assert set(daughters["parent"].value_counts()) == {2}
    pd.testing.assert_frame_equal(truth, grow_culture(cells=8, frames=20, dimension=dimension, **options))


def test_a_culture_may_die_out():
    assert grow_culture(cells=3, death=1)["frame"].tolist() == [0, 0, 0]


def test_still_slow_and_fast_cells_share_a_field():
    truth = grow_culture(**SPARSE | {"cycle": 1e6}, step=(0, 2, 20))
    steps = truth.groupby("id")["x"].diff()
    assert_allclose(steps.groupby(truth["step"]).std(), [0, 2, 20], rtol=0.06, atol=1e-9)


def test_a_bud_takes_its_share_and_leaves_its_mother_nearly_in_place():
    small, large, mother = births(grow_culture(**SPARSE, step=0, gap=0, bud=0.1))
    assert_allclose(small["area"] / large["area"], 1 / 9)
    assert_allclose((0.1 * small + 0.9 * large)[["x", "y"]], mother[["x", "y"]], atol=1, rtol=0)
    apart = np.hypot(small["x"] - large["x"], small["y"] - large["y"])
    assert np.median(apart / (radius(small) + radius(large))) == pytest.approx(1)


def test_newborns_swell():
    plain, swelling = (grow_culture(**SPARSE, swelling=share) for share in (0, 0.4))
    born = plain["parent"] > 0
    ratio = (swelling["area"] / plain["area"])[born].groupby(plain.groupby("id").cumcount()).mean()
    assert_allclose(ratio[[0, 3, 6]], [0.6, 0.9, 0.975])


@pytest.mark.parametrize("cling", [0, 6])
def test_sisters_cling_for_the_time_given(cling):
    truth = grow_culture(**SPARSE | {"cycle": 40, "frames": 40}, cling=cling)
    truth = truth[truth["parent"].isin(truth.query("parent > 0 and frame < 20")["parent"])]
    sisters = truth.assign(radius=radius(truth)).groupby(["parent", "frame"])
    apart = np.hypot(*(sisters[["x", "y"]].max() - sisters[["x", "y"]].min()).to_numpy().T)
    touching = (apart < 1.05 * sisters["radius"].sum()) & (sisters.size() == 2)
    assert touching.groupby("parent").sum().mean() == pytest.approx(cling, abs=0.7)


def test_strangers_enter_beside_other_cells():
    truth = grow_culture(**SPARSE | {"cycle": 1e6}, arrivals=0.02, step=0)
    entries = truth.drop_duplicates("id").query("frame > 0")
    assert len(entries) == pytest.approx(0.02 * len(truth.query("frame < 19")), rel=0.2)
    assert (entries["parent"] == 0).all()
    space = ["x", "y", "time"]
    tree = KDTree(truth.assign(time=truth["frame"] * 1e3)[space])
    assert tree.query(entries.assign(time=entries["frame"] * 1e3)[space], k=2)[0][:, 1].max() < 30


def test_the_field_shifts_and_turns_as_one():
    truth = pd.DataFrame(
        {"frame": [0, 0, 1, 1, 2, 2], "id": [1, 2] * 3, "parent": 0, "x": [0, 4] * 3, "y": 1}
    )
    moved = move_field(truth, shifts={2: (10, 20)}, turn=90)
    assert_allclose(moved[["x", "y"]], [(0, 1), (4, 1), (2, -1), (2, 3), (14, 21), (10, 21)], atol=1e-9)
    solid = grow_culture(frames=3, dimension=3)
    before, after = (table.query("frame == 2") for table in (solid, move_field(solid, turn=7)))
    assert_allclose(pdist(before[["x", "y", "z"]]), pdist(after[["x", "y", "z"]]))
    with pytest.raises(InputError, match="needs 3 numbers"):
        move_field(solid, shifts={1: (1, 1)})


@pytest.mark.parametrize(
    "options",
    [{"bud": 0}, {"step": (1, -1)}, {"step": ()}, {"dimension": 4}, {"cells": 0}, {"death": np.nan}],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=f"'{next(iter(options))}' must be"):
        grow_culture(**options)
