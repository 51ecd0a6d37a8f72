"""Curves of the reported tracks: survival, mean squared displacement, and measurements along time."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.errors import InputError
from rfscell.result.columns import Units, finite, measurement_names, physical_points, read_columns
from rfscell.result.survival import Lives

_LONGEST_LAG = 50  # frames
_FEWEST_PAIRS = 0.25  # of those at the first lag; beyond, the curve shows only the few long tracks
_LIFE = ["id", "parent", "divides", "first_frame", "last_frame"]


def survival_curve(tree: xr.DataTree) -> pd.DataFrame:
    """Over the cells whose birth was seen. One that does not divide is censored at its last frame."""
    units, born = Units.of(tree), read_columns(tree, "lineage", _LIFE).query("parent > 0")
    divides = born["divides"].to_numpy(bool)
    curve = Lives.of(
        units.at(born["last_frame"], later=divides) - units.at(born["first_frame"]), divides
    ).curve()
    curve.attrs["units"] = {"age": units.time}
    return curve


def displacement_curve(tree: xr.DataTree) -> pd.DataFrame:
    """Over every pair of detections of one cell, for lags of up to half the movie."""
    units, cells = Units.of(tree), _detected_cells(tree)
    points, times = physical_points(tree, cells), units.at(cells["frame"])
    keys = cells["id"].to_numpy() * 2 * len(units.times) + units.place(cells["frame"])
    rows: list[tuple[float, float, int]] = []
    for lag in range(1, min(len(units.times) // 2, _LONGEST_LAG) + 1):
        later = np.minimum(np.searchsorted(keys, keys + lag), len(keys) - 1)
        earlier = np.flatnonzero(keys[later] == keys + lag)
        if len(earlier) > (_FEWEST_PAIRS * rows[0][-1] if rows else 0):
            later = later[earlier]
            squares = ((points[later] - points[earlier]) ** 2).sum(axis=1)
            rows.append(((times[later] - times[earlier]).mean(), squares.mean(), len(earlier)))
    curve = pd.DataFrame(rows, columns=["lag", "mean_squared_displacement", "pairs"])
    curve.attrs["units"] = {
        "lag": units.time,
        "mean_squared_displacement": f"{units.length}\N{SUPERSCRIPT TWO}",
    }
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
    units, is_measured = Units.of(tree), name in measurement_names(tree)
    cells = _detected_cells(tree, *[name] * is_measured)
    table = cells[["id", "frame"]].assign(step=units.place(cells["frame"]), time=units.at(cells["frame"]))
    if is_measured:
        table["value"] = finite(cells[name])
    else:
        lengths = np.linalg.norm(np.diff(physical_points(tree, cells), axis=0, prepend=np.nan), axis=1)
        direct = (cells["id"].diff() == 0) & (table["step"].diff() == 1)
        table["value"] = lengths / table["time"].diff().where(direct) * units.speed_factor
    if align:
        lineage = read_columns(tree, "lineage", _LIFE).set_index("id")
        seen = (
            lineage.query("parent > 0")["first_frame"]
            if align == "birth"
            else lineage.query("divides")["last_frame"]
        )
        table = table[table["id"].isin(seen.index)]
        origin = units.place(table["id"].map(seen)) + (align == "division")
        table = table.assign(step=table["step"] - origin, time=table["time"] - units.times[origin])
    table = table.dropna().reset_index(drop=True)
    table.attrs["units"] = {"time": units.time, "value": "" if is_measured else units.speed}
    return table


def typical_trace(traces: pd.DataFrame) -> pd.DataFrame:
    """At each step of `Result.traces`: the `time`, the `median`, the quartiles and the number of `cells`."""
    steps = traces.groupby("step")
    values = steps["value"]
    columns = {"time": steps["time"].mean(), "median": values.median()}
    columns |= {"lower": values.quantile(0.25), "upper": values.quantile(0.75), "cells": values.size()}
    return pd.DataFrame(columns).reset_index()


def _detected_cells(tree: xr.DataTree, *names: Hashable) -> pd.DataFrame:
    detections = read_columns(tree, "detections", ["id", "frame", *tree.attrs["axes"], *names])
    return detections[detections["id"] > 0].sort_values(["id", "frame"], ignore_index=True)
