"""The table of cells, the summary and the curves, against oracles and simulated truth."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cultures import SCALE, culture, scripted, timed
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from scipy import stats
from walkers import joined, path, walkers

import rfscell
from rfscell import InputError, track
from rfscell.metrics.quantities import true_quantities
from rfscell.result import typical_trace, watched
from rfscell.result.survival import Lives
from rfscell.simulate import grow_culture, simulate


@pytest.fixture(scope="module")
def script():
    return track(scripted(), features=["area"])


def by_name(result):
    return result.cells.set_index(result.cells["mean_cell"].round().astype(int)).sort_index()


def summary(result):
    return result.summary.set_index("quantity")


def test_the_cells_of_a_scripted_movie(script):
    cells = by_name(script)
    assert cells["fate"].tolist() == ["divides", "divides", "dies", *["outlasts the movie"] * 6]
    assert cells["generation"].tolist() == [0, 1, 1, 2, 2, 0, 0, 0, 0]
    assert cells["cycle_time"].dropna().to_dict() == {2: 10}
    assert cells.loc[2, ["start", "end", "mean_area"]].tolist() == pytest.approx([6, 15, 75])
    step, way = np.hypot(1.5, 1), np.hypot(1.5 * 23, 1)
    movement = cells.loc[6, ["speed", "displacement", "straightness"]]
    assert movement.tolist() == pytest.approx([step, way, way / 23 / step])
    assert (cells[["fate_probability", "track_probability"]] > 0.5).all(axis=None)


def test_known_times_give_hours_and_lengths_per_minute_even_if_uneven(script):
    hours = np.arange(24) / 6 + 2 * (np.arange(24) > 10)
    result = timed(script, hours)
    cells = by_name(result)
    assert cells.loc[2, "cycle_time"] == pytest.approx(10 / 6 + 2)
    assert cells.loc[4, "speed"] == pytest.approx(np.hypot(1.5, 1) / 10)
    assert cells.attrs["units"]["speed"] == "units per min"
    assert result.survival().query("divisions > 0")["age"].tolist() == pytest.approx([10 / 6 + 2])
    assert result.traces("area", "birth").query("value == 100")["time"].tolist() == pytest.approx([9 / 6 + 2])


def test_hours_only_rescale_the_summary():
    result = culture()[1]
    ratio = summary(timed(result, np.arange(50) / 4))["estimate"] / summary(result)["estimate"]
    assert ratio.tolist() == pytest.approx([1 / 4, 1 / 15, 4, 1, 4, 4, 1, 1])


def test_frames_that_rise_in_steps_count_as_they_are_numbered(script):
    stepped = track(scripted().eval("frame = 5 * frame + 100"), features=["area"])
    cells, plain = by_name(stepped), by_name(script)
    assert cells["fate"].equals(plain["fate"])
    for table in ("tracks", "detections", "review"):
        assert set(getattr(stepped, table)["frame"]) == set(5 * getattr(script, table)["frame"] + 100)
    assert cells.loc[2, ["start", "cycle_time"]].tolist() == [130, 50]
    assert summary(stepped).loc["speed", "estimate"] == pytest.approx(np.hypot(1.5, 1) / 5, rel=0.02)
    np.testing.assert_array_equal(stepped.msd()["lag"], 5 * script.msd()["lag"])
    assert stepped.traces("area", "division")["time"].max() == -5


def test_fates_and_whole_tracks_are_right_about_as_often_as_claimed():
    movie = simulate("steady", frames=30)
    result = track(movie.detections)
    cells, detections = result.cells.set_index("id"), result.detections.query("id > 0")
    true = pd.Series(movie.origin[detections["detection"]]).groupby(detections["id"].to_numpy())
    whole = (true.nunique() == 1) & (true.size() == true.first().map(pd.Series(movie.origin).value_counts()))
    for kind in (cells["track_probability"] > 0.8, cells["track_probability"] < 0.5):
        assert whole.reindex(cells.index)[kind].mean() == pytest.approx(
            cells["track_probability"][kind].mean(), abs=0.15
        )
    last = movie.truth.groupby("id").last()
    at_edge = (250 - (last[["x", "y"]] - 250).abs()).min(axis=1) < 6
    kinds = [last.index.isin(last["parent"]), last["frame"] == 29, at_edge]
    fates = pd.Series(np.select(kinds, ["divides", "outlasts the movie", "leaves"], "dies"), last.index)
    right = cells["fate"] == true.last().map(fates).reindex(cells.index)
    assert right.groupby(cells["fate"]).mean().drop("lost", errors="ignore").min() > 0.75


def test_the_survival_curve_is_that_of_lifelines():
    result = culture()[1]
    born = result.cells.query("parent > 0")
    ages, divides = born["cycle_time"].fillna(born["end"] - born["start"]), born["fate"] == "divides"
    fitted, curve = KaplanMeierFitter(alpha=0.1).fit(ages, divides), result.survival().set_index("age")
    np.testing.assert_allclose(curve["undivided"], fitted.survival_function_.loc[curve.index].squeeze())
    np.testing.assert_allclose(curve[["lower", "upper"]], fitted.confidence_interval_.loc[curve.index])
    np.testing.assert_array_equal(curve["at_risk"], fitted.event_table.loc[curve.index, "at_risk"])
    area = restricted_mean_survival_time(fitted, ages.max())
    assert Lives.of(ages.to_numpy(), divides.to_numpy()).restricted_mean() == pytest.approx(area)


def test_the_interval_of_a_cycle_time_covers_the_true_mean():
    random, held = np.random.default_rng(0), []
    for _ in range(300):
        cycles, followed = random.gamma(25, 20 / 25, 60), random.uniform(0, 70, 60)
        draws = Lives.of(np.minimum(cycles, followed), cycles <= followed).plausible_means(200, random, False)
        held.append(np.quantile(draws, 0.05) <= 20 <= np.quantile(draws, 0.95))
    assert 0.84 < np.mean(held) < 0.95


@pytest.mark.parametrize("cells", [2, 4, 8])
def test_the_bound_from_a_few_cycles_seldom_exceeds_the_true_mean(cells):
    random = np.random.default_rng(cells)
    lives = (Lives.of(random.exponential(50, cells), np.ones(cells, bool)) for _ in range(200))
    assert np.mean([np.quantile(one.plausible_means(200, random, True), 0.05) > 50 for one in lives]) <= 0.06


def test_a_short_movie_gives_only_a_bound_on_the_cycle_time():
    result = track(simulate("steady", frames=25).detections)  # whose mean cycle is 50 frames
    cycle = summary(result).loc["cycle_time"]
    assert np.isnan(cycle["estimate"])
    assert 10 < cycle["lower"] < 25
    assert cycle["n"] == result.cells["cycle_time"].count()
    assert cycle["text"] == f"longer than {cycle['lower']:.1f} frames; {cycle['n']} whole cycles seen"
    assert result.biology.set_index("quantity").loc["cycle_time", "longer_than"]


def test_the_summary_is_near_the_simulated_truth():
    truth, result = culture()
    found, true = summary(result), true_quantities(truth.assign(x=truth["x"] * SCALE, y=truth["y"] * SCALE))
    assert found.loc["cycle_time", "lower"] - 0.5 < 16 < found.loc["cycle_time", "upper"] + 0.5
    assert found["estimate"].drop("death_rate").to_dict() == pytest.approx(
        {name: value for name, value in true.items() if name != "death_rate"}, rel=0.1
    )
    assert found.loc["death_rate", "estimate"] == pytest.approx(true["death_rate"], rel=0.35)
    assert found.loc["growth_rate", "label"] == "Division rate"


def test_rates_from_a_few_events_have_poissons_exact_bounds(script):
    for name, events in {"growth_rate": 2, "death_rate": 1}.items():
        rate = summary(script).loc[name]
        exact = stats.chi2.ppf([0.05, 0.95], [2 * events, 2 * events + 2]) / 2 / events * rate["estimate"]
        assert rate[["lower", "upper"]].tolist() == pytest.approx(exact, rel=0.15)
    assert summary(track(walkers())).loc["death_rate", "upper"] > 0


def test_the_quantities_of_a_large_truth_are_those_it_was_drawn_with():
    truth = grow_culture(cells=1500, frames=60, side=1e5, cycle=25, step=2, persistence=0, death=0.01)
    true = true_quantities(truth)
    expected = {"cycle_time": 25, "speed": 2 * np.sqrt(np.pi / 2), "death_rate": 0.01}
    expected |= {"mean_squared_displacement": 2 * 4 * 5, "net_growth": true["growth_rate"] - 0.01}
    assert {name: true[name] for name in expected} == pytest.approx(expected, rel=0.08)
    assert abs(true["persistence"]) < 0.03


def test_persistence_and_displacement_equal_plain_sums():
    truth = grow_culture(cells=8, frames=30, cycle=12)
    places = truth.groupby("id")[["x", "y"]]
    steps = places.diff()
    directions = steps.div(np.hypot(steps["x"], steps["y"]), axis=0)
    cosines = (directions * directions.groupby(truth["id"]).shift()).sum(axis=1, skipna=False)
    squares = (places.diff(5) ** 2).sum(axis=1, skipna=False)[truth["frame"] % 5 == 0]
    true = true_quantities(truth)
    assert [true["persistence"], true["mean_squared_displacement"]] == pytest.approx(
        [cosines.mean(), squares.mean()]
    )


def test_the_displacement_curve_is_over_pairs_of_detections_of_one_cell():
    result = culture()[1]
    seen = result.tracks.query("detected")[["id", "frame", "x", "y"]]
    pairs = seen.merge(seen, on="id").query("frame_y - frame_x == 3")
    squares = SCALE**2 * pairs.eval("(x_y - x_x) ** 2 + (y_y - y_x) ** 2")
    assert result.msd().iloc[2].tolist() == pytest.approx([3, squares.mean(), len(pairs)])


def test_traces_are_aligned_at_birth_or_division(script):
    ids = by_name(script)["id"]
    before, after = script.traces("area", "division"), script.traces("area", "birth")
    assert set(before["id"]) == set(ids[[1, 2]])
    assert set(after["id"]) == set(ids[[2, 3, 4, 5]])
    assert typical_trace(before).iloc[-1][["time", "median", "cells"]].tolist() == [-1, 100, 2]
    assert (after.groupby("id")["time"].min() == 0).all()
    np.testing.assert_allclose(script.traces("speed")["value"], np.hypot(1.5, 1))
    with pytest.raises(InputError, match="choose from cell, area, speed"):
        script.traces("GFP")
    with pytest.raises(InputError, match="'birth' or at 'division'"):
        script.traces("area", "death")


def test_measurements_of_any_name_and_type():
    table = walkers().assign(
        **{"a/b $": 2.0, "note": "text", "count": pd.array([1, None] * 36), "odd": np.inf}
    )
    cells = track(table, features=[]).cells
    assert (cells["mean_a/b $"] == 2).all()
    assert cells["mean_count"].dropna().eq(1).all()
    assert cells["mean_odd"].isna().all()
    assert "mean_note" not in cells


def test_ids_and_times_are_no_measurements():
    table = walkers().rename(columns={"cell": "TRACK_ID"})
    table = table.assign(ObjectNumber=table["TRACK_ID"], time_min=10 * table["frame"], GFP=1.5, age_min=3)
    assert track(table).measurements == ["GFP", "age_min", "speed"]


def test_cells_that_end_the_movie_in_a_clump_have_not_died():
    before, after = np.arange(10), np.arange(10, 20)
    pair = [
        path(name, before, 30 + side * (14 - before), 30 + before % 2) for name, side in ((9, -1), (10, 1))
    ]
    clump = path(11, after, 30, 30 + after % 2).assign(area=200)
    table = joined(walkers(9, 20), *pair, clump).fillna({"area": 100})
    verdicts = pd.DataFrame({"source": table.index[-10:], "target": -1, "action": "two"})
    result = track(table, corrections=verdicts)
    assert len(result.cells) == 11
    found = summary(result)
    assert found.loc[["death_rate", "net_growth"], "estimate"].tolist() == pytest.approx([0, 0], abs=0.002)
    assert found.loc["family_size", "n"] == 11


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("table", [walkers(1, 1), walkers(3, 4, dimension=3)], ids=["one detection", "3D"])
def test_the_smallest_movies_claim_no_cycle(table, smooth):
    result = track(table, smooth=smooth)
    assert len(result.cells) == len(result.lineage)
    assert summary(result).loc["cycle_time", "text"] == "not measurable; no whole cycle seen"
    assert result.survival().empty
    assert result.traces("speed", "birth").empty
    assert len(result.msd()) <= 2
    assert "rfscell result" in result._repr_html_()


def test_a_store_of_format_1_has_all_of_it(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats/version_1.tar.xz", tmp_path, filter="data")
    result = rfscell.open_result(tmp_path / "cells.zarr")
    assert result.warnings == []
    assert result.cells["id"].equals(result.lineage["id"])
    stored = result.biology.set_index("quantity")["estimate"].drop("cycle_time")
    np.testing.assert_allclose(summary(result)["estimate"][stored.index], stored)


def test_opening_and_showing_a_result_read_little(tmp_path, monkeypatch):
    culture()[1].save(tmp_path / "cells.zarr")
    read, get = [], watched._DiskStore.get
    monkeypatch.setattr(
        watched._DiskStore, "get", lambda self, key, *a, **k: read.append(key) or get(self, key, *a, **k)
    )
    result = rfscell.open_result(tmp_path / "cells.zarr")
    assert isinstance(result.warnings, list)
    assert not [key for key in read if key.startswith(("tracks/", "detections/", "links/", "samples/"))]
    result._repr_html_()
    assert {key.split("/")[1] for key in read if key.startswith("tracks/")} == {"row_frame", "id", "x", "y"}
    assert not [key for key in read if key.startswith(("detections/", "links/", "samples/"))]


def test_a_notebook_shows_each_track_and_the_warnings_as_text(script):
    result = rfscell.Result(script.tree.copy())
    result.tree.attrs = script.tree.attrs | {"warnings": ["<b>Few</b> cells."]}
    page = result._repr_html_()
    assert page.count("<polyline") == 9
    assert "&lt;b&gt;Few&lt;/b&gt; cells." in page
    assert "9 tracks, 2 divisions" in page
