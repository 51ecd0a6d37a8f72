"""Workbooks, Parquet, TrackMate XML, GEFF and MATLAB files, as detections and as truth."""

import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
from input_files import (
    DETECTIONS,
    LINKS,
    MOVIE,
    TRUTH,
    cell_array,
    matlab_structures,
    trackmate_xml,
    write_geff,
    write_movie,
)
from pandas.testing import assert_frame_equal

from rfscell.core.errors import InputError
from rfscell.io import read_detections, read_truth

POINTS = ["frame", "x", "y"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "xml", "geff", "mat"])
def test_every_format_gives_the_same_movie(tmp_path, suffix):
    path = write_movie(tmp_path / f"cells.{suffix}")
    found = read_detections(path)
    assert_frame_equal(found.table[POINTS], MOVIE[POINTS])
    assert found.table[found.features[0]].tolist() == MOVIE.area.tolist()
    assert found.source == path.name
    assert_frame_equal(read_truth(path), TRUTH)


def test_a_workbook_with_a_cover_sheet_and_a_title(tmp_path):
    path = tmp_path / "cells.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"plate": ["B2"]}).to_excel(book, sheet_name="About")
        pd.DataFrame(columns=["Day 3"]).to_excel(book, sheet_name="Cells", index=False)
        DETECTIONS.assign(z=[0, 1, 2, None, 4, 5, 6]).to_excel(
            book, sheet_name="Cells", startrow=2, startcol=1
        )
    with pytest.raises(InputError, match="row 7: 'z' is empty"):
        read_detections(path)
    found = read_detections(path, columns={"intensity": "z"})
    assert_frame_equal(found.table[list(DETECTIONS)], DETECTIONS)
    assert "Read the sheet 'Cells', not 'About'." in found.notes


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    path = write_movie(tmp_path / "cells.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"openpyxl.*rfscell\[formats\]"):
        read_detections(path)


def test_trackmate_spots_that_filters_hide(saved):
    path = saved(trackmate_xml(hidden=[1]), "cells.xml")
    found = read_detections(path)
    assert found.table.ID.to_dict() == {row: 100 + row for row in (0, 2, 3, 4, 5, 6)}
    assert found.unit == "µm"
    assert any("Left out 1 " in note for note in found.notes)
    assert_frame_equal(read_truth(path), TRUTH.drop(1).reset_index(drop=True))


def test_trackmate_edges_have_no_direction(saved):
    assert_frame_equal(read_truth(saved(trackmate_xml([(b, a) for a, b in LINKS]), "cells.xml")), TRUTH)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (trackmate_xml([*LINKS, (3, 5)]), "line 9: two cells merge"),
        (trackmate_xml([(0, 1)]), "two cells of one frame"),
        (trackmate_xml([(0, 50)]), "object 150"),
        (trackmate_xml().replace('ID="101" name', 'ID="100" name'), "line 5: .* same id"),
        (trackmate_xml().replace("10.5", "ten"), "line 4: 'POSITION_X' is 'ten'"),
        (trackmate_xml().replace('POSITION_X="11.0"', ""), "line 6: 'POSITION_X' is empty"),
        (trackmate_xml()[:500], "cut short"),
        ("<TrackMate/>", "no rows"),
        ("<html/>", "no TrackMate session"),
    ],
    ids=lambda value: value[-20:],
)
def test_trackmate_refusals(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_truth(saved(text, "cells.xml"))


def test_geff_axes_give_roles_scale_and_frames(tmp_path):
    properties = {"minutes": 2.5 * MOVIE.frame, "down": MOVIE.y, "across": MOVIE.x, "tint": np.ones((7, 2))}
    space = {"type": "space", "unit": "pixel", "scaled_unit": "micrometer"}
    axes = [
        {"name": "minutes", "type": "time"},
        {"name": "down", "scale": 2, **space},
        {"name": "across", "scale": 3, **space},
    ]
    found = read_detections(write_geff(tmp_path / "graph.zarr", properties, axes))
    assert_frame_equal(found.table[POINTS], MOVIE[POINTS])
    assert (found.scale, found.unit) == ((3, 2), "µm")
    assert {"minutes", "tint_0", "tint_1", "node_id"} < set(found.table)


@pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_geff_as_its_own_library_writes_it(tmp_path, zarr_format):
    import geff
    import networkx

    graph = networkx.DiGraph()
    graph.add_nodes_from((row.Index, {"t": row.frame, "x": row.x, "y": row.y}) for row in MOVIE.itertuples())
    graph.add_edges_from(LINKS)
    graph.nodes[2].update(area=31.0, name="mother")
    path = tmp_path / "cells.geff"
    geff.write(
        graph, path, axis_names=list("txy"), axis_types=["time", "space", "space"], zarr_format=zarr_format
    )
    assert_frame_equal(read_truth(path), TRUTH)
    table = read_detections(path).table
    assert table[["area", "name"]].dropna(how="all").to_dict("index") == {2: {"area": 31, "name": "mother"}}


def test_matlab_likelihoods_and_empty_frames(tmp_path):
    meas = {
        "Z": cell_array([[], [[1], [2]], [[3, 5], [4, 6]], np.empty((2, 0))]),
        **{
            f"Z_{kind}": cell_array([[], [k], [k, 9], []])
            for k, kind in enumerate(["normal", "spawn", "clutter"])
        },
    }
    scipy.io.savemat(tmp_path / "cells.mat", {"meas": meas}, do_compression=True)
    found = read_detections(tmp_path / "cells.mat")
    assert found.frames == (0, 3)
    assert found.table.to_numpy().tolist() == [[1, 1, 2, 0, 1, 2], [2, 3, 4, 0, 1, 2], [2, 5, 6, 9, 9, 9]]
    assert list(found.table)[3:] == ["likelihood_normal", "likelihood_mitotic", "likelihood_clutter"]


def test_matlab_truth_alone_can_be_tracked(tmp_path):
    scipy.io.savemat(tmp_path / "cells.mat", {"truth": matlab_structures()["truth"]})
    assert_frame_equal(read_detections(tmp_path / "cells.mat").table[POINTS], MOVIE[POINTS])


def test_matlab_truth_without_divisions_warns(tmp_path):
    structures = matlab_structures()
    del structures["truth"]["newSpawn"]
    scipy.io.savemat(tmp_path / "cells.mat", structures)
    with pytest.warns(UserWarning, match="no cell has a parent"):
        assert set(read_truth(tmp_path / "cells.mat").parent) == {0}


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"other": np.ones(3)}, "holds 'other', and no structure meas"),
        ({"meas": {"Z": cell_array([np.ones((2, 1)), np.ones((5, 2))])}}, r"Z\{2\}: not a matrix"),
        ({"meas": {"Z": cell_array([np.ones((2, 3))]), "Z_I": cell_array([[1, 2]])}}, "2 values for 3"),
    ],
)
def test_matlab_refusals(tmp_path, variables, cause):
    scipy.io.savemat(tmp_path / "cells.mat", variables)
    with pytest.raises(InputError, match=cause):
        read_detections(tmp_path / "cells.mat")


