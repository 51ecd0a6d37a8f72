"""Conditions compared across wells, from Python and from the command line."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner
from walkers import walkers

import rfscell
from rfscell import InputError
from rfscell.cli.app import app
from rfscell.conditions import Mean
from rfscell.conditions.layout import read_layout
from rfscell.simulate import detect_culture, grow_culture

LAYOUT = {"01": "None", "02": "None", "03": "None", "04": "=slow µM", "05": "=slow µM", "06": "=slow µM"}
PLATE = {"movies": list(LAYOUT)}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    cultures = {
        name: grow_culture(cells=8, frames=28, cycle=cycle, step=step, seed=int(name))
        for name, condition in LAYOUT.items()
        for cycle, step in [(10, 2.5) if condition == "None" else (40, 1.5)]
    }
    movies = {name: detect_culture(truth) for name, truth in cultures.items()}
    path = tmp_path_factory.mktemp("plate") / "plate.zarr"
    rfscell.track_many(movies | {"broken": pd.DataFrame({"x": [1]}), "short": walkers()}, path)
    return path


@pytest.fixture(scope="module")
def table(store):
    return rfscell.compare(store, LAYOUT)


def wells_of(values, variance=0.0):
    return pd.DataFrame({"value": values, "variance": variance, "unfinished": 0})


def test_without_tracking_doubt_the_intervals_are_students_and_welchs():
    first, second = [3.0, 4.5, 4.0], [5.0, 9.0, 7.5, 6.0]
    one, other = Mean.of(wells_of(first)), Mean.of(wells_of(second))
    assert one.bounds(0.8)[1:] == pytest.approx(stats.ttest_1samp(first, 0).confidence_interval(0.8))
    welch = stats.ttest_ind(second, first, equal_var=False).confidence_interval(0.9)
    assert other.minus(one).bounds(0.9)[1:] == pytest.approx(welch)


def test_tracking_doubt_widens_the_interval_of_wells_that_agree():
    half = stats.t.ppf(0.95, 2) * np.sqrt(0.12 / 3)
    assert Mean.of(wells_of([4.0] * 3, 0.12)).bounds(0.9) == pytest.approx((4, 4 - half, 4 + half))


def test_each_well_counts_once_and_the_true_difference_is_found(store, table):
    assert list(table)[:7] == ["quantity", "condition", "estimate", "lower", "upper", "n", "unit"]
    speed = table.query("quantity == 'speed'").set_index("condition")
    own = [
        rfscell.open_result(store, name).summary.set_index("quantity").loc["speed", "estimate"]
        for name in LAYOUT
    ]
    assert speed["estimate"].tolist() == pytest.approx([np.mean(own[:3]), np.mean(own[3:])], rel=0.005)
    assert speed["n"].tolist() == [3, 3]
    assert speed.loc["=slow µM", "difference"] == pytest.approx(-np.sqrt(np.pi / 2), rel=0.2)
    assert speed.loc["=slow µM", "difference_upper"] < 0
    assert np.isnan(speed.loc["None", "difference"])
    assert "mean_area" in set(table["quantity"])


def test_a_cycle_that_outlasts_the_movie_gives_one_sided_bounds(store, table):
    control, slow = table.query("quantity == 'cycle_time'").itertuples()
    assert control.estimate == pytest.approx(10, rel=0.1)
    assert np.isnan([slow.estimate, slow.difference]).all()
    assert 0 < slow.lower < 40 < slow.upper == slow.difference_upper == np.inf
    turned = rfscell.compare(store, LAYOUT, control="=slow µM").iloc[0]
    assert (turned["difference_lower"], turned["difference_upper"]) == (
        -np.inf,
        pytest.approx(-slow.difference_lower),
    )


def test_sites_of_one_well_are_one_replicate(store):
    layout = pd.DataFrame(
        {"movie": ["01", "02", "03", "04", "05"], "condition": list("aaabb"), "Well": list("PPQRR")}
    )
    table = rfscell.compare(store, layout)
    speed = table.query("quantity == 'speed'")
    assert speed["n"].tolist() == [2, 1]
    assert speed["lower"].isna().tolist() == [False, True]
    assert "An interval needs two wells or more, which these conditions lack: b." in table.attrs["notes"]


def test_the_run_tells_sites_from_wells():
    plate = {
        "movies": ["A_1", "A_2", "B_1"],
        "by": {"Metadata_Well": list("AAB"), "Metadata_Site": list("121")},
    }
    for layout in ({"A": "x", "B": "y"}, {"A_1": "x", "A_2": "x", "B_1": "y"}):
        assert read_layout(layout, plate).to_dict("list") == {
            "condition": list("xxy"),
            "movie": plate["movies"],
            "replicate": list("AAB"),
        }


@pytest.mark.parametrize(
    "name", ["B{}_{}", "B0{}_F00{}", "r02c0{}f0{}", "W000{}F000{}", "B0{}_Point{}", "day 1_B{}-s{}"]
)
def test_a_microscopes_names_tell_sites_from_wells(name):
    movies = [name.format(*place) for place in [(3, 1), (3, 2), (4, 1)]]
    replicates = read_layout(dict.fromkeys(movies, "x"), {"movies": movies})["replicate"]
    assert pd.factorize(replicates)[0].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    "plate",
    [
        {"movies": ["control_1", "control_2"]},
        {"movies": ["A1", "A12"]},
        {"movies": ["1", "2"], "by": {"Position": ["1", "2"]}},
        {"movies": ["p_a", "p_b"], "by": {"Plate": ["p", "p"], "Well position": ["a", "b"]}},
        {"movies": ["may_A_1", "june_A_1"], "by": {"Well": ["A", "A"], "StagePos": ["1", "1"]}},
    ],
)
def test_movies_that_share_no_well_are_replicates(plate):
    assert read_layout(dict.fromkeys(plate["movies"], "x"), plate)["replicate"].is_unique


def test_what_is_left_out_is_named(store):
    table = rfscell.compare(store, {"01": "a", "short": "a", "broken": "b"})
    notes = " ".join(table.attrs["notes"])
    assert "Not in the layout, and left out: 02, 03" in notes
    assert "Failed to track, and left out: broken." in notes
    assert "durations run from 11 to 27 frames" in notes
    assert not {"family_size", "mean_area"} & set(table["quantity"])
    assert table.query("condition == 'b'")["estimate"].isna().all()


@pytest.mark.parametrize(
    ("name", "separator", "encoding"),
    [("a.csv", ",", "utf-8-sig"), ("a.csv", ";", "cp1252"), ("a.txt", "\t", "utf-16"), ("a.xlsx", "", "")],
)
def test_layouts_as_spreadsheets_save_them(tmp_path, name, separator, encoding):
    saved = pd.DataFrame({" Movie": [1, 2, None], "CONDITION": ["None", "1,5 µM", None], "dose": ""})
    if separator:
        saved.to_csv(tmp_path / name, sep=separator, encoding=encoding, index=False, lineterminator="\r\n")
    else:
        saved.to_excel(tmp_path / name, index=False, startrow=2)
    layout = read_layout(tmp_path / name, PLATE)
    assert layout[["movie", "condition"]].to_numpy().tolist() == [["01", "None"], ["02", "1,5 µM"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "needs one column movie"),
        ("movie,drug\n01,a", "and has: movie, drug"),
        ("movie,condition", "no rows"),
        ("movie,condition\n09,a", "no movie '09'; its movies are 01, 02"),
        ("movie,condition\n01,", "has no condition"),
        ("movie,condition\n01,a\n01,b", "'01' has two rows that disagree"),
        ("movie,condition\n01,1,5 mM", "more values than the header"),
        ('movie,condition\n01,"a\n02,b', "cannot be read"),
        ("PK\x03\x04 cut short", "cannot be read"),
    ],
)
def test_a_faulty_layout_is_refused_by_name(tmp_path, text, cause):
    (tmp_path / "layout.csv").write_text(text)
    with pytest.raises(InputError, match=f"layout.csv: .*{cause}"):
        read_layout(tmp_path / "layout.csv", PLATE)


def test_other_mistakes_are_refused(store, tmp_path):
    with pytest.raises(InputError, match="no condition 'DMSO'"):
        rfscell.compare(store, LAYOUT, control="DMSO")
    rfscell.open_result(store, "short").save(tmp_path / "one.zarr")
    with pytest.raises(InputError, match="holds no plate"):
        rfscell.compare(tmp_path / "one.zarr", LAYOUT)


def test_the_commands_print_save_and_draw_the_comparison(store, table, tmp_path):
    layout, saved, figure = tmp_path / "layout.csv", tmp_path / "table.csv", tmp_path / "speed.svg"
    pd.Series(LAYOUT, name="condition").rename_axis("movie").to_csv(layout)
    ended = CliRunner().invoke(app, ["compare", str(store), "--layout", str(layout), "-o", str(saved)])
    assert "Division rate" in ended.output
    assert "longer than" in ended.output
    written = pd.read_csv(saved)
    np.testing.assert_allclose(written["lower"], table["lower"])
    assert written["condition"].iloc[1] == "'=slow µM"
    CliRunner().invoke(app, ["plot", str(store), "conditions", "--layout", str(layout), "-o", str(figure)])
    assert "=slow µM" in figure.read_text(encoding="utf-8")
    ended = CliRunner().invoke(
        app, ["compare", str(store), "--layout", str(layout), "-o", str(layout), "--overwrite"]
    )
    assert "something other than" in str(ended.exception)


def test_a_condition_that_is_spelt_in_two_ways_is_pointed_out(store, table):
    notes = rfscell.compare(store, {"01": "Ctrl 1", "02": "ctrl1", "04": "+drug", "05": "-drug"}).attrs[
        "notes"
    ]
    assert notes[-1].endswith("spelt in two ways: Ctrl 1, ctrl1.")
    assert not any("spelt" in note for note in table.attrs["notes"])
