"""Each quantity by condition, with wells as the replicates."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.conditions.layout import read_layout, some_of, spelt_alike
from rfscell.conditions.means import Mean
from rfscell.conditions.wells import measure_well, shared_quantities
from rfscell.core.errors import InputError
from rfscell.result import check_level, open_tree, pick_movie

_NEVER_NEGATIVE = {
    "cycle_time",
    "speed",
    "growth_rate",
    "family_size",
    "death_rate",
    "mean_squared_displacement",
}
_BOUNDS = ("estimate", "lower", "upper")
_DIFFERENCES = ("difference", "difference_lower", "difference_upper")


def compare(store: str | Path, layout: Any, *, control: Any = None, level: float = 0.9) -> pd.DataFrame:
    """Cycle time, speed, rates and mean measurements for each condition of a plate.

    Args:
        store: A store of several movies.
        layout: A table with the columns `movie` and `condition`, or its path. Movies that share a value of
            an optional column `replicate` or `well` count as one replicate.
        control: The condition that the others are compared with. By default the layout's first.
        level: The share of experiments in which an interval should hold the truth.

    Returns:
        A row for each `quantity` and `condition`: the mean over its `n` wells (`estimate`, `lower`, `upper`,
        `unit`), its `difference` from the control (`difference_lower`, `difference_upper`), and a `label`.
        `attrs` holds the `control`, the `level`, each replicate's values as `wells`, and `notes` to read.
    """
    check_level(level)
    plate = open_tree(store)
    if plate.attrs.get("kind") != "plate":
        raise InputError(f"{store} holds no plate; track all the movies in one `rfscell run` to compare them")
    layout = read_layout(layout, plate.attrs)
    conditions = list(layout["condition"].unique())
    control = conditions[0] if control is None else str(control)
    if control not in conditions:
        raise InputError(f"the layout has no condition '{control}'; choose from {some_of(conditions)}")
    movies, notes = _open_movies(plate, layout, store)
    quantities, left_out = shared_quantities(movies)
    replicates = layout[layout["movie"].isin(list(movies))].groupby(["condition", "replicate"], sort=False)
    wells = pd.concat(
        measure_well([movies[name] for name in sites]).assign(condition=condition, replicate=replicate)
        for (condition, replicate), sites in replicates["movie"]
    )
    table = pd.DataFrame(
        row
        for name, (label, unit) in quantities.iterrows()
        for row in _rows(str(name), label, unit, wells[wells["quantity"] == name], conditions, control, level)
    )
    counts = replicates.size().groupby("condition").size().reindex(conditions, fill_value=0)
    if len(few := counts.index[counts < 2]):
        notes.append(f"An interval needs two wells or more, which these conditions lack: {some_of(few)}.")
    if (sites := replicates.size().max()) > 1:
        notes.append(
            f"Up to {sites} movies of one well were pooled into a replicate; "
            "a column `replicate` in the layout can say otherwise."
        )
    if alike := spelt_alike(conditions):
        notes.append(f"These conditions were kept apart, but may be one spelt in two ways: {some_of(alike)}.")
    values = wells.to_dict("list")
    table.attrs = {"control": control, "level": level, "wells": values, "notes": notes + left_out}
    return table


def _open_movies(
    plate: xr.DataTree, layout: pd.DataFrame, store: str | Path
) -> tuple[dict[str, xr.DataTree], list[str]]:
    """The layout's movies that were tracked, and notes on the others and on doubtful runs."""
    named = list(layout["movie"])
    failures = dict(zip(plate.attrs["movies"], np.asarray(plate["failure"]), strict=True))
    movies = {name: pick_movie(plate, name, store) for name in named if not failures[name]}
    if not movies:
        raise InputError(f"{store}: every movie of the layout failed; `rfscell report` shows the causes")
    remarks = {
        "Not in the layout, and left out": [name for name in failures if name not in named],
        "Failed to track, and left out": [name for name in named if failures[name]],
        "Tracked with warnings, which `rfscell report` shows": [
            name for name, tree in movies.items() if tree.attrs.get("warnings")
        ],
    }
    return movies, [f"{remark}: {some_of(names)}." for remark, names in remarks.items() if names]


def _rows(
    name: str, label: str, unit: str, wells: pd.DataFrame, conditions: list[str], control: str, level: float
) -> list[dict[str, Any]]:
    groups = {condition: wells[wells["condition"] == condition] for condition in conditions}
    means, rows = {condition: Mean.of(group) for condition, group in groups.items()}, []
    for condition, mean in means.items():
        own = dict(zip(_BOUNDS, mean.bounds(level), strict=True))
        if name in _NEVER_NEGATIVE:
            own["lower"] = np.maximum(own["lower"], 0)
        difference = [np.nan] * 3 if condition == control else mean.minus(means[control]).bounds(level)
        row = {"quantity": name, "condition": condition, **own, "n": len(groups[condition]), "unit": unit}
        rows.append(row | dict(zip(_DIFFERENCES, difference, strict=True)) | {"label": label})
    return rows