def test_matlab_7_3_is_refused_with_the_cure(saved):
    with pytest.raises(InputError, match="-v7"):
        read_detections(saved(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "cells.mat"))


def test_truth_in_other_conventions():
    from_zero = TRUTH.assign(id=TRUTH.id - 1, parent=TRUTH.parent - 1)
    assert_frame_equal(read_truth(from_zero), TRUTH)
    blank = TRUTH.assign(parent=TRUTH.parent.replace(0, np.nan))
    assert_frame_equal(read_truth(blank.rename(columns={"id": "Track ID", "parent": "parent_id"})), TRUTH)
    assert set(read_truth(TRUTH.drop(columns="parent")).parent) == {0}
    assert set(read_truth(TRUTH[TRUTH.frame == 2]).parent) == {0}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (DETECTIONS, "no column for id"),
        (TRUTH.assign(id=[1, 2, 1, 2, 1, 1, 2]), "row 5: .* twice"),
        (TRUTH.assign(id=TRUTH.id / 2), "row 0: 'id' is 0.5"),
        (TRUTH.assign(parent=[3, 0, 3, 0, 1, 1, 0]), "row 0: .* no later than its parent"),
        (TRUTH.assign(parent=[0, 7, 0, 8, 1, 1, 0]), "row 1: .* another parent"),
    ],
)
def test_truth_must_be_a_forest(table, cause):
    with pytest.raises(InputError, match=cause):
        read_truth(table)


def test_truth_from_a_challenge_folder(tmp_path):
    folder = tmp_path / "01_GT" / "TRA"
    folder.mkdir(parents=True)
    for frame, columns in enumerate([{1: 5, 2: 20}, {1: 6}, {3: 3, 4: 9, 5: 22}]):
        mask = np.zeros((12, 30), np.uint16)
        for label, x in columns.items():
            mask[3:6, x - 1 : x + 2] = label
        tifffile.imwrite(folder / f"man_track{frame:03}.tif", mask)
    (folder / "man_track.txt").write_text("1 0 1 0\n2 0 0 0\n3 2 2 1\n4 2 2 1\n5 2 2 2\n")
    rows = [
        [0, 1, 0, 5, 4],
        [0, 2, 0, 20, 4],
        [1, 1, 0, 6, 4],
        [2, 3, 1, 3, 4],
        [2, 4, 1, 9, 4],
        [2, 2, 0, 22, 4],
    ]
    for path in (folder, folder.parent, folder / "man_track.txt"):
        assert read_truth(path).to_numpy().tolist() == rows
    for text, cause in (("1 0 1 0\n", "label 2 is not in"), ("1 0 1\n", "line 1")):
        (folder / "man_track.txt").write_text(text)
        with pytest.raises(InputError, match=cause):
            read_truth(folder)
