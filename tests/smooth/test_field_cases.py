"""Situations in which trackers are known to fail. None gets a setting unless it says so."""

import numpy as np
import pandas as pd
import pytest
from walkers import assert_valid_forest, identities_hold, joined, links_of, path, walkers

import rfscell
from rfscell.core.movie import Movie
from rfscell.io import read_detections
from rfscell.simulate import grow_culture, segment
from rfscell.smooth import Verdicts
from rfscell.smooth.beliefs import Beliefs
from rfscell.smooth.context import Context
from rfscell.smooth.scene import Scene
from rfscell.smooth.weights import Laws

seeds = pytest.mark.parametrize("seed", range(2))


@pytest.mark.parametrize("step", [0.0, 1e-3, 2.0, 500.0])
@pytest.mark.parametrize("wander", [False, True])
def test_one_cell_is_one_track_from_the_first_frame_to_the_last(step, wander):
    x, y = np.cumsum(
        np.random.default_rng(1).normal(0, step, (2, 7)) if wander else np.full((2, 7), step), axis=1
    )
    tracks = rfscell.track(path(0, range(7), 10 + x, 10 + y)).tracks
    assert tracks["id"].tolist() == [1] * 7
    assert tracks["frame"].tolist() == list(range(7))


@seeds
def test_time_advances_over_an_empty_frame(seed):
    tracks = rfscell.track(walkers(3, 9, seed=seed).query("frame != 4")).tracks
    assert identities_hold(tracks)
    assert len(tracks) == 27
    assert (tracks["detected"] == (tracks["frame"] != 4)).all()


def test_frames_keep_their_numbers():
    table = walkers(3, 3)
    result = rfscell.track(table.assign(frame=table["frame"] + 5))
    assert result.tracks["frame"].unique().tolist() == result.statistics["frame"].values.tolist() == [5, 6, 7]
    assert identities_hold(result.tracks)


@seeds
@pytest.mark.parametrize("distance", [4, 10])
def test_one_division_among_cells_that_do_not_divide(seed, distance):
    table = walkers(5, 12, seed=seed)
    mother = table["cell"] == 0
    later = table[mother & (table["frame"] >= 6)]
    wobble = np.random.default_rng(seed).normal(0, 1, 6)
    daughters = [
        later.assign(cell=name, x=later["x"] + side * (distance + np.arange(6)), y=later["y"] + side * wobble)
        for name, side in ((10, -1), (11, 1))
    ]
    result = rfscell.track(joined(table.drop(later.index), *daughters))
    assert identities_hold(result.tracks)
    ids = result.tracks.groupby("cell")[["id", "parent"]].first()
    assert ids.loc[[10, 11], "parent"].tolist() == [ids.loc[0, "id"]] * 2
    assert (result.lineage["parent"] > 0).sum() == 2


@seeds
def test_corrected_masks_lose_no_detection(seed):
    visitors = joined(path(100, [7], 400.0, 30.0), path(101, [19], -90.0, 130.0), path(102, [0], 30.0, -90.0))
    table = joined(walkers(25, 20, seed=seed), visitors)
    tracks = rfscell.track(table).tracks
    assert sorted(tracks["detection"]) == list(table.index)
    assert identities_hold(tracks)


@pytest.mark.parametrize(("others", "seed"), [(0, 0), (0, 1), (0, 4), (4, 0), (4, 1)])
def test_a_distant_newcomer_does_not_continue_a_cell_that_ended(seed, others):
    table = walkers(1 + others, 12, spacing=150, step=1.0, seed=seed)
    moved = (table["cell"] == 0) & (table["frame"] >= 6)
    table.loc[moved, ["x", "cell"]] += [-30 * 1.25, 99]
    result = rfscell.track(table)
    assert identities_hold(result.tracks)
    assert (result.lineage["parent"] == 0).all()


@pytest.mark.parametrize("smooth", [True, False])
def test_a_tie_has_equal_probabilities_and_one_answer(smooth):
    table = pd.DataFrame({"frame": [0, 0, 1], "x": [0, 2, 1], "y": [0, 0, 1]})
    first, again = (rfscell.track(table, model="paper_migration", smooth=smooth) for _ in range(2))
    pd.testing.assert_frame_equal(first.tracks, again.tracks)
    assert first.links["source"].tolist() == [0, 1]
    one, other = first.links["probability"]
    assert one == pytest.approx(other, rel=1e-4)
    assert 0.3 < one <= 0.5


