"""Every way of saving a movie gives back its frames, in order, with its pixel size."""

import subprocess
import sys

import dask.array
import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray
import zarr
from image_files import write_files, write_labels, write_ome_zarr

from rfscell import InputError
from rfscell.io.images import is_image_source, open_frames, open_masks, read_images


def assert_holds(source, movie):
    assert is_image_source(source)
    frames = open_frames(source)
    assert (len(frames), *frames.shape) == movie.shape
    np.testing.assert_array_equal(list(frames), movie)
    np.testing.assert_array_equal(frames[-1], movie[-1])
    return frames


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"compression": "lzw"},
        {"tile": (16, 16), "bigtiff": True},
        {"byteorder": ">"},
        {"imagej": True},
        {"imagej": True, "truncate": True, "byteorder": ">"},
        {"ome": True},
    ],
    ids=str,
)
def test_tiff_stacks(tmp_path, masks, volumes, options):
    for name, movie in (("flat.tif", masks), ("deep.TIFF", volumes)):
        tifffile.imwrite(tmp_path / name, movie, **options)
        is_flattened = options == {"metadata": None}
        assert_holds(tmp_path / name, movie.reshape(-1, 20, 30) if is_flattened else movie)


def test_frames_appended_one_by_one(tmp_path, masks):
    for mask in masks:
        tifffile.imwrite(tmp_path / "movie.tif", mask, append=True)
    assert_holds(tmp_path / "movie.tif", masks)


def test_three_frames_stored_as_colour_planes(tmp_path, masks):
    tifffile.imwrite(tmp_path / "movie.tif", masks[:3], photometric="rgb", planarconfig="separate")
    assert_holds(tmp_path / "movie.tif", masks[:3])


def test_time_saved_as_z_is_noted(tmp_path, masks):
    metadata = {"axes": "ZYX", "spacing": 9, "unit": "micron"}
    tifffile.imwrite(tmp_path / "movie.tif", masks, imagej=True, resolution=(2, 4), metadata=metadata)
    frames = assert_holds(tmp_path / "movie.tif", masks)
    assert (frames.scale, frames.unit) == ((0.5, 0.25), "µm")
    assert frames.notes == ("Took the axis of length 12 as time, though it is tagged as z.",)


