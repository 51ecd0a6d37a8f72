"""Rows that are no cells: copies, totals, and positions that stand for none."""

import numpy as np
import pandas as pd
import pytest
from input_files import LINKS, TRUTH, trackmate_xml
from pandas.testing import assert_frame_equal
from walkers import joined, path, walkers

from rfscell import InputError
from rfscell.io import read_detections, read_truth

CELLS = walkers(cells=12, frames=6)[["frame", "x", "y"]]


def assert_left_out(source, reason):
    found = read_detections(source)
    assert_frame_equal(found.table[list(CELLS)].reset_index(drop=True), CELLS)
    assert reason in " ".join(found.notes)


def test_rows_that_are_there_twice_count_once():
    assert_left_out(joined(CELLS, CELLS), "duplicates")
    assert_left_out(CELLS.loc[CELLS.index.repeat(3)].assign(number=range(3 * len(CELLS))), "duplicates")
    assert_left_out(joined(CELLS, CELLS[CELLS["frame"] < 2]), "duplicates")


def test_duplicates_that_differ_are_refused():
    with pytest.raises(InputError, match=r"row 72: this row duplicates .* differs in 'channel'"):
        read_detections(joined(CELLS.assign(channel=1), CELLS.assign(channel=2)))


def test_some_coinciding_rows_are_kept_and_many_are_pointed_out():
    assert len(read_detections(joined(CELLS, CELLS[:1])).table) == len(CELLS) + 1
    assert "24 rows, the first at row 72, duplicate" in " ".join(
        read_detections(joined(CELLS, CELLS[::3])).notes
    )


@pytest.mark.parametrize(
    "footer", ["Total,6,33", "Summe:,,", "Totale (n=6),1,2", "Mean,1,2\nSD,3,4\nMin,0,0\nMax,9,9"]
)
def test_a_total_is_left_out(saved, footer):
    assert_left_out(saved(CELLS.to_csv(index=False) + footer), "a total or the like")


@pytest.mark.parametrize("x", [2147483647, -2147483648, 0.065 * 2147483647, 65535, -9999])
def test_a_code_for_no_position_is_left_out(x):
    assert_left_out(joined(CELLS, pd.DataFrame({"frame": [2], "x": x, "y": 50.0})), "the first at row 72")


@pytest.mark.parametrize("place", [0, -1, 512])
def test_a_heap_at_one_point_is_left_out(place):
    heap = pd.DataFrame({"frame": np.arange(3000) % 6, "x": place, "y": place})
    assert_left_out(joined(CELLS, heap), f"many lie at exactly ({place}, {place})")


def test_a_table_of_nothing_but_a_heap_is_refused():
    with pytest.raises(InputError, match="500 rows of one frame lie at one point"):
        read_detections(pd.DataFrame({"frame": np.arange(3000) % 6, "x": 0, "y": 0}))


def test_a_far_cell_and_one_at_the_origin_are_cells():
    table = joined(CELLS, path("far", range(6), 20_000 + np.arange(6), 9), path("still", range(6), 0, 0))
    assert len(read_detections(table).table) == len(table)


@pytest.mark.parametrize("none", [-1, None])
def test_truth_leaves_out_rows_in_no_track(none):
    truth = read_truth(joined(TRUTH, TRUTH[:2].assign(id=none)))
    assert_frame_equal(truth, TRUTH)
    assert "Left out 2 of 9 rows" in truth.attrs["notes"][0]


def test_truth_leaves_out_what_trackmate_hides_or_has_not_linked(saved):
    other = [(1, 3), (3, 6)]
    edges = "".join(f'<Edge SPOT_SOURCE_ID="{100 + a}" SPOT_TARGET_ID="{100 + b}"/>' for a, b in other)
    untracked = trackmate_xml([link for link in LINKS if link not in other])
    hidden = untracked.replace("<Track>", f'<Track TRACK_ID="1">{edges}</Track><Track TRACK_ID="0">')
    hidden = hidden.replace("</Model>", '<FilteredTracks><TrackID TRACK_ID="0"/></FilteredTracks></Model>')
    for xml in (untracked, hidden):
        truth = read_truth(saved(xml, "truth.xml"))
        assert truth["x"].tolist() == TRUTH["x"][TRUTH["id"] != 2].tolist()
        assert "Left out 3 of 7 rows" in truth.attrs["notes"][0]
