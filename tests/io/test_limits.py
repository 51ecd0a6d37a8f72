"""Inputs over the limits are refused before they take memory."""

import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import zarr
from input_files import DETECTIONS, cell_array, write_geff, write_movie

from rfscell.core.errors import InputError
from rfscell.io import limits, read_detections

MEMORY_CAP = 40 * 2**20


def assert_refused_in_little_memory(source, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_detections(source)
        assert tracemalloc.get_traced_memory()[1] < MEMORY_CAP
    finally:
        tracemalloc.stop()


def replace_part(path, name, blocks):
    with zipfile.ZipFile(path) as archive:
        parts = {part: [archive.read(part)] for part in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for part, content in (parts | {name: blocks}).items():
            with archive.open(part, "w") as file:
                file.writelines(content)
    return path


def test_timestamps_as_frames():
    assert_refused_in_little_memory(
        DETECTIONS.assign(frame=1_700_000_000 + DETECTIONS.frame), "'frame' .*timestamp.* Number the frames"
    )


def test_frames_too_far_apart():
    far = DETECTIONS.assign(frame=DETECTIONS.frame.replace(2, 500_000_000))
    assert_refused_in_little_memory(far, "over the limit of 100,000 frames")


def test_too_many_lines(saved):
    assert_refused_in_little_memory(saved(b"frame,x,y\n" + b"0\n" * 20_000_001), "20,000,000 rows")


def test_a_line_without_end(saved):
    assert_refused_in_little_memory(saved(b"frame,x,y\n" + b"1," * 2**23), "line 2: over the limit")


def test_too_many_columns(saved):
    with pytest.raises(InputError, match="16,384 columns"):
        read_detections(saved("frame,x,y" + ",a" * 20_000 + "\n"))


def test_too_large_a_file(saved):
    path = saved("<TrackMate>", "cells.xml")
    with path.open("ab") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert_refused_in_little_memory(path, "4 GiB")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "xml", "geff", "mat"])
def test_every_format_obeys_the_row_limit(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(limits, "MAX_ROWS", 6)
    with pytest.raises(InputError, match="limit of 6 rows"):
        read_detections(write_movie(tmp_path / f"cells.{suffix}"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><TrackMate>&b;</TrackMate>', "entities are never expanded"),
        ('<!DOCTYPE a SYSTEM "other.dtd"><TrackMate/>', "entities are never expanded"),
        ("<TrackMate>" + "<a>" * 100_000, "nested deeper"),
        ('<TrackMate a="' + "b" * 10 * 2**20, "one tag is over the limit"),
    ],
    ids=["entity", "outer definitions", "nesting", "long tag"],
)
def test_xml(saved, text, cause):
    assert_refused_in_little_memory(saved(text, "cells.xml"), cause)


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([b" " * 2**20] * 64, "unpacks to over"),
        ([b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet/>'], "entities are never expanded"),
    ],
)
def test_workbooks(tmp_path, blocks, cause):
    path = replace_part(write_movie(tmp_path / "cells.xlsx"), "xl/worksheets/sheet1.xml", blocks)
    assert_refused_in_little_memory(path, cause)


def test_a_matlab_file_that_unpacks_to_too_much(tmp_path):
    meas = {"Z": cell_array([np.zeros((2, 3 * 2**20))])}
    scipy.io.savemat(tmp_path / "cells.mat", {"meas": meas}, do_compression=True)
    assert_refused_in_little_memory(tmp_path / "cells.mat", "unpacks to over")


def test_a_geff_store_that_claims_a_trillion_nodes(tmp_path):
    path = write_geff(tmp_path / "cells.geff")
    zarr.create_array(path / "nodes/ids", shape=10**12, dtype="u8", zarr_format=2, overwrite=True)
    assert_refused_in_little_memory(path, "20,000,000 rows")