@seeds
def test_a_crossing_leads_the_review_list(seed):
    frames, noise = np.arange(11), np.random.default_rng(seed).normal(0, 0.7, (6, 11))
    table = joined(
        path(0, frames, 3 * frames + noise[0], 2 * frames + noise[1]),
        path(1, frames, 3 * frames + noise[2], 20 - 2 * frames + noise[3]),
        path(2, frames, 3 * frames + noise[4], 120 + noise[5]),
    )
    review = rfscell.track(table).review
    top = table.loc[review["target"][:2]]
    assert set(top["cell"]) <= {0, 1}
    assert top["frame"].between(5, 6).all()
    assert review["runner_up_probability"][0] > 0


@seeds
@pytest.mark.parametrize(("cells", "smooth"), [(6, True), (100, True), (100, False)])
def test_a_stage_jolt_is_found(seed, cells, smooth):
    table = walkers(cells, 10, spacing=40, step=1.5, seed=seed)
    table.loc[table["frame"] >= 5, ["x", "y"]] += [80, 10]
    tracks = rfscell.track(table, smooth=smooth).tracks
    assert identities_hold(tracks)
    assert len(tracks) == len(table)


@seeds
def test_identities_hold_over_two_poor_frames(seed):
    table = walkers(30, 14, seed=seed)
    lost = table["frame"].isin([6, 7]) & (np.random.default_rng(seed).random(len(table)) > 0.3)
    tracks = rfscell.track(table[~lost]).tracks
    assert identities_hold(tracks)
    assert len(tracks) == len(table)


@seeds
@pytest.mark.parametrize("others", [0, 8])
def test_cells_that_share_a_detection_for_three_frames_do_not_divide(seed, others):
    frames, noise = np.arange(17), np.random.default_rng(seed).normal(0, 0.4, (4, 17))
    apart, merged = 3 + 2 * np.maximum(np.abs(frames - 8) - 2, 0), np.abs(frames - 8) <= 1
    one = path(100, frames, np.where(merged, 0, apart) + noise[0] - 70, frames + noise[1])
    other = path(101, frames, noise[2] - apart - 70, frames + noise[3])[~merged]
    result = rfscell.track(joined(one, other, walkers(8, 17, seed=seed).query(f"cell < {others}")))
    assert len(result.lineage) == 2 + others
    assert len(result.tracks) == 17 * (2 + others)


@seeds
@pytest.mark.parametrize("sized", [True, False])
def test_fragments_beside_cells_are_clutter(seed, sized):
    rng, table = np.random.default_rng(seed), walkers(20, 20, seed=seed)
    table["area"] = (200 + 5 * table["cell"]) * rng.lognormal(0, 0.03, len(table))
    fragments = table.sample(frac=0.15, random_state=seed).assign(area=1.0, cell=-1)
    turn = rng.uniform(0, 2 * np.pi, len(fragments))
    fragments[["x", "y"]] += 10 * np.column_stack([np.cos(turn), np.sin(turn)])
    result = rfscell.track(joined(table, fragments), features=["area"] if sized else [])
    assert not result.lineage["divides"].any()
    assert len(result.lineage) == 20
    assert (result.tracks["cell"] == -1).sum() <= (0 if sized else 3)


def test_distances_are_physical_and_the_output_keeps_the_users_units():
    physical = walkers(20, 10, spacing=40, dimension=3)
    sliced = physical.assign(z=physical["z"] / 5)
    result = rfscell.track(sliced, scale=(1, 1, 5))
    assert links_of(result.tracks) == links_of(rfscell.track(physical).tracks)
    assert result.tracks["z"].tolist() == sliced["z"][result.tracks["detection"]].tolist()
    assert result.model.motion.diffusion_sd == pytest.approx([2, 2, 2], rel=0.25)
    assert result.biology.set_index("quantity")["estimate"]["speed"] == pytest.approx(3.19, rel=0.1)


def fine_grid(side):
    return [np.indices((side, side)).reshape(2, -1).T * 3.0 + 300] * 3


def test_a_grid_finer_than_the_gate_gives_low_probabilities():
    result = rfscell.track(fine_grid(20), model="paper_migration")
    assert_valid_forest(result.tracks)
    assert result.links.groupby("target")["probability"].max().median() < 0.5
    assert len(result.tracks) < 1.2 * len(result.detections)
    assert result.warnings


