"""TrackMate's XML file."""

import math
import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

from rfscell.core.atomic import atomic_file, head
from rfscell.core.errors import InputError
from rfscell.core.types import Integers
from rfscell.io.export.alignment import TRACKMATE_SIZES, TRACKMATE_STEPS, Alignment, align, remembered
from rfscell.io.export.rows import Rows, extent_of, links_of, scale_of, spacing_of
from rfscell.io.images import Frames, open_frames, open_masks
from rfscell.io.units import hours_in
from rfscell.result import Result, storable_names

_OPENING = """<?xml version="1.0" encoding="UTF-8"?>
<TrackMate version="7.0.0">
<Log>Tracked by rfscell.</Log>"""
_OWN_PREFIX = "RFSCELL_"
_DIMENSIONS = {"RADIUS": "LENGTH", "QUALITY": "QUALITY", "POSITION_T": "TIME"}
_DIMENSIONS |= {f"POSITION_{axis}": "POSITION" for axis in "XYZ"}
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_ROWS_AT_ONCE = 10_000
_LARGEST_RADIUS = 8.0  # pixels
_TIME_UNITS = ("min", "sec", "hour", "ms", "day")


def write_trackmate(
    result: Result, path: str | Path, overwrite: bool, source: Any, **aligning: Any
) -> list[str]:
    """A spot for each row of the tracks, and one of TrackMate's tracks for each family."""
    movie = _remembered_movie(result) if source is None else open_frames(source)
    alignment = align(result, movie, **aligning)
    image = _image_data(
        result, alignment, remembered(result, "images", "masks") if source is None else source
    )
    with atomic_file(path, overwrite, _is_own) as staged, staged.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in _document(result, alignment, image))
    return list(alignment.notes)


def _remembered_movie(result: Result) -> Frames | None:
    """Only its size is wanted, so the export does not depend on it."""
    with suppress(InputError):
        if masks := remembered(result, "masks"):
            return open_masks(masks)
        if images := remembered(result, "images"):
            return open_frames(images)
    return None


def _is_own(path: Path) -> bool:
    """TrackMate keeps the log when it saves the user's edits, but not this very opening."""
    return head(path).replace(b"\r", b"").startswith(_OPENING.encode())


def _document(result: Result, alignment: Alignment, image: dict[str, Any]) -> Iterator[str]:
    radius = min((spacing_of(result) or math.inf) / 3, _LARGEST_RADIUS * image["pixelwidth"])
    time_unit, interval, times = _clock(result, alignment)
    spots, edges = _Spots(result, alignment.images, times, radius), _edges(result)
    families = edges.pop("TRACK_ID")
    yield _OPENING
    yield f"<Model {_attributes(spatialunits=result.tree.attrs['unit'] or 'pixel', timeunits=time_unit)}>"
    yield "<FeatureDeclarations>"
    yield from _declarations("SpotFeatures", spots.features(), spots.titles)
    yield from _declarations("EdgeFeatures", edges, {})
    yield from _declarations("TrackFeatures", families.to_frame(), {})
    yield "</FeatureDeclarations>"
    yield f'<AllSpots nspots="{len(spots.tracks)}">'
    frames = zip(alignment.images, spots.tracks.counts, strict=True)
    yield from _grouped(spots.elements(), frames, "SpotsInFrame", 'frame="{0}"')
    yield "</AllSpots>\n<AllTracks>"
    tracks = zip(*np.unique(families, return_counts=True), strict=True)
    yield from _grouped(_elements("Edge", edges), tracks, "Track", 'name="Family {0}" TRACK_ID="{0}"')
    yield "</AllTracks>\n<FilteredTracks>"
    yield from _elements("TrackID", families.drop_duplicates().to_frame())
    yield "</FilteredTracks>\n</Model>"
    yield _settings(image | {"timeinterval": interval}, radius)
    yield "</TrackMate>"


class _Spots:
    """The rows of the tracks as spots, with their other numeric columns under keys that are valid in XML."""

    def __init__(self, result: Result, images: Integers, times: np.ndarray, radius: float) -> None:
        self.tracks = Rows(result, "tracks")
        self._scale = dict(zip(result.tree.attrs["axes"], scale_of(result), strict=True))
        self._images, self._times, self._radius = images, times, radius
        others = self.tracks.read(rows=slice(0)).drop(columns=["frame", *self._scale, "link_probability"])
        names = [name for name, dtype in others.dtypes.items() if dtype.kind in "biuf"]
        keys = [_OWN_PREFIX + name.upper() for name in storable_names(names)]
        self._types = {name: float if others[name].dtype.kind == "f" else self._type(name) for name in names}
        self.titles = dict(zip(keys, map(str, names), strict=True))

    def features(self) -> pd.DataFrame:
        """The features' keys and types, without rows."""
        return self._table(self.tracks.read(rows=slice(0))).drop(columns=["ID", "name"])

    def elements(self) -> Iterator[str]:
        for block in self.tracks.blocks():
            yield from _elements("Spot", self._table(block))

    def _type(self, name: Hashable) -> type:
        """TrackMate's integers have 32 bits and are never missing."""
        fits = (block[name].astype(float).abs().lt(2**31).all() for block in self.tracks.blocks([name]))
        return int if all(fits) else float

    def _table(self, rows: pd.DataFrame) -> pd.DataFrame:
        place, scale = np.searchsorted(self.tracks.frames, rows["frame"]), self._scale
        spots = pd.DataFrame(
            {"ID": rows.index, "name": "cell " + rows["id"].astype(str), "FRAME": self._images[place]}
            | {f"POSITION_{a.upper()}": rows[a] * scale[a] if a in scale else 0.0 for a in "xyz"}
            | {"POSITION_T": self._times[place], "RADIUS": self._radius}
            | {"QUALITY": rows["detected"].astype(float), "VISIBILITY": 1}
        )
        return spots.join(rows[list(self._types)].astype(self._types).set_axis(list(self.titles), axis=1))


