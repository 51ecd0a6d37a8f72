"""The errors of a simulated segmenter are found, and their rates are recovered."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from walkers import assert_valid_forest

from rfscell import track
from rfscell.metrics import division_f1
from rfscell.simulate import grow_culture, segment

BARREN = {"frames": 30, "cycle": 1e6, "death": 0}


@cache
def merged():
    seen = segment(grow_culture(cells=40, side=260, gap=0, **BARREN), merged=0.7, missed=0.05)
    return seen, track(seen.detections)


@cache
def lobed():
    seen = segment(grow_culture(cells=30, **BARREN), split=0.15, split_frames=4, missed=0.03)
    return seen, track(seen.detections)


def by_row(result):
    return result.detections.set_index("detection").sort_index()


def test_clumps_are_found_and_counted():
    seen, result = merged()
    cells = by_row(result)["cells"].to_numpy()
    assert np.mean(cells == seen.cells) > 0.92
    assert np.mean(cells[seen.cells > 1] > 1) > 0.65
    sharing = result.tracks[result.tracks["shared_detection"] >= 0]
    assert not sharing["detected"].any()
    assert sharing.groupby("shared_detection").size().tolist() == cells[cells > 1].tolist()


def test_how_cells_merge_is_recovered():
    seen, result = merged()
    detection, clumps = result.model.detection, seen.contents.groupby(["frame", "detection"])["id"]
    bonds = {(frame, *pair) for (frame, _), ids in clumps for pair in combinations(ids, 2)}
    lasting = np.mean([(frame + 1, *pair) in bonds for frame, *pair in bonds])
    diameter = 2 * np.sqrt(seen.truth["area"].median() / np.pi)
    assert detection.plain_miss() == pytest.approx(0.05, abs=0.02)
    assert detection.merge_distance == pytest.approx(1.15 * diameter, rel=0.25)
    assert detection.stays_merged == pytest.approx(lasting, abs=0.15)
    assert not result.model.segmentation.breaks


def test_pieces_are_given_to_their_cells_and_their_rates_are_recovered():
    seen, result = lobed()
    is_piece, owned = (seen.kind == "piece").to_numpy(), by_row(result)["piece_of"].to_numpy() > 0
    assert owned[is_piece].mean() > 0.5  # few are that last through a miss, or to an end of the movie
    assert owned[~is_piece].mean() < 0.01
    assert result.model.segmentation.breaks == pytest.approx(0.15 / 4, rel=0.4)
    assert result.model.segmentation.rejoins == pytest.approx(0.85 / 4, rel=0.4)
    assert not result.model.detection.merges


@pytest.mark.parametrize("movie", [merged, lobed])
def test_a_detection_has_one_way_in_and_two_out_at_most(movie):
    result = movie()[1]
    assert_valid_forest(result.tracks)
    arriving = result.links.groupby("target")["probability"].sum()
    assert by_row(result)["clutter_probability"].add(arriving, fill_value=0).max() < 1 + 1e-6
    assert result.links.groupby("source")["probability"].sum().max() < 2 + 1e-6


def test_how_long_debris_lasts_is_recovered():
    seen = segment(grow_culture(cells=25, **BARREN), debris=0.3, debris_frames=5, position_sd=0.5)
    result = track(seen.detections.assign(area=seen.detections["area"] / np.where(seen.cells, 1, 3)))
    assert result.model.segmentation.lasting == pytest.approx(1 - 1 / 5, abs=0.06)
    assert np.mean(by_row(result)["cells"] == seen.cells) > 0.98


def test_buds_get_their_mothers_and_the_cultures_values_are_recovered():
    seen = segment(grow_culture(cells=20, frames=30, cycle=20, bud=0.15, persistence=0.7, death=0.01))
    result = track(seen.detections)
    death, _, division = result.model.fate.typical()
    assert division_f1(result.tracks, seen.truth, 6) > 0.95
    assert division == pytest.approx(seen.rates["division"], rel=0.15)
    assert death == pytest.approx(seen.rates["death"], rel=0.35)
    assert np.median(result.model.links.carry) == pytest.approx(0.7, abs=0.12)
