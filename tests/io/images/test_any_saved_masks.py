"""Masks saved with any mix of habits give the clean cells, lengths and times, or a refusal."""

import numpy as np
import pytest
import tifffile
from image_files import write_image, write_labels, write_ome_zarr
from numpy.testing import assert_allclose

from rfscell import InputError
from rfscell.core.movie import Movie
from rfscell.io import plate_movies, read_detections

FRAMES, MINUTES, PIXEL = 4, 15, 0.5
LENGTHS = {"micrometer": 1, "nanometer": 1000}
TIMES = {"minute": 1, "second": 60}
NAMES = [
    "VID1_A{well}_1_00d00h{minute:02}m.png",
    "plate_B0{well}_T000{frame}F001L01A01Z01C01.tif",
    "r01c0{well}f01p01-ch1sk{frame}fk1fl1.tiff",
    "pos{well}_{minute}min.tif",
    "dish{well}_{frame}.npy",
]


def clean_masks(random):
    masks = np.zeros((FRAMES, 30, 48), np.uint16)
    for frame in masks:
        for cell, label in enumerate(random.permutation(3) + 1):
            y, x = random.integers(2, 20), 16 * cell + random.integers(6)
            frame[y : y + 5, x : x + 6] = label
    return masks


def as_folder(path, wells, random):
    path.mkdir()
    name = random.choice(NAMES)
    for well, masks in enumerate(wells, 1):
        for frame, mask in enumerate(masks):
            write_image(path / name.format(well=well, frame=frame + 1, minute=MINUTES * frame), mask)
    return [path], {"scale": PIXEL} | ({} if "minute" in name else {"interval": f"{MINUTES} min"})


def as_tiffs(path, wells, random):
    path.mkdir()
    unit, factor = [("um", 1), ("nm", 1000)][random.integers(2)]
    size, tag = PIXEL * factor, random.choice(["TYX", "ZYX"])
    imagej = {"axes": str(tag), "unit": unit, "finterval": MINUTES, "tunit": "min"}
    ome = {"axes": "TYX", "TimeIncrement": 60 * MINUTES, "PhysicalSizeX": PIXEL}
    ome |= {"PhysicalSizeY": size, "PhysicalSizeYUnit": unit.replace("u", "µ")}
    options = [
        {"imagej": True, "resolution": (1 / size,) * 2, "metadata": imagej},
        {"ome": True, "metadata": ome},
    ]
    chosen = options[random.integers(2)]
    for well, masks in enumerate(wells):
        tifffile.imwrite(path / f"A{well + 1}.tif", masks, photometric="minisblack", **chosen)
    return sorted(path.iterdir()), {}


def as_zarr(path, wells, random):
    time, length, version = (
        random.choice(list(TIMES)),
        random.choice(list(LENGTHS)),
        int(random.choice([2, 3])),
    )
    axes = {
        "t": (MINUTES * TIMES[time], time),
        "y": (PIXEL * LENGTHS[length], length),
        "x": (PIXEL, "micrometer"),
    }
    paths, beneath = [path / f"A{well + 1}.zarr" for well in range(len(wells))], random.random() < 0.5
    for own, masks in zip(paths, wells, strict=True):
        write_ome_zarr(own, masks + 9 * beneath, axes, version)
        if beneath:
            write_labels(own, masks, dict.fromkeys("tyx", (1, None)), version)
    return paths, {}


def test_the_tracker_is_given_the_clean_movies_or_none(tmp_path):
    refused = 0
    for seed in range(24):
        random = np.random.default_rng(seed)
        wells = [clean_masks(random) for _ in range(random.choice([1, 2]))]
        inputs, options = (as_folder, as_tiffs, as_zarr)[seed % 3](tmp_path / str(seed), wells, random)
        try:
            found = [movie.read(**options) for movie in plate_movies(inputs).values()]
        except InputError:
            refused += 1
            continue
        for masks, detections in zip(wells, found, strict=True):
            clean, movie = Movie.of(read_detections(masks, scale=PIXEL)), Movie.of(detections)
            factor = 1000 if detections.unit == "nm" else 1
            assert_allclose(movie.frame, clean.frame, err_msg=f"seed {seed}")
            assert_allclose(movie.points, factor * clean.points, err_msg=f"seed {seed}")
            assert_allclose(60 * detections.times, MINUTES * np.arange(FRAMES), err_msg=f"seed {seed}")
    assert refused <= 4


@pytest.mark.parametrize("saved", [False, True])
def test_two_channels_may_come_last(tmp_path, saved):
    masks = clean_masks(np.random.default_rng(0))
    images = np.stack([masks + 10, masks + 50], axis=-1)
    if saved:
        tifffile.imwrite(tmp_path / "images.tif", images)
    table = read_detections(masks, images=tmp_path / "images.tif" if saved else images).table
    assert_allclose(table[["channel_0", "channel_1"]], table[["label"]].to_numpy() + np.array([10, 50]))
