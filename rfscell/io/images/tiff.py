"""TIFF files: plain, ImageJ and OME."""

import logging
import math
import re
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
from rfscell.io.images.stack import Index, Stack, check_size, damaged, decoding, in_hours, in_one_unit
from rfscell.io.units import micrometres_in

_MICROMETRES_BY_RESOLUTION_UNIT = {2: 25_400.0, 3: 10_000.0}
# Coarser resolutions in a plain TIFF, such as 72 or 600 dots an inch, are a printer's.
_COARSEST_PIXEL_MICROMETRES = 20.0


def open_tiff(path: Path, *, alone: bool = False, position: int | None = None) -> Stack:
    """Open a TIFF file, or one stage position in it. `alone` leaves out other files that it names."""
    file = _File(path)
    with decoding(file.name):
        metadata = _metadata(file.tiff, position or 0)
    if alone and file.series[0].is_multifile:
        file = _File(path, is_ome=False)
    with decoding(file.name):
        stacks = [file.stack(series) for series in file.series]
    if position is not None:
        if position >= len(stacks):
            raise InputError(f"{path}: has no position {position}. Choose from 0 to {len(stacks) - 1}.")
        stacks = [stacks[position]]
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
    if "C" in first.axes and ("T" in first.axes or _declares_channels(file)):
        first = replace(first, channels=("",) * first.shape[first.axes.index("C")])
    return replace(first, **metadata)


def tiff_movies(path: Path) -> dict[str, Path]:
    """The stage positions of an OME-TIFF file, each as the file's path followed by its number."""
    file = _File(path)
    numbers = [number for number, series in enumerate(file.series) if file.tiff.is_ome and "T" in series.axes]
    # A pyramid saved as series has one position in several sizes.
    numbers = [number for number in numbers if file.series[number].shape[-2:] == file.series[0].shape[-2:]]
    names = [file.series[number].name for number in numbers]
    if not all(names) or len(set(names)) < len(names):
        names = [f"position_{number}" for number in numbers]
    return {name: path / str(number) for name, number in zip(names, numbers, strict=True)}


def _declares_channels(file: "_File") -> bool:
    """Whether the tag is more than the default that libraries give the depth of an ImageJ or OME stack."""
    return file.series[0].kind == "shaped" or (file.tiff.imagej_metadata or {}).get("mode") == "composite"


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


def _metadata(tiff: Any, position: int) -> dict[str, Any]:
    """The fields of a `Stack` that the file's metadata fills."""
    if tiff.is_ome:
        images = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")
        return _ome_metadata(images[position]) if position < len(images) else {}
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    steps = {axis: 1 / dots for axis, dots in zip("XY", page.resolution, strict=True) if dots > 0}
    if imagej.get("unit", "pixel") not in ("pixel", "pixels", "inch", ""):
        steps["Z"] = float(imagej.get("spacing", 1.0))
        units = {axis: _unescaped(imagej.get(f"{axis.lower()}unit", imagej["unit"])) for axis in steps}
        spacing, unit = in_one_unit({axis: (steps[axis], units[axis]) for axis in steps})
    else:
        micrometres = _MICROMETRES_BY_RESOLUTION_UNIT.get(page.resolutionunit, math.inf)
        spacing = {axis: step * micrometres for axis, step in steps.items()}
        spacing, unit = (
            {axis: step for axis, step in spacing.items() if step < _COARSEST_PIXEL_MICROMETRES},
            "µm",
        )
    # ImageJ leaves out the unit of time where it is the second.
    interval = in_hours(imagej.get("finterval"), _unescaped(imagej.get("tunit", "s")))
    return {"spacing": spacing, "unit": unit, "interval": interval} | _imagej_channels(imagej)


def _unescaped(text: object) -> str:
    """ImageJ writes the µ as Java's source code would."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(text))


def _imagej_channels(imagej: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    """ImageJ has a label for each page. Short ones that are the same in every frame name the channels."""
    count, labels = imagej.get("channels", 1), imagej.get("Labels")
    if not isinstance(count, int) or not isinstance(labels, list) or count < 2:
        return {}
    names = tuple(map(str, labels[:count]))
    repeats = all(label in (names[page % count], "") for page, label in enumerate(labels))
    are_names = len(set(names)) == count and not any(re.search(r"[:\n]|\.tiff?$", name) for name in names)
    return {"channels": names} if repeats and are_names else {}


def _ome_metadata(pixels: ElementTree.Element) -> dict[str, Any]:
    tags = pixels.attrib
    spacing = {
        axis: float(tags[f"PhysicalSize{axis}"]) * micrometres
        for axis in "XYZ"
        if f"PhysicalSize{axis}" in tags
        and (micrometres := micrometres_in(tags.get(f"PhysicalSize{axis}Unit", "µm")))
    }
    metadata: dict[str, Any] = {"spacing": spacing, "unit": "µm"}
    metadata["interval"] = in_hours(tags.get("TimeIncrement"), tags.get("TimeIncrementUnit", "s"))
    starts: dict[int, float] = {}
    for plane in pixels.iterfind("{*}Plane"):
        if (hours := in_hours(plane.get("DeltaT"), plane.get("DeltaTUnit", "s"))) is not None:
            frame = int(plane.get("TheT", 0))
            starts[frame] = min(hours, starts.get(frame, hours))
    metadata["hours"] = np.array([starts[frame] for frame in sorted(starts)])
    names = tuple(
        channel.get("Name") or channel.get("Fluor", "") for channel in pixels.iterfind("{*}Channel")
    )
    return metadata | ({"channels": names} if any(names) else {})
