"""The entry points: a movie's detections, and the true lineages to score against."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from rfscell.core.detections import Detections, axes_of
from rfscell.core.errors import InputError
from rfscell.core.mapper import Mapper
from rfscell.io.canonical import as_detections
from rfscell.io.challenge import find_track_file, read_challenge
from rfscell.io.columns import DETECTION_ROLES, find_roles
from rfscell.io.lineage import drop_untracked, tracks_from_columns, tracks_from_links
from rfscell.io.sources import as_path, holds_images, open_table
from rfscell.io.table import Table
from rfscell.io.timeline import valid_frames
from rfscell.io.units import interval_hours, spoken
from rfscell.io.validate import (
    drop_empty_objects,
    drop_placeholders,
    drop_repeats,
    finite,
    require_rows,
    valid_positions,
)
from rfscell.io.wells import note_restarts, require_one_movie

_TRUTH_ROLES = ("frame", "x", "y", "z", "id", "parent")


def read_detections(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    features: Sequence[str] | None = None,
    scale: float | Sequence[float] | None = None,
    unit: str | None = None,
    interval: str | timedelta | None = None,
    one_movie: bool = False,
    images: Any = None,
    kind: str | None = None,
    channel: int | str | None = None,
    diameter: float | None = None,
    mapper: Mapper | None = None,
) -> Detections:
    """Read and validate a movie's detections.

    Args:
        source: A DataFrame; the path of a table, TrackMate XML, GEFF store or MATLAB file; a list with an
            (n, 2) or (n, 3) array of points for each frame, x first; label masks or images; or detections.
        columns: The column for each role that is not recognised by its name. The roles are `frame`,
            `time`, `x`, `y`, `z`, `area`, `volume`, `intensity`, and the three likelihoods.
        features: The columns that count as evidence. By default the size and the mean intensity.
        scale: The physical length of one step along x, y and z.
        unit: The name of that physical unit.
        interval: The time from one frame to the next, as in "10 min". By default the source's own times.
        one_movie: Take a table as one movie, although a column seems to tell several apart.
        images: For label masks, the images in which to measure each cell.
        kind: For images, `masks`, `spots` or `transmitted`. By default the pixels decide.
        channel: For images, the channel to track, by its name or its number from 0.
        diameter: For raw images, a typical cell's width in pixels. By default it is estimated.
        mapper: Where the frames of masks are measured. By default in this process.

    Raises:
        InputError: The source cannot be used. The message names the place and the cure.
    """
    named, hours = columns or {}, interval_hours(interval)
    if holds_images(source):
        from rfscell.io.images import read_images

        measured = read_images(
            source,
            images=images,
            scale=scale,
            unit=unit,
            kind=kind,
            channel=channel,
            diameter=diameter,
            mapper=mapper,
        )
        return _revise(measured, named, features, None, None, hours)
    if images is not None:
        raise InputError("Images give intensities to label masks only. Add an intensity column to the table.")
    for option, value in {"kind": kind, "channel": channel, "diameter": diameter}.items():
        if value is not None:
            raise InputError(f"A {option} applies to images only. Leave it out for a table.")
    if isinstance(source, Detections):
        return _revise(source, named, features, scale, unit, hours)
    table = open_table(source, named)
    table.one_movie |= one_movie
    require_rows(table)
    roles = find_roles(table, DETECTION_ROLES, named)
    drop_empty_objects(table, roles)
    require_one_movie(table, roles)
    drop_placeholders(table, roles)
    drop_repeats(table, roles)
    note_restarts(table, roles["frame"])
    return as_detections(table, roles, features=features, scale=scale, unit=unit, interval=hours)


def read_frame(points: pd.DataFrame, frame: int, scale: Sequence[float]) -> Detections:
    """Validate the detections of a single frame, which are too few to tell that any row is amiss."""
    table = open_table(points.assign(frame=frame), {})
    # One frame's z may be constant by chance, which would be taken for a 2D movie.
    roles = find_roles(table, DETECTION_ROLES, {name: name for name in ("frame", *axes_of(points))})
    return as_detections(table, roles, features=None, scale=scale or None, unit=None)


def preview_detections(
    detections: Detections, source: Any, path: str | Path, *, channel: int | str | None, overwrite: bool
) -> None:
    """Draw the detections over the first and last frames of their images or masks, as a PNG file."""
    from rfscell.detect import save_preview
    from rfscell.io.images import open_frames

    if not holds_images(source):
        raise InputError("A preview shows detections on their images. Leave it out for a table.")
    save_preview(open_frames(source, channel=channel), detections.table, path, overwrite=overwrite)


def read_truth(source: Any) -> pd.DataFrame:
    """Read true lineages as `frame,id,parent,x,y[,z]`, with ids from 1 and 0 for no parent.

    Its `attrs["notes"]` tell of any rows that were left out because they are in no track.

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
    if table.links is None and "id" in roles:
        drop_untracked(table, roles["id"])
    notes = [f"{table.source}: {note}" for note in table.omissions]
    frames, _ = valid_frames(table, roles)
    positions = valid_positions(table, roles)
    if table.links is not None:
        ids, parents = tracks_from_links(table, frames, table.links)
    elif "id" in roles:
        ids, parents = tracks_from_columns(table, frames, roles)
    else:
        raise table.error("found no column for id. A table of truth has frame, id, parent, x and y.")
    truth = pd.DataFrame({"frame": frames, "id": ids, "parent": parents, **positions})
    truth.attrs = {"notes": notes} if notes else {}
    return truth


def _revise(
    detections: Detections,
    named: Mapping[str, str],
    features: Sequence[str] | None,
    scale: float | Sequence[float] | None,
    unit: str | None,
    interval: float | None,
) -> Detections:
    """Validate detections that are already under the package's names, with the user's choices applied."""
    own = {role: role for role in DETECTION_ROLES if role in detections.table}
    source = detections.source or "the detections"
    table = Table(detections.table, source, roles=own, scale=detections.scale, frames=detections.frames)
    if table.data.empty:
        raise table.error("no cell was found in any frame. Check the segmentation or the channel.")
    if table.frames is None and "frame" in own:
        frames = finite(table, "frame")
        table.frames = int(frames.min()), int(frames.max())
    roles = (
        find_roles(table, DETECTION_ROLES, named) if named or not {"frame", "x", "y"} <= own.keys() else own
    )
    revised = as_detections(
        table,
        roles,
        features=detections.features if features is None else features,
        scale=scale,
        unit=detections.unit if unit is None and scale is None else unit,
        interval=interval,
    )
    if interval and detections.times is not None:
        table.notes.append(f"Took the frames to be {spoken(interval)} apart, in place of the input's times.")
    return replace(
        detections,
        table=revised.table,
        features=revised.features,
        scale=revised.scale,
        unit=revised.unit,
        times=revised.times if interval else detections.times,
        frame_numbers=revised.frame_numbers if detections.frame_numbers is None else detections.frame_numbers,
        notes=(*detections.notes, *table.notes),
    )
