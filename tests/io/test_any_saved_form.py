"""A movie saved with any mix of habits gives the clean lineages or a refusal, never other lineages."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from walkers import joined, walkers

import rfscell
from rfscell import InputError
from rfscell.core.movie import Movie
from rfscell.io import plate_movies, read_detections

START = pd.Timestamp("2024-02-28 23:20")
CLOCKS = {
    "frame": lambda frame: frame + 5,
    "FRAME": lambda frame: 5 * frame,
    "frame_i": lambda frame: frame.map("{:03}".format),
    "Slice n°": lambda frame: frame + 1,
    "t": lambda frame: 300 * frame,
    "time_min": lambda frame: 10 * frame + 3 * (frame == 2),
    "Time (min)": lambda frame: np.maximum(10 * frame - 9, 0),
    "time_s": lambda frame: 300 * frame + frame % 3 - 1,
    "Time [h]": lambda frame: (frame / 12).round(2),
    "Time": lambda frame: (START + pd.to_timedelta(15 * frame, unit="min")).dt.strftime("%H:%M:%S"),
    "Date": lambda frame: (START + pd.to_timedelta(frame, unit="h")).dt.strftime("%d.%m.%Y %H:%M"),
}
AXES = [("x", "y"), ("x_centroid", "y_centroid"), ("Position X", "Position Y"), ("x (µm)", "y (nm)")]
LABELS = np.array(["007", "1E3", "0012"])


def clean_movie(random):
    """Whole or fractional pixels on both sides of 1,000, and a cell that appears beside another."""
    cells = walkers(int(random.integers(4, 14)), int(random.integers(4, 9)), seed=random.integers(2**32))
    cells = joined(cells, cells.query("cell == 0 and frame > 1").assign(x=lambda rows: rows["x"] + 9))
    cells[["x", "y"]] = (cells[["x", "y"]] + 950).round(int(random.choice([0, 2, 3])))
    return cells.sort_values("frame", kind="stable", ignore_index=True).drop(columns="cell")


def varied(movies, random):
    """One table of the movies. `key` names each cell's row in its clean movie."""

    def sometimes():
        return random.random() < 0.25

    def one_of(options):
        return list(options)[random.integers(len(options))]

    clock, (x, y), well = (
        one_of(CLOCKS),
        one_of(AXES),
        one_of(["Well", "Position", "Metadata_Site", "Sample"]),
    )
    parts, has_heap, has_code = [], sometimes(), sometimes()
    for number, movie in enumerate(movies):
        strays = [movie.sample(40, replace=True, random_state=0).assign(x=0, y=0)] * has_heap
        strays += [movie[3:4].assign(x=2147483647)] * has_code
        part = joined(movie.assign(key=[f"m{number}r{row}" for row in movie.index]), *strays)
        parts.append(part.assign(**{well: number + 1}) if len(movies) > 1 else part)
    table = joined(*parts)
    table["tag"] = LABELS[table.index % 3]
    if sometimes():
        table["Field"] = table.groupby("frame").cumcount()
    if sometimes():
        table = joined(table, table)
    table = one_of([table, table.sort_values("frame", kind="stable"), table.sample(frac=1, random_state=1)])
    frame = table.pop("frame")
    table = table.assign(**{clock: CLOCKS[clock](frame), "y": table["y"] * (1000 if "nm" in y else 1)})
    if sometimes() and clock != "frame":
        table["frame"] = one_of([0, frame])
    table = table.rename(columns={"x": x, "y": y})
    return table[random.permutation(table.columns)], (x, y)


def save(table, axes, path, random):
    if random.random() < 0.1:
        table.to_parquet(path)
        return
    separator, decimal = [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")][random.integers(5)]
    grouped = "," if separator != "," and random.random() < 0.3 else ""
    marks = str.maketrans(",.", ".,") if decimal == "," else {}
    spelt = {axis: [f"{value:{grouped}.13g}".translate(marks) for value in table[axis]] for axis in axes}
    text = table.assign(**spelt).to_csv(index=False, sep=separator, decimal=decimal)
    if random.random() < 0.25:
        text = f"Experiment 7\n\n{text}Total{separator * (table.shape[1] - 1)}\n"
    content = text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path.write_bytes(gzip.compress(content) if random.random() < 0.2 else content)


def read_back(seed, folder):
    """Each clean movie beside what is read of it; nothing if the file is refused."""
    random = np.random.default_rng(seed)
    movies = [clean_movie(random) for _ in range(random.choice([1, 3]))]
    table, axes = varied(movies, random)
    save(table, axes, folder / "cells", random)
    try:
        found = [movie.read() for movie in plate_movies(folder / "cells").values()]
    except InputError:
        return []
    assert len(found) == len(movies), seed
    return list(zip(movies, found, strict=True))


def test_the_tracker_is_given_the_clean_movie_or_none(tmp_path):
    outcomes = {seed: read_back(seed, tmp_path) for seed in range(60)}
    assert sum(map(bool, outcomes.values())) > len(outcomes) / 2
    for seed, pairs in outcomes.items():
        for clean, found in pairs:
            expected, movie = Movie.of(read_detections(clean)), Movie.of(found)
            assert_array_equal(movie.frame, expected.frame, f"seed {seed}")
            assert_allclose(movie.points, expected.points, err_msg=f"seed {seed}")
            assert movie.features == ()
            assert set(movie.table["tag"]) == set(LABELS)


@pytest.mark.parametrize("first_seed", [100, 200, 300])
def test_the_lineages_are_the_clean_ones(first_seed, tmp_path):
    pairs = next(filter(None, (read_back(first_seed + step, tmp_path) for step in range(20))))
    clean, found = pairs[0]
    expected, tracks = rfscell.track(clean).tracks, rfscell.track(found).tracks
    assert_array_equal(tracks[["id", "parent"]], expected[["id", "parent"]])
    assert tracks["key"].dropna().tolist() == [f"m0r{row}" for row in expected["detection"] if row >= 0]
