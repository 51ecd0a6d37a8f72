"""Sources that hold several movies: a plate's wells, or the positions of a microscope's stage."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rfscell.core.errors import InputError
from rfscell.io.images.folders import TIFF_SUFFIXES, is_pattern
from rfscell.io.images.sources import is_image_source, open_folder
from rfscell.io.images.tiff import tiff_movies
from rfscell.io.images.zarr import is_zarr, zarr_movies


def find_movies(source: Any, *, prefer_masks: bool = True) -> dict[str, Path]:
    """The path or pattern of each movie in a source of images, by name. Empty unless there are several."""
    if not isinstance(source, str | os.PathLike) or not is_image_source(source):
        return {}
    path = Path(source)
    if is_zarr(path):
        movies = zarr_movies(path)
    elif path.is_dir() or is_pattern(path):
        movies = open_folder(path, prefer_masks).movies()
    else:
        movies = tiff_movies(path) if path.suffix.lower() in TIFF_SUFFIXES and path.is_file() else {}
    return movies if len(movies) > 1 else {}


def match_images(names: Iterable[str], images: Any) -> dict[str, Path]:
    """For each of the movies that `find_movies` has named, its images among those of a whole plate."""
    found = find_movies(images, prefer_masks=False)
    matched = {}
    for name in names:
        if name not in found:
            held = f"its movies are named like '{next(iter(found))}'" if found else "it is not a plate"
            raise InputError(
                f"{images if isinstance(images, str | os.PathLike) else 'images'}: has no images for the "
                f"movie '{name}'; {held}. Give the images that the masks were made from."
            )
        matched[name] = found[name]
    return matched
