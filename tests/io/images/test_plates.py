"""A source of several movies is split into them or refused; its wells are never taken for frames."""

import pickle
from itertools import product

import numpy as np
import pytest
import tifffile
from image_files import set_ome, write_files, write_image, write_labels, write_ome_zarr

from rfscell import InputError
from rfscell.io import plate_movies
from rfscell.io.images import (
    find_movies,
    match_images,
    measure,
    open_channels,
    open_frames,
    open_masks,
    read_images,
    source_exists,
)

WELLS = [("C", 3, 1), ("C", 3, 10), ("D", 4, 1)]
# A file's name; its movie's name.
SCHEMES = {
    "Incucyte": ("VID1_{row}{column}_{field}_00d0{t}h00m.tif", "{row}{column}_{field}"),
    "Incucyte with dates": ("[x] 2_{row}{column}_{field}_2024y03m01d_1{t}h30m.png", "{row}{column}_{field}"),
    "Yokogawa": (
        "p1_{row}{column:02}_T{t:04}F{field:03}L01A{c:02}Z{z:02}C{c:02}.tif",
        "{row}{column:02}_F{field:03}",
    ),
    "CQ1": ("W{r:02}{column:02}F{field:04}T{t:04}Z{z:03}C{c}.tif", "W{r:02}{column:02}F{field:04}"),
    "Operetta": (
        "r{r:02}c{column:02}f{field:02}p{z:02}-ch{c}sk{t}fk1fl1.tiff",
        "r{r:02}c{column:02}f{field:02}",
    ),
    "MetaMorph": ("a_w{c}_s{r}{column}{field}_t{t}.TIF", "s{r}{column}{field}"),
    "Nikon": ("Well{row}{column:02}_Point{field}_Time{t}.tif", "{row}{column:02}_Point{field}"),
    "stitched": ("C-{r:02}_F{field:04}_T{t:04}_C{c:02}.tif", "C-{r:02}_F{field:04}"),
    "rows and columns": ("r{r:02}c{column:02}f{field:02}_t{t}.tif", "r{r:02}c{column:02}f{field:02}"),
    "time first": ("t{t}_xy{r}{column}{field}_z{z}.npy", "xy{r}{column}{field}"),
}


def picture(*numbers):
    return np.array([numbers] * 5, np.uint8)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_wells_and_fields_are_movies_and_planes_are_z(tmp_path, scheme):
    file, movie = SCHEMES[scheme]
    channels, planes = ((1, 2) if f"{{{key}}}" in file or f"{{{key}:" in file else (1,) for key in "cz")
    expected = {}
    for well, (row, column, field) in enumerate(WELLS):
        place = {"row": row, "r": ord(row) - 64, "column": column, "field": field}
        pictures = []
        for c, t, z in product(channels, (1, 2, 3), planes):
            pictures.append(picture(well, c, t, z, 0))
            write_image(tmp_path / file.format(**place, c=c, t=t, z=z), pictures[-1])
        expected[movie.format(**place)] = np.reshape(
            pictures, (len(channels), 3, len(planes), 5, 5)
        ).squeeze()
    movies = find_movies(tmp_path)
    assert movies.keys() == expected.keys()
    for name, source in movies.items():
        assert source_exists(source)
        assert not find_movies(source)
        read = np.squeeze([list(frames) for frames in open_channels(source).values()])
        np.testing.assert_array_equal(read, expected[name])
    with pytest.raises(InputError, match=r"holds 3 movies .* track_many"):
        read_images(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "exp{w}_t{t}",
        "{w}_{t:03}",
        "t{t}_{w}",
        "{w}4h_t{t}",
        "C{w}_t{t}",
        "{n:03}_run{w}_t{t}",
        "01-0{w}-0{t}",
        "20240301_0{w}_0{t}_01",
        "e{w}_20240301_12{t}00{w}",
    ],
)
def test_names_that_leave_doubt_are_refused_with_a_pattern_for_one_movie(tmp_path, name):
    for n, (t, w) in enumerate(product((1, 2, 3), (1, 2))):
        write_image(tmp_path / f"{name.format(w=w, t=t, n=n)}.tif", picture(w, t, 0, 0, 0))
    assert not find_movies(tmp_path)
    with pytest.raises(InputError, match="names differ in") as refusal:
        open_frames(tmp_path)
    frames = open_frames(str(refusal.value).split("'")[-2])
    assert [frame[0, :2].tolist() for frame in frames] == [[1, 1], [1, 2], [1, 3]]


@pytest.mark.parametrize(
    "name", ["V_A{}_1_00d00h00m", "r01c01f0{}p01-ch1sk1fk1fl1", "p_A01_T0001F001L01A01Z0{}C01", "well{}"]
)
def test_a_plate_at_a_single_time_is_no_movie(tmp_path, masks, name):
    write_files(tmp_path, f"{name}.tif", masks[:3])
    for read in (find_movies, open_frames):
        with pytest.raises(InputError, match="at a single time"):
            read(tmp_path)


