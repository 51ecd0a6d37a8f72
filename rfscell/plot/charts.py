"""Counts, cycle times, displacements, traces and conditions."""

import math
import textwrap
from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from rfscell.conditions import difference_in_words
from rfscell.core.errors import InputError
from rfscell.plot.style import BLUE, GREY, INK, ORANGE, axes, caption, plain, time_label, with_unit
from rfscell.result import Result, Units, typical_trace

_MOST_TRACES = 150
_FEWEST_CELLS = 3  # for a median


def counts(result: Result, *, ax: Axes | None = None) -> Axes:
    """The number of cells along time, within two standard deviations, beside the number of detections."""
    ax, units, statistics = axes(ax), Units.of(result.tree), result.statistics
    mean, spread = statistics["cardinality_mean"].values, 2 * statistics["cardinality_std"].values
    ax.plot(units.times, statistics["detection_count"], ".", color=GREY, ms=4, label="Detections")
    ax.fill_between(units.times, mean - spread, mean + spread, color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(units.times, mean, color=BLUE, label="Cells \N{PLUS-MINUS SIGN} 2 SD")
    ax.set(xlabel=time_label(units), ylabel="Number", ylim=(0, 1.05 * ax.get_ylim()[1]))
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.legend(frameon=False, fontsize="small")
    return ax


def cycle_times(result: Result, *, ax: Axes | None = None) -> Axes:
    """The share of cells that have not yet divided, by age, with its 90% band and the mean cycle time."""
    ax, curve = axes(ax), result.survival()
    age, undivided = np.r_[0, curve["age"]], np.r_[1, curve["undivided"]]
    lower, upper = (np.r_[1, curve[name]] for name in ("lower", "upper"))
    ax.fill_between(age, lower, upper, step="post", color=BLUE, alpha=0.25, linewidth=0)
    ax.step(age, undivided, where="post", color=BLUE)
    leaving = -np.diff(curve["at_risk"], append=0)
    censored = curve[leaving > curve["divisions"]]
    if len(censored):
        ax.plot(censored["age"], censored["undivided"], "|", color=INK, ms=5, label="Last seen undivided")
        ax.legend(frameon=False, fontsize="small", loc="lower left")
    ax.set(xlabel=with_unit("Time since birth", curve.attrs["units"]["age"]), xlim=(0, None))
    ax.set(ylabel="Share of cells not yet divided", ylim=(0, 1.03))
    caption(ax, f"Mean cycle: {result.summary.set_index('quantity').loc['cycle_time', 'text']}")
    return ax


def msd(result: Result, *, ax: Axes | None = None) -> Axes:
    """The mean squared displacement against the lag: straight for random walks, rising for directed ones."""
    ax, curve = axes(ax), result.msd()
    ax.plot(curve["lag"], curve["mean_squared_displacement"], ".-", color=BLUE)
    lag, squares = curve.attrs["units"].values()
    ax.set(xlabel=with_unit("Lag", lag), xlim=(0, None))
    ax.set(ylabel=with_unit("Mean squared displacement", squares), ylim=(0, None))
    if len(curve):
        first, last = curve["pairs"].iloc[[0, -1]]
        caption(ax, f"From {first:,} pairs of detections at the first lag, {last:,} at the last")
    return ax


def traces(result: Result, name: Hashable, align: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A measurement along time for single cells, with the median and the quartiles of all.

    Args:
        result: A tracked movie.
        name: One of `result.measurements`.
        align: `birth` or `division`, to count time from that event.
        ax: The axes to draw on.
    """
    table = result.traces(name, align)
    ax, units, ids = axes(ax), table.attrs["units"], table["id"].unique()
    shown = ids[:: math.ceil(len(ids) / _MOST_TRACES) or 1]
    lines = [cell[["time", "value"]].to_numpy() for _, cell in table[table["id"].isin(shown)].groupby("id")]
    ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.5, alpha=0.5, zorder=0))
    typical = typical_trace(table)
    typical.loc[typical["cells"] < _FEWEST_CELLS, ["median", "lower", "upper"]] = np.nan
    ax.fill_between(typical["time"], typical["lower"], typical["upper"], color=BLUE, alpha=0.3, linewidth=0)
    ax.plot(typical["time"], typical["median"], color=BLUE, linewidth=2)
    ax.autoscale_view()
    xlabel = with_unit(f"Time from {align}", units["time"]) if align else time_label(Units.of(result.tree))
    ax.set(xlabel=xlabel, ylabel=with_unit(name, units["value"]))
    drawn = f"; {len(shown)} are drawn" if len(shown) < len(ids) else ""
    nothing = f"No {align or 'cell'} was seen"
    caption(
        ax, f"Median and quartiles of {len(ids):,} cell{'s' * (len(ids) > 1)}{drawn}" if len(ids) else nothing
    )
    return ax


def conditions(comparison: pd.DataFrame, quantity: str = "speed", *, ax: Axes | None = None) -> Axes:
    """One quantity of `rfscell.compare`: each well, each condition's interval, and the differences."""
    rows = comparison[comparison["quantity"] == quantity]
    if rows.empty:
        names = ", ".join(comparison["quantity"].unique())
        raise InputError(f"the comparison has no quantity '{quantity}'; choose from {names}")
    ax = axes(ax, (max(1.2 + 1.35 * len(rows), 3.9), 3.5))
    wells = pd.DataFrame(comparison.attrs.get("wells"), columns=["quantity", "condition", "value"])
    wells, labels = wells[wells["quantity"] == quantity], []
    for place, row in enumerate(rows.itertuples()):
        values, is_bound = wells.loc[wells["condition"] == row.condition, "value"], math.isinf(row.upper)
        spread = np.linspace(-0.28, 0, len(values) + 2)[1:-1]
        ax.plot(place + spread, values, "^" if is_bound else "o", color=GREY, mec="white", mew=0.4, ms=6)
        colour = INK if row.condition == comparison.attrs.get("control") else ORANGE
        if is_bound and row.lower > 0:
            ax.plot(place + 0.1, row.lower, "_", color=colour, ms=14, mew=2)
            ax.annotate("longer\nthan", (place + 0.22, row.lower), va="center", fontsize="x-small")
        elif not is_bound:
            errors = [[row.estimate - row.lower], [row.upper - row.estimate]]
            ax.errorbar(place + 0.1, row.estimate, errors, fmt="o", color=colour, capsize=4)
        labels.append(f"{textwrap.fill(plain(row.condition), 16)}\nn = {row.n}")
        if np.isfinite(change := [row.difference, row.difference_lower, row.difference_upper]).any():
            text = difference_in_words(*change).replace(" (", "\n(")
            ax.text(
                place, 0.99, text, transform=ax.get_xaxis_transform(), ha="center", va="top", size="x-small"
            )
    low, high = ax.get_ylim()
    ax.set_xticks(range(len(rows)), labels)
    ax.set(xlim=(-0.6, len(rows) - 0.4), ylim=(low, high + 0.15 * (high - low)))
    ax.set_ylabel(textwrap.fill(with_unit(*rows[["label", "unit"]].iloc[0]), 36))
    caption(ax, f"Wells, means and differences; {comparison.attrs.get('level', 0.9):.0%} intervals")
    return ax
