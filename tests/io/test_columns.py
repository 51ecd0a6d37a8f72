"""Columns are recognised, named by the user, carried along and validated."""

import numpy as np
import pandas as pd
import pytest
from input_files import DETECTIONS, MOVIE
from pandas.testing import assert_frame_equal

from rfscell.core.errors import InputError
from rfscell.io import read_detections

# The first data row of each is frame 1, x 2, y 3 and, where present, z 4, size 5 and intensity 6.
EXPORTS = {
    "TrackMate": (
        "LABEL,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,MEAN_INTENSITY_CH2,MEAN_INTENSITY_CH1,SNR,AREA\n"
        "Label,X,Y,Z,T,Frame,Mean ch2,Mean ch1,SNR,Area\nLabel,X,Y,Z,T,Frame,Mean,Mean,SNR,Area\n"
        ",(micron),(micron),(micron),(sec),,(counts),(counts),,(micron^2)\n"
        "a,2,3,0,60,1,9,6,Infinity,5\nb,7,7,0,120,2,7,7,1,7\n",
        "area intensity",
        "µm",
    ),
    "CellProfiler": (
        "Image,Nuclei,Nuclei,Nuclei,Nuclei,Nuclei,Nuclei\nImageNumber,AreaShape_Area,"
        "Intensity_MeanIntensityEdge_DNA,Intensity_MeanIntensity_DNA,Location_Center_X,Location_Center_Y,"
        "Location_Center_Z\n1,5,9,6,2,3,1\n2,7,7,7,7,7,1\n",
        "area intensity",
        "",
    ),
    "Imaris": (
        "\nPosition\n ======= \nPosition X,Position Y,Position Z,Unit,Time,TrackID,ID,\n"
        "2,3,4,um,1,9,9,\n7,7,7,um,2,9,8,\n",
        "z",
        "µm",
    ),
    "ilastik": (
        "frame,trackId,Object_Center_0,Object_Center_1,Mean_Intensity_0,Size_in_pixels_0\n1,-1,2,3,6,5\n",
        "area intensity",
        "",
    ),
    "Mastodon": (
        '"ID","Spot frame",'
        '"Spot intensity","Spot intensity","Spot position","Spot position","Spot position"\n'
        '""," ","Mean ch1","Std ch1","X","Y","Z"\n"","","(Counts)","(Counts)","(µm)","(µm)","(µm)"\n'
        '"0","1","6","9","2","3","4"\n"1","2","7","7","7","7","7"\n',
        "z intensity",
        "µm",
    ),
    "ImageJ": (" \tArea\tMean\tXM\tYM\tSlice\n9\t5\t6\t2\t3\t1\n", "area intensity", ""),
    "ImageJ hyperstack": (" ,X,Y,Slice,Frame\n1,2,3,9,1\n2,7,7,8,2\n", "", ""),
    "ImageJ with time in Slice": (" ,X,Y,Slice,Frame\n1,2,3,1,9\n2,7,7,2,9\n", "", ""),
    "scikit-image": ("frame,centroid-0,centroid-1,area,intensity_mean\n1,3,2,5,6\n", "area intensity", ""),
    "scikit-image 3D": ("t,centroid-0,centroid-1,centroid-2,area\n1,4,3,2,5\n2,7,7,7,7\n", "z volume", ""),
    "units in names": ("Frame,x_um,Y [um]\n1,2,3\n", "", "µm"),
}
LIKELY = DETECTIONS.assign(likelihood_normal=0.5, likelihood_mitotic=0.0, likelihood_clutter=0.25)


@pytest.mark.parametrize("tool", EXPORTS)
def test_exports_are_recognised_unaided(saved, tool):
    text, others, unit = EXPORTS[tool]
    found = read_detections(saved(text.encode("cp1252")))
    known = {"frame": 1, "x": 2, "y": 3, "z": 4, "area": 5, "volume": 5, "intensity": 6}
    first = {name: found.table[name][0] for name in known if name in found.table}
    assert first == {name: known[name] for name in ["frame", "x", "y", *others.split()]}
    assert found.features == tuple(name for name in others.split() if name != "z")
    assert found.unit == unit


def test_cellprofiler_objects_without_pixels_are_left_out_aloud(saved):
    header = "ImageNumber,Location_Center_X,Location_Center_Y\n"
    found = read_detections(saved(header + "1,1,1\n1,nan,nan\n2,3,3\n"))
    assert found.table.x.to_dict() == {0: 1, 2: 3}
    assert any("1 of 3 rows, the first at line 3" in note for note in found.notes)
    with pytest.raises(InputError, match="line 4: 'Location_Center_Y'"):
        read_detections(saved(header + "1,1,1\n1,nan,nan\n2,3,nan\n"))


def test_the_user_names_columns_and_features(saved):
    path = saved("Day 3\nshot;east;north;x;glow;area\n4;1;2;3;0,5;9\n")
    found = read_detections(path, columns={"frame": "Shot", "x": "east", "y": "north"}, features=["GLOW"])
    assert found.table.iloc[0].to_dict() == {"frame": 4, "x": 1, "y": 2, "input_x": 3, "glow": 0.5, "area": 9}
    assert found.features == ("glow",)
    assert "x from 'east'" in found.notes[0]


def test_identities_are_carried_and_are_no_evidence():
    found = read_detections(MOVIE.assign(track_id=5, input_id="mine"))
    assert found.features == ("area",)
    assert found.table.input_input_id.tolist() == MOVIE.id.tolist()
    assert found.table.input_parent.tolist() == MOVIE.parent.tolist()
    assert set(found.table.input_id) == {"mine"}


