"""Curves of the reported tracks: survival, mean squared displacement, and measurements along time."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.errors import InputError
from rfscell.result.columns import measurement_names, read_columns
from rfscell.result.paths import Paths
from rfscell.result.survival import Lives
from rfscell.result.units import Units

_LONGEST_LAG = 50  # frames
_FEWEST_PAIRS = 0.25  # of those at the first lag; beyond, the curve shows only the few long tracks


def survival_curve(tree: xr.DataTree) -> pd.DataFrame:
    """Over the cells whose birth was seen. One that does not divide is censored at its last frame."""
    units, lineage = Units.of(tree), read_columns(tree, "lineage")
    born = lineage[lineage["parent"] > 0]
    divides = born["divides"].to_numpy(bool)
    ages = units.at(born["last_frame"], later=divides) - units.at(born["first_frame"])
    curve = Lives.of(ages, divides).curve()
    curve.attrs["units"] = {"age": units.time}
    return curve


def displacement_curve(tree: xr.DataTree) -> pd.DataFrame:
    """Over every pair of detections of one cell, for lags of up to half the movie."""
    paths = Paths(tree)
    units, positions = paths.units, list(map(paths.positions, tree.attrs["axes"]))
    keys = paths.track * np.int64(2 * len(units.times)) + paths.place
    rows: list[tuple[Any, Any, int]] = []
    for lag in range(1, min(len(units.times) // 2, _LONGEST_LAG) + 1):
        later = np.minimum(np.searchsorted(keys, keys + lag), len(keys) - 1)
        earlier = np.flatnonzero(keys[later] == keys + lag)
        if len(earlier) > (_FEWEST_PAIRS * rows[0][-1] if rows else 0):
            later, start = later[earlier], paths.place[earlier]
            square = sum(np.mean((along[later] - along[earlier]) ** 2) for along in positions)
            rows.append((np.mean(units.times[start + lag] - units.times[start]), square, len(earlier)))
    curve = pd.DataFrame(rows, columns=["lag", "mean_squared_displacement", "pairs"])
    curve.attrs["units"] = {"lag": units.time, "mean_squared_displacement": units.area}
    return curve


def trace_names(tree: xr.DataTree) -> list[Hashable]:
    """What can be followed along time."""
    return list(dict.fromkeys([*measurement_names(tree), "speed"]))


def trace_table(tree: xr.DataTree, name: Hashable, align: str | None) -> pd.DataFrame:
    """`id`, `frame`, `step`, `time` and `value`, ordered by id and frame. See `Result.traces`."""
    if name not in (names := trace_names(tree)):
        raise InputError(f"there is no measurement '{name}'; choose from {', '.join(map(str, names))}")
    if align not in (None, "birth", "division"):
        raise InputError(f"traces are aligned at 'birth' or at 'division', not at {align!r}")
    paths, is_measured = Paths(tree), name in measurement_names(tree)
    units, lineage = paths.units, paths.lineage
    values = paths.column(name) if is_measured else np.divide(*paths.steps()) * units.speed_factor
    kept = ~np.isnan(values)
    if align:
        kept &= (lineage["parent"] > 0 if align == "birth" else lineage["divides"]).to_numpy()[paths.track]
    track, place = paths.track[kept], paths.place[kept].astype(np.int64)
    table = pd.DataFrame({"id": lineage["id"].to_numpy()[track], "frame": units.frames[place], "step": place})
    table = table.assign(time=units.times[place], value=values[kept])
    if align:
        birth, division = units.place(lineage["first_frame"]), units.place(lineage["last_frame"]) + 1
        origin = (birth if align == "birth" else division)[track]
        table = table.assign(step=place - origin, time=table["time"] - units.times[origin])
    table.attrs["units"] = {"time": units.time, "value": "" if is_measured else units.speed}
    return table


def typical_trace(traces: pd.DataFrame) -> pd.DataFrame:
    """At each step of `Result.traces`: the `time`, the `median`, the quartiles and the number of `cells`."""
    steps = traces.groupby("step")
    values = steps["value"]
    columns = {"time": steps["time"].mean(), "median": values.median()}
    columns |= {"lower": values.quantile(0.25), "upper": values.quantile(0.75), "cells": values.size()}
    return pd.DataFrame(columns).reset_index()
