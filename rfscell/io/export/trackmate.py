"""TrackMate's XML file."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

from rfscell.core.atomic import atomic_file, head
from rfscell.core.detections import axes_of
from rfscell.io.export.cells import families_of, frames_of, scale_of, spacing_of
from rfscell.result import Result, edges_of, link_probabilities, storable_names

_OPENING = """<?xml version="1.0" encoding="UTF-8"?>
<TrackMate version="7.0.0">
<Log>Tracked by rfscell.</Log>"""
_OWN_PREFIX = "RFSCELL_"
_DIMENSIONS = {"RADIUS": "LENGTH", "QUALITY": "QUALITY", "POSITION_T": "TIME"}
_DIMENSIONS |= {f"POSITION_{axis}": "POSITION" for axis in "XYZ"}
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_ROWS_AT_ONCE = 10_000
_LARGEST_RADIUS = 8.0  # steps along x


def write_trackmate(result: Result, path: str | Path, overwrite: bool) -> None:
    """A spot for each row of the tracks, and one of TrackMate's tracks for each family."""
    with atomic_file(path, overwrite, _is_own) as staged, staged.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in _document(result))


def _is_own(path: Path) -> bool:
    """TrackMate keeps the log when it saves the user's edits, but not this very opening."""
    return head(path).replace(b"\r", b"").startswith(_OPENING.encode())


def _document(result: Result) -> Iterator[str]:
    step = scale_of(result)[0]
    radius = min((spacing_of(result) or math.inf) / 3, _LARGEST_RADIUS * step)
    features, titles = _own_features(result.tracks)
    spots = pd.concat([_spots(result, radius), features], axis="columns")
    edges = _edges(result)
    families = edges.pop("TRACK_ID")
    yield _OPENING
    yield f"<Model {_attributes(spatialunits=result.tree.attrs['unit'] or 'pixel', timeunits='frame')}>"
    yield "<FeatureDeclarations>"
    yield from _declarations("SpotFeatures", spots.drop(columns=["ID", "name"]), titles)
    yield from _declarations("EdgeFeatures", edges, {})
    yield from _declarations("TrackFeatures", families.to_frame(), {})
    yield "</FeatureDeclarations>"
    yield f'<AllSpots nspots="{len(spots)}">'
    yield from _grouped(_elements("Spot", spots), spots["FRAME"], "SpotsInFrame", 'frame="{0}"')
    yield "</AllSpots>\n<AllTracks>"
    yield from _grouped(_elements("Edge", edges), families, "Track", 'name="Family {0}" TRACK_ID="{0}"')
    yield "</AllTracks>\n<FilteredTracks>"
    yield from _elements("TrackID", families.drop_duplicates().to_frame())
    yield "</FilteredTracks>\n</Model>"
    yield _settings(result, radius)
    yield "</TrackMate>"


def _spots(result: Result, radius: float) -> pd.DataFrame:
    tracks = result.tracks
    scale = dict(zip(axes_of(tracks), scale_of(result), strict=True))
    return pd.DataFrame(
        {"ID": np.arange(len(tracks)), "name": "cell " + tracks["id"].astype(str), "FRAME": tracks["frame"]}
        | {f"POSITION_{a.upper()}": tracks[a] * scale[a] if a in scale else 0.0 for a in "xyz"}
        | {"POSITION_T": tracks["frame"].astype(float), "RADIUS": radius}
        | {"QUALITY": tracks["detected"].astype(float), "VISIBILITY": 1}
    )


def _own_features(tracks: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """The other numeric columns under keys that are valid in XML, and each key's title."""
    others = tracks.drop(columns=["frame", *axes_of(tracks), "link_probability"])
    others = others.loc[:, [dtype.kind in "biuf" for dtype in others.dtypes]]
    keys = [_OWN_PREFIX + name.upper() for name in storable_names(others.columns)]
    features = others.set_axis(keys, axis="columns")
    # TrackMate's integers have 32 bits and are never missing.
    types = {
        key: int if column.dtype.kind != "f" and column.astype(float).abs().lt(2**31).all() else float
        for key, column in features.items()
    }
    return features.astype(types), dict(zip(keys, map(str, others.columns), strict=True))


def _edges(result: Result) -> pd.DataFrame:
    earlier, later = edges_of(result.tracks)
    edges = {
        "SPOT_SOURCE_ID": earlier,
        "SPOT_TARGET_ID": later,
        "LINK_PROBABILITY": link_probabilities(result.tracks)[later],
        "TRACK_ID": families_of(result)[later],
    }
    return pd.DataFrame(edges).sort_values("TRACK_ID", kind="stable")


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


def _grouped(elements: Iterator[str], keys: pd.Series, tag: str, attributes: str) -> Iterator[str]:
    """Wrap each run of elements that share a key; the keys are sorted."""
    for key, count in zip(*np.unique(keys, return_counts=True), strict=True):
        yield f"<{tag} {attributes.format(key)}>"
        yield from islice(elements, count)
        yield f"</{tag}>"


def _settings(result: Result, radius: float) -> str:
    """What Fiji needs to open the file. It shows the tracks over the named image if that lies beside it."""
    tracks = result.tracks
    width, height, depth = (int(tracks[a].to_numpy().max(initial=0)) + 2 if a in tracks else 1 for a in "xyz")
    steps = dict(zip(["pixelwidth", "pixelheight", "voxeldepth"], [*scale_of(result), 1.0], strict=False))
    last = frames_of(result)[-1]
    image = _attributes(
        filename=f"{Path(result.tree.attrs['source']).stem or 'movie'}.tif",
        folder=".",
        width=width,
        height=height,
        nslices=depth,
        nframes=last + 1,
        timeinterval=1.0,
        **steps,
    )
    crop = _attributes(xstart=0, xend=width - 1, ystart=0, yend=height - 1, zstart=0, zend=depth - 1)
    return f"""<Settings>
<ImageData {image}/>
<BasicSettings {crop} tstart="0" tend="{last}"/>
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
