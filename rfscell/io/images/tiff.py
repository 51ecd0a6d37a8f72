"""TIFF files: plain, ImageJ and OME."""

import logging
import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from rfscell.core.errors import InputError
from rfscell.core.extras import import_extra
from rfscell.io.images.axes import join_stacks
from rfscell.io.images.stack import Index, Stack, check_size, damaged, decoding, unit_name

_MICROMETRES = {"nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_MICROMETRES_BY_RESOLUTION_UNIT = {2: 25_400.0, 3: 10_000.0}
# Coarser resolutions in a plain TIFF, such as 72 or 600 dots an inch, are a printer's.
_COARSEST_PIXEL_MICROMETRES = 20.0


def open_tiff(path: Path, *, alone: bool = False) -> Stack:
    """Open a TIFF file. With `alone`, other files that its OME metadata names are left out."""
    file = _File(path)
    if alone and file.series[0].is_multifile:
        file = _File(path, is_ome=False)
    with decoding(file.name):
        stacks = [file.stack(series) for series in file.series]
        spacing, unit = _pixel_size(file.tiff)
    first = stacks[0]
    alike = [stack for stack in stacks if stack.shape == first.shape]
    if len(alike) > 1 and "T" not in first.axes:
        # Appending frames to a file one by one makes each a series of its own.
        first = join_stacks(alike, file.name, "Q")
    else:
        alike = [first]
    if len(alike) < len(stacks):
        note = f"Left out {len(stacks) - len(alike)} of the {len(stacks)} image series in the file."
        first = replace(first, notes=(*first.notes, note))
    return replace(first, spacing=spacing, unit=unit)


class _File:
    """An open TIFF file, closed when the last reader of it is gone."""

    def __init__(self, path: Path, **flags: bool) -> None:
        self.name = str(path)
        self._lock = threading.Lock()
        tifffile = import_extra("tifffile", "images")
        with decoding(self.name), _refusing_logged_damage(self.name):
            self.tiff = tifffile.TiffFile(path, **flags)
            weakref.finalize(self, self.tiff.close)
            if "<!ENTITY" in self.tiff.pages.first.description:
                raise InputError(f"{path}: its metadata declares XML entities. Export it again without them.")
            self.series = self.tiff.series
        if not self.series:
            raise damaged(self.name, "no pages")

    def stack(self, series: Any) -> Stack:
        check_size(self.name, series.keyframe.shape, "a page")
        axes = "".join(axis if axis in "TZCSYX" else "Q" for axis in series.axes)
        if series.kind == "shaped":
            # tifffile stores an untagged array of three or four planes as the colours of one image.
            axes = axes.replace("SYX", "QYX")
        return Stack(self.name, tuple(series.shape), axes, lambda index: self._read(series, index))

    def _read(self, series: Any, index: Index) -> np.ndarray:
        """Read only the pages that an index touches."""
        shape = series.shape
        split = next(axis for axis in range(len(shape)) if math.prod(shape[axis:]) <= series.keyframe.size)
        pages = np.zeros((), int)
        for length, wanted in zip(shape[:split], index, strict=False):
            pages = np.add.outer(pages * length, np.arange(length) if isinstance(wanted, slice) else wanted)
        with self._lock, _refusing_logged_damage(self.name):
            planes = [
                self._page(series, int(page)).reshape(shape[split:])[index[split:]] for page in pages.flat
            ]
        return np.stack(planes).reshape(pages.shape + planes[0].shape)

    def _page(self, series: Any, page: int) -> np.ndarray:
        if not series.is_truncated:
            if series[page] is None:
                raise damaged(self.name, f"page {page} is missing")
            return self.tiff.asarray(key=page, series=series)
        # ImageJ describes only the first page of a large file; the others follow it directly.
        first = series.keyframe
        self.tiff.filehandle.seek(series.dataoffset + page * first.nbytes)
        return self.tiff.filehandle.read_array(self.tiff.byteorder + series.dtype.char, first.size)


@contextmanager
def _refusing_logged_damage(name: str) -> Iterator[None]:
    """tifffile only logs that a file is cut short, and carries on with the pages it has."""
    errors: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and "TiffTag" not in record.getMessage():
            errors.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if errors:
        raise damaged(name, errors[0])


def _pixel_size(tiff: Any) -> tuple[dict[str, float], str]:
    if tiff.is_ome:
        return _ome_pixel_size(tiff.ome_metadata), "µm"
    page = tiff.pages.first
    spacing = {axis: 1 / dots for axis, dots in zip("XY", page.resolution, strict=True) if dots > 0}
    imagej = tiff.imagej_metadata or {}
    if imagej.get("unit", "pixel") not in ("pixel", "pixels", "inch", ""):
        return spacing | {"Z": float(imagej.get("spacing", 1.0))}, unit_name(str(imagej["unit"]))
    micrometres = _MICROMETRES_BY_RESOLUTION_UNIT.get(page.resolutionunit, math.inf)
    spacing = {axis: step * micrometres for axis, step in spacing.items()}
    return {axis: step for axis, step in spacing.items() if step < _COARSEST_PIXEL_MICROMETRES}, "µm"


def _ome_pixel_size(xml: str) -> dict[str, float]:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    tags = {} if pixels is None else pixels.attrib
    units = {axis: unit_name(tags.get(f"PhysicalSize{axis}Unit", "µm")) for axis in "XYZ"}
    return {
        axis: float(tags[f"PhysicalSize{axis}"]) * _MICROMETRES[unit]
        for axis, unit in units.items()
        if f"PhysicalSize{axis}" in tags and unit in _MICROMETRES
    }
