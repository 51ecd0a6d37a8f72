"""From a user's arguments to the job of a run."""

from numbers import Integral
from pathlib import Path
from typing import Any

from rfscell.core.errors import InputError
from rfscell.filter import FilterOptions
from rfscell.io import read_corrections
from rfscell.model import Model
from rfscell.runner.stages import Job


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