def test_pixel_sizes_of_tiffs(tmp_path, volumes):
    def scale(**options):
        tifffile.imwrite(tmp_path / "movie.tif", volumes, **options)
        return open_frames(tmp_path / "movie.tif").scale

    ome = {"axes": "TZYX", "PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5}
    assert scale(ome=True, metadata=ome | {"PhysicalSizeZ": 3}) == (0.25, 0.5, 3)
    imagej = {"axes": "TZYX", "spacing": 3, "unit": "um"}
    assert scale(imagej=True, resolution=(4, 2), metadata=imagej) == (0.25, 0.5, 3)
    assert scale(resolution=(20_000, 20_000), resolutionunit="CENTIMETER") == (0.5, 0.5, 0.5)
    assert scale(resolution=(300, 300), resolutionunit="INCH") == ()


@pytest.mark.parametrize("name", ["t{}.tif", "T{}.png", "{}.npy", "day1_{:03}.tif"])
def test_folders_are_in_natural_order(tmp_path, masks, name):
    write_files(tmp_path, name, masks)
    (tmp_path / "._t0.tif").write_text("a resource fork")
    (tmp_path / "notes.txt").write_text("")
    assert_holds(tmp_path, masks)


def test_folders_of_volumes_and_of_planes(tmp_path, volumes):
    write_files(tmp_path, "t{}.tif", volumes)
    assert_holds(tmp_path, volumes)
    (tmp_path / "planes").mkdir()
    for plane in range(8):
        write_files(tmp_path / "planes", f"z{plane}_t{{}}.tif", volumes[:, plane])
    assert_holds(tmp_path / "planes", volumes)


def test_a_missing_file_is_noted(tmp_path, masks):
    write_files(tmp_path, "t{}.tif", masks)
    (tmp_path / "t4.tif").unlink()
    assert "jumps from t3.tif to t5.tif" in open_frames(tmp_path).notes[-1]


def test_masks_beside_their_images(tmp_path, masks):
    write_files(tmp_path, "t{}.tif", masks + 1000)
    write_files(tmp_path, "t{}_cp_masks.png", masks)
    write_files(tmp_path, "t{}_seg.npy", masks[:, :2])
    table = read_images(tmp_path, images=tmp_path).table
    assert (table["intensity"] == table["label"] + 1000).all()


def test_a_folder_of_two_series_is_refused_with_a_pattern_that_works(tmp_path, masks):
    write_files(tmp_path, "control{}.tif", masks)
    write_files(tmp_path, "drug{}.tif", masks + 1)
    with pytest.raises(InputError, match="several movies or channels") as refusal:
        open_frames(tmp_path)
    assert_holds(str(refusal.value).split("'")[1], masks)


def test_arrays_and_lists(tmp_path, masks, volumes):
    for movie in (masks, volumes):
        np.save(tmp_path / "movie.npy", movie)
        stored = zarr.create_array(tmp_path / "movie.zarr", data=movie, overwrite=True)
        lazy = dask.array.from_array(movie)
        for source in (movie, list(movie), lazy, stored, open_frames(movie), *tmp_path.iterdir()):
            assert_holds(source, movie)
    assert_holds(xarray.DataArray(volumes, dims=("time", "z", "y", "x")).transpose("x", "z", ...), volumes)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr_with_labels(tmp_path, volumes, zarr_format):
    axes = {
        "t": (60, None),
        "c": (1, None),
        "z": (2, "micrometer"),
        "y": (0.5, "micrometer"),
        "x": (0.25, "micrometer"),
    }
    write_ome_zarr(tmp_path, volumes[:, None] + 5, axes, zarr_format)
    write_labels(tmp_path, volumes[:, None], axes, zarr_format)
    frames = assert_holds(tmp_path, volumes + 5)
    assert (frames.scale, frames.unit) == ((0.25, 0.5, 2), "µm")
    np.testing.assert_array_equal(list(open_masks(tmp_path)), volumes)


def test_the_channel_with_masks_is_found(tmp_path, masks):
    noise = np.random.default_rng(0).poisson(50, masks.shape).astype(np.uint16)
    path = tmp_path / "movie.tif"
    tifffile.imwrite(path, np.stack([noise, masks], axis=1), imagej=True, metadata={"axes": "TCYX"})
    assert_holds(path, noise)
    detections = read_images(path)
    assert len(detections.table) == 24
    assert "Took channel 1 of channels 0 to 1." in detections.notes
    with pytest.raises(InputError, match="no channel 2"):
        open_frames(path, channel=2)


def test_colour_images_give_their_brightest_colour(tmp_path, masks):
    green = masks.astype(np.uint8)
    write_files(tmp_path, "{}.png", np.stack([0 * green, green, 0 * green, 0 * green + 255], axis=-1))
    assert_holds(tmp_path, green)


def test_tables_points_and_track_stores_are_not_images(tmp_path):
    for name, attributes in (("tracks.zarr", {"geff": {}}), ("result.zarr", {"format_version": 1})):
        zarr.open_group(tmp_path / name, attributes=attributes).create_array("a", shape=(4, 5, 6), dtype="f4")
    points = np.ones((5, 9, 2))
    others = [points, list(points), [np.empty((0, 3))], points[0], pd.DataFrame(points[0]), [], "a.csv", None]
    assert not any(map(is_image_source, [*others, tmp_path, *tmp_path.iterdir()]))


def test_importing_loads_no_image_library():
    heavy = {"tifffile", "skimage", "zarr", "dask", "PIL"}
    code = f"import sys, rfscell.io.images; print(*{heavy} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()
