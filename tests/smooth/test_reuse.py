"""What leaves a learnt result alone, and how its model is kept and told."""

import numpy as np
import pandas as pd
import pytest
from walkers import links_of

from rfscell import Model, Tracker, track
from rfscell.model.describe import describe
from rfscell.simulate import simulate


@pytest.fixture(scope="module")
def table():
    return simulate("migration", seed=0, frames=25).detections


@pytest.fixture(scope="module")
def result(table):
    return track(table)


@pytest.mark.parametrize(
    ("unit", "origin", "first_frame"), [(1e-9, 0, 0), (3.7e5, 0, 0), (1, -1e7, 0), (1, 0, 1000)]
)
def test_the_unit_the_origin_and_the_first_frame_do_not_matter(table, result, unit, origin, first_frame):
    moved = table.assign(x=unit * table["x"] + origin, y=unit * table["y"] - origin)
    tracks = track(moved.assign(frame=table["frame"] + first_frame)).tracks
    # Rounding may admit one more candidate, after which the samples differ as by another seed.
    sure = result.links.query("probability > 0.7")
    assert set(zip(sure["source"], sure["target"], strict=True)) <= links_of(tracks)
    assert len(links_of(tracks) ^ links_of(result.tracks)) <= 0.02 * len(tracks)


def test_the_order_of_rows_does_not_matter(table, result):
    order = np.random.default_rng(0).permutation(len(table))
    shuffled = links_of(track(table.iloc[order].reset_index(drop=True)).tracks)
    assert {(order[source], order[target]) for source, target in shuffled} == links_of(result.tracks)


def test_the_seed_decides_the_samples(table, result):
    again, other = track(table), track(table, seed=1)
    pd.testing.assert_frame_equal(again.tracks, result.tracks, check_exact=True)
    assert again.tree["samples"].equals(result.tree["samples"])
    assert not other.tree["samples"].equals(result.tree["samples"])


def test_a_saved_model_gives_the_same_result(table, result, tmp_path):
    result.model.save(tmp_path / "model.toml")
    again = track(table, model=tmp_path / "model.toml")
    assert again.model == result.model
    pd.testing.assert_frame_equal(again.tracks, result.tracks, check_exact=True)


def sure_links(result):
    return (result.links["probability"] > 0.9).sum()


def divisions(result):
    return result.lineage["divides"].sum()


@pytest.mark.parametrize(
    ("edit", "count"),
    [
        ({"motion": {"diffusion_sd": 60, "acceleration_sd": 60}}, sure_links),
        ({"division": {"distance": 300}}, divisions),
        ({"birth": {"rate": 10_000}}, sure_links),
    ],
    ids=["motion", "division", "birth"],
)
@pytest.mark.parametrize("smooth", [True, False])
def test_an_edit_of_a_learnt_model_reaches_smoother_and_filter(table, result, edit, count, smooth):
    before, after = (
        track(table, model=one, smooth=smooth) for one in (result.model, result.model.replace(**edit))
    )
    assert count(after) < 0.8 * count(before)


def test_a_learnt_model_serves_the_online_tracker(table, result):
    tracker = Tracker(result.model)
    for _, detections in table.groupby("frame"):
        tracker.update(detections)
    pd.testing.assert_frame_equal(tracker.result().tracks, track(table, smooth=False).tracks)


@pytest.mark.parametrize(
    ("section", "values"),
    [
        ("field", {"upper": (900, 900)}),
        ("motion", {"diffusion_sd": 5, "jolts": False}),
        ("measurement", {"sd": 0.5}),
        ("fate", {"normal": (0, 1, 0), "age_hazard": ()}),
        ("division", {"distance": 12}),
        ("detection", {"probability": 0.8}),
        ("clutter", {"rate": 3, "beside_cells": 1}),
        ("birth", {"rate": 0}),
        ("appearance", {"profiles": ()}),
        ("links", {"sd": 4, "tail": 30}),
    ],
)
def test_given_values_stay_and_the_rest_is_learnt(table, result, section, values):
    model = track(table, model=Model(**{section: values}), smooth=False).model
    assert {key: getattr(getattr(model, section), key) for key in values} == values
    assert model.birth.edge_width == result.model.birth.edge_width != Model().birth.edge_width


def test_a_preset_is_left_as_it_is(table):
    assert track(table, model="paper_migration", smooth=False).model == Model.preset("paper_migration")


def test_a_model_in_plain_words():
    model = Model(
        motion={"constant_velocity_weight": 0, "diffusion_sd": (3, 3, 9)},
        measurement={"sd": 0.01},
        fate=dict.fromkeys(["normal", "mitotic"], (0.02, 0.93, 0.05)),
        division={"distance": 7},
        detection={"probability": 0.85},
        clutter={"rate": 12},
        limits={"largest_step": 30, "longest_gap": 2},
    )
    words = dict(describe(model, 3, "µm"))
    assert "3, 3, 9 µm (x, y, z)" in words["Motion"]
    assert "85% of frames" in words["Detection"]
    assert "12 false detections" in words["Clutter"]
    assert "5% of cells divide in a frame; daughters appear 7 µm" in words["Division"]
    assert "2% of cells die" in words["Turnover"]
    assert "30 µm" in words["Limits"]
    assert "Appearance" not in words
    assert (
        "do not divide"
        in dict(describe(model.replace(limits={"divisions": False}).completed(), 3, ""))["Division"]
    )


def test_a_result_tells_what_was_learnt(result):
    words = dict(result.tree.attrs["model_summary"])
    assert f"{result.model.detection.probability:.0%} of frames" in words["Detection"]
