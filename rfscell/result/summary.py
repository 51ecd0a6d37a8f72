"""A movie's quantities with their intervals, and with no more claimed than was seen."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.errors import InputError
from rfscell.core.numerics import gammaincinv
from rfscell.core.types import Floats, Integers
from rfscell.result.biology import LABELS, Ratio, Tally, tally, unit_names
from rfscell.result.clumps import clump_changes, with_clumps
from rfscell.result.columns import finite, read_column, read_samples, sample_stride
from rfscell.result.fates import death_shares
from rfscell.result.paths import Paths
from rfscell.result.survival import MOST_UNDIVIDED
from rfscell.result.units import Units

_LEVEL = 0.9
_DRAWS = 2000
_STORED = ["cycle_time", "speed", "growth_rate", "family_size"]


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


def summary_table(tree: xr.DataTree) -> pd.DataFrame:
    """The table that docs/measuring.md describes."""
    reported, tallies = tally_forests(tree)
    table = _intervals(tallies, Units.of(tree), list(LABELS)).set_index("quantity")
    if "samples" not in tree.children:
        table[["lower", "upper"]] = np.nan
    table.loc["cycle_time", list(Interval._fields)] = list(_cycle_time(tallies))
    for name in ("growth_rate", "death_rate"):
        table.loc[name, ["lower", "upper"]] = _rate_bounds([one.ratios[name] for one in tallies])
    table["n"] = pd.Series(reported.counts())
    parent, divides = (read_column(tree, "lineage", name) for name in ("parent", "divides"))
    table.loc["cycle_time", "n"] = cycles = int((divides & (parent > 0)).sum())
    table["text"] = [in_words(row.estimate, row.lower, row.upper, row.unit) for row in table.itertuples()]
    table.loc["cycle_time", "text"] += f"; {cycles or 'no'} whole cycle{'s' * (cycles > 1)} seen"
    return table.reset_index()[["quantity", "label", *Interval._fields, "n", "unit", "text"]]


def biology_table(
    samples: Integers | Sequence[Any], frame: Integers, points: Floats, unit: str
) -> pd.DataFrame:
    """The stored table: four of the quantities, in frames."""
    units = Units.counted(frame.max(initial=0) + 1, unit)
    shared = frame.astype(np.intc), points, np.zeros(len(frame)), units
    tallies = [
        tally(previous[:], *shared) for previous in samples[:: sample_stride(len(samples), len(frame))]
    ]
    table = _intervals(tallies, units, _STORED)
    return table.assign(longer_than=(table["quantity"] == "cycle_time") & _is_unfinished(tallies))


def tally_forests(tree: xr.DataTree) -> tuple[Tally, list[Tally]]:
    """The reported forest's tally, and those of the posterior samples; without samples, the same again."""
    paths = Paths(tree)
    units, previous, shares = paths.units, paths.predecessors(), death_shares(paths)
    del paths
    frame = units.place(read_column(tree, "detections", "frame")).astype(np.intc)
    points = np.column_stack([finite(read_column(tree, "detections", axis)) for axis in tree.attrs["axes"]])
    points *= tree.attrs["scale"]
    changes, random = clump_changes(tree, shares, units), np.random.default_rng(0)
    reported = with_clumps(tally(previous, frame, points, shares, units), changes)
    if "samples" not in tree.children:
        return reported, [reported]

    def tally_sample(previous: Integers) -> Tally:
        dies = random.random(len(shares)) < shares  # Whether an end is a death is in doubt too.
        return with_clumps(tally(previous, frame, points, dies.astype(float), units), changes)

    samples = read_samples(tree, sample_stride(tree["samples"].sizes["sample"], len(frame)))
    return reported, list(map(tally_sample, samples))


def _intervals(tallies: Sequence[Tally], units: Units, quantities: list[str]) -> pd.DataFrame:
    values, names = pd.DataFrame([one.values() for one in tallies]), unit_names(units)
    rows = [(name, *interval(values[name], _LEVEL), names[name], LABELS[name]) for name in quantities]
    return pd.DataFrame(rows, columns=["quantity", *Interval._fields, "unit", "label"])


def _is_unfinished(tallies: Iterable[Tally]) -> bool:
    """Whether too few cycles were seen to their end for a mean cycle time."""
    return bool(np.mean([one.lives.unfinished for one in tallies]) > MOST_UNDIVIDED)


def _cycle_time(tallies: Sequence[Tally]) -> Interval:
    """Besides doubt about the lineages, this allows for chance in which cells were followed."""
    random, unfinished = np.random.default_rng(0), _is_unfinished(tallies)
    lives, count = [one.lives for one in tallies], _DRAWS // len(tallies) + 1
    draws = np.concatenate([one.plausible_means(count, random, cautious=unfinished) for one in lives])
    _, lower, upper = interval(draws, _LEVEL)
    if unfinished:
        return Interval(np.nan, lower, np.inf) if lower > 0 else Interval(np.nan, np.nan, np.nan)
    return Interval(interval((one.restricted_mean() for one in lives), _LEVEL).estimate, lower, upper)


def _rate_bounds(rates: Sequence[Ratio]) -> list[float]:
    """Garwood's exact bounds on a rate of chance events, mixed over the forests."""
    events, exposure, _ = np.transpose(rates)
    if not exposure.all():
        return [np.nan, np.nan]
    quantiles = (np.arange(_DRAWS) + 0.5) / _DRAWS  # dealt to the forests in turn
    events, exposure = np.resize(events, _DRAWS), np.resize(exposure, _DRAWS)
    low, high = (np.nan_to_num(gammaincinv(events + more, quantiles)) / exposure for more in (0, 1))
    return [interval(low, _LEVEL).lower, interval(high, _LEVEL).upper]


def in_words(estimate: float, lower: float, upper: float, unit: str = "") -> str:
    """A figure with its interval, or the one bound that is known."""
    if math.isnan(estimate):
        if math.isinf(upper) and lower > 0:
            return f"longer than {rounded(lower)} {unit}".strip()
        return "not measurable"
    largest = np.nanmax(np.abs([estimate, lower, upper]))
    # A narrow interval needs a digit more.
    size = largest / 10 if largest / 500 < upper - lower < largest / 50 else largest
    figure, low, high = (rounded(value, size) for value in (estimate, lower, upper))
    return f"{figure} {unit}".strip() + (f" ({low} to {high})" if low != high else "")


def rounded(value: float, size: float | None = None) -> str:
    """Without an exponent, and to the third significant digit of `size`, or else its own."""
    size = abs(value) if size is None else size
    decimals = max(2 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 0
    return f"{value:z,.{decimals}f}"
