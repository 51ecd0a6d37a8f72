"""A damaged or oversized movie gives its cells or a clear error; frames are never lost silently."""

import dask.array
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

from rfscell import InputError
from rfscell.io.images import is_image_source, open_frames, read_images

quick = settings(derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck))

WRITERS = {
    "plain.tif": lambda path, movie: tifffile.imwrite(path, movie, metadata=None),
    "zlib.tif": lambda path, movie: tifffile.imwrite(path, movie, compression="zlib"),
    "imagej.tif": lambda path, movie: tifffile.imwrite(path, movie, imagej=True, metadata={"axes": "TYX"}),
    "a.ome.tif": lambda path, movie: tifffile.imwrite(path, movie, metadata={"axes": "TYX"}),
    "a.png": lambda path, movie: Image.fromarray(movie[0]).save(path),
    "a.npy": np.save,
    "a.zarr": lambda path, movie: zarr.create_array(path, data=movie, overwrite=True),
}


def write(folder, name, movie, data):
    """Write a movie; return its path and one of its files."""
    WRITERS[name](folder / name, movie)
    files = sorted(filter(lambda path: path.is_file(), folder.rglob("*")))
    return folder / name, data.draw(st.sampled_from(files))


def table_or_refusal(path):
    try:
        return read_images(path).table
    except InputError as error:
        message = str(error)
    assert path.name in message
    return None


@pytest.mark.parametrize("name", WRITERS)
@quick
@given(data=st.data())
def test_a_file_cut_short_is_whole_or_refused(tmp_path, masks, name, data):
    path, file = write(tmp_path, name, masks, data)
    whole, content = read_images(path).table, file.read_bytes()
    file.write_bytes(content[: data.draw(st.integers(0, len(content) - 1))])
    table = table_or_refusal(path)
    assert table is None or table.equals(whole)


@pytest.mark.parametrize("name", WRITERS)
@quick
@given(data=st.data())
def test_changed_bytes_never_give_a_traceback(tmp_path, masks, name, data):
    path, file = write(tmp_path, name, masks[:2], data)
    content = bytearray(file.read_bytes())
    for place, byte in data.draw(
        st.dictionaries(st.integers(-400, 400), st.integers(0, 255), max_size=4)
    ).items():
        content[place % len(content)] = byte
    file.write_bytes(content)
    assert is_image_source(path) in (True, False)
    table_or_refusal(path)


@settings(quick, max_examples=60)
@given(
    arrays(
        st.sampled_from(["?", "i1", "u8", "f2", "f8", "c8", "U1"]),
        array_shapes(min_dims=0, max_dims=5, min_side=0, max_side=5),
    )
)
def test_any_array_gives_finite_positions_or_a_clear_error(array):
    try:
        table = read_images(array).table
    except InputError:
        return
    assert np.isfinite(table[["x", "y"]]).all(axis=None)


def test_sizes_are_checked_before_anything_is_read(tmp_path):
    with pytest.raises(InputError, match="a frame of 100000 x 100000 pixels is over the limit"):
        open_frames(zarr.create_array({}, shape=(2, 10**5, 10**5), chunks=(1, 99, 99), dtype="u2"))
    with pytest.raises(InputError, match="over 1,000,000 frames"):
        open_frames(dask.array.zeros((10**9, 8, 8), chunks=-1))
    tifffile.imwrite(tmp_path / "huge.tif", np.ones((8, 8), "u1"), metadata=None)
    with tifffile.TiffFile(tmp_path / "huge.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[tag].overwrite(10**6)
    with pytest.raises(InputError, match="over the limit"):
        open_frames(tmp_path / "huge.tif")


def test_a_file_of_another_size_is_named(tmp_path, masks):
    for frame in range(3):
        tifffile.imwrite(tmp_path / f"t{frame}.tif", masks[frame, frame // 2 :])
    with pytest.raises(InputError, match=r"t2\.tif: is 19 x 30 pixels"):
        read_images(tmp_path)


def test_pickles_and_xml_entities_are_refused(tmp_path, masks):
    np.save(tmp_path / "objects.npy", np.array({"masks": masks}))
    description = '<?xml version="1.0"?><!DOCTYPE OME [<!ENTITY a "b">]><OME>&a;</OME>'
    tifffile.imwrite(tmp_path / "entity.tif", masks, description=description, metadata=None)
    with pytest.raises(InputError, match="Python objects"):
        read_images(tmp_path / "objects.npy")
    with pytest.raises(InputError, match="XML entities"):
        read_images(tmp_path / "entity.tif")


@pytest.mark.parametrize("name", ["absent.tif", "absent*.tif", ""])
def test_paths_without_images_are_refused(tmp_path, name):
    with pytest.raises(InputError, match="Check the path"):
        read_images(tmp_path / name)