@pytest.mark.parametrize(
    "name", ["f{:03}.tif", "s{}.tif", "A{:02}.tif", "c{}.tif", "B2_s1_{}.tif", "{0}_t{0}.tif"]
)
def test_a_lone_counter_is_time_whatever_its_letter(tmp_path, masks, name):
    write_files(tmp_path, name, masks)
    assert not find_movies(tmp_path)
    np.testing.assert_array_equal(list(open_frames(tmp_path)), masks)


@pytest.mark.parametrize(
    ("names", "axes"),
    [(["A1", "A2"], None), (["pos1", "pos2"], None), (["exp1", "exp2"], "TYX"), (["control", "drug"], "TYX")],
)
def test_a_folder_of_whole_movies(tmp_path, masks, names, axes):
    for offset, name in enumerate(names):
        tifffile.imwrite(tmp_path / f"{name}.tif", masks + offset, metadata={"axes": axes} if axes else {})
    assert find_movies(tmp_path) == {name: tmp_path / f"{name}.tif" for name in names}


def test_masks_are_paired_with_their_own_images(tmp_path, masks):
    for level, well in enumerate(["A1", "A10", "B1"], 1):
        write_files(tmp_path, f"V_{well}_1_00d0{{}}h00m.tif", np.full_like(masks[:3], level))
        write_files(tmp_path, f"V_{well}_1_00d0{{}}h00m_cp_masks.png", masks[:3])
    movies = find_movies(tmp_path)
    images = match_images(movies, tmp_path)
    means = {name: set(read_images(movies[name], images=images[name]).table["intensity"]) for name in movies}
    assert means == {"A1_1": {1}, "A10_1": {2}, "B1_1": {3}}
    with pytest.raises(InputError, match="no images for the movie 'C1_1'; its movies are named like 'A1_1'"):
        match_images(["C1_1"], tmp_path)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_ome_zarr_plate_has_a_movie_for_each_field(tmp_path, masks, zarr_format):
    fields, axes = {"B/03": ["0", "1"], "C/10": ["0"]}, dict.fromkeys("tyx", (1, None))
    set_ome(tmp_path, zarr_format, plate={"wells": [{"path": well} for well in fields]})
    for well, names in fields.items():
        set_ome(tmp_path / well, zarr_format, well={"images": [{"path": name} for name in names]})
    for number, field in enumerate(["B/03/0", "B/03/1", "C/10/0"], 1):
        write_ome_zarr(tmp_path / field, np.full_like(masks, number), axes, zarr_format, channels=["GFP"])
        write_labels(tmp_path / field, masks, axes, zarr_format)
    means = {name: set(read_images(source).table["GFP"]) for name, source in find_movies(tmp_path).items()}
    assert means == {"B03_0": {1}, "B03_1": {2}, "C10_0": {3}}
    np.testing.assert_array_equal(list(open_masks(tmp_path / "C/10")), masks)
    with pytest.raises(InputError, match=r"holds 3 movies \(B03_0, B03_1, C10_0\)"):
        read_images(tmp_path)


def test_the_stage_positions_of_an_ome_tiff_are_movies(tmp_path, masks):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for number, name in enumerate(["left", "right"], 1):
            file.write(masks * number, metadata={"axes": "TYX", "Name": name, "PhysicalSizeX": number / 2})
    movies = find_movies(tmp_path / "a.ome.tif")
    assert list(movies) == ["left", "right"]
    right = read_images(movies["right"])
    assert (set(right.table["label"]), right.scale) == ({14, 600}, (1, 1))
    assert source_exists(right.origin["masks"])


@pytest.mark.parametrize("worker_sees", ["the files", "nothing", "other files"])
def test_workers_measure_what_they_can_reach(tmp_path, masks, monkeypatch, worker_sees):
    path, raw, replies = tmp_path / "masks.tif", tmp_path / "raw.tif", []
    write_image(path, masks)
    write_image(raw, masks + 5)

    def mapper(function, common, pieces):
        if worker_sees != "the files":
            path.unlink()  # This process has it open already.
        if worker_sees == "other files":
            write_image(path, masks[::-1])
        replies.extend(function(pickle.loads(pickle.dumps(common)), piece) for piece in pieces)
        return replies

    monkeypatch.setattr(measure, "_LEAST_BLOCK_PIXELS", 1)
    alone, spread = read_images(path, images=raw), read_images(path, images=raw, mapper=mapper)
    assert [reply is not None for reply in replies] == [worker_sees == "the files"] * 2
    assert spread.table.equals(alone.table)
    np.testing.assert_equal(vars(spread.shapes), vars(alone.shapes))


@pytest.mark.parametrize(
    ("name", "axes", "are_frames"),
    [("{}.tif", "YX", True), ("t{}.tif", "ZYX", True), ("t{}.tif", "TYX", False), ("A{}.tif", "ZYX", False)],
)
def test_the_frames_of_a_pattern_without_quotes_are_no_plate(tmp_path, name, axes, are_frames):
    files = [tmp_path / name.format(number) for number in (1, 2, 3)]
    for file in files:
        tifffile.imwrite(file, np.ones((5, 8, 8)[-len(axes) :], np.uint8), metadata={"axes": axes})
    if are_frames:
        with pytest.raises(InputError, match=r"3 inputs is a single frame.*in quotes.*\*\.tif"):
            plate_movies(files)
    else:
        assert len(plate_movies(files)) == 3
