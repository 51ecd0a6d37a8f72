"""Tracking from Python: a whole movie, or a plate of them, in one call."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.core.movie import in_order
from rfscell.filter import FilterOptions
from rfscell.io import plate_movies, preview_detections, read_detections, read_truth
from rfscell.model import Model
from rfscell.result import Result, table_to_dataset
from rfscell.runner.job import make_job
from rfscell.runner.parallel import connect
from rfscell.runner.pipeline import run_job
from rfscell.runner.plate import track_plate
from rfscell.runner.stages import Progress

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["track", "track_many"]

_READING = ("columns", "features", "scale", "unit", "interval", "one_movie", "kind", "channel", "diameter")
_TRACKING = ("model", "filter", "smooth", "seed", "largest_step", "longest_gap", "divisions")


def track(
    source: Any,
    *,
    model: Model | str | Path | None = None,
    filter: str | FilterOptions = "pa",
    smooth: bool = True,
    seed: int = 0,
    largest_step: float | None = None,
    longest_gap: int | None = None,
    divisions: bool = True,
    corrections: Any = None,
    truth: Any = None,
    radius: float | None = None,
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
    preview: str | Path | None = None,
    client: "Client | str | None" = None,
) -> Result:
    """Turn a movie's detections into tracks and lineage trees, with probabilities.

    Args:
        source: A DataFrame with `frame`, `x`, `y` and in 3D `z`; the path of a table, masks or images; an
            array of masks; or a list with an array of points for each frame.
        model: A `Model`, a preset's name or a TOML file. What it leaves open is learnt from the movie.
        filter: `pa`, `ua`, `ef`, or `FilterOptions`.
        smooth: Let later frames revise earlier ones. False gives the filter's own answer.
        seed: The same seed gives the same result.
        largest_step: The longest distance that a cell may cover in one frame, in physical units.
        longest_gap: The most frames in a row for which a cell may be missed.
        divisions: False if cells never divide.
        corrections: A table `source,target,action` or its path: links to `pin` or `forbid`, and
            detections that are `false` or `two` cells. A detection is its data row in the input, from 0.
        truth: The true tracks or their path. The scores go to `result.tree.attrs["metrics"]`.
        radius: How near a cell must be to a true one. By default half the true cells' spacing.
        columns: The user's name for a column, by its role, as in `{"x": "Centre X"}`.
        features: The columns that count as evidence. By default, size and intensity.
        scale: The physical length of one step along x, y and z.
        unit: The name of that length's unit.
        interval: The time from one frame to the next, as in "10 min". By default the source's own times.
        one_movie: Take a table as one movie, although a column such as `Well` seems to tell several apart.
            For several, use `track_many`.
        images: Images that match the masks. Each cell is measured in every channel.
        kind: Whether images are `masks`, fluorescent `spots` or `transmitted` light. By default the pixels
            decide.
        channel: The channel to track, by its name or its number from 0.
        diameter: A typical cell's width in pixels, for raw images. By default it is estimated.
        preview: A PNG file in which to draw the detections on their images. It replaces an earlier preview.
        client: A Dask client or a scheduler's address, for the work that can be shared.
    """
    job = make_job(model, filter, smooth, seed, largest_step, longest_gap, divisions, corrections)
    with connect(client) as place:
        detections = read_detections(
            source,
            columns=columns,
            features=features,
            scale=scale,
            unit=unit,
            interval=interval,
            one_movie=one_movie,
            images=images,
            kind=kind,
            channel=channel,
            diameter=diameter,
            mapper=None if client is None else place.map,
        )
        true = checked_truth(truth, radius, detections)
        if preview is not None:
            shown = source if images is None else images
            preview_detections(detections, shown, preview, channel=channel, overwrite=True)
        detections = in_order(detections)
        result = run_job(detections, job, mapper=place.map, outcomes=place.outcomes)
    if true is not None:
        add_scores(result, true, radius)
    return result


def track_many(
    sources: Mapping[str, Any] | Iterable[str | Path] | pd.DataFrame | str | Path,
    output: str | Path,
    *,
    by: str | Sequence[str] | None = None,
    images: Any = None,
    workers: int | None = None,
    client: "Client | str | None" = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Track each movie as `track` would, into one store. A movie that fails does not stop the others.

    Args:
        sources: The movies' paths, anything that `track` takes by each movie's name, or one table or
            folder that holds several movies.
        output: The store to write. `open_result(output, movie=name)` opens a movie of it.
        by: The columns that tell a table's movies apart. By default those that are known to, such as `Well`.
        images: For masks, their images: in the same order, by the same names, or as one folder or pattern.
        workers: Start this many worker processes.
        client: Use the cluster of this Dask client or scheduler's address.
        resume: Track only the movies that an earlier run has not finished.
        overwrite: Replace an earlier store.
        progress: Is called with `"movies"`, the number done and their total.
        options: Those of `track` that are not about one movie alone, as its truth is.

    Returns:
        A row for each movie, with its counts, `notes` and `warnings`, or the cause of its `failure`.
    """
    if unknown := options.keys() - {*_READING, *_TRACKING}:
        raise InputError(f"'{min(unknown)}' is no option for several movies; leave it out")
    reading = {name: options.pop(name) for name in _READING if name in options}
    job, movies = make_job(**options), plate_movies(sources, images, by, **reading)
    return track_plate(
        movies,
        reading,
        job,
        output,
        workers=workers,
        client=client,
        resume=resume,
        overwrite=overwrite,
        progress=progress,
    )


def check_radius(radius: float | None) -> None:
    """Refuse now the radius that scoring would refuse after the run."""
    if radius is not None and not (isinstance(radius, Real) and 0 < radius < math.inf):
        raise InputError(f"the radius must be a positive number, not {radius!r}")


def checked_truth(source: Any, radius: float | None, detections: Detections) -> pd.DataFrame | None:
    """The true tracks, if any are given, once it is sure that the movie's can be scored against them."""
    check_radius(radius)
    if source is None:
        if radius is not None:
            raise InputError("a radius is for scoring; give the true tracks with --truth, or leave it out")
        return None
    truth, name = read_truth(source), source if isinstance(source, str | Path) else "the truth"
    if "z" in truth and "z" not in detections.table:
        raise InputError(f"{name} is 3D, but the detections are 2D; give the truth of this movie")
    true, seen = (table["frame"].agg(["min", "max"]).tolist() for table in (truth, detections.table))
    if detections.frame_numbers is not None:
        seen = detections.frame_numbers[[0, -1]].tolist()
    if true[0] > seen[1] or seen[0] > true[1]:
        raise InputError(
            f"{name} has frames {true[0]} to {true[1]}, but the detections {seen[0]} to {seen[1]}; "
            "number the frames alike"
        )
    return truth


def add_scores(result: Result, truth: pd.DataFrame, radius: float | None) -> None:
    """Give a result its group `truth` and its attribute `metrics`."""
    from rfscell.metrics import evaluate

    result.tree.attrs["metrics"] = evaluate(result.tracks, truth, radius)
    result.tree["truth"] = xr.DataTree(truth_group(truth))


def truth_group(truth: pd.DataFrame) -> xr.Dataset:
    """The true tracks as a store holds them."""
    columns = truth.filter(["frame", "id", "parent", "x", "y", "z"])
    return table_to_dataset(columns.sort_values(["frame", "id"]))