def _edges(result: Result) -> pd.DataFrame:
    earlier, later, probability, family = links_of(result)
    edges = {"SPOT_SOURCE_ID": earlier, "SPOT_TARGET_ID": later, "LINK_PROBABILITY": probability}
    return pd.DataFrame(edges | {"TRACK_ID": family[later]}, copy=False).sort_values(
        "TRACK_ID", kind="stable"
    )


def _clock(result: Result, alignment: Alignment) -> tuple[str, float, np.ndarray]:
    """The unit of time, the interval and each frame's time. A file from TrackMate keeps its own unit."""
    stated = 1.0
    with suppress(KeyError, ValueError):
        stated = float(result.tree.attrs["trackmate_image"]["timeinterval"])
    if alignment.hours is None:
        interval = stated if 0 < stated < math.inf else 1.0
        return "frame", interval, interval * alignment.images
    hours = float(np.median(np.diff(alignment.hours) / np.diff(alignment.images)))
    lengths = {unit: hours_in(unit) or 1 for unit in _TIME_UNITS}
    unit = next(
        (unit for unit in lengths if math.isclose(stated * lengths[unit], hours, rel_tol=1e-4)), "min"
    )
    return unit, float(f"{hours / lengths[unit]:.12g}"), (alignment.hours / lengths[unit]).round(9)


def _image_data(result: Result, alignment: Alignment, source: Any) -> dict[str, Any]:
    """The movie's name, size and pixel size. TrackMate looks for it in `folder`, then beside the XML file."""
    stated = result.tree.attrs.get("trackmate_image", {})
    image: dict[str, Any] = {
        "filename": f"{Path(result.tree.attrs['source']).stem or 'movie'}.tif",
        "folder": ".",
    }
    if stated.get("filename"):
        image = {"filename": stated["filename"], "folder": stated.get("folder", "")}
    elif isinstance(source, str | Path) and (file := Path(source).absolute()).is_file():
        image = {"filename": file.name, "folder": file.parent}
    if alignment.shape is None:
        sizes = ((extent_of(result)[1] / alignment.pixel).clip(0, 2**30).astype(int) + 2).tolist()
    else:
        sizes = list(alignment.shape[::-1])
    image |= zip(TRACKMATE_SIZES, [*sizes, 1], strict=False)
    image["nframes"] = alignment.count
    steps = [*(alignment.pixel * scale_of(result)).tolist(), stated.get("voxeldepth", 1.0)]
    return image | dict(zip(TRACKMATE_STEPS, steps, strict=False))


def _declarations(tag: str, table: pd.DataFrame, titles: dict[str, str]) -> Iterator[str]:
    """TrackMate drops a feature that is not declared."""
    yield f"<{tag}>"
    for key, dtype in zip(table.columns, table.dtypes, strict=True):
        title = titles.get(key, key.replace("_", " ").capitalize())
        kind = {"dimension": _DIMENSIONS.get(key, "NONE"), "isint": str(dtype.kind == "i").lower()}
        yield f"<Feature {_attributes(feature=key, name=title, shortname=title, **kind)}/>"
    yield f"</{tag}>"


def _elements(tag: str, table: pd.DataFrame) -> Iterator[str]:
    """An element for each row of a table that holds no user's text, without the values that it lacks."""
    for start in range(0, len(table), _ROWS_AT_ONCE):
        columns = [
            [f' {key}="{value}"' if value == value else "" for value in column.tolist()]
            for key, column in table[start : start + _ROWS_AT_ONCE].items()
        ]
        for row in zip(*columns, strict=True):
            yield f"<{tag}{''.join(row)}/>".replace('inf"', 'Infinity"')


def _grouped(
    elements: Iterator[str], groups: Iterable[tuple[int, int]], tag: str, attributes: str
) -> Iterator[str]:
    """Wrap the elements in groups, each given by its key and its size."""
    for key, count in groups:
        if count:
            yield f"<{tag} {attributes.format(key)}>"
            yield from islice(elements, count)
            yield f"</{tag}>"


def _settings(image: dict[str, Any], radius: float) -> str:
    """What Fiji needs to open the file."""
    sizes = zip("xyzt", (*TRACKMATE_SIZES, "nframes"), strict=True)
    crop = " ".join(f'{axis}start="0" {axis}end="{image[size] - 1}"' for axis, size in sizes)
    return f"""<Settings>
<ImageData {_attributes(**image)}/>
<BasicSettings {crop}/>
<DetectorSettings DETECTOR_NAME="MANUAL_DETECTOR" RADIUS="{radius}"/>
<InitialSpotFilter feature="QUALITY" value="-1.0" isabove="true"/>
<SpotFilterCollection/>
<TrackerSettings TRACKER_NAME="MANUAL_TRACKER"/>
<TrackFilterCollection/>
<AnalyzerCollection><SpotAnalyzers/><EdgeAnalyzers/><TrackAnalyzers/></AnalyzerCollection>
</Settings>
<GUIState state="ConfigureViews"/>
<DisplaySettings>{{}}</DisplaySettings>"""


def _attributes(**values: object) -> str:
    return " ".join(f"{key}={quoteattr(_NOT_IN_XML.sub(' ', str(value)))}" for key, value in values.items())
