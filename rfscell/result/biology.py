"""Quantities of a lineage forest, and their credible intervals over posterior samples."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from rfscell._ext.biology import tally_forest
from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.result.columns import Units
from rfscell.result.fates import death_shares
from rfscell.result.survival import MOST_UNDIVIDED, Lives

LABELS = {
    "cycle_time": "Cycle time",
    "speed": "Speed",
    "growth_rate": "Division rate",
    "family_size": "Family size",
    "death_rate": "Death rate",
    "net_growth": "Net growth",
    "mean_squared_displacement": "Mean squared displacement",
    "persistence": "Persistence",
}
LEVEL = 0.9
_MARGIN = 2  # frames; so near an end of the movie, a cell that is not seen may just have been missed
_LAG = 5  # frames over which the one figure for the mean squared displacement is taken


class Interval(NamedTuple):
    """A posterior median with the bounds of its central credible interval."""

    estimate: float
    lower: float
    upper: float


def interval(values: Iterable[float], level: float) -> Interval:
    """Over the samples in which the quantity is defined; NaN if that is fewer than half."""
    check_level(level)
    samples = np.fromiter(values, float)
    if np.isfinite(samples).mean() < 0.5:
        return Interval(np.nan, np.nan, np.nan)
    # With these plotting positions, one more sample falls inside as often as the level says.
    bounds = np.quantile(
        samples[np.isfinite(samples)], [0.5, (1 - level) / 2, (1 + level) / 2], method="weibull"
    )
    return Interval(*bounds.tolist())


def check_level(level: float) -> None:
    """Refuse what is no interval's level."""
    if not 0 < level < 1:
        raise InputError(f"the level must lie between 0 and 1, not {level!r}")


class Ratio(NamedTuple):
    """A quantity as a total over a base, with the number of events or steps behind it."""

    total: float
    base: float
    n: float


class Tally(NamedTuple):
    """What the quantities need of a forest, in a form in which several movies can be pooled."""

    ages: Floats
    divides: Booleans
    ratios: dict[str, Ratio]

    @classmethod
    def pooled(cls, tallies: Sequence[Self]) -> Self:
        """As if the movies were one larger field."""
        ages, divides, ratios = zip(*tallies, strict=True)
        shared = [name for name in ratios[0] if all(name in own for own in ratios)]
        sums = {name: Ratio(*np.sum([own[name] for own in ratios], axis=0)) for name in shared}
        return cls(np.concatenate(ages), np.concatenate(divides), sums)

    @property
    def lives(self) -> Lives:
        return Lives.of(self.ages, self.divides)

    def values(self) -> dict[str, float]:
        """Each quantity; NaN where there is no data."""
        return {
            "cycle_time": self.lives.restricted_mean() if self.divides.any() else np.nan,
            **{
                name: float(total / base) if base else np.nan
                for name, (total, base, _) in self.ratios.items()
            },
        }

    def counts(self) -> dict[str, int]:
        """The whole cycles, steps, divisions and so on that each quantity rests on."""
        counts = {name: round(ratio.n) for name, ratio in self.ratios.items()}
        return {"cycle_time": int(self.divides.sum()), **counts}


def tally(previous: Integers, frame: Integers, points: Floats, death_share: Floats, units: Units) -> Tally:
    """Of a forest whose rows are ordered by frame, with frames counted from the movie's first."""
    frames = len(units.times)
    rows = (np.ascontiguousarray(column, np.intc) for column in (previous, frame))
    counted = tally_forest(*rows, np.ascontiguousarray(points, float), death_share, frames, _MARGIN, _LAG)
    divisions, steps, families = counted["divisions"], counted["steps"], counted["families"]
    change = counted["starts"] + divisions - counted["ends"]
    # Entry t of these is about the time from frame t to frame t + 1.
    present, elapsed = np.cumsum(change)[:-1], np.diff(units.times)
    followed, exposed = (present - counted["ends"][1:]) * elapsed, present * elapsed
    margin = _MARGIN if frames > 3 * _MARGIN else 0
    inner = slice(margin, frames - 1 - margin)
    deaths, growth = (events[1:][inner].sum() for events in (counted["deaths"], change))
    born, ended, divides = counted["lives"]
    (squares, spans), (cosines, turns) = counted["spans"], counted["turns"]
    ratios = {
        "speed": Ratio(counted["distance"].sum() * units.speed_factor, steps[1:] @ elapsed, steps.sum()),
        "growth_rate": Ratio(divisions.sum(), followed.sum(), divisions.sum()),
        "family_size": Ratio(families.sum(), len(families), len(families)),
        "death_rate": Ratio(deaths, exposed[inner].sum(), deaths),
        "net_growth": Ratio(growth, exposed[inner].sum(), len(elapsed[inner]) + 1),
        "mean_squared_displacement": Ratio(squares, spans, spans),
        "persistence": Ratio(cosines, turns, turns),
    }
    return Tally(units.times[ended] - units.times[born], divides > 0, ratios)


def unit_names(units: Units) -> dict[str, str]:
    """The unit of each quantity."""
    period = "hour" if units.in_hours else "frame"
    lag = f"{60 * _LAG * units.interval:.3g} min" if units.in_hours else f"{_LAG * units.interval:g} frames"
    return {
        "cycle_time": units.time,
        "speed": units.speed,
        "growth_rate": f"divisions per cell and {period}",
        "family_size": "cells",
        "death_rate": f"deaths per cell and {period}",
        "net_growth": f"cells per cell and {period}",
        "mean_squared_displacement": f"{units.length}\N{SUPERSCRIPT TWO} in {lag}",
        "persistence": "",
    }


def is_unfinished(tallies: Iterable[Tally]) -> bool:
    """Whether too few cycles were seen to their end for a mean cycle time."""
    return bool(np.mean([one.lives.unfinished for one in tallies]) > MOST_UNDIVIDED)


def intervals(tallies: Sequence[Tally], units: Units) -> pd.DataFrame:
    """A row for each quantity, with its 90% interval over the forests."""
    values, names = pd.DataFrame([one.values() for one in tallies]), list(LABELS)
    table = pd.DataFrame([interval(values[name], LEVEL) for name in names])
    table.insert(0, "quantity", names)
    return table.assign(unit=table["quantity"].map(unit_names(units)), label=list(LABELS.values()))


def biology_table(
    predecessors: Integers, frame: Integers, points: Floats, unit: str, detections: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The stored table, in frames. `detections` is the result's table, for telling deaths from exits."""
    shares = np.ones(len(frame)) if detections is None else death_shares(detections)
    units = Units.counted(frame.max(initial=0) + 1, unit)
    tallies = [tally(previous, frame, points, shares, units) for previous in predecessors]
    table = intervals(tallies, units).head(4)
    return table.assign(longer_than=(table["quantity"] == "cycle_time") & is_unfinished(tallies))
