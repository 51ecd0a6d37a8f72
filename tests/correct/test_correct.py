"""A correction holds, reaches no farther than it must, and can be saved and undone."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from corrected import assert_consistent, table
from walkers import joined, links_of, path, walkers

import rfscell
from rfscell import InputError

CELLS, FRAMES = 6, 30
TABLE = joined(walkers(CELLS, FRAMES), path(-1, [5], 500.0, 500.0)).assign(
    name=lambda rows: "=cell " + rows["cell"].astype(str)
)


def row(frame, cell):
    return frame * CELLS + cell


@pytest.fixture(scope="module")
def result():
    return rfscell.track(TABLE, interval="10 min")


def ids(result):
    return result.detections.set_index("detection")["id"].sort_index()


def test_a_swap_moves_two_tails_and_leaves_all_else_as_it_was(result):
    before = result.tree.copy(deep=True)
    fixed = result.correct(table((row(9, 0), row(10, 1), "pin"), (row(9, 1), row(10, 0), "pin")))
    assert_consistent(fixed)
    xr.testing.assert_identical(result.tree, before)
    expected = ids(result).to_numpy().copy()
    expected[row(10, 0) : -1 : CELLS], expected[row(10, 1) : -1 : CELLS] = expected[1], expected[0]
    assert ids(fixed).tolist() == expected.tolist()
    assert fixed.changes.astype({"change": str}).to_numpy().tolist() == [
        ["cut", 9, row(9, 0), row(10, 0), False],
        ["linked", 9, row(9, 0), row(10, 1), True],
        ["linked", 9, row(9, 1), row(10, 0), True],
        ["cut", 9, row(9, 1), row(10, 1), False],
    ]
    others = (one.tracks.query("cell > 1").reset_index(drop=True) for one in (result, fixed))
    pd.testing.assert_frame_equal(*others, check_exact=True)


def test_a_false_detection_leaves_a_missed_step_with_its_time(result):
    fixed = result.correct(table((row(9, 2), -1, "false")))
    assert_consistent(fixed)
    [missed] = fixed.tracks[~fixed.tracks["detected"]].to_dict("records")
    assert (missed["frame"], missed["id"], missed["time_h"]) == (9, ids(result)[2], pytest.approx(1.5))
    assert pd.isna(missed["cell"])
    assert pd.isna(missed["name"])
    gained = fixed.statistics["clutter_mean"] - result.statistics["clutter_mean"]
    assert float(gained.sum()) == pytest.approx(1, abs=0.05)


def test_a_drawn_division_is_counted(result):
    fixed = result.correct(table((row(9, 0), row(10, 0), "pin"), (row(9, 0), row(10, 1), "pin")))
    assert_consistent(fixed)
    mother = fixed.lineage.set_index("id").loc[ids(result)[0]]
    assert (mother["last_frame"], mother["division_probability"]) == (9, pytest.approx(1, abs=0.01))
    assert fixed.statistics["divisions_mean"].sel(frame=10) == pytest.approx(1, abs=0.05)
    assert fixed.statistics["cumulative_divisions_mean"][-1] == pytest.approx(1, abs=0.2)
    rate = (one.biology.set_index("quantity")["estimate"]["growth_rate"] for one in (result, fixed))
    assert next(rate) == 0 < next(rate)


def test_an_unlikely_link_brings_no_division_with_it(result):
    fixed = result.correct(table((row(9, 0), row(10, 5), "pin")))
    assert not fixed.lineage["divides"].any()


def test_verdicts_are_saved_overruled_and_undone_after_reopening(result, tmp_path):
    link, store = (row(9, 0), row(10, 0)), tmp_path / "cells.zarr"
    cut = result.correct(table((*link, "forbid"), (row(20, 3), -1, "two")))
    cut.save(store)
    rfscell.open_result(store).correct(table((*link, "pin"))).save(store, overwrite=True)
    pinned = rfscell.open_result(store)
    assert pinned.tree.attrs["options"]["corrections"] == [[row(20, 3), -1, "two"], [*link, "pin"]]
    assert link in links_of(pinned.tracks)
    undone = pinned.undo()
    assert_consistent(undone)
    assert link not in links_of(undone.tracks)
    assert ids(undone).equals(ids(cut))
    original = undone.undo()
    assert ids(original).equals(ids(result))
    assert original.tree.attrs["options"]["corrections"] == []
    with pytest.raises(InputError, match="nothing to undo"):
        original.undo()


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ([(0, len(TABLE), "pin")], f"from 0 to {len(TABLE)} names a detection that the input does not have"),
        ([(6, 0, "pin")], "later frame"),
        ([(0, 6, "pin"), (1, 6, "pin")], "second pinned source"),
        ([(0, 7, "pin"), (1, 7, "pin"), (2, 7, "pin"), (7, -1, "two")], "cannot hold together"),
        ([(0, 6, "keep")], "Write pin, forbid, false or two"),
    ],
)
def test_verdicts_that_cannot_hold_are_refused(result, rows, problem):
    with pytest.raises(InputError, match=problem):
        result.correct(table(*rows))
    with pytest.raises(InputError, match=problem):
        rfscell.track(TABLE, model=result.model, corrections=table(*rows))


def test_the_filter_alone_cannot_be_corrected(result):
    with pytest.raises(InputError, match="need the smoother"):
        rfscell.track(TABLE, model=result.model, smooth=False).correct(table((0, 6, "pin")))


def test_frames_that_rise_in_steps_keep_their_numbers(result):
    stepped = rfscell.track(TABLE.assign(frame=100 + 5 * TABLE["frame"]), model=result.model)
    fixed = stepped.correct(table((row(19, 0), row(21, 0), "pin"), (row(19, 0), row(21, 1), "pin")))
    assert_consistent(fixed)
    [mother] = fixed.lineage[fixed.lineage["divides"]].to_dict("records")
    assert 195 <= mother["earliest_division_frame"] <= mother["last_frame"] <= 200


def test_a_store_of_the_first_release_is_corrected_and_scored_again(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats/version_1.tar.xz", tmp_path, filter="data")
    old = rfscell.open_result(tmp_path / "cells.zarr")
    source, target = old.review.query("kind == 'link'").iloc[-1][["source", "target"]]
    old.correct(table((source, target, "forbid"))).save(tmp_path / "cells.zarr", overwrite=True)
    fixed = rfscell.open_result(tmp_path / "cells.zarr")
    assert_consistent(fixed)
    assert fixed.tree.attrs["metrics"]["tra"] < old.tree.attrs["metrics"]["tra"]
    assert np.isfinite(fixed.cells["track_probability"]).all()
