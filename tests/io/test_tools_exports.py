"""Tables as other tools and spreadsheets export them: their names, units, sheets and labels."""

import bz2
import gzip
import lzma

import pandas as pd
import pytest
from input_files import DETECTIONS
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from rfscell import InputError
from rfscell.io import read_detections

PLACES = DETECTIONS[["frame", "x", "y"]]


@pytest.mark.parametrize(
    ("names", "encoding"),
    [(["frame_i", "x_centroid", "y_centroid"], "utf-8"), (["Slice n°", "X", "Y"], "cp1252")],
)
def test_cell_acdc_and_manual_tracking(saved, names, encoding):
    text = PLACES.set_axis(names, axis=1).to_csv(index=False, sep="\t")
    assert_frame_equal(read_detections(saved(text.encode(encoding))).table, PLACES)


@pytest.mark.parametrize("codec", [gzip, bz2, lzma])
def test_compressed_text(saved, codec):
    packed = codec.compress(DETECTIONS.to_csv(index=False).encode())
    assert_frame_equal(read_detections(saved(packed, "cells.csv.gz")).table, DETECTIONS)
    with pytest.raises(InputError, match="cannot be read as a compressed file"):
        read_detections(saved(packed[:-20], "cells.csv.gz"))


@pytest.mark.parametrize(
    ("header", "kind"),
    [("SPOT_SOURCE_ID,EDGE_TIME,EDGE_X_LOCATION", "edges"), ("TRACK_ID,NUMBER_SPOTS,TRACK_START", "tracks")],
)
def test_trackmates_other_tables_ask_for_the_spots(saved, header, kind):
    with pytest.raises(InputError, match=f"table of {kind}.*spots table"):
        read_detections(saved(f"{header}\n1,2,3\n"))


@pytest.mark.parametrize(
    ("first", "state"),
    [
        (DETECTIONS.assign(x=0), "hidden"),
        (pd.DataFrame({"cells": [7]}), "visible"),
        (DETECTIONS.groupby("frame", as_index=False).mean(), "visible"),
    ],
)
def test_a_workbooks_visible_sheet_of_data_is_read(tmp_path, first, state):
    with pd.ExcelWriter(tmp_path / "cells.xlsx", engine="openpyxl") as book:
        first.to_excel(book, sheet_name="First", index=False)
        DETECTIONS.to_excel(book, sheet_name="Cells", index=False)
        book.sheets["First"].sheet_state = state
    assert_frame_equal(read_detections(tmp_path / "cells.xlsx").table, DETECTIONS)


@pytest.mark.parametrize("names", [["x (µm)", "y (µm)", "z (nm)"], ["X_um", "Y [microns]", "z_nm"]])
def test_axes_in_different_units_are_converted(names):
    table = PLACES.assign(z=range(7)).set_axis(["frame", *names], axis=1)
    found = read_detections(table)
    assert (found.scale, found.unit, found.table["z"].max()) == ((1, 1, 0.001), "µm", 6)
    assert_allclose(read_detections(table, unit="nm").scale, (1000, 1000, 1))


def test_pixels_beside_micrometres_need_a_scale():
    table = PLACES.assign(z=range(7)).set_axis(["frame", "x (px)", "y (px)", "z (µm)"], axis=1)
    with pytest.raises(InputError, match="--scale"):
        read_detections(table)
    assert read_detections(table, scale=(0.2, 0.2, 1)).scale == (0.2, 0.2, 1)


@pytest.mark.parametrize(("separator", "mark"), [(";", "."), ("\t", "."), (";", ",")])
def test_a_mark_among_whole_numbers_may_group_thousands(saved, separator, mark):
    text = f"frame;x;y\n0;998;5\n1;1{mark}002;5\n".replace(";", separator)
    with pytest.raises(InputError, match=rf"line 3: 'x' is '1\{mark}002'.*thousands"):
        read_detections(saved(text))


def test_imagej_writes_three_decimals_or_none(saved):
    text = " \tX\tY\tSlice\n1\t120.125\t45\t1\n2\t300\t47.500\t2\n3\t410.250\t9.750\t3\n"
    assert read_detections(saved(text)).table["x"].tolist() == [120.125, 300, 410.25]


def test_a_decimal_comma_elsewhere_settles_the_thousands(saved):
    assert read_detections(saved("frame;x;y\n0;998;5,5\n1;1.002;5\n")).table["x"].tolist() == [998, 1002]


@pytest.mark.parametrize("rows", [4, 400])
@pytest.mark.parametrize(
    "labels",
    [["007", "7"], ["1E3", "12"], ["0012", ""], ["+1", "1"], ["None", "5"], ["TRUE", "NA"], ["9" * 20, "1"]],
)
def test_labels_stay_as_written(saved, labels, rows):
    written = [labels[1]] * (rows - 1) + [labels[0]]
    text = "frame,x,y,tag\n" + "".join(f"{row},1.5,2,{label}\n" for row, label in enumerate(written))
    assert read_detections(saved(text)).table["tag"].tolist() == written


def test_a_long_quoted_cell_is_no_unclosed_quotation(saved):
    outline = "1.5, " * 100_000 + "2"
    assert read_detections(saved(f'frame,x,y,outline\n0,1,2,"{outline}"\n')).table["outline"][0] == outline
