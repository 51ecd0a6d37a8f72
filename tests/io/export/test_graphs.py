"""GEFF and TrackMate XML, read back by other libraries."""

import xml.etree.ElementTree as ET

import geff
import numpy as np
import pandas as pd
import pytest
from geff.convert import from_trackmate_xml_to_geff
from geff.validate.data import ValidationConfig
from small_results import result_of, tracks_table, true_links
from traccuracy.loaders import load_geff_data

import rfscell

SCALES = {"xy": [1.0, 1.0], "xyz": [0.5, 0.5, 2.0]}


def decorated(axes):
    tracks = tracks_table(axes=axes)
    tracks['area <µm²> "a/b"\x01'] = np.where(tracks["detected"], np.inf, np.nan)
    tracks["t"] = pd.Series("<well>", tracks.index).where(tracks["detected"])
    tracks["ID"] = pd.Series(2**40, tracks.index, "Int64").where(tracks["detected"])
    tracks["spots"] = pd.Series(3, tracks.index, "Int64").where(tracks["detected"])
    return result_of(tracks, scale=SCALES[axes], unit="µm", source='a&"b.csv')


def assert_same_links(graph, tracks, frame, cell, probability):
    cells = {node: (values[frame], values[cell]) for node, values in graph.nodes(data=True)}
    assert len(cells) == len(tracks)
    assert {(cells[a], cells[b]) for a, b in graph.edges} == true_links(tracks)
    into = {cells[later]: value for _, later, value in graph.edges(data=probability)}
    reported = tracks.set_index(["frame", "id"])["link_probability"].dropna().to_dict()
    assert reported.items() <= into.items()
    assert all(0 < value < 1 for value in into.values())


@pytest.mark.parametrize("axes", SCALES)
def test_geff_and_traccuracy_read_the_geff(tmp_path, axes):
    result, path = decorated(axes), tmp_path / "cells.geff"
    rfscell.export(result, path, "geff")
    checks = ValidationConfig(graph=True, lineage=True, tracklet=True)
    graph, metadata = geff.read(path, data_validation=checks)
    assert_same_links(graph, result.tracks, "t", "tracklet_id", "link_probability")
    assert [axis.name for axis in metadata.axes] == ["t", *axes[::-1]]
    assert [axis.scale or 1 for axis in metadata.axes[:0:-1]] == SCALES[axes]
    assert [graph.nodes[row].get("t_2") for row in range(4)] == ["<well>"] * 3 + [None]
    assert [graph.nodes[row]["x"] for row in graph] == result.tracks["x"].tolist()
    assert len(load_geff_data(str(path)).get_divisions()) == 1


@pytest.mark.parametrize("axes", SCALES)
@pytest.mark.filterwarnings("ignore:Spatial unit µm")
def test_geffs_converter_reads_the_trackmate_file(tmp_path, axes):
    result = decorated(axes)
    rfscell.export(result, tmp_path / "cells.xml", "trackmate")
    from_trackmate_xml_to_geff(tmp_path / "cells.xml", tmp_path / "back.geff", discard_filtered_tracks=True)
    graph, _ = geff.read(tmp_path / "back.geff")
    linked = result.tracks[result.tracks["id"] != 5]
    assert_same_links(graph, linked, "FRAME", "RFSCELL_ID", "LINK_PROBABILITY")
    first = graph.nodes[0]
    assert [first[f"POSITION_{axis}"] for axis in "XYZ"] == {"xy": [14.25, 9, 0], "xyz": [7.125, 4.5, 4]}[
        axes
    ]

    document = ET.parse(tmp_path / "cells.xml")
    assert len(document.findall(".//Spot")) == len(result.tracks)
    assert document.find(".//Spot").get("RFSCELL_AREA_M_A_B") == "Infinity"
    assert document.find(".//Feature[@feature='RFSCELL_AREA_M_A_B']").get("name") == 'area <µm²> "a/b" '


@pytest.mark.parametrize("forest", [{}, {1: (0, 1, "o")}], ids=["no cells", "no links"])
def test_empty_graphs_are_valid_files(tmp_path, forest):
    result = result_of(tracks_table(forest), frames=(0, 2))
    rfscell.export(result, tmp_path / "cells.geff", "geff")
    rfscell.export(result, tmp_path / "cells.xml", "trackmate")
    assert len(geff.read(tmp_path / "cells.geff")[0]) == len(forest)
    assert len(ET.parse(tmp_path / "cells.xml").findall(".//Spot")) == len(forest)
