"""Every channel is measured under its name, and is evidence only if asked for or alone."""

import numpy as np
import pytest
import tifffile
import xarray
from image_files import write_files, write_ome_zarr
from scipy import ndimage

from rfscell import InputError
from rfscell.io import read_detections
from rfscell.io.images import open_channels, open_frames, open_masks, read_images


def channels_of(masks, count):
    """Noise over t, c, y, x, brighter in each channel than in the one before."""
    levels = 50 * np.arange(1, count + 1)[:, None, None]
    return np.random.default_rng(0).poisson(levels, (len(masks), count, *masks.shape[1:])).astype(np.uint16)


def assert_measured(table, masks, images, names):
    for channel, name in enumerate(names):
        pixels = [images[t, channel][masks[t] == label] for t, label in table[["frame", "label"]].to_numpy()]
        np.testing.assert_allclose(table[name], [values.mean() for values in pixels])
        np.testing.assert_allclose(table[f"{name}_total"], [values.sum() for values in pixels])


def save(path, images, how, names):
    if how == "xarray":
        return xarray.DataArray(images, {"c": names}, ("t", "c", "y", "x"))
    if how == "zarr":
        write_ome_zarr(path / "a.zarr", images, dict.fromkeys("tcyx", (1, None)), channels=names)
        return path / "a.zarr"
    named = {"Channel": {"Name": names}} if how == "ome" else {"Labels": names * len(images)}
    tifffile.imwrite(path / "a.tif", images, metadata={"axes": "TCYX"} | named, **{how: True})
    return path / "a.tif"


@pytest.mark.parametrize("how", ["ome", "imagej", "zarr", "xarray"])
def test_channels_have_their_own_names(tmp_path, masks, how):
    images, names = channels_of(masks, 2), ["H2B", "GFP 488"]
    source = save(tmp_path, images, how, names)
    assert list(open_channels(source)) == names
    plain = read_detections(masks, images=source)
    assert_measured(plain.table, masks, images, names)
    assert plain.features == ("area", "elongation")
    assert any("No channel is evidence" in note for note in plain.notes)
    for channel in (1, "1", "gfp 488"):
        chosen = read_detections(masks, images=source, channel=channel)
        assert "intensity" in chosen.features
        assert (chosen.table["intensity"] == plain.table["GFP 488"]).all()
    assert read_detections(masks, images=source, features=["area", "H2B"]).features == ("area", "H2B")
    with pytest.raises(InputError, match=r"no channel RFP. Choose from 0 to 1 \(H2B, GFP 488\)"):
        read_images(masks, images=source, channel="RFP")


def test_no_name_replaces_another_column(tmp_path, masks):
    names = ["x", "GFP", "GFP", "", "RFP", "RFP_total", "channel_3"]
    images = channels_of(masks, len(names))
    source = save(tmp_path, images, "zarr", names)
    table = read_images(masks, images=source).table
    assert_measured(table, masks, images, open_channels(source))
    assert len(open_channels(source)) == len(names)
    assert table["x"].equals(read_images(masks).table["x"])


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_eight_declared_channels_are_not_z(tmp_path, masks, kind):
    images = channels_of(masks, 8)
    tifffile.imwrite(tmp_path / "a.tif", images, metadata={"axes": "TCYX"}, **{kind: True})
    assert open_frames(tmp_path / "a.tif").shape == masks.shape[1:]
    table = read_images(masks, images=tmp_path / "a.tif").table
    assert_measured(table, masks, images, [f"channel_{number}" for number in range(8)])


@pytest.mark.parametrize("options", [{}, {"imagej": True}], ids=["named axes", "composite"])
def test_eight_declared_channels_in_a_file_for_each_frame(tmp_path, masks, options):
    for frame, image in enumerate(channels_of(masks[:2], 8)):
        tifffile.imwrite(
            tmp_path / f"t{frame}.tif", image, metadata={"axes": "CYX", "mode": "composite"}, **options
        )
    assert [frames.shape for frames in open_channels(tmp_path).values()] == [masks.shape[1:]] * 8


def test_the_spare_axis_of_images_for_flat_masks_holds_channels(masks):
    images = channels_of(masks, 2)
    assert_measured(read_images(masks, images=images).table, masks, images, ["channel_0", "channel_1"])


def test_colours_are_measured_apart(masks):
    images = channels_of(masks, 3)
    detections = read_images(masks, images=np.moveaxis(images, 1, -1))
    assert_measured(detections.table, masks, images, ["red", "green", "blue"])
    assert_measured(detections.table, masks, images.max(axis=1, keepdims=True), ["intensity"])


@pytest.mark.parametrize(
    ("written", "names"),
    [(["ch1", "ch2"],) * 2, (["DAPI", "GFP"],) * 2, (["w1GFP", "w2Cy5"], ["w1_GFP", "w2_Cy5"])],
)
def test_channels_in_files_of_their_own(tmp_path, masks, written, names):
    images = channels_of(masks, 2)
    for channel, name in enumerate(written):
        write_files(tmp_path, f"t{{}}_{name}.tif", images[:, channel])
    assert_measured(read_images(masks, images=tmp_path).table, masks, images, names)
    (tmp_path / f"t4_{written[1]}.tif").unlink()
    with pytest.raises(InputError, match=f"has no file for t4, {names[1][:2]}") as refusal:
        open_frames(tmp_path)
    np.testing.assert_array_equal(list(open_frames(str(refusal.value).split("'")[1])), images[:, 0])


def test_masks_among_the_channels_are_measured_in_the_others(tmp_path, masks):
    images = channels_of(masks, 2)
    path = save(tmp_path, np.insert(images, 0, masks, axis=1), "ome", ["labels", "H2B", "GFP"])
    for options in ({}, {"channel": 0}, {"images": path}, {"images": path, "channel": "GFP"}):
        detections = read_images(path, **options)
        assert_measured(detections.table, masks, images, ["H2B", "GFP"])
        assert "labels" not in detections.table
        assert ("intensity" in detections.features) == (options.get("channel") == "GFP")
    origin = detections.origin
    np.testing.assert_array_equal(list(open_masks(origin["masks"], channel=origin["mask_channel"])), masks)


def test_a_reporter_is_measured_around_detected_spots():
    light = np.zeros((2, 2, 64, 64))
    light[:, 0, [15, 45], [20, 40]] = 9000
    light = ndimage.gaussian_filter(light, (0, 0, 2.5, 2.5)) + 100
    light[:, 1, 32:] = 400
    movie = xarray.DataArray(
        np.random.default_rng(0).poisson(light), {"c": ["H2B", "GFP"]}, ("t", "c", "y", "x")
    )
    detections = read_images(movie)
    assert detections.table.sort_values("y")["GFP"].tolist() == pytest.approx([100, 100, 400, 400], rel=0.06)
    assert "GFP" not in detections.features
