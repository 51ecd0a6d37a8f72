"""Tracking from Python: a whole movie in one call."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.filter import FilterOptions
from rfscell.io import read_corrections, read_detections, read_truth
from rfscell.model import Model
from rfscell.result import Result, table_to_dataset
from rfscell.runner.parallel import connect
from rfscell.runner.pipeline import Job, run_job

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["track"]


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
    images: Any = None,
    kind: str | None = None,
    channel: int | None = None,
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
        corrections: Links to `pin` or `forbid`: a table `source,target,action` or its path. A detection
            is named by its data row in the input, from 0.
        truth: The true tracks or their path. The scores go to `result.tree.attrs["metrics"]`.
        radius: How near a cell must be to a true one. By default half the true cells' spacing.
        columns: The user's name for a column, by its role, as in `{"x": "Centre X"}`.
        features: The columns that count as evidence. By default, size and intensity.
        scale: The physical length of one step along x, y and z.
        unit: The name of that length's unit.
        images: Images that match the masks, for their intensity.
        kind: Whether images are `masks`, or `spots` to detect. By default the pixels decide.
        channel: The channel of the images, from 0.
        client: A Dask client or a scheduler's address, for the whole-field filter's work.
    """
    job = make_job(model, filter, smooth, seed, largest_step, longest_gap, divisions, corrections)
    detections = read_detections(
        source,
        columns=columns,
        features=features,
        scale=scale,
        unit=unit,
        images=images,
        kind=kind,
        channel=channel,
    )
    true = checked_truth(truth, radius, detections)
    with connect(client) as place:
        result = run_job(detections, job, mapper=place.map)
    if true is not None:
        add_scores(result, true, radius)
    return result


def make_job(
    model: Model | str | Path | None = None,
    filter: str | FilterOptions = "pa",
    smooth: bool = True,
    seed: int = 0,
    largest_step: float | None = None,
    longest_gap: int | None = None,
    divisions: bool = True,
    corrections: Any = None,
) -> Job:
    """Check and gather the arguments that every way of tracking shares."""
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0, not {seed!r}")
    if not isinstance(model, Model):
        model = Model() if model is None else Model.load(model)
    asked = {
        "largest_step": largest_step,
        "longest_gap": longest_gap,
        "divisions": None if divisions else False,
    }
    if limits := {name: value for name, value in asked.items() if value is not None}:
        model = model.replace(limits=limits)
    if not isinstance(filter, FilterOptions):
        filter = FilterOptions(method=str(filter).lower())
    links = None if corrections is None else read_corrections(corrections)
    return Job(model, filter, smooth, int(seed), None if links is None or links.empty else links)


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
