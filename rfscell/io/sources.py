"""Choose the reader for a source of rows, by its content rather than its name where that tells."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from rfscell.core.errors import InputError
from rfscell.io.excel import read_excel
from rfscell.io.geff import is_geff, read_geff
from rfscell.io.limits import MAX_FILE_BYTES
from rfscell.io.matlab import read_matlab
from rfscell.io.table import Table
from rfscell.io.text import read_text
from rfscell.io.trackmate import read_trackmate
from rfscell.io.typed import from_dataframe, from_points, read_parquet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def as_path(source: Any) -> Path | None:
    """The path that a source names, if it is one."""
    return Path(source) if isinstance(source, str | os.PathLike) else None


def open_table(source: Any, named: Mapping[str, str], *, truth: bool = False) -> Table:
    """The rows of a source that holds no images. With `truth`, its identities and links are read too."""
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


def _open_path(path: Path, named: Mapping[str, str], truth: bool) -> Table:
    if path.is_dir() and is_geff(path):
        return read_geff(path, with_links=truth)
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"{path.name}: over the limit of {MAX_FILE_BYTES // 2**30} GiB. Split the movie into parts."
        )
    if not path.is_file():
        expected = "Cell Tracking Challenge folder" if truth else "folder of images"
        raise InputError(f"{path}: neither a file, a GEFF store nor a {expected}. Name the file to read.")
    with path.open("rb") as file:
        start = file.read(8)
    suffix = path.suffix.lower()
    if start.startswith(b"PK\x03\x04"):
        return read_excel(path, named)
    if start.startswith(b"PAR1"):
        return read_parquet(path)
    if start.startswith(_OLD_EXCEL):
        raise InputError(f"{path.name}: an old or password-protected workbook. Save it as plain xlsx or CSV.")
    if suffix == ".mat":
        return read_matlab(path, truth=truth)
    if suffix == ".xml" or start.startswith(b"<?xml"):
        return read_trackmate(path, with_links=truth)
    return read_text(path, named)
