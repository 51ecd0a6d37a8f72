"""Choose the reader for a source of rows, by its content rather than its name where that tells."""

import bz2
import gzip
import lzma
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.io.excel import read_excel
from rfscell.io.geff import is_geff, read_geff
from rfscell.io.limits import MAX_FILE_BYTES, check_unpacked_size
from rfscell.io.matlab import read_matlab
from rfscell.io.table import Table, damage_reported
from rfscell.io.text import read_text
from rfscell.io.trackmate import read_trackmate
from rfscell.io.typed import from_dataframe, from_points, read_parquet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}


def as_path(source: Any) -> Path | None:
    """The path that a source names, if it is one."""
    return Path(source) if isinstance(source, str | os.PathLike) else None


def holds_images(source: Any) -> bool:
    """Whether a source is a movie of masks or images, rather than rows."""
    if isinstance(source, pd.DataFrame | Detections | Table):
        return False
    from rfscell.io.images import is_image_source

    return is_image_source(source)


def open_table(source: Any, named: Mapping[str, str], *, truth: bool = False) -> Table:
    """The rows of a source that holds no images. With `truth`, its identities and links are read too."""
    if isinstance(source, Table):
        return replace(source, notes=list(source.notes))
    if isinstance(source, pd.DataFrame):
        return from_dataframe(source)
    if isinstance(source, list | tuple) and not truth:
        return from_points(source)
    path = as_path(source)
    if path is None:
        raise InputError(
            f"This {type(source).__name__} cannot be read as {'truth' if truth else 'detections'}. Give a "
            + (
                "DataFrame or a path."
                if truth
                else "DataFrame, a path, a label movie or a list of point arrays."
            )
        )
    try:
        return _open_path(path, named, truth)
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file or folder. Check the path.") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from error
    except MemoryError as error:
        raise InputError(
            f"{path}: it does not fit in memory. Leave out columns, or split the movie."
        ) from error


def _open_path(path: Path, named: Mapping[str, str], truth: bool, *, unpacked: bool = False) -> Table:
    if path.is_dir() and is_geff(path):
        return read_geff(path, with_links=truth)
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"{path.name}: over the limit of {MAX_FILE_BYTES // 2**30} GiB. Split the movie into parts."
        )
    if not path.is_file():
        expected = "Cell Tracking Challenge folder" if truth else "folder of images"
        advice = "" if truth else f", or the movies in it, as with {path / '*'}"
        raise InputError(
            f"{path}: neither a file, a GEFF store nor a {expected}. Name the file to read{advice}."
        )
    with path.open("rb") as file:
        start = file.read(8)
    suffix = path.suffix.lower()
    for mark, codec in _COMPRESSED.items():
        if start.startswith(mark) and not unpacked:
            with TemporaryDirectory() as folder:
                return _open_path(_unpack(path, codec, Path(folder)), named, truth, unpacked=True)
    if start.startswith(b"PK\x03\x04"):
        return read_excel(path, named)
    if start.startswith(b"PAR1"):
        return read_parquet(path)
    if start.startswith(_OLD_EXCEL):
        raise InputError(f"{path.name}: an old or password-protected workbook. Save it as plain xlsx or CSV.")
    if suffix == ".mat" or start.startswith(b"MATLAB "):
        return read_matlab(path, truth=truth)
    if suffix == ".xml" or start.startswith((b"<?xml", b"<TrackM")):
        return read_trackmate(path, with_links=truth)
    return read_text(path, named)


def _unpack(path: Path, codec: Any, folder: Path) -> Path:
    """Unpack a file under its own name, by which messages call it."""
    unpacked = folder / path.name
    with (
        damage_reported(path.name, "a compressed file"),
        codec.open(path) as packed,
        unpacked.open("wb") as file,
    ):
        while block := packed.read(2**20):
            check_unpacked_size(path.name, file.tell() + len(block), path.stat().st_size)
            file.write(block)
    return unpacked
