"""Pixel sizes and times come from wherever a file keeps them, and are never made up."""

import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray
from image_files import write_image, write_labels, write_ome_zarr

from rfscell import InputError
from rfscell.io import read_detections
from rfscell.io.images import open_frames, read_images

PLAIN = dict.fromkeys("tyx", (1, None))


def minutes(source, **options):
    times = read_images(source, **options).times
    return None if times is None else (times * 60).round(6).tolist()


@pytest.mark.parametrize(
    ("kind", "metadata", "expected"),
    [
        ("imagej", {"finterval": 600}, [0, 10, 20]),
        ("imagej", {"finterval": 2.5, "tunit": "min"}, [0, 2.5, 5]),
        ("imagej", {"finterval": 1, "tunit": "hr", "axes": "ZYX"}, [0, 60, 120]),
        ("imagej", {"finterval": 1, "tunit": "frame"}, None),
        ("imagej", {"finterval": 0}, None),
        ("imagej", {"finterval": "soon"}, None),
        ("imagej", {"fps": 7}, None),
        ("ome", {"TimeIncrement": 90}, [0, 1.5, 3]),
        ("ome", {"TimeIncrement": 30_000, "TimeIncrementUnit": "ms"}, [0, 0.5, 1]),
        ("ome", {"TimeIncrement": 60, "Plane": {"DeltaT": [12, 72, 252]}}, [0, 1, 4]),
        ("ome", {"Plane": {"DeltaT": [0, 2, 3], "DeltaTUnit": ["min"] * 3}}, [0, 2, 3]),
        ("ome", {"TimeIncrement": 60, "Plane": {"DeltaT": [0, 0, 0]}}, [0, 1, 2]),
        ("ome", {}, None),
    ],
    ids=str,
)
def test_times_of_tiffs(tmp_path, masks, kind, metadata, expected):
    tifffile.imwrite(tmp_path / "a.tif", masks[:3], metadata={"axes": "TYX"} | metadata, **{kind: True})
    assert minutes(tmp_path / "a.tif") == expected
    assert minutes(masks[:3], images=tmp_path / "a.tif") == expected
    assert minutes(open_frames(tmp_path / "a.tif")) == expected


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ((5, "minute"), [0, 5, 10]),
        ((30, "second"), [0, 0.5, 1]),
        ((5, None), None),
        ((1, "millisecond"), None),
    ],
)
def test_times_of_ome_zarr(tmp_path, masks, time, expected):
    write_ome_zarr(tmp_path, masks[:3], PLAIN | {"t": time})
    assert minutes(tmp_path) == expected


def test_the_users_interval_outranks_the_files_and_the_notes_tell_both(tmp_path, masks):
    write_ome_zarr(
        tmp_path, masks[:3], {"t": (5, "minute"), "y": (2, "micrometer"), "x": (0.5, "micrometer")}
    )
    detections = read_detections(tmp_path, interval="2 h")
    assert detections.times.tolist() == [0, 2, 4]
    for said in ("0.5 x 2 µm", "5 min apart", "2 h apart, in place of"):
        assert said in " ".join(detections.notes)


def test_times_of_xarray(masks):
    times = pd.to_datetime(["2024-03-01 23:50", "2024-03-02 00:00", "2024-03-02 00:15"])
    assert minutes(xarray.DataArray(masks[:3], {"time": times}, ("time", "y", "x"))) == [0, 10, 25]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("VID1_A1_1_00d23h30m VID1_A1_1_01d00h00m VID1_A1_1_01d01h00m", [0, 30, 90]),
        ("V_B2_1_2023y12m31d_23h00m V_B2_1_2024y01m01d_01h00m V_B2_1_2024y01m01d_03h00m", [0, 120, 240]),
        ("a_2024-02-28_23-59-00 a_2024-02-29_00-04-30 a_2024-03-01_00-00-00", [0, 5.5, 1441]),
        ("20240301T0950_masks 20240301T1000_masks 20240301T1010_masks", [0, 10, 20]),
        ("x_20240301_095500 x_20240301_100000 x_20240301_100500", [0, 5, 10]),
        ("09-50-00 10-00-00 10-10-00", [0, 10, 20]),
        ("23-50-00 00-00-00 00-10-00", [0, 10, 20]),
        ("a_23h55m a_00h00m a_00h05m", [0, 5, 10]),
        ("2024-01-31_11.00.00AM 2024-01-31_12.00.00PM 2024-01-31_01.00.00PM", [0, 60, 120]),
        ("2024-01-31 2024-02-01 2024-02-03", [0, 1440, 4320]),
        ("t30min t1h t1h30min", [0, 30, 60]),
        ("3d_0.5h 3d_1h 3d_10h", [0, 30, 570]),
        ("t1_0s t2_301s t3_600s", [0, 5.016667, 10]),
        ("20240301_0001 20240301_0002 20240301_0003", None),
        ("20240301_0000 20240301_0005 20240301_0010", None),
        ("20240301_000100 20240301_000101 20240301_000102", None),
        ("24h_t1 24h_t2 24h_t3", None),
        ("t0.5 t0.75 t1.0", None),
        ("day1_0h day1_12h day2_18h", None),
        ("day1_9 day1_10 day2_1", None),
    ],
)
def test_time_stamps_in_names_order_the_frames(tmp_path, masks, names, expected):
    for name, mask in zip(names.split(), masks, strict=False):
        write_image(tmp_path / f"{name}.tif", mask)
    np.testing.assert_array_equal(list(open_frames(tmp_path)), masks[:3])
    assert minutes(tmp_path) == expected


