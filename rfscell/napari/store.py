"""Open a store as layers, over the images and masks that it remembers."""

import warnings
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.io.export import TrackedMasks, align
from rfscell.io.images import Frames, open_channels, source_exists
from rfscell.io.units import micrometres_in
from rfscell.napari.layers import Layer, cells_layer, lazy_movie, track_layers
from rfscell.result import Result, finished_attributes, is_store, movie_groups, open_result

_CHANNEL_COLOURS = ("gray", "green", "magenta", "cyan", "yellow")
_RGB = ["red", "green", "blue"]


class ResultWarning(UserWarning):
    """A cause to doubt a result, or a part of it that cannot be shown."""


def get_reader(path: str | list[str]) -> Callable[[str], list[Layer]] | None:
    """napari's question, whether we can read a path: a store, or one movie's folder in a plate's store."""
    if isinstance(path, str) and (is_store(path) or _movie_at(Path(path))):
        return _read
    return None


def _read(path: str) -> list[Layer]:
    if movie := _movie_at(Path(path)):
        return result_layers(open_result(*movie))
    if finished_attributes(path).get("kind") == "plate":
        raise InputError(f"{path} holds several movies; open one of the folders in {Path(path, 'movies')}")
    return result_layers(open_result(path))


def _movie_at(folder: Path) -> tuple[Path, str] | None:
    """The plate's store and the movie's name, if the folder is that of a movie."""
    store, group = folder.resolve().parent.parent, "/".join(folder.resolve().parts[-2:])
    if not is_store(store):
        return None
    groups = movie_groups(finished_attributes(store).get("movies", ()))
    return next(((store, name) for name in groups if groups[name] == group), None)


def result_layers(result: Result) -> list[Layer]:
    """A result's layers, each a tuple of data, options and kind.

    Its warnings, and images or masks that cannot be shown, become Python warnings, which napari displays.
    """
    pictures, alignment, notes = [], align(result, None), list(result.warnings)
    origin = result.tree.attrs.get("origin", {})
    for role, path in sorted(origin.items()):
        if role not in ("images", "masks"):
            continue
        try:
            if not source_exists(path):
                raise InputError(f"they are no longer at {path}")
            if role == "masks":
                masks = TrackedMasks(result)
                alignment = masks.alignment
                pictures.append(cells_layer(result, masks))
            else:
                channels = open_channels(path)
                alignment = align(result, next(iter(channels.values())))
                if path == origin.get("masks") and "mask_channel" in origin:
                    del channels[list(channels)[int(origin["mask_channel"])]]
                pictures += _image_layers(channels)
        except InputError as error:
            notes.append(f"The {role} are not shown: {error}")
    for note in notes:
        warnings.warn(note, ResultWarning, stacklevel=2)
    return [
        *(_scaled(layer, result, alignment.pixel) for layer in pictures),
        *(
            _scaled(layer, result, np.ones_like(alignment.pixel))
            for layer in track_layers(result, alignment.images)
        ),
    ]


def _image_layers(channels: dict[str, Frames]) -> list[Layer]:
    layers: list[Layer] = []
    is_colour_image = (
        list(channels)[1:] == _RGB
    )  # Its brightness comes first; all four would add up to white.
    for (name, frames), colour in zip(channels.items(), cycle(_CHANNEL_COLOURS), strict=False):
        first = frames[0]
        black, white = np.quantile(first[np.isfinite(first)].astype(float), [0.001, 0.9995])
        options: dict[str, Any] = {"name": name, "colormap": name if name in _RGB else colour}
        options |= {"blending": "additive", "rgb": False, "visible": not (is_colour_image and name in _RGB)}
        limits = {"contrast_limits": (black, white if white > black else black + 1)}
        data = lazy_movie(frames.__getitem__, (len(frames), *frames.shape), first.dtype)
        layers.append(Layer(data, options | limits, "image"))
    return layers


def _scaled(layer: Layer, result: Result, step: Floats) -> Layer:
    """The layer in physical units, where one of its own is this step along x, y and z in the result's."""
    attrs = result.tree.attrs
    micrometres = micrometres_in(attrs["unit"])
    scale = step * (attrs["scale"] or 1) * (micrometres or 1)
    placement: dict[str, Any] = {"scale": (1, *scale[::-1]), "axis_labels": ("frame", *attrs["axes"][::-1])}
    if micrometres:
        placement["units"] = ("pixel", *["µm"] * len(scale))
    return layer._replace(options=layer.options | placement)
