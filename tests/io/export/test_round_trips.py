"""Pixel sizes, times and frame numbers on their way through a run and out again."""

import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage
from small_results import result_of, tracks_table

import rfscell
from rfscell import InputError
from rfscell.io import read_detections
from rfscell.io.export import rows
from rfscell.io.images import open_masks

IMAGE = {"filename": "a & b.tif", "folder": "D:/movies/", "width": "80", "height": "60", "nslices": "1"}
IMAGE |= {"nframes": "8", "pixelwidth": "0.25", "pixelheight": "0.5", "voxeldepth": "3.0"}
IMAGE |= {"timeinterval": "300.0"}


def boxes(frames=range(6), count=6):
    """Three cells that drift along x, as masks and as a table in pixels."""
    masks, cells = np.zeros((count, 60, 80), np.uint8), []
    for frame in frames:
        for label, (x, y) in enumerate([(10 + frame, 10), (60 - frame, 30), (30 + frame, 50)], 1):
            masks[frame, y - 3 : y + 4, x - 3 : x + 4] = label
            cells.append({"frame": frame, "x": x, "y": y})
    return masks, pd.DataFrame(cells)


def spots_of(path):
    spots = pd.DataFrame(spot.attrib for spot in ET.parse(path).iter("Spot"))
    return spots.drop(columns="name").astype(float)


def challenge_masks(folder):
    return np.array([tifffile.imread(file) for file in sorted(folder.glob("*.tif"))])


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    """Masks in a calibrated file, and their result."""
    path = tmp_path_factory.mktemp("movie") / "masks.tif"
    metadata = {"axes": "TYX", "unit": "nm", "finterval": 90}
    tifffile.imwrite(path, boxes()[0], imagej=True, resolution=(1 / 500, 1 / 250), metadata=metadata)
    return path, rfscell.track(path)


@pytest.mark.parametrize("name", ["a.tif", "folder", "a.xml", "a.geff"])
def test_the_calibration_of_masks_comes_out_again(tmp_path, tracked, name):
    _, result = tracked
    assert rfscell.export(result, tmp_path / name, "masks" if name == "folder" else None) == []
    back = read_detections(tmp_path / name)
    micrometres = back.table[["x", "y"]] * np.array(back.scale or 1) * {"nm": 1e-3, "µm": 1}[back.unit]
    expected = boxes()[1][["x", "y"]] * [0.5, 0.25]
    np.testing.assert_allclose(np.sort(micrometres, axis=0), np.sort(expected, axis=0))
    np.testing.assert_allclose(back.times * 3600, 90 * np.arange(6))


@pytest.mark.parametrize("name", ["a.tif", "a.xml", "a.geff", "a.csv"])
def test_uneven_times_come_out_again(tmp_path, name):
    hours, (masks, _) = np.array([0, 1, 11, 21, 31, 44]) / 60, boxes()
    tracks = tracks_table(dict.fromkeys([1, 2, 3], (0, 0, "oooooo"))).eval("label = id")
    result = result_of(tracks.assign(time_h=hours[tracks["frame"]]), hours=hours)
    rfscell.export(result, tmp_path / name, masks=masks if name == "a.tif" else None)
    np.testing.assert_allclose(read_detections(tmp_path / name).times, hours)


def test_the_store_remembers_its_masks_and_knows_when_they_are_gone_or_changed(tmp_path, tracked):
    original, result = tracked
    path = tmp_path / "masks.tif"
    result = rfscell.Result(result.tree.copy())
    result.tree.attrs["origin"] = {"masks": str(path)}
    with pytest.raises(InputError, match=r"no longer at .*masks.tif; .* --masks"):
        rfscell.export(result, tmp_path / "a.tif")
    assert "no longer at" in rfscell.export(result, tmp_path / "01_RES")[-1]

    rfscell.export(result, path, masks=original)
    with pytest.raises(InputError, match="holds the movie that was tracked"):
        rfscell.export(result, path, overwrite=True)
    tifffile.imwrite(path, boxes()[0])
    rfscell.export(result, tmp_path / "02_RES")
    np.testing.assert_array_equal(challenge_masks(tmp_path / "02_RES") > 0, boxes()[0] > 0)
    rfscell.export(result, tmp_path / "a.xml")
    image = ET.parse(tmp_path / "a.xml").find(".//ImageData").attrib
    assert [image[key] for key in ("folder", "filename", "width")] == [str(tmp_path), "masks.tif", "80"]

    tifffile.imwrite(path, boxes()[0][:, 8:])
    with pytest.raises(InputError, match="frame 0: has changed since it was tracked"):
        rfscell.export(result, tmp_path / "a.tif")


def test_other_masks_of_the_same_cells_are_taken_and_those_of_another_movie_refused(tmp_path, tracked):
    masks, _ = boxes()
    grown = ndimage.grey_dilation(masks, (1, 5, 5))
    rfscell.export(tracked[1], tmp_path / "a.tif", masks=grown)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif") > 0, grown > 0)
    with pytest.raises(InputError, match="frame 0: its labels lie elsewhere"):
        rfscell.export(tracked[1], tmp_path / "b.tif", masks=masks[..., ::-1])


