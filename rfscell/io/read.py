"""The two entry points: detections, and the true lineages to score against."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.io.canonical import as_detections
from rfscell.io.challenge import find_track_file, read_challenge
from rfscell.io.columns import DETECTION_ROLES, find_roles
from rfscell.io.lineage import tracks_from_columns, tracks_from_links
from rfscell.io.sources import as_path, open_table
from rfscell.io.table import Table
from rfscell.io.validate import require_rows, valid_frames, valid_positions

_TRUTH_ROLES = ("frame", "x", "y", "z", "id", "parent")


def read_detections(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    features: Sequence[str] | None = None,
    scale: float | Sequence[float] | None = None,
    unit: str | None = None,
    images: Any = None,
    kind: str | None = None,
    channel: int | None = None,
) -> Detections:
    """Read and validate a movie's detections.

    Args:
        source: A DataFrame; the path of a table, TrackMate XML, GEFF store or MATLAB file; a list with an
            (n, 2) or (n, 3) array of points for each frame, x first; label masks or images; or detections.
        columns: The column for each role that is not recognised by its name. The roles are `frame`, `x`,
            `y`, `z`, `area`, `volume`, `intensity` and `likelihood_normal`, `_mitotic` and `_clutter`.
        features: The columns that count as evidence. By default the size and the mean intensity.
        scale: The physical length of one step along x, y and z.
        unit: The name of that physical unit.
        images: For label masks, the images from which to take each cell's intensity.
        kind: For images, `masks` or `spots`. By default the pixels decide.
        channel: For images, the channel to read, from 0.

    Raises:
        InputError: The source cannot be used. The message names the place and the cure.
    """
    named = columns or {}
    if not isinstance(source, pd.DataFrame | Detections) and _holds_images(source):
        from rfscell.io.images import read_images

        measured = read_images(source, images=images, scale=scale, unit=unit, kind=kind, channel=channel)
        return _revise(measured, named, features, None, None)
    if images is not None:
        raise InputError("Images give intensities to label masks only. Add an intensity column to the table.")
    if kind is not None or channel is not None:
        raise InputError("A kind and a channel apply to images only. Leave them out for a table.")
    if isinstance(source, Detections):
        return _revise(source, named, features, scale, unit)
    table = open_table(source, named)
    require_rows(table)
    roles = find_roles(table, DETECTION_ROLES, named)
    return as_detections(table, roles, features=features, scale=scale, unit=unit)


def read_truth(source: Any) -> pd.DataFrame:
    """Read true lineages as `frame,id,parent,x,y[,z]`, with ids from 1 and 0 for no parent.

    Args:
        source: A DataFrame, or the path of a table, TrackMate XML, GEFF store, MATLAB file or
            Cell Tracking Challenge folder.

    Raises:
        InputError: The source cannot be used, or its tracks are no forest.
    """
    path = as_path(source)
    track_file = find_track_file(path) if path else None
    table = read_challenge(track_file) if track_file else open_table(source, {}, truth=True)
    require_rows(table)
    roles = find_roles(table, _TRUTH_ROLES if table.links is None else _TRUTH_ROLES[:4], {})
    frames, _ = valid_frames(table, roles["frame"])
    positions = valid_positions(table, roles)
    if table.links is not None:
        ids, parents = tracks_from_links(table, frames, table.links)
    elif "id" in roles:
        ids, parents = tracks_from_columns(table, frames, roles)
    else:
        raise table.error("found no column for id. A table of truth has frame, id, parent, x and y.")
    return pd.DataFrame({"frame": frames, "id": ids, "parent": parents, **positions})


def _holds_images(source: Any) -> bool:
    from rfscell.io.images import is_image_source

    return is_image_source(source)


def _revise(
    detections: Detections,
    named: Mapping[str, str],
    features: Sequence[str] | None,
    scale: float | Sequence[float] | None,
    unit: str | None,
) -> Detections:
    """Validate detections that are already under the package's names, with the user's choices applied."""
    own = {role: role for role in DETECTION_ROLES if role in detections.table}
    source = detections.source or "the detections"
    table = Table(detections.table, source, roles=own, scale=detections.scale, frames=detections.frames)
    if table.data.empty:
        raise table.error("no cell was found in any frame. Check the segmentation or the channel.")
    roles = (
        find_roles(table, DETECTION_ROLES, named) if named or not {"frame", "x", "y"} <= own.keys() else own
    )
    revised = as_detections(
        table,
        roles,
        features=detections.features if features is None else features,
        scale=scale,
        unit=detections.unit if unit is None and scale is None else unit,
    )
    return replace(
        detections,
        table=revised.table,
        features=revised.features,
        scale=revised.scale,
        unit=revised.unit,
        notes=(*detections.notes, *table.notes),
    )
