"""Each of a segmenter's errors has the frequency, length and geometry that were asked for."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skimage.measure import label, regionprops_table

from rfscell import InputError
from rfscell.simulate import grow_culture, segment, simulate

EVERY_ERROR = dict.fromkeys(["missed", "false", "split", "debris", "copied"], 0.1) | {
    "merged": 0.5,
    "merged_sisters": 0.9,
    "fragments": 3,
}


@pytest.fixture(scope="module")
def crowd():
    return grow_culture(cells=300, frames=30, side=700, gap=0, cling=4, death=0.02, arrivals=0.005)


def passing(sisters=False):
    """Two cells, 10 and 20 wide, that touch in frames 3 to 5."""
    small = pd.DataFrame(
        {"frame": range(9), "id": 2, "x": np.arange(-40.0, 50, 10), "y": 12, "area": 25 * np.pi}
    )
    large = small.assign(id=3, x=0.0, y=0, area=100 * np.pi)
    return pd.concat([small, large]).assign(parent=int(sisters))


def spells(rows, key):
    """The lengths of the runs of successive frames."""
    rows = rows.sort_values([*key, "frame"])
    return (rows.groupby(key)["frame"].diff() != 1).cumsum().value_counts()


def test_without_errors_the_detections_are_the_truth_shuffled(crowd):
    seen = segment(crowd, size_sd=0)
    found = seen.detections.assign(id=seen.origin)
    assert found["frame"].is_monotonic_increasing
    assert not found.query("frame == 0")["id"].is_monotonic_increasing
    pd.testing.assert_frame_equal(found.sort_values(["frame", "id"], ignore_index=True), crowd[list(found)])


def test_cells_are_merged_for_as_long_as_they_touch_or_not_at_all():
    outcomes = [segment(passing(), merged=0.5, size_sd=0, seed=seed) for seed in range(8)]
    assert {tuple(seen.detections["frame"][seen.cells == 2]) for seen in outcomes} == {(), (3, 4, 5)}
    seen = segment(passing(), merged=1, size_sd=0)
    assert_allclose(seen.detections[seen.kind == "merged"].iloc[0], [3, -2, 2.4, 125 * np.pi])
    assert not seen.origin[seen.cells == 2].any()


@pytest.mark.parametrize("sisters", [False, True])
def test_sisters_merge_with_a_probability_of_their_own(sisters):
    assert (segment(passing(sisters), merged_sisters=1).cells == 2).any() == sisters
    assert (segment(passing(sisters), merged=1).cells == 2).any() != sisters


def test_all_cells_that_touch_can_be_in_one_detection(crowd):
    seen = segment(crowd.query("frame == 9"), merged=1, merged_sisters=1, size_sd=0)
    touching = [
        a.detection == b.detection
        for a, b in combinations(seen.contents.itertuples(), 2)
        if np.hypot(a.x - b.x, a.y - b.y) < np.sqrt(a.size / np.pi) + np.sqrt(b.size / np.pi)
    ]
    assert touching
    assert all(touching)
    assert seen.cells.max() > 2


def test_pieces_add_up_to_their_cell_and_last(crowd):
    seen = segment(crowd, split=0.1, split_frames=3, size_sd=0)
    parts = seen.contents.assign(moment=seen.contents["x"] * seen.contents["size"])
    whole = parts.groupby(["frame", "id"])[["size", "moment"]].sum()
    assert_allclose(whole, np.column_stack([crowd["area"], crowd["area"] * crowd["x"]]))
    assert seen.rates["piece"] == pytest.approx(0.1, rel=0.15)
    assert spells(parts.query("kind == 'piece'"), ["id"]).mean() == pytest.approx(3, rel=0.15)


def test_debris_is_small_lies_still_and_is_there_from_the_first_frame(crowd):
    debris = segment(crowd, debris=0.5, debris_frames=3).contents.query("kind == 'debris'")
    assert_allclose(debris.groupby("frame").size() / crowd.groupby("frame").size(), 0.5, rtol=0.25)
    assert spells(debris, ["x", "y"]).mean() == pytest.approx(3, rel=0.12)
    assert debris["size"].max() < crowd["area"].min()


def test_only_dead_cells_leave_fragments_where_they_lay(crowd):
    bits = segment(crowd, fragments=3).contents.query("kind == 'fragment'").drop_duplicates(["x", "y"])
    ends = crowd.groupby("id").last()
    dead = ends[(ends["frame"] < 29) & ~ends.index.isin(crowd["parent"])]
    assert len(bits) == pytest.approx(3 * len(dead), rel=0.12)
    since = bits.set_index("id")[["frame", "x", "y"]] - dead.loc[bits["id"], ["frame", "x", "y"]]
    assert (since["frame"] == 1).all()
    assert np.hypot(since["x"], since["y"]).max() < 9


def test_positions_are_noisy_copied_or_whole(crowd):
    def by_cell(**errors):
        seen = segment(crowd, **errors)
        return seen.detections.assign(id=seen.origin).sort_values(["frame", "id"], ignore_index=True)

    assert (by_cell(position_sd=2)["y"] - crowd["y"]).std() == pytest.approx(2, rel=0.03)
    steps = by_cell(copied=0.6, position_sd=1).groupby("id")[["x", "y"]].diff().dropna()
    assert (steps == 0).all(axis=1).mean() == pytest.approx(0.6, abs=0.02)
    assert_allclose(by_cell(whole_pixels=True)["x"], crowd["x"].round())


def test_the_rates_are_those_asked_for(crowd):
    rates = segment(crowd, missed=0.2, false=0.3).rates
    assert rates["detected"] == pytest.approx(0.8, abs=0.015)
    asked = {"false": 0.3, "death": 0.02, "division": np.log(2) / 30, "arrival": 0.005, "merged": 0}
    assert {name: rates[name] for name in asked} == pytest.approx(asked, rel=0.25)


@pytest.mark.parametrize("dimension", [2, 3])
def test_masks_show_the_detections(dimension):
    truth = grow_culture(cells=12, frames=6, side=130, dimension=dimension, gap=0, cycle=8, cling=4)
    truth[list("xyz"[:dimension])] += 15
    seen = segment(truth, merged=1, merged_sisters=1)
    masks = seen.masks()
    measured = pd.DataFrame(regionprops_table(masks[-1], properties=["label", "area", "centroid"]))
    expected = seen.detections.query("frame == 5")
    assert list(measured["label"] - 1) == list(expected.index)
    assert_allclose(measured["area"], expected.iloc[:, -1], rtol=0.15)
    assert_allclose(measured.filter(like="centroid").iloc[:, ::-1], expected.iloc[:, 1:-1], atol=1)
    assert label(masks[-1]).max() < seen.cells[expected.index].sum()


def test_every_error_at_once_on_any_truth_and_again_from_the_seed():
    truth = simulate("steady", frames=12).truth
    seen, again, other = (segment(truth, **EVERY_ERROR, seed=seed) for seed in (1, 1, 2))
    assert set(seen.kind) == {"cell", "merged", "piece", "fragment", "debris", "false"}
    assert list(seen.kind.index) == list(seen.detections.index)
    assert seen.detections["frame"].between(0, 11).all()
    assert seen.detections.equals(again.detections)
    assert not seen.detections.equals(other.detections)
    assert len(segment(truth.head(1), **EVERY_ERROR | {"missed": 0}).detections) >= 1
    assert segment(truth, missed=1).detections.empty
    with pytest.raises(InputError, match="'merged' must be a number from 0 to 1"):
        segment(truth, merged=2)
