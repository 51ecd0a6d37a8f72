"""Frames and times, however a table writes them."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from input_files import trackmate_xml, write_geff
from numpy.testing import assert_allclose, assert_array_equal
from walkers import identities_hold, walkers

import rfscell
from rfscell import InputError
from rfscell.io import read_detections

CELLS = walkers(cells=9, frames=6)
FRAME = CELLS["frame"].to_numpy()
MINUTES = 10 * np.arange(6)
DATES = pd.Timestamp("2024-05-01 23:30") + pd.to_timedelta(MINUTES, unit="min")


def timed(name, values, table=CELLS):
    """The movie with a column of one value for each frame, in place of its frame numbers."""
    return table.drop(columns="frame").assign(**{name: pd.Series(values).take(FRAME).set_axis(table.index)})


def notes(source, **options):
    return " ".join(read_detections(source, **options).notes)


@pytest.mark.parametrize(
    ("name", "values", "minutes"),
    [
        ("time_min", MINUTES, MINUTES),
        ("Timepoint (h)", np.arange(6) / 2, 3 * MINUTES),
        ("Time Point [min]", MINUTES, MINUTES),
        ("Time after treatment (h)", np.arange(6) - 2, 6 * MINUTES),
        ("time_s", [0, 301, 599, 900, 1202, 1500], np.array([0, 301, 599, 900, 1202, 1500]) / 60),
        ("Hours", [0, 0.08, 0.17, 0.25, 0.33, 0.42], [0, 4.8, 10.2, 15, 19.8, 25.2]),
        ("Time (min)", [0, 1, 11, 21, 31, 41], [0, 1, 11, 21, 31, 41]),
        ("Time (min)", [0, 5, 13, 15, 20, 25], [0, 5, 13, 15, 20, 25]),
        ("Time (min)", [0, 1, 2, 12, 22, 32], [0, 1, 2, 12, 22, 32]),
        ("timestamp", 1_700_000_000 + 60 * MINUTES, MINUTES),
        ("Elapsed", [f"00d00h{minute:02}m" for minute in MINUTES], MINUTES),
        ("time", [f"00:{minute:02}:00" for minute in MINUTES], MINUTES),
        ("time (mm:ss)", [f"{minute}:00" for minute in MINUTES], MINUTES),
        ("Time", DATES.strftime("%H:%M:%S"), MINUTES),
        ("Time", DATES.strftime("%Hh%Mm"), MINUTES),
        ("Time", DATES.strftime("%Y-%m-%d_%H-%M-%S"), MINUTES),
        ("Date", pd.date_range("2024-01-30", periods=6).strftime("%d/%m/%Y"), 144 * MINUTES),
        ("Date", pd.date_range("2024-01-30", periods=6).strftime("%d %b %Y"), 144 * MINUTES),
        ("Date", 45_000 + np.arange(6) / 4, 36 * MINUTES),
        *(
            ("Date Time", DATES.strftime(form), MINUTES)
            for form in ("%Y-%m-%dT%H:%M:%S+02:00", "%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%Y%m%d_%H%M%S")
        ),
    ],
)
@pytest.mark.parametrize("role", [None, "frame", "time"])
def test_times_are_successive_frames_whether_or_not_the_column_is_named(saved, name, values, minutes, role):
    table = timed(name, values).sample(frac=1, random_state=0)
    found = read_detections(saved(table.to_csv(index=False)), columns={role: name} if role else None)
    assert_array_equal(found.table["frame"], FRAME[table.index])
    assert_allclose(60 * found.times, minutes, atol=1e-6)
    assert found.table[name].tolist() == table[name].tolist()


@pytest.mark.parametrize("values", [DATES, DATES.tz_localize("Europe/Berlin"), DATES - DATES[0]])
def test_pandas_times(values):
    assert_allclose(60 * read_detections(timed("time", values)).times, MINUTES)


@pytest.mark.parametrize("name", ["Timepoint", "Metadata_Time"])
def test_frames_that_were_cut_from_file_names(name):
    found = read_detections(timed(name, [f"T{frame:04}" for frame in range(1, 7)]))
    assert_array_equal(found.table["frame"], FRAME + 1)
    assert found.times is None


def test_a_skipped_time_is_an_empty_frame():
    found = read_detections(timed("time_min", [0, 10, 20, 40, 50, 60]))
    assert found.table["frame"].unique().tolist() == [0, 1, 2, 4, 5, 6]
    assert_allclose(60 * found.times, 10 * np.arange(7))
    assert "1 of them without rows" in " ".join(found.notes)


@pytest.mark.parametrize("rows_at_once", [1, 3])
def test_a_field_that_is_scanned_piece_by_piece_is_one_frame(rows_at_once):
    table = CELLS.drop(columns="frame").assign(time_s=300 * FRAME + CELLS["cell"] // rows_at_once)
    assert_array_equal(read_detections(table).table["frame"], FRAME)


@pytest.mark.parametrize("cells", [1, 9])
def test_bursts_of_frames_stay_apart(cells):
    table = timed("time_s", [0, 1, 600, 601, 1200, 1201])[CELLS["cell"] < cells]
    assert_array_equal(read_detections(table).table["frame"], FRAME[table.index])


def test_two_frames_rounded_to_one_time_are_refused_unless_numbered():
    table = timed("time (h)", [0, 0.1, 0.2, 0.2, 0.3, 0.4])
    with pytest.raises(InputError, match="rounding gives two frames one time"):
        read_detections(table)
    assert_allclose(read_detections(table.assign(frame=FRAME)).times, 0.08 * np.arange(6))


def test_times_that_are_not_the_frames_own_are_not_used():
    for values, cause in ((-FRAME, "does not rise"), (FRAME + 9 * CELLS["cell"], "more within a frame")):
        found = read_detections(CELLS.assign(time_min=values))
        assert found.times is None
        assert cause in " ".join(found.notes)


def test_a_time_without_a_unit_is_not_guessed():
    table = timed("t", MINUTES)
    assert read_detections(table).times is None
    assert "--interval" in notes(table)
    assert "--interval" not in notes(table, interval="10min")


@pytest.mark.parametrize(
    "interval", ["90min", "1.5 h", "1h30min", "5400 seconds", "01:30:00", timedelta(minutes=90)]
)
def test_an_interval_outranks_the_table(interval):
    found = read_detections(CELLS.assign(time_min=FRAME), interval=interval)
    assert_allclose(found.times, 1.5 * np.arange(6))
    assert "in place of the input's own times" in " ".join(found.notes)


@pytest.mark.parametrize("interval", [10, "10", "0min", "-5min", "10 parsecs", "nan h", ""])
def test_an_interval_needs_a_length_and_a_unit(interval):
    with pytest.raises(InputError, match="with its unit"):
        read_detections(CELLS, interval=interval)


@pytest.mark.parametrize("numbers", [[0, 5, 10, 15, 20, 25], [1, 5, 10, 15, 20, 25], [0, 1, 5, 10, 15, 20]])
def test_frames_in_steps_are_successive_and_keep_their_numbers(numbers):
    found = read_detections(timed("frame", numbers))
    assert_array_equal(found.table["frame"] - numbers[0], FRAME)
    assert found.frame_numbers.tolist() == numbers


def test_a_result_has_the_users_frames_and_real_speeds():
    minutes = np.array([0, 1, 11, 21, 31, 41])
    table = CELLS.assign(frame=5 * FRAME, time_min=minutes[FRAME])
    truth = table.assign(id=table["cell"] + 1)
    result = rfscell.track(table, scale=0.5, truth=truth.assign(x=truth["x"] + 1), radius=5)
    tracks = result.tracks.set_index("detection").sort_index()
    assert identities_hold(tracks)
    assert tracks["frame"].tolist() == table["frame"].tolist()
    assert_allclose(60 * tracks["time_h"], table["time_min"])
    steps = table.groupby("cell")[["x", "y", "time_min"]].diff()
    assert_allclose(tracks["speed_per_min"], 0.5 * np.hypot(steps["x"], steps["y"]) / steps["time_min"])
    assert result.tree.attrs["metrics"]["ospa"] == pytest.approx(1)
    assert "steps of 5" in " ".join(result.notes)


def test_two_rows_far_apart_make_a_short_movie(saved):
    result = rfscell.track(saved("frame,x,y\n0,1,2\n99999,3,4\n"))
    assert sorted(result.detections["frame"]) == [0, 99999]
    assert result.tree.sizes["frame"] < 2000


def test_a_constant_frame_beside_a_column_that_counts():
    for step in (1, 2.5):
        with pytest.raises(InputError, match="'frame' is the same in every row while 'z' counts"):
            read_detections(CELLS.assign(frame=0, z=step * FRAME))
    assert_array_equal(
        read_detections(CELLS.assign(frame=0, z=FRAME), columns={"frame": "z"}).table.frame, FRAME
    )
    sliced = read_detections(timed("Slice", range(1, 7)).assign(time=0))
    assert_array_equal(sliced.table["frame"], FRAME + 1)
    assert "'time' is the same in every row, so 'Slice' gives" in " ".join(sliced.notes)
    assert "nothing to link" in notes(CELLS.assign(frame=0, shot=FRAME))


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("frame", np.arange(6) / 2, "0.5, not a whole number.*--column time=NAME"),
        ("time", ["10:00:00"] * 5 + ["noon"], "'noon', which is no date or time"),
        ("time", ["10:00:00"] * 5 + [""], "'time' is empty"),
    ],
)
def test_a_bad_time_is_named(name, values, cause):
    with pytest.raises(InputError, match=cause):
        read_detections(timed(name, values))


def test_trackmate_gives_its_times_and_its_image(saved):
    image = '<Settings><ImageData filename="a.tif" pixelwidth="0.2" timeinterval="5"/></Settings></TrackMate>'
    xml = trackmate_xml().replace("<Model ", '<Model timeunits="min" ').replace("</TrackMate>", image)
    for text in (xml, xml.replace("POSITION_T", "OTHER")):
        found = read_detections(saved(text, "cells.xml"))
        assert_allclose(60 * found.times, [0, 5, 10])
        assert found.trackmate_image == {"filename": "a.tif", "pixelwidth": "0.2", "timeinterval": "5"}
    assert read_detections(saved(xml.replace('"min"', '"frames"'), "cells.xml")).times is None


@pytest.mark.parametrize(
    ("time", "minutes"), [({"unit": "hour"}, 60), ({"unit": "frame", "scale": 5, "scaled_unit": "minute"}, 5)]
)
def test_geff_gives_its_times_and_units(tmp_path, time, minutes):
    space = [{"name": "y", "unit": "nanometer"}, {"name": "x", "unit": "micrometer"}]
    axes = [{"name": "t", "type": "time", **time}, *({"type": "space", **axis} for axis in space)]
    found = read_detections(write_geff(tmp_path / "cells.geff", axes=axes))
    assert_allclose(60 * found.times, minutes * np.arange(3))
    assert (found.scale, found.unit) == ((1, 0.001), "µm")
