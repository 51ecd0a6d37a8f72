"""The tables behind the views, without a browser."""

import base64
import io
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from small_results import forests, result_of, tracks_table, true_links

import rfscell
from rfscell.report import Store, open_store, trees
from rfscell.report.frames import paths, previous_rows
from rfscell.report.runs import Runs
from rfscell.report.views import biology, scores
from rfscell.result import edges_of, table_to_dataset

quick = settings(derandomize=True, deadline=None, max_examples=25)


def store_of(forest):
    def generation(cell):
        return forest[cell][0] and 1 + generation(forest[cell][0])

    result = result_of(tracks_table(forest))
    lineage = result.lineage.assign(generation=list(map(generation, forest)), division_probability=1.0)
    result.tree["lineage"] = table_to_dataset(lineage)
    return Store(result.tree, Path("cells.zarr"))


@quick
@given(forests())
def test_trees_never_cross_and_the_largest_comes_first(forest):
    branches = trees.branches(store_of(forest)).set_index("id")

    def lanes(cell):
        daughters = [other for other in forest if forest[other][0] == cell]
        below = sorted(map(lanes, daughters))
        assert all(max(upper) + 1 <= min(lower) + 1e-9 for upper, lower in pairwise(below))
        if cell and daughters:
            assert branches["lane"][cell] == pytest.approx(branches["lane"][daughters].mean())
            assert (branches["mother_lane"][daughters] == branches["lane"][cell]).all()
        own = [branches["lane"][cell]] if cell else []
        return sorted(own + [lane for part in below for lane in part])

    lanes(0)
    assert branches.groupby("family", sort=False).size().is_monotonic_decreasing


@quick
@given(forests(), st.integers(3, 10), st.integers(0, 4))
def test_any_window_of_frames_keeps_just_its_links(forest, first, length):
    tracks = tracks_table(forest)
    rows = tracks[tracks["frame"].between(first, first + length)]
    cells = list(zip(rows["frame"], rows["id"], strict=True))
    found = {(cells[before], cells[row]) for row, before in enumerate(previous_rows(rows)) if before >= 0}
    assert found == {link for link in true_links(tracks) if set(link) <= set(cells)}


def test_thinned_paths_keep_both_ends_of_every_track(store, result, monkeypatch):
    monkeypatch.setattr("rfscell.report.frames._MOST_PATH_POINTS", 200)
    thinned = paths(open_store(store))
    assert len(thinned) < len(result.tracks) / 2
    for end in ("first", "last"):
        assert thinned.groupby("id")["x"].agg(end).equals(result.tracks.groupby("id")["x"].agg(end))
    assert (thinned["previous"] < 0).sum() == (result.lineage["parent"] == 0).sum()


def test_family_sizes_count_the_survivors_of_the_first_frames_cells():
    forest = {1: (0, 0, "oo"), 2: (0, 0, "o.oooooo"), 3: (0, 0, "oo"), 4: (0, 6, "oo")}
    forest |= {5: (1, 2, "ooo"), 6: (1, 2, "oooooo"), 7: (5, 5, "ooo"), 8: (5, 5, "ooo")}
    assert biology.family_sizes(store_of(forest))["count"].tolist() == [1, 0, 1]


def test_the_division_rates_bars_average_to_the_reported_forests_rate(store):
    opened = open_store(store)
    bars, frames = biology.division_rates(opened), opened.result.tracks["frame"]
    followed = frames[opened.result.tracks.index.isin(edges_of(opened.result.tracks)[0])]
    exposure = np.histogram(followed, [*bars["from"], bars["to"].iloc[-1]])[0]
    assert bars["rate"] @ exposure == pytest.approx(opened.result.lineage["divides"].sum())


@pytest.mark.parametrize(
    ("lead", "trials", "title"),
    [
        (0, 8, "No clear winner in OSPA(2) between pa and ua"),
        (0.001, 8, "No clear winner in OSPA(2) between pa and ua"),
        (0.5, 1, "No clear winner in OSPA(2) between pa and ua"),
        (0.5, 8, "Lowest mean OSPA(2): ua"),  # far less than the trials' scatter, which pairing removes
    ],
)
def test_a_study_names_a_winner_only_beyond_chance(lead, trials, title):
    shared, own = 5.0 * np.arange(trials), 0.1 * (-1) ** np.arange(trials) * bool(lead)
    values = np.column_stack([shared + lead + own, shared])[..., None]
    study = xr.Dataset({"ospa2": (("trial", "filter", "frame"), values)}, {"filter": ["pa", "ua"]})
    assert scores.verdict(study) == title


def test_all_trials_pool_their_spread_and_skip_failures():
    run = ("trial", "filter", "frame")
    means, spreads = (np.reshape(values, (3, 1, 1)) for values in ([2, 8, np.nan], [4, 4, np.nan]))
    root = xr.Dataset(
        {"cardinality_mean": (run, means), "cardinality_std": (run, spreads)},
        {"trial": range(3), "filter": ["pa"], "frame": [0]},
        {"kind": "study", "sweep": {}},
    )
    runs = Runs(Store(xr.DataTree(root), Path("study.zarr")))
    assert runs.moments("cardinality", {"trial": "All trials", "filter": "pa"}) == (5, 5)
    assert runs.moments("cardinality", {"trial": "1", "filter": "pa"}) == (8, 4)
    assert np.isnan(runs.mean("cardinality_mean", {"trial": "2", "filter": "pa"}))


def test_a_volume_is_projected_and_placed_in_the_tracks_units(tmp_path, simulated):
    cells = simulated[2].query("frame < 8")[["frame", "x", "y"]]
    rfscell.track(cells.assign(z=cells["y"] / 9), smooth=False, unit="µm").save(tmp_path / "deep.zarr")
    volumes = np.zeros((2, 16, 24, 32), np.uint8)
    volumes[:, 2:6, 8:16, 24:] = 200
    metadata = {"axes": "TZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite(tmp_path / "deep.tif", volumes, imagej=True, resolution=(2, 2), metadata=metadata)
    pictures = open_store(tmp_path / "deep.zarr", images=tmp_path / "deep.tif", first_image=6).pictures
    assert pictures.table(5).empty
    table = pictures.table(7).set_index("plane")
    assert table[["width", "height"]].to_numpy().tolist() == [[16, 12], [16, 48], [12, 48]]
    for plane, axis in (("xy", 0), ("xz", 1), ("yz", 2)):
        shown = np.array(Image.open(io.BytesIO(base64.b64decode(table["jpeg"][plane]))))
        assert ((shown > 127) == volumes[1].any(axis=axis)).all()
    doubled = open_store(tmp_path / "deep.zarr", images=tmp_path / "deep.tif", pixel_size=1).pictures
    assert doubled.extent("z") == [-3, 93]


def test_axes_are_labelled_in_the_users_units(store):
    tree = open_store(store).tree.copy()
    tree.attrs = tree.attrs | {"scale": [0.65, 1], "unit": "µm"}
    scaled = replace(open_store(store), tree=tree)
    assert [scaled.axis_unit(axis) for axis in "xy"] == ["pixels of 0.65 µm", "µm"]
