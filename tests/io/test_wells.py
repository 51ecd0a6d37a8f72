"""Tables of several movies, and columns that only look as if they told movies apart."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from walkers import joined, walkers

import rfscell
from rfscell import InputError
from rfscell.io import plate_movies, read_detections

MOVIES = [walkers(cells=12, frames=6, seed=seed) for seed in range(3)]
ONE = MOVIES[0]
ROW = np.arange(len(ONE))
ORDERS = {
    "blocks": lambda table: table,
    "interleaved": lambda table: table.sort_values("frame", kind="stable"),
    "shuffled": lambda table: table.sample(frac=1, random_state=0),
}


def wells(name, values):
    return joined(*(movie.assign(**{name: value}) for movie, value in zip(MOVIES, values, strict=True)))


def assert_movies_apart(table, names, **options):
    movies = plate_movies(table, **options)
    assert list(movies) == names
    for movie, clean in zip(movies.values(), MOVIES, strict=True):
        found = movie.read()
        rows = found.table.sort_values(["frame", "cell"])
        assert_array_equal(rows[["x", "y"]], clean[["x", "y"]])
        assert_array_equal(rows["frame"] - rows["frame"].min(), clean["frame"])
        assert "3 movies" in found.notes[0]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Well", ["A2", "A10", "B1"]),
        ("well_id", ["1E3", "007", "08"]),
        ("Position", [1, 2, 3]),
        ("Position_n", ["Position_1", "Position_2", "Position_3"]),
        ("FOV", [0.0, 1.0, 2.0]),
    ],
)
def test_a_known_column_splits_the_table(name, values, order):
    names = [str(value).removesuffix(".0") for value in values]
    assert_movies_apart(ORDERS[order](wells(name, values)), names)


@pytest.mark.parametrize(
    "numbered", [lambda frame, well: 6 * well + frame, lambda frame, well: 3 * frame + well]
)
@pytest.mark.parametrize("name", ["Metadata_Well", "Metadata_Compound", "Group_Number"])
def test_cellprofilers_image_numbers_run_on(name, numbered):
    table = wells(name, [1, 2, 3])
    table["ImageNumber"] = numbered(table.pop("frame"), table[name] - 1) + 1
    table = table.rename(columns={"x": "Location_Center_X", "y": "Location_Center_Y"})
    assert_movies_apart(table.assign(Metadata_Frame=0, Metadata_Series=0), ["1", "2", "3"])


def test_wells_and_sites_combine():
    table = wells("Well", ["A1", "A1", "B1"]).assign(Site=np.repeat([1, 2, 1], len(ONE)))
    assert_movies_apart(table, ["A1_1", "A1_2", "B1_1"])
    with pytest.raises(InputError, match="'Site' tells further movies apart"):
        plate_movies(table, by="well")
    assert list(plate_movies(table, by="well", one_movie=True)) == ["A1", "B1"]


@pytest.mark.parametrize("order", ["blocks", "interleaved"])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Sample", [1, 2, 3]),
        ("Site", list("abc")),
        ("Puits", [1, 2, 3]),
        ("tag", ["A01", "A02", "B01"]),
        ("genotype", ["het", "ko", "wt"]),
        ("cell_line", list("abc")),
    ],
)
def test_a_doubtful_column_is_named_and_the_user_decides(name, values, order):
    table = ORDERS[order](wells(name, values))
    with pytest.raises(InputError, match=f"'{name}' has the values .*--by {name}.*--one-movie"):
        plate_movies(table)
    assert_movies_apart(table, list(map(str, values)), by=name)
    assert len(read_detections(table, one_movie=True).table) == len(table)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Position", ONE["cell"]),
        ("Position", ROW),
        ("Position", ONE["x"] / 3),
        ("Position", np.random.default_rng(0).integers(3, size=len(ONE))),
        ("Series", ONE["frame"]),
        ("Well", "B2"),
        ("File", [f"t{frame}.tif" for frame in ONE["frame"]]),
        ("FileName_DNA", [f"B02_f{frame:03}.tif" for frame in ONE["frame"]]),
        ("Label", [f"part{frame // 3}.tif:{frame % 3}" for frame in ONE["frame"]]),
        ("crop", [f"s{cell}_t{frame}.png" for cell, frame in zip(ONE["cell"], ONE["frame"], strict=True)]),
        ("Condition", np.where(ONE["frame"] < 3, "before", "after")),
        ("phase", np.array(["G1", "G2"])[ROW % 2]),
        ("cell_type", np.where(ONE["cell"] < 6, "T", "B")),
        ("remark", np.where(ROW == 0, "dim", "fine")),
        ("half", ONE["cell"] // 6),
        ("notes", [[row] for row in ROW]),
    ],
)
def test_a_look_alike_leaves_one_movie(name, values):
    (movie,) = plate_movies(ONE.assign(**{name: values})).values()
    assert len(movie.read().table) == len(ONE)


@pytest.mark.parametrize("order", [["Kammer", "track", "frame"], ["frame", "track"], ["x"]])
def test_a_column_of_any_name_under_which_the_cells_are_numbered_anew(order):
    table = wells("Kammer", [1, 2, 3]).rename(columns={"cell": "track"}).sort_values(order)
    with pytest.raises(InputError, match="'Kammer' has the values"):
        plate_movies(table)
    assert len(plate_movies(table.assign(track=table["track"] + 100 * table["Kammer"]).sort_values("x"))) == 1


def test_joined_tables_of_unlike_length():
    table = wells("Kammer", [1, 2, 3]).drop(columns="cell").query("Kammer == 1 or frame < 3")
    with pytest.raises(InputError, match="'Kammer' has the values"):
        plate_movies(table)


@pytest.mark.parametrize("runs_on", [False, True])
@pytest.mark.parametrize("form", ["A0{}_t{}.tif", "VID1_B2_{}_00d0{}h00m.TIF", "dish{}.tif:t:{}/6"])
def test_movies_that_only_their_file_names_tell_apart_are_refused(form, runs_on):
    table = wells("movie", [1, 2, 3])
    table["FileName_DNA"] = list(map(form.format, table.pop("movie"), table["frame"]))
    if runs_on:
        table = table.drop(columns="frame").assign(ImageNumber=table.index // 12 + 1)
    with pytest.raises(InputError, match="by 'FileName_DNA', the rows come from several movies"):
        plate_movies(table)
    assert len(read_detections(table, one_movie=True).table) == len(table)
    assert_movies_apart(table.assign(Well=np.repeat(list("ABC"), len(ONE))), list("ABC"))


def test_track_refuses_several_movies_and_names_the_way():
    with pytest.raises(InputError, match=r"3 movies, told apart by 'Well'.*track_many"):
        rfscell.track(wells("Well", "ABC"))


def test_joined_movies_without_a_column_are_pointed_out():
    assert "frames start again at row 72" in read_detections(joined(*MOVIES)).notes[-1]
    numbered = joined(*MOVIES).assign(ImageNumber=lambda table: table.index // 12)
    with pytest.raises(InputError, match="3 images for one 'frame'"):
        read_detections(numbered)


@pytest.mark.parametrize(
    ("table", "by", "cause"),
    [
        (wells("Well", ["A", None, "C"]), None, "row 72: 'Well' is empty"),
        (wells("Well", "ABC"), "Wel", "no single column is called 'Wel'"),
        (wells("Well", "ABC"), "frame", "cannot tell movies apart"),
        ({"a": np.ones((2, 9, 9), np.uint8)}, "Well", "leave it out for images"),
    ],
)
def test_a_bad_split_is_refused(table, by, cause):
    with pytest.raises(InputError, match=cause):
        plate_movies(table, by=by)


def test_each_well_has_its_own_times():
    table = wells("Well", "ABC")
    table["time"] = pd.to_timedelta(600 * table.pop("frame") + 7 * (table.index // len(ONE)), unit="s")
    assert_movies_apart(table, list("ABC"))