def test_a_missing_file_leaves_a_gap_in_time(tmp_path, masks):
    for number in (2, 4, 8):
        tifffile.imwrite(tmp_path / f"t{number}.tif", masks[0], imagej=True, metadata={"finterval": 60})
    assert minutes(tmp_path) == [0, 1, 3]


def test_each_axis_may_have_a_unit_of_its_own(tmp_path, volumes):
    metadata = {"axes": "TZYX", "unit": "\\u00B5m", "yunit": "mm", "zunit": "nm", "spacing": 1500}
    tifffile.imwrite(tmp_path / "a.tif", volumes, imagej=True, resolution=(2, 4000), metadata=metadata)
    axes = {"t": (1, None), "z": (1500, "nanometer"), "y": (2.5e-4, "millimeter"), "x": (0.5, "micrometer")}
    write_ome_zarr(tmp_path / "a.zarr", volumes, axes)
    for frames in map(open_frames, tmp_path.iterdir()):
        assert (frames.scale, frames.unit) == (pytest.approx((0.5, 0.25, 1.5)), "µm")


def test_a_step_in_an_unknown_unit_is_not_taken(tmp_path, volumes):
    axes = {"t": (1, None), "z": (7, "slice"), "y": (0.5, "micrometer"), "x": (0.5, "micrometer")}
    write_ome_zarr(tmp_path, volumes, axes)
    assert open_frames(tmp_path).scale == (0.5, 0.5, 0.5)
    assert "z step is not recorded" in open_frames(tmp_path).notes[-1]


@pytest.mark.parametrize("own", [(None, None), (1, None), (1, "micrometer")])
@pytest.mark.parametrize("binning", [1, 2])
def test_labels_take_the_calibration_of_the_image_beneath(tmp_path, masks, own, binning):
    image = (masks + 9).repeat(binning, 1).repeat(binning, 2)
    write_ome_zarr(tmp_path, image, {"t": (2, "minute"), "y": (0.5, "micrometer"), "x": (0.25, "micrometer")})
    write_labels(tmp_path, masks, {"t": (own[0], None), "y": own, "x": own})
    for source in (tmp_path, tmp_path / "labels/nuclei", tmp_path / "labels/nuclei/0"):
        detections = read_images(source)
        assert (detections.scale, detections.unit) == ((0.25 * binning, 0.5 * binning), "µm")
        assert detections.times[1] == pytest.approx(2 / 60)
        assert ("intensity" in detections.table, "intensity" in detections.features) == (binning == 1, False)
        assert any("does not fit" in note for note in detections.notes) == (binning == 2)


@pytest.mark.parametrize("damage", [b"", b'{"label": "\xb5"}', b'{"a": 1,}'])
def test_damaged_metadata_above_labels_is_refused(tmp_path, masks, damage):
    write_ome_zarr(tmp_path, masks, PLAIN)
    write_labels(tmp_path, masks, PLAIN)
    (tmp_path / "zarr.json").write_bytes(damage)
    for source in (tmp_path, tmp_path / "labels/nuclei"):
        with pytest.raises(InputError, match=r"zarr\.json: damaged"):
            read_detections(source)


def test_the_origin_is_absolute(tmp_path, masks, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("masks.tif", "raw.tif"):
        write_image(tmp_path / name, masks)
    both = {"masks": str(tmp_path / "masks.tif"), "images": str(tmp_path / "raw.tif")}
    assert read_images("masks.tif", images="raw.tif").origin == both
    assert read_images(masks).origin == {}
