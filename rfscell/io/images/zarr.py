"""Zarr arrays and OME-Zarr images."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from rfscell.core.errors import InputError
from rfscell.io.images.stack import Stack, array_stack, check_size, decoding, unit_name

_IMAGE_KEYS = {"multiscales", "labels", "bioformats2raw.layout", "plate", "well"}
_TRACK_KEYS = {"geff", "format_version", "rfscell_version"}


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_zarr_image(path: Path) -> bool:
    """Tell an image from a store of tracks or tables by its metadata alone."""
    metadata = _metadata(path)
    if "shape" in metadata:
        return True
    attributes = metadata.get("attributes", metadata)
    keys = set(attributes) if isinstance(attributes, dict) else set()
    return not keys & _TRACK_KEYS and bool(keys & {"ome", *_IMAGE_KEYS} or _movies_in(path))


def open_zarr(path: Path, *, prefer_masks: bool) -> Stack:
    """Open an array, an OME-Zarr image at full resolution, or the only image in a group."""
    import zarr

    with decoding(str(path)):
        node = zarr.open(path, mode="r")
        if isinstance(node, zarr.Array):
            return _array(node, path)
        attributes = _ome_attributes(path)
        labels = _ome_attributes(path / "labels").get("labels")
        if prefer_masks and labels:
            stack = open_zarr(_inside(path, f"labels/{labels[0]}"), prefer_masks=False)
            return replace(stack, notes=(f"Took the label image labels/{labels[0]}.",))
        if "multiscales" in attributes:
            return _full_resolution(attributes["multiscales"][0], path)
    movies = _movies_in(path)
    if len(movies) != 1:
        example = f", such as {movies[0]}" if movies else ""
        raise InputError(
            f"{path}: holds {len(movies)} images. Give the path of one image inside it{example}."
        )
    return open_zarr(movies[0], prefer_masks=prefer_masks)


def _array(array: Any, path: Path, axis_names: Any = None) -> Stack:
    check_size(str(path), array.chunks, "a chunk")
    stored_names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return array_stack(array, str(path), axis_names or stored_names)


def _full_resolution(multiscale: dict[str, Any], path: Path) -> Stack:
    import zarr

    level = multiscale["datasets"][0]
    # Before version 0.4 the axes were bare names, and before 0.3 always these five.
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in multiscale.get("axes", "tczyx")]
    array = zarr.open_array(_inside(path, level["path"]), mode="r")
    stack = _array(array, path, [axis["name"] for axis in axes])
    spacing: dict[str, float] = {}
    for owner in (level, multiscale):
        for transformation in owner.get("coordinateTransformations", ()):
            for axis, step in zip(stack.axes, transformation.get("scale", ()), strict=False):
                spacing[axis] = spacing.get(axis, 1.0) * float(step)
    return replace(stack, spacing=spacing, unit=unit_name(axes[-1].get("unit") or ""))


def _inside(store: Path, member: str) -> Path:
    if Path(member).is_absolute() or ".." in Path(member).parts:
        raise InputError(f"{store}: its metadata points outside it, to {member!r}. Export it again.")
    return store / member


def _movies_in(group: Path) -> list[Path]:
    """The members of a group that are OME-Zarr images or arrays of three or more dimensions."""

    def is_movie(member: Path) -> bool:
        shape = _metadata(member).get("shape")
        return (isinstance(shape, list) and len(shape) > 2) or "multiscales" in _ome_attributes(member)

    return [member for member in sorted(group.iterdir()) if is_movie(member)]


def _ome_attributes(path: Path) -> dict[str, Any]:
    attributes = _metadata(path)
    for key in ("attributes", "ome"):
        if isinstance(attributes.get(key), dict):
            attributes = attributes[key]
    return attributes


def _metadata(path: Path) -> dict[str, Any]:
    """A node's metadata in either version of Zarr; empty if there is none to read."""
    for name in ("zarr.json", ".zarray", ".zattrs"):
        try:
            metadata = json.loads((path / name).read_bytes())
        except (OSError, ValueError, RecursionError):
            continue
        if isinstance(metadata, dict):
            return metadata
    return {}
