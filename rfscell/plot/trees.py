"""Lineage trees."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from rfscell.core.errors import InputError
from rfscell.plot.style import INK, ORANGE, axes, caption, colours, time_label, track_rows
from rfscell.result import Result, Units

_MOST_FAMILIES = 12
_MOST_LEAVES = 80
_DOUBTFUL = 0.9
_MARKERS = {"dies": "x", "leaves": ">", "lost": "s"}


def lineage(
    result: Result,
    colour: Hashable | None = None,
    *,
    families: Iterable[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Lineage trees along time, with marks for deaths, exits, lost cells and doubtful divisions.

    Args:
        result: A tracked movie.
        colour: A measurement, or any other column of `result.tracks` or `result.cells`.
        families: The families to draw, by the id of any member. By default the largest that fit.
        ax: The axes to draw on.
    """
    cells, units = result.cells.set_index("id"), Units.of(result.tree)
    founders = _largest(cells) if families is None else _named(cells, families)
    total, cells = cells["family"].nunique(), cells[cells["family"].isin(founders)]
    height = _heights(cells, founders)
    ax = axes(ax, (6.5, float(np.clip(1.4 + 0.075 * height.to_numpy().max(initial=0), 2.6, 12))))
    divides = cells["fate"] == "divides"  # A mother's line reaches her daughters.
    until = pd.Series(units.at(cells["last_frame"], later=divides), cells.index)
    if colour is None:
        ax.hlines(height[cells.index], cells["start"], until, color=INK, linewidth=1.2, capstyle="projecting")
    else:
        rows = track_rows(result, colour)
        rows = rows[rows["id"].isin(cells.index)]
        start = units.at(rows["frame"])
        shades = colours(result, ax, rows["value"], colour).tolist()
        end = units.at(rows["frame"], later=start < rows["id"].map(until))
        ax.hlines(rows["id"].map(height), start, end, colors=shades, linewidth=2.6, capstyle="projecting")
    has_key = _mark(ax, cells, height)
    ax.autoscale_view()
    ax.invert_yaxis()
    ax.set_yticks(height[founders], list(map(str, founders)), fontsize="small")
    ax.tick_params(left=False)
    ax.spines["left"].set_visible(False)
    ax.set(xlabel=time_label(units), ylabel="Family")
    if families is None and len(founders) < total:
        caption(ax, f"The largest {len(founders)} of {total:,} families" + "\n" * has_key)
    return ax


def _largest(cells: pd.DataFrame) -> list[int]:
    table = cells.assign(leaves=cells["fate"] != "divides", life=cells["end"] - cells["start"])
    sizes = table.groupby("family")[["leaves", "life"]].sum().sort_values(["leaves", "life"], ascending=False)
    fitting = max((sizes["leaves"].cumsum() <= _MOST_LEAVES).sum(), 1)
    return sizes.index[: min(fitting, _MOST_FAMILIES)].tolist()


def _named(cells: pd.DataFrame, members: Iterable[int]) -> list[int]:
    members = list(members)
    if unknown := [member for member in members if member not in cells.index]:
        raise InputError(f"there is no track {unknown[0]!r}; the ids are those of `result.cells`")
    return cells.loc[members, "family"].unique().tolist()


def _heights(cells: pd.DataFrame, founders: list[int]) -> pd.Series:
    """Leaves lie one apart, and a mother midway between her daughters."""
    daughters = cells.groupby("parent").groups
    height, mothers, free = {}, [], 0.0
    for founder in founders:
        waiting = [founder]
        while waiting:
            if (cell := waiting.pop()) in daughters:
                mothers.append(cell)
                waiting.extend(daughters[cell][::-1])
            else:
                height[cell], free = free, free + 1
        free += 1
    for mother in reversed(mothers):
        height[mother] = float(np.mean([height[daughter] for daughter in daughters[mother]]))
    return pd.Series(height, dtype=float)


def _mark(ax: Axes, cells: pd.DataFrame, height: pd.Series) -> bool:
    """Join sisters and mark how tracks end. Returns whether a key to the marks stands above the axes."""
    forks = cells.assign(height=height).query("parent > 0").groupby("parent")
    time = forks["start"].min()
    ax.vlines(time, forks["height"].min(), forks["height"].max(), color=INK, linewidth=0.8)
    doubtful = time[cells.loc[time.index, "fate_probability"] < _DOUBTFUL]
    marks = {
        fate: (cells.loc[cells["fate"] == fate, "end"], marker, INK) for fate, marker in _MARKERS.items()
    }
    marks[f"division under {_DOUBTFUL:.0%} sure"] = doubtful, "o", ORANGE
    keys: dict[str, Line2D] = {}
    for label, (times, marker, edge) in marks.items():
        if len(times):
            (keys[label],) = ax.plot(times, height[times.index], marker, color=edge, mfc="white", ms=4.5)
    look: dict[str, Any] = {
        "loc": "lower right",
        "bbox_to_anchor": (1, 1),
        "borderaxespad": 0,
        "frameon": False,
    }
    look |= {"ncols": len(marks), "fontsize": "small", "handletextpad": 0, "columnspacing": 0.6}
    if keys:  # Not the axes' own legend, which the colours may need.
        ax.add_artist(Legend(ax, keys.values(), keys, **look)).set_clip_on(False)
    return bool(keys)