def test_trackmates_file_in_micrometres_stays_on_its_image(tmp_path):
    masks, cells = boxes(range(1, 6), count=8)
    model = ET.SubElement(root := ET.Element("TrackMate"), "Model", spatialunits="micron", timeunits="sec")
    spots = ET.SubElement(ET.SubElement(model, "AllSpots"), "SpotsInFrame")
    for row, (frame, x, y) in cells.iterrows():
        values = {"ID": row, "FRAME": frame, "POSITION_X": x / 4, "POSITION_Y": y / 2, "POSITION_Z": 0}
        ET.SubElement(spots, "Spot", {key: str(v) for key, v in values.items()}, POSITION_T=str(300 * frame))
    ET.SubElement(ET.SubElement(root, "Settings"), "ImageData", IMAGE)
    ET.ElementTree(root).write(tmp_path / "in.xml")
    rfscell.track(tmp_path / "in.xml").save(store := tmp_path / "a.zarr")

    assert rfscell.export(store, tmp_path / "out.xml") == []
    document, spots = ET.parse(tmp_path / "out.xml"), spots_of(tmp_path / "out.xml")
    assert document.find(".//ImageData").attrib == IMAGE
    assert document.find("Model").attrib == {"spatialunits": "µm", "timeunits": "sec"}
    assert sorted(spots["POSITION_X"] * 4) == sorted(cells["x"])
    assert spots["POSITION_T"].tolist() == (300 * cells["frame"]).tolist()
    for name, given in {"with_RES": masks, "without_RES": None}.items():
        rfscell.export(store, tmp_path / name, masks=given)
        markers = challenge_masks(tmp_path / name)
        assert markers.shape == masks.shape
        assert markers[cells["frame"], cells["y"], cells["x"]].all()
        assert not markers[[0, 6, 7]].any()


def test_positions_in_micrometres_take_the_pixel_size_of_the_movie(tmp_path, tracked):
    masks, cells = boxes()
    tracks = tracks_table(dict.fromkeys([1, 2, 3], (0, 0, "oooooo")))
    result = result_of(tracks.assign(x=cells["x"] / 2, y=cells["y"] / 4), unit="µm")
    rfscell.export(result, tmp_path / "01_RES", masks=tracked[0])
    assert "--pixel-size" in rfscell.export(result, tmp_path / "02_RES", masks=masks)[0]
    result = result_of(tracks.assign(x=cells["x"] / 4, y=cells["y"] / 4), unit="µm")
    rfscell.export(result, tmp_path / "03_RES", masks=masks, pixel_size=0.25)
    for name in ("01_RES", "03_RES"):
        assert (
            challenge_masks(tmp_path / name)[cells["frame"], cells["y"], cells["x"]] == tracks["id"]
        ).all()


@pytest.mark.parametrize(
    ("names", "first", "image"),
    [
        ("frame x y", 0, 0),
        ("frame x y", 1, 0),
        ("frame x y", 5, 5),
        ("frame x y", -2, 0),
        ("Slice X Y", 3, 2),
        ("ImageNumber Location_Center_X Location_Center_Y", 26, 0),
        ("FRAME POSITION_X POSITION_Y", 1, 1),
    ],
)
def test_tracks_lie_over_the_image_that_their_frame_names(tmp_path, names, first, image):
    table = boxes()[1].eval(f"frame = frame + {first}").set_axis(names.split(), axis=1)
    fixed = read_detections(table).first_image
    tracks = tracks_table({1: (0, first, "ooo")})
    result = result_of(tracks, **({} if fixed is None else {"first_image": fixed}))
    notes = rfscell.export(result, tmp_path / "a.xml")
    expected = [image, image + 1, image + 2]
    assert (
        spots_of(tmp_path / "a.xml")["FRAME"].tolist() == result.to_napari().data[:, 1].tolist() == expected
    )
    assert bool(notes) == (fixed is None and first != 0)
    rfscell.export(result, tmp_path / "b.xml", first_image=first - 7)
    assert spots_of(tmp_path / "b.xml")["FRAME"][0] == result.to_napari(first - 7).data[0, 1] == 7


@pytest.mark.parametrize(
    ("first", "step", "images"), [(2, 1, range(1, 6)), (0, 2, [0, 2, 4]), (10, 5, range(6))]
)
def test_masks_are_found_for_frames_from_one_and_in_steps(tmp_path, first, step, images):
    masks, _ = boxes()
    tracks = tracks_table(dict.fromkeys([1, 2, 3], (0, 0, "o" * len(images)))).eval("label = id")
    result = result_of(tracks.assign(frame=first + step * tracks["frame"]), step=step)
    rfscell.export(result, tmp_path / "a.tif", masks=masks)
    expected = masks * np.isin(range(6), images)[:, None, None]
    np.testing.assert_array_equal(list(open_masks(tmp_path / "a.tif")), expected)
    rfscell.export(result, tmp_path / "01_RES", masks=masks)
    written = challenge_masks(tmp_path / "01_RES")
    np.testing.assert_array_equal(written, expected if step == 1 else masks[images])
    lives = np.loadtxt(tmp_path / "01_RES/res_track.txt")
    assert lives[0].tolist() == [1, len(written) - len(images), len(written) - 1, 0]


@pytest.mark.parametrize("name", ["a.csv", "a.xml", "01_RES", "a.tif", "a.geff"])
def test_no_export_holds_a_whole_table(tmp_path, tracked, monkeypatch, name):
    def written(folder):
        result = rfscell.Result(tracked[1].tree)
        rfscell.export(result, folder / name)
        assert not vars(result).keys() & {"tracks", "detections"}
        if name == "a.tif":  # Each has an identifier of its own.
            return tifffile.imread(folder / name).tolist()
        return [file.read_bytes() for file in sorted(folder.rglob("*")) if file.is_file()]

    def read_columns(*arguments, read=rows.read_columns):
        shapes.append((table := read(*arguments)).shape)
        return table

    at_once, shapes = written(tmp_path / "at once"), []
    monkeypatch.setattr(rows, "_BLOCK_ROWS", 4)
    monkeypatch.setattr(rows, "read_columns", read_columns)
    assert written(tmp_path / "in blocks") == at_once
    assert all(length <= 8 or width <= 5 for length, width in shapes)
