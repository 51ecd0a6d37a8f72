"""Quantities of a lineage forest, and their credible intervals over posterior samples."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rfscell._ext.biology import tally_forest
from rfscell.core.errors import InputError
from rfscell.core.types import Floats, Integers

QUANTITIES = ("cycle_time", "speed", "growth_rate", "family_size")


class Interval(NamedTuple):
    """A posterior median with the bounds of its central credible interval."""

    estimate: float
    lower: float
    upper: float


def interval(values: Iterable[float], level: float) -> Interval:
    """Over the samples in which the quantity is defined; NaN if that is fewer than half."""
    if not 0 < level < 1:
        raise InputError(f"the level must lie between 0 and 1, not {level!r}")
    samples = np.fromiter(values, float)
    if np.isfinite(samples).mean() < 0.5:
        return Interval(np.nan, np.nan, np.nan)
    # With these plotting positions, one more sample falls inside as often as the level says.
    bounds = np.quantile(
        samples[np.isfinite(samples)], [0.5, (1 - level) / 2, (1 + level) / 2], method="weibull"
    )
    return Interval(*bounds.tolist())


def quantities(previous: Integers, frame: Integers, points: Floats) -> dict[str, float]:
    """The four quantities of a forest whose rows are ordered by frame; NaN where there is no data."""
    if not len(frame):
        return dict.fromkeys(QUANTITIES, np.nan)
    frame = (frame - frame[0]).astype(np.intc)
    tally = tally_forest(
        np.asarray(previous, np.intc), frame, np.ascontiguousarray(points, float), frame[-1] + 1
    )
    return {
        "cycle_time": _restricted_mean(tally["completed"], tally["censored"]),
        "speed": tally["distance"] / tally["steps"] if tally["steps"] else np.nan,
        "growth_rate": tally["divisions"] / tally["exposure"] if tally["exposure"] else np.nan,
        "family_size": float(tally["families"].mean()) if len(tally["families"]) else np.nan,
    }


def _restricted_mean(completed: Integers, censored: Integers) -> float:
    """The area under the Kaplan-Meier curve, up to the longest time for which any cell was followed."""
    if not completed.any():
        return np.nan
    at_risk = np.cumsum((completed + censored)[::-1])[::-1]
    followed = at_risk > 0
    return float(np.cumprod(1 - completed[followed] / at_risk[followed])[:-1].sum())


def biology_table(predecessors: Integers, frame: Integers, points: Floats, unit: str) -> pd.DataFrame:
    """The 90% interval of each quantity."""
    values = [quantities(previous, frame, points) for previous in predecessors]
    table = pd.DataFrame([interval((sample[name] for sample in values), 0.9) for name in QUANTITIES])
    table.insert(0, "quantity", QUANTITIES)
    units = ("frames", f"{unit or 'units'} per frame", "divisions per cell and frame", "cells")
    return table.assign(unit=units)