def test_the_graph_of_such_a_grid_grows_only_as_its_detections_do():
    def pairs_per_detection(side):
        scene = Scene(Movie.of(read_detections(fine_grid(side))), jolts=False)
        laws = Laws(scene, rfscell.Model.preset("paper_migration"), Context.blank(scene))
        return len(Beliefs.of(laws, Verdicts()).graph.pairs) / len(scene)

    assert pairs_per_detection(100) < 1.2 * pairs_per_detection(20)


def test_a_label_stack_whose_first_frame_is_empty_starts_in_the_second():
    stack = np.zeros((5, 40, 40), np.uint8)
    for frame in range(1, 5):
        stack[frame, 5 + frame : 10 + frame, 5:10], stack[frame, 25:30, 20 + frame : 25 + frame] = 1, 2
    result = rfscell.track(stack)
    assert result.lineage[["first_frame", "last_frame"]].to_numpy().tolist() == [[1, 4], [1, 4]]
    assert result.statistics["cardinality_mean"].round().values.tolist() == [0, 2, 2, 2, 2]


def test_permuted_mask_labels_are_named_and_relabelled(tmp_path):
    import tifffile

    rng, stack = np.random.default_rng(0), np.zeros((6, 60, 120), np.uint16)
    for frame, image in enumerate(stack):
        for cell, label in enumerate(rng.permutation(4) + 1):
            image[10 + 2 * frame : 18 + 2 * frame, 10 + 28 * cell : 18 + 28 * cell] = label
    result = rfscell.track(stack)
    rfscell.export(result, tmp_path / "masks.tif", "masks", masks=stack)
    tracks = result.tracks
    at = tracks["frame"], tracks["y"].astype(int), tracks["x"].astype(int)
    assert tracks.groupby("id")["x"].nunique().tolist() == [1] * 4
    assert stack[at].tolist() == tracks["label"].tolist()
    assert tifffile.imread(tmp_path / "masks.tif")[at].tolist() == tracks["id"].tolist()


@seeds
def test_cells_that_drift_in_among_others_are_no_daughters(seed):
    table = walkers(100, 20, spacing=25, seed=seed).eval("x = x + 1.5 * frame")
    table = table[table["x"].between(60, 200) & table["y"].between(30, 170)]
    assert (table.groupby("cell")["frame"].min() > 0).sum() > 10
    assert not rfscell.track(table).lineage["divides"].any()


@pytest.mark.parametrize("features", [["area"], []], ids=["sizes", "positions"])
def test_cells_that_enter_the_volume_beside_others_are_no_daughters(features):
    truth = grow_culture(cells=30, frames=25, side=700, cycle=1e6, death=0, arrivals=0.02)
    newcomers = truth["id"].nunique() - 30
    lineage = rfscell.track(segment(truth).detections, features=features).lineage
    assert lineage["divides"].sum() <= newcomers / 10


@pytest.mark.parametrize("cells", [9, 49])
def test_dark_daughters_get_their_mother_and_the_span_of_her_division(cells):
    table, mother = walkers(cells, 20), cells // 2
    later = table[(table["cell"] == mother) & (table["frame"] >= 8)]
    daughters = [
        later.assign(cell=100 + side, x=later["x"] + side * (6 + np.arange(12) / 2)).query("frame >= 12")
        for side in (-1, 1)
    ]
    result = rfscell.track(joined(table.drop(later.index), *daughters))
    assert identities_hold(result.tracks)
    (division,) = result.lineage[result.lineage["divides"]].itertuples()
    assert division.id == result.tracks.loc[result.tracks["cell"] == mother, "id"].iloc[0]
    assert (division.earliest_division_frame, division.latest_division_frame) == (7, 11)


@pytest.mark.parametrize(("rows", "x", "y"), [(1, 2147483647, 50.0), (3000, 0, 0)])
def test_rows_without_a_position_leave_the_lineages_as_they_are(rows, x, y):
    table = walkers(12, 10)
    result = rfscell.track(joined(table, path(-1, (np.arange(rows) + 4) % 10, x, y)))
    assert links_of(result.tracks) == links_of(rfscell.track(table).tracks)
    assert f"Left out {rows:,} of" in " ".join(result.notes)
