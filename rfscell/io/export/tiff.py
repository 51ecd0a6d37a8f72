"""Label images as TIFF files that name rfscell as their writer."""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rfscell.core.extras import import_extra

_SOFTWARE = "rfscell"
_LARGEST_CLASSIC_TIFF = 2**32 - 2**25


def write_frames(frames: Iterable[np.ndarray], count: int, folder: Path) -> None:
    """A file for each frame, numbered from 0 as the Cell Tracking Challenge does."""
    digits = max(3, len(str(count)))
    for number, frame in enumerate(frames):
        _write(folder / f"mask{number:0{digits}}.tif", frame, metadata={"axes": "ZYX"[-frame.ndim :]})


def write_stack(
    frames: Iterable[np.ndarray],
    shape: tuple[int, ...],
    dtype: np.dtype,
    path: Path,
    micrometres: tuple[float, ...],
) -> None:
    """One OME-TIFF over t, (z,) y, x, with the pixel's size along x, y and z where it is known."""
    metadata: dict[str, Any] = {"axes": "T" + "ZYX"[1 - len(shape) :]}
    metadata |= {f"PhysicalSize{axis}": step for axis, step in zip("XYZ", micrometres, strict=False)}
    planes = (plane for frame in frames for plane in frame.reshape(-1, *shape[-2:]))
    is_big = np.prod(shape, dtype=float) * dtype.itemsize > _LARGEST_CLASSIC_TIFF
    _write(path, planes, shape=shape, dtype=dtype, ome=True, bigtiff=bool(is_big), metadata=metadata)


def is_own_tiff(path: Path) -> bool:
    """Whether a file was written here."""
    if not path.is_file():
        return False
    tifffile = import_extra("tifffile", "images")
    try:
        with tifffile.TiffFile(path) as tiff:
            return tiff.pages.first.software == _SOFTWARE
    except (ValueError, IndexError, struct.error):
        return False


def _write(path: Path, pixels: Any, **options: Any) -> None:
    import_extra("tifffile", "images").imwrite(
        path, pixels, photometric="minisblack", compression="zlib", software=_SOFTWARE, **options
    )
