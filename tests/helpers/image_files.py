"""Movies saved as microscopes and converters save them."""

import numpy as np
import tifffile
import zarr
from PIL import Image


def write_image(path, image):
    if path.suffix == ".npy":
        np.save(path, image)
    elif path.suffix == ".png":
        Image.fromarray(image).save(path)
    else:
        tifffile.imwrite(path, image)


def write_files(folder, name, movie):
    for frame, image in enumerate(movie):
        write_image(folder / name.format(frame), image)


def set_ome(path, zarr_format=3, **attributes):
    group = zarr.open_group(path, mode="a", zarr_format=zarr_format)
    group.attrs.update(attributes if zarr_format == 2 else {"ome": attributes})
    return group


def write_ome_zarr(path, movie, axes, zarr_format=3, channels=()):
    """`axes` maps each axis's name to its step and unit; None leaves either out."""
    steps = [step for step, _ in axes.values()]
    full = {"path": "0"}
    if None not in steps:
        full["coordinateTransformations"] = [{"type": "scale", "scale": steps}]
    named = [{"name": name} | ({"unit": unit} if unit else {}) for name, (_, unit) in axes.items()]
    attributes = {"multiscales": [{"axes": named, "datasets": [full, {"path": "1"}]}]}
    if channels:
        attributes["omero"] = {"channels": [{"label": name} for name in channels]}
    group = set_ome(path, zarr_format, **attributes)
    group.create_array("0", data=movie)
    group.create_array("1", data=movie[..., ::2, ::2])


def write_labels(image, masks, axes, zarr_format=3):
    set_ome(image / "labels", zarr_format, labels=["nuclei"])
    write_ome_zarr(image / "labels/nuclei", masks, axes, zarr_format)
