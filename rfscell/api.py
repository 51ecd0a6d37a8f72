"""Tracking from Python: a whole movie in one call."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from rfscell._errors import InputError
from rfscell._pipeline import Job, run_job
from rfscell.filter import FilterOptions
from rfscell.io import read_detections
from rfscell.model import Model
from rfscell.result import Result

__all__ = ["track"]


def track(
    source: Any,
    *,
    model: Model | str | Path | None = None,
    filter: str | FilterOptions = "pa",
    smooth: bool = True,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    features: Sequence[str] | None = None,
    scale: float | Sequence[float] | None = None,
    unit: str | None = None,
    images: Any = None,
) -> Result:
    """Turn a movie's detections into tracks and lineage trees, with probabilities.

    Args:
        source: A DataFrame with `frame`, `x`, `y` and in 3D `z`; the path of a table, masks or images; an
            array of masks; or a list with an array of points for each frame.
        model: A `Model`, a preset's name or a TOML file. What it leaves open is learnt from the movie.
        filter: `pa`, `ua`, `ef`, or `FilterOptions`.
        smooth: Let later frames revise earlier ones. False gives the filter's own answer.
        seed: The same seed gives the same result.
        columns: The user's name for a column, by its role, as in `{"x": "Centre X"}`.
        features: The columns that count as evidence. By default, size and intensity.
        scale: The physical length of one step along x, y and z.
        unit: The name of that length's unit.
        images: Images that match the masks, for their intensity.
    """
    job = make_job(model, filter, smooth, seed)
    detections = read_detections(
        source, columns=columns, features=features, scale=scale, unit=unit, images=images
    )
    return run_job(detections, job)


def make_job(model: Model | str | Path | None, filter: str | FilterOptions, smooth: bool, seed: int) -> Job:
    """Check and gather the arguments that every way of tracking shares."""
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0, not {seed!r}")
    if not isinstance(model, Model):
        model = Model() if model is None else Model.load(model)
    if not isinstance(filter, FilterOptions):
        filter = FilterOptions(method=str(filter).lower())
    return Job(model, filter, smooth, int(seed))
