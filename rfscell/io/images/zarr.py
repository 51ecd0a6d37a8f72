"""Zarr arrays and OME-Zarr images."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from rfscell.core.errors import InputError
from rfscell.io.images.stack import (
    Stack,
    array_stack,
    check_size,
    decoding,
    in_hours,
    in_one_unit,
    several_movies,
)

_IMAGE_KEYS = {"multiscales", "labels", "bioformats2raw.layout", "plate", "well"}
_TRACK_KEYS = {"geff", "format_version", "rfscell_version"}
# What converters write where they know no interval.
_PLACEHOLDER_INTERVAL = (1, "millisecond")


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_zarr_image(path: Path) -> bool:
    """Tell an image from a store of tracks or tables by its metadata alone."""
    try:
        metadata = _metadata(path)
        attributes = metadata.get("attributes", metadata)
        keys = set(attributes) if isinstance(attributes, dict) else set()
        return "shape" in metadata or (
            not keys & _TRACK_KEYS and bool(keys & {"ome", *_IMAGE_KEYS} or _movies_in(path))
        )
    except InputError:
        return True  # Opening it will name the damage.


def open_zarr(path: Path, *, prefer_masks: bool) -> Stack:
    """Open an array, an OME-Zarr image at full resolution, or the only image in a group."""
    if prefer_masks and (labels := zarr_labels(path)):
        note = f"Took the label image labels/{labels[0].name}"
        note += f"; give the path of another, such as {labels[1]}, to track that." if labels[1:] else "."
        return replace(open_zarr(labels[0], prefer_masks=False), notes=(note,))
    if stack := _open_image(path):
        image = image_beneath(path)
        return _calibrated_like(stack, _open_image(image) or stack) if image else stack
    movies = zarr_movies(path)
    if len(movies) > 1:
        raise several_movies(path, movies)
    members = list(movies.values()) or _movies_in(path)
    if len(members) != 1:
        example = f", such as {members[0]}" if members else ""
        raise InputError(
            f"{path}: holds {len(members)} images. Give the path of one image inside it{example}."
        )
    return open_zarr(members[0], prefer_masks=prefer_masks)


def zarr_labels(path: Path) -> list[Path]:
    """The label images of an OME-Zarr image."""
    with decoding(str(path)):
        return [
            _inside(path, f"labels/{name}") for name in _ome_attributes(path / "labels").get("labels", ())
        ]


def image_beneath(labels: Path) -> Path | None:
    """The OME-Zarr image in whose folder `labels` a label image lies."""
    folder = labels.absolute().parent
    folder = folder.parent if _level_of(labels) else folder
    return (
        folder.parent if folder.name == "labels" and "multiscales" in _ome_attributes(folder.parent) else None
    )


def zarr_movies(path: Path) -> dict[str, Path]:
    """The fields of an OME-Zarr plate or well, named as in `B03_0`, or the series of a converted file."""
    attributes = _ome_attributes(path)
    with decoding(str(path)):
        if "plate" in attributes:
            wells = [well["path"] for well in attributes["plate"]["wells"]]
            return {
                f"{well.replace('/', '')}_{name}": field
                for well in wells
                for name, field in _fields(_inside(path, well)).items()
            }
        if "well" in attributes:
            return _fields(path)
    if "bioformats2raw.layout" not in attributes:
        return {}
    return {member.name: member for member in sorted(_movies_in(path), key=lambda member: len(member.name))}


def _fields(well: Path) -> dict[str, Path]:
    if "well" not in _ome_attributes(well):
        raise InputError(f"{well}: the plate lists this well, but it is missing. Copy the plate again.")
    return {image["path"]: _inside(well, image["path"]) for image in _ome_attributes(well)["well"]["images"]}


def _open_image(path: Path) -> Stack | None:
    """None for a group that is no image itself."""
    import zarr

    with decoding(str(path)):
        node = zarr.open(path, mode="r")
        level = _level_of(path)
        if isinstance(node, zarr.Array) and not level:
            return _array(node, path)
        image = path.absolute().parent if level else path
        attributes = _ome_attributes(image)
        if "multiscales" not in attributes:
            return None
        multiscale = attributes["multiscales"][0]
        stack = _resolution(multiscale, level or multiscale["datasets"][0], image)
        names = tuple(
            str(channel.get("label") or "") for channel in attributes.get("omero", {}).get("channels", ())
        )
        return replace(stack, channels=names) if len(names) == max(len(stack.channels), 1) else stack


def _calibrated_like(labels: Stack, image: Stack) -> Stack:
    """Segmenters seldom copy the image's calibration to its labels, which may also be smaller than it."""
    own, full = (dict(zip(stack.axes, stack.shape, strict=True)) for stack in (labels, image))
    if image.unit and (not labels.unit or set(labels.spacing.values()) == {1}):
        spacing = {
            axis: step * full[axis] / own.get(axis, full[axis]) for axis, step in image.spacing.items()
        }
        labels = replace(labels, spacing=spacing, unit=image.unit)
    return replace(labels, interval=image.interval or labels.interval)


def _array(array: Any, path: Path, axis_names: Any = None) -> Stack:
    check_size(str(path), array.chunks, "a chunk")
    stored_names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return array_stack(array, str(path), axis_names or stored_names)


def _level_of(array: Path) -> dict[str, Any] | None:
    """What the OME-Zarr image around an array says of it, if it is one of that image's resolutions."""
    if "shape" not in _metadata(array):
        return None
    with decoding(str(array)):
        multiscales = _ome_attributes(array.absolute().parent).get("multiscales")
        levels = multiscales[0]["datasets"] if multiscales else ()
        return next((level for level in levels if level["path"] == array.name), None)


def _resolution(multiscale: dict[str, Any], level: dict[str, Any], path: Path) -> Stack:
    import zarr

    # Before version 0.4 the axes were bare names, and before 0.3 always these five.
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in multiscale.get("axes", "tczyx")]
    array = zarr.open_array(_inside(path, level["path"]), mode="r")
    stack = _array(array, path, [axis["name"] for axis in axes])
    spacing: dict[str, float] = {}
    for owner in (level, multiscale):
        for transformation in owner.get("coordinateTransformations", ()):
            for axis, step in zip(stack.axes, transformation.get("scale", ()), strict=False):
                spacing[axis] = spacing.get(axis, 1.0) * float(step)
    units = {letter: str(axis.get("unit") or "") for letter, axis in zip(stack.axes, axes, strict=False)}
    time = spacing.get("T", math.nan), units.get("T")
    # An axis without a unit has that of x, unless its step is the 1 that stands for "not known".
    lengths = {
        axis: (spacing[axis], units.get(axis) or ("" if spacing[axis] == 1 else units.get("X", "")))
        for axis in "XYZ"
        if axis in spacing
    }
    spacing, unit = in_one_unit(lengths)
    return replace(
        stack, spacing=spacing, unit=unit, interval=None if time == _PLACEHOLDER_INTERVAL else in_hours(*time)
    )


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
    """A node's metadata in either version of Zarr; empty if it has none."""
    for name in ("zarr.json", ".zarray", ".zattrs"):
        try:
            metadata = json.loads((path / name).read_bytes())
        except OSError:
            continue
        except (ValueError, RecursionError) as error:  # Or the calibration would be lost in silence.
            raise InputError(f"{path / name}: damaged, not JSON in UTF-8. Copy the store again.") from error
        if isinstance(metadata, dict):
            return metadata
    return {}
