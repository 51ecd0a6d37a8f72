"""Quantities of a lineage forest, in a form in which several movies can be pooled."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from rfscell._ext.biology import tally_forest
from rfscell.core.types import Floats, Integers
from rfscell.result.survival import Lives
from rfscell.result.units import Units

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
_MARGIN = 2  # frames; so near an end of the movie, a cell that is not seen may just have been missed
_LAG = 5  # frames over which the one figure for the mean squared displacement is taken


class Ratio(NamedTuple):
    """A quantity as a total over a base, with the number of events or steps behind it."""

    total: float
    base: float
    n: float


class Tally(NamedTuple):
    """What the quantities need of a forest."""

    lives: Lives
    ratios: dict[str, Ratio]

    @classmethod
    def pooled(cls, tallies: Sequence[Self]) -> Self:
        """As if the movies were one larger field."""
        lives, ratios = zip(*tallies, strict=True)
        shared = [name for name in ratios[0] if all(name in own for own in ratios)]
        sums = {name: Ratio(*np.sum([own[name] for own in ratios], axis=0)) for name in shared}
        return cls(Lives.pooled(lives), sums)

    def values(self) -> dict[str, float]:
        """Each quantity; NaN where there is no data."""
        return {
            "cycle_time": self.lives.restricted_mean() if self.lives.divided.any() else np.nan,
            **{
                name: float(total / base) if base else np.nan
                for name, (total, base, _) in self.ratios.items()
            },
        }

    def counts(self) -> dict[str, int]:
        """The whole cycles, steps, divisions and so on that each quantity rests on."""
        counts = {name: round(ratio.n) for name, ratio in self.ratios.items()}
        return {"cycle_time": int(self.lives.divided.sum()), **counts}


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
    return Tally(Lives.of(units.times[ended] - units.times[born], divides > 0), ratios)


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
        "mean_squared_displacement": f"{units.area} in {lag}",
        "persistence": "",
    }
