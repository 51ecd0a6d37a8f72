"""A movie's biology for a reader: in hours where they are known, and with no more claimed than was seen."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.types import Integers
from rfscell.result.biology import LEVEL, Interval, Tally, interval, intervals, is_unfinished, tally
from rfscell.result.columns import Units, physical_points, read_columns, reading_from
from rfscell.result.fates import FATE_COLUMNS, death_shares

_MOST_SAMPLED_ROWS = 50_000_000  # a large movie's intervals are narrow, and fewer forests do
_FEWEST_FORESTS = 20
_CYCLE_DRAWS = 2000


def tally_forests(tree: xr.DataTree) -> tuple[Tally, list[Tally]]:
    """The reported forest's tally, and those of the posterior samples; without samples, the same again."""
    units, detections = Units.of(tree), read_columns(tree, "detections", [*FATE_COLUMNS, "detection"])
    frame = units.place(detections["frame"])
    shared = frame, physical_points(tree, detections), death_shares(detections.assign(frame=frame)), units
    reported = tally(_reported_predecessors(tree, detections), *shared)
    if "samples" not in tree.children:
        return reported, [reported]
    wanted = max(_MOST_SAMPLED_ROWS // max(len(frame), 1), _FEWEST_FORESTS)
    samples = tree.children["samples"].variables["predecessor"]
    stride = max(len(samples) // wanted, 1)
    with reading_from(tree):
        predecessors = samples[::stride].values
    return reported, [tally(previous, *shared) for previous in predecessors]


def _reported_predecessors(tree: xr.DataTree, detections: pd.DataFrame) -> Integers:
    links = read_columns(tree, "links", ["source", "target", "chosen"]).query("chosen")
    row_of, is_cell = pd.Index(detections["detection"]).get_indexer, detections["id"].to_numpy() > 0
    source, target = row_of(links["source"]), row_of(links["target"])
    previous, between_cells = np.where(is_cell, -1, -2), is_cell[source] & is_cell[target]
    previous[target[between_cells]] = source[between_cells]
    return previous


def summary_table(tree: xr.DataTree) -> pd.DataFrame:
    """The table that docs/measuring.md describes."""
    reported, tallies = tally_forests(tree)
    table = intervals(tallies, Units.of(tree)).set_index("quantity")
    if "samples" not in tree.children:
        table[["lower", "upper"]] = np.nan
    table.loc["cycle_time", list(Interval._fields)] = list(_cycle_time(tallies))
    table["n"] = pd.Series(reported.counts())
    lineage = read_columns(tree, "lineage", ["parent", "divides"])
    table.loc["cycle_time", "n"] = cycles = int((lineage["divides"] & (lineage["parent"] > 0)).sum())
    table["text"] = [in_words(row.estimate, row.lower, row.upper, row.unit) for row in table.itertuples()]
    table.loc["cycle_time", "text"] += f"; {cycles or 'no'} whole cycle{'s' * (cycles > 1)} seen"
    return table.reset_index()[["quantity", "label", *Interval._fields, "n", "unit", "text"]]


def _cycle_time(tallies: Sequence[Tally]) -> Interval:
    """Besides doubt about the lineages, this allows for chance in which cells were followed."""
    random, unfinished = np.random.default_rng(0), is_unfinished(tallies)
    lives, count = [one.lives for one in tallies], _CYCLE_DRAWS // len(tallies) + 1
    draws = np.concatenate([one.plausible_means(count, random, cautious=unfinished) for one in lives])
    _, lower, upper = interval(draws, LEVEL)
    if unfinished:
        return Interval(np.nan, lower, np.inf) if lower > 0 else Interval(np.nan, np.nan, np.nan)
    return Interval(interval((one.restricted_mean() for one in lives), LEVEL).estimate, lower, upper)


def in_words(estimate: float, lower: float, upper: float, unit: str = "") -> str:
    """A figure with its interval, or the one bound that is known."""
    if math.isnan(estimate):
        if math.isinf(upper) and lower > 0:
            return f"longer than {rounded(lower)} {unit}".strip()
        return "not measurable"
    largest = np.nanmax(np.abs([estimate, lower, upper]))
    figure, low, high = (rounded(value, largest) for value in (estimate, lower, upper))
    return f"{figure} {unit}".strip() + (f" ({low} to {high})" if low != high else "")


def rounded(value: float, size: float | None = None) -> str:
    """Without an exponent, and to the third significant digit of `size`, or else its own."""
    size = abs(value) if size is None else size
    decimals = max(2 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 0
    return f"{value:z,.{decimals}f}"
