"""The choice of a format."""

from pathlib import Path
from typing import Any

from rfscell.core.errors import InputError
from rfscell.io.export.alignment import remembered
from rfscell.io.export.csv import Member, write_cells, write_tracks
from rfscell.io.export.geff import write_geff
from rfscell.io.export.label_images import write_ctc, write_masks
from rfscell.io.export.trackmate import write_trackmate
from rfscell.result import Result, open_result, open_tree, pick_movie

_OF_TABLES = {"csv": write_tracks, "cells": write_cells}
_OVER_IMAGES = {"ctc": write_ctc, "masks": write_masks, "trackmate": write_trackmate}
_FORMATS = ("ctc", "geff", "trackmate", "csv", "cells", "masks")
_ENDINGS = {".csv": "csv", ".xml": "trackmate", ".geff": "geff", ".geff.zarr": "geff"}
_ENDINGS |= {".tif": "masks", ".tiff": "masks", "_res": "ctc"}


def export(
    result: Result | str | Path,
    path: str | Path,
    format: str | None = None,
    *,
    masks: Any = None,
    first_image: int | None = None,
    pixel_size: float | None = None,
    overwrite: bool = False,
) -> list[str]:
    """Write a result for another tool. The output appears whole or not at all.

    Args:
        result: A result, or the path of its store. A plate's store gives one table of all its movies.
        path: The file or folder to write.
        format: `ctc`, `geff`, `trackmate`, `csv`, `cells` or `masks`. By default the end of `path` tells.
        masks: The label masks that were tracked, as a path or an array. By default where they were then.
        first_image: The frame that the movie's first image shows, if it is guessed wrongly.
        pixel_size: A pixel's width in the units of the positions, if no file records it.
        overwrite: Replace an earlier export of the same format at `path`.

    Returns:
        Notes on anything that had to be assumed or changed to fit the format.
    """
    format = _format_of(path) if format is None else format
    if format not in _FORMATS:
        raise InputError(f"there is no format '{format}'; choose from {', '.join(_FORMATS)}")
    aligning = {"first_image": first_image, "pixel_size": pixel_size}
    for option, value in {"masks": masks, **aligning}.items():
        if value is not None and format not in _OVER_IMAGES:
            raise InputError(f"the format {format} holds no images; leave out --{option.replace('_', '-')}")
    if format in _OF_TABLES:
        movies, failed = _movies(result)
        return _OF_TABLES[format](movies, path, overwrite) + [
            f"Left out the movie '{name}', which failed." for name in failed
        ]
    if not isinstance(result, Result):
        result = open_result(result)
    if format == "geff":
        return write_geff(result, path, overwrite)
    _require_apart(path, [masks, remembered(result, "masks"), remembered(result, "images")])
    return _OVER_IMAGES[format](result, path, overwrite, masks, **aligning)


def _format_of(path: str | Path) -> str:
    name = Path(path).name.lower()
    for ending, format in _ENDINGS.items():
        if name.endswith(ending):
            return format
    raise InputError(
        f"the name {path} does not tell a format; end it in .csv, .xml, .geff, .tif or _RES, "
        f"or choose from {', '.join(_FORMATS)} with --format"
    )


def _movies(source: Result | str | Path) -> tuple[list[Member], list[str]]:
    """The movies of a result or a store, and the names of those that failed."""
    if isinstance(source, Result):
        return [Member(source, {})], []
    plate = open_tree(source)
    if plate.attrs.get("kind") != "plate":
        return [Member(open_result(source), {})], []
    movies, failed = [], []
    for place, (name, failure) in enumerate(
        zip(plate.attrs["movies"], plate["failure"].to_numpy(), strict=True)
    ):
        if failure:
            failed.append(name)
        else:
            identity = {column: values[place] for column, values in plate.attrs.get("by", {}).items()}
            movies.append(Member(Result(pick_movie(plate, name, source)), identity | {"movie": name}))
    return movies, failed


def _require_apart(path: str | Path, sources: list[Any]) -> None:
    """Masks that rfscell wrote may have been tracked since, and would pass for an earlier export."""
    output = Path(path).expanduser().resolve()
    for source in sources:
        if isinstance(source, str | Path) and Path(source).resolve().is_relative_to(output):
            raise InputError(
                f"{path} holds the movie that was tracked, which not even --overwrite replaces; "
                "choose another path"
            )