def test_a_dataframe_is_left_alone_and_its_rows_counted_from_zero():
    table = MOVIE.assign(Intensity=np.inf).iloc[::-1].set_index("frame")
    before = table.copy()
    found = read_detections(table)
    assert found.table.x.to_dict() == dict(enumerate(MOVIE.x[::-1]))
    found.table.iloc[0] = 0
    assert_frame_equal(table, before)


def test_features_may_be_unknown_and_likelihoods_are_not_features():
    found = read_detections(LIKELY.assign(area=[1, None, np.inf, 4, 5, 6, 7], intensity=np.nan))
    assert found.features == ("area",)
    assert found.table.area.isna().tolist() == [False, True, True, False, False, False, False]
    assert set(found.table.likelihood_clutter) == {0.25}


def test_numbers_held_as_text_or_nullable_types():
    for table in (DETECTIONS.astype(str), DETECTIONS.convert_dtypes(), DETECTIONS.astype("category")):
        assert_frame_equal(read_detections(table).table, DETECTIONS.astype({"area": float}))


def test_scale_and_unit():
    solid = DETECTIONS.assign(z=range(7)).rename(columns=lambda name: f"{name} (px)")
    assert read_detections(solid, scale=(1, 1, 5), unit="µm").scale == (1, 1, 5)
    assert (read_detections(solid).unit, read_detections(solid, scale=2).unit) == ("pixel", "")
    flat = read_detections(DETECTIONS.assign(z=3), scale=(2, 2, 5))
    assert flat.scale == (2, 2)
    assert "z" not in flat.table
    assert set(flat.table.input_z) == {3}


@pytest.mark.parametrize(
    ("times", "frames"),
    [([5, 6, 8], [5, 6, 8]), ([0, 15, 30, 60], [0, 1, 2, 4]), ([0.5, 1.01, 1.5], [0, 1, 2])],
)
def test_a_column_of_times_is_counted_in_frames(times, frames):
    table = read_detections(pd.DataFrame({"time": times, "x": 1.0, "y": 2.0})).table
    assert table.frame.tolist() == frames
    assert table.get("time", table.frame).tolist() == times


def test_lists_of_points_keep_their_empty_frames():
    found = read_detections([[], np.array([[1, 2, 3], [4, 5, 6]]), [(7, 8, 9)], np.empty((0, 3))])
    assert found.table.to_numpy().tolist() == [[1, 1, 2, 3], [1, 4, 5, 6], [2, 7, 8, 9]]
    assert found.frames == (0, 3)


def test_label_arrays_and_detections_take_the_same_options():
    masks = np.zeros((3, 12, 16), np.uint16)
    masks[1:, 2:5, 6:11] = 7
    found = read_detections(masks, features=["area"], scale=(2, 3), unit="nm")
    assert found.table[["frame", "x", "y"]].to_numpy().tolist() == [[1, 8, 3], [2, 8, 3]]
    again = read_detections(found)
    assert_frame_equal(again.table, found.table)
    assert (again.features, again.scale, again.unit, again.frames) == (("area",), (2, 3), "nm", (0, 2))
    assert again.notes == found.notes


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (DETECTIONS[:0], {}, "no rows"),
        (DETECTIONS.assign(x=[1, 2, None, 4, 5, 6, 7]), {}, "row 2: 'x' is empty"),
        (DETECTIONS.assign(x=1j), {}, "not a number"),
        (DETECTIONS.assign(x=1e300), {}, "beyond the limit"),
        (DETECTIONS, {"columns": {"depth": "x"}}, "'depth' is not a role"),
        (DETECTIONS, {"columns": {"z": "depth"}}, "no single column is called 'depth'"),
        (DETECTIONS, {"columns": {"x": "y", "y": "y"}}, "named for 2 roles"),
        (DETECTIONS, {"features": ["x"]}, "already serves as x"),
        (DETECTIONS, {"scale": (1, 0)}, "positive length"),
        (DETECTIONS.assign(z=range(7)), {"scale": (1, 1)}, "each of x, y, z"),
        (DETECTIONS, {"images": np.zeros((3, 8, 8))}, "label masks only"),
        (LIKELY.drop(columns="likelihood_mitotic"), {}, "no likelihood_mitotic"),
        (LIKELY.assign(likelihood_normal=-1), {}, "logarithms"),
        (LIKELY.assign(likelihood_normal=np.nan), {}, "empty or NaN"),
        (LIKELY.assign(likelihood_normal=0, likelihood_clutter=0), {}, "all its likelihoods are 0"),
        ([], {}, "no rows"),
        ([[(1, 2)], [(1, 2, 3)]], {}, r"frame 1: the shape is \(1, 3\)"),
        ([[(1, 2)], [(1, np.nan)]], {}, "frame 1: 'y'"),
        (42, {}, "int cannot be read"),
    ],
)
def test_refusals(source, options, cause):
    with pytest.raises(InputError, match=cause):
        read_detections(source, **options)


def test_depth_in_slices_beside_micrometres_needs_a_scale():
    table = pd.DataFrame({"frame": [0, 1], "x (µm)": [1.5, 2], "y (µm)": [3, 4.5], "z (slice)": [1, 2]})
    with pytest.raises(InputError, match=r"'z \(slice\)' in pixel.*--scale"):
        read_detections(table)
    assert read_detections(table, scale=(1, 1, 5)).scale == (1, 1, 5)


def test_units_as_r_spells_them_and_an_axis_without_one():
    table = pd.DataFrame({"frame": [0, 1], "x..um.": [1.5, 2], "y..um.": [3, 4.5], "z.nm": [100.0, 900]})
    assert read_detections(table).scale == (1, 1, 0.001)
    assert "'z' in no unit, all were" in read_detections(table.rename(columns={"z.nm": "z"})).notes[-1]
