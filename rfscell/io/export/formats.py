"""The choice of a format."""

from pathlib import Path
from typing import Any

from rfscell.core.atomic import write_csv
from rfscell.core.errors import InputError
from rfscell.io.export.ctc import write_ctc
from rfscell.io.export.geff import write_geff
from rfscell.io.export.masks import write_masks
from rfscell.io.export.trackmate import write_trackmate
from rfscell.result import Result, open_result


def export(
    result: Result | str | Path, path: str | Path, format: str, *, masks: Any = None, overwrite: bool = False
) -> list[str]:
    """Write a result for another tool. The output appears whole or not at all.

    Args:
        result: A result, or the path of its store.
        path: The file or folder to write.
        format: `ctc`, `geff`, `trackmate`, `csv` or `masks`.
        masks: The label masks that were tracked, as a path or an array; for `masks` and `ctc`.
        overwrite: Replace an earlier export of the same format at `path`.

    Returns:
        Notes on anything that had to be changed to fit the format; usually none.
    """
    if not isinstance(result, Result):
        result = open_result(result)
    match format:
        case "geff" | "trackmate" | "csv" if masks is not None:
            raise InputError(f"the format {format} holds no masks; leave out --masks")
        case "ctc":
            return write_ctc(result, path, masks, overwrite)
        case "masks":
            write_masks(result, path, masks, overwrite)
        case "geff":
            write_geff(result, path, overwrite)
        case "trackmate":
            write_trackmate(result, path, overwrite)
        case "csv":
            write_csv(result.tracks, path, overwrite)
        case _:
            raise InputError(f"there is no format '{format}'; choose from ctc, geff, trackmate, csv, masks")
    return []
