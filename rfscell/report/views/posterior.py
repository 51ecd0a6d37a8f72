"""The researchers' counts: the posterior means of the filter and the smoother, and any truth."""

from functools import partial

import numpy as np
import pandas as pd
from bokeh.models import Column, ColumnDataSource, GlyphRenderer

from rfscell.report.charts import BLUE, INK, ORANGE, add_hover, add_legend, banded, curve, over_time, when
from rfscell.report.parts import beside, card, download, stacked
from rfscell.report.runs import Picker, Runs
from rfscell.report.store import Store

_COUNTS = ("cardinality", "divisions", "cumulative_divisions")
_SIGMAS = 2


def view(picker: Picker) -> Column:
    source = picker.source(partial(_table, picker.runs), "counts")
    source.name = "posterior"
    count = partial(_count, picker, source)
    bands = "Posterior means. Bands span two standard deviations"
    bands += ", within and between the chosen trials." if picker.runs.is_study else "."
    cells = count("cardinality", "Cells", "Expected cells", bands, has_legend=True)
    divisions = count("divisions", "Divisions", "Divisions per frame")
    so_far = count("cumulative_divisions", "Divisions", "Divisions so far")
    clutter = count("clutter", "False detections", "Clutter per frame")
    return stacked(*picker.toolbar(), beside(cells, stacked(divisions, beside(so_far, clutter))))


def _table(runs: Runs, choice: dict[str, str]) -> pd.DataFrame:
    """Each count with its two-sigma band, the filter's too in a smoothed run, and the truth where known."""
    store, columns = runs.store, {}
    for prefix in ("", "filtered_") if runs.is_smoothed else ("",):
        for count in _COUNTS:
            mean, spread = runs.moments(prefix + count, choice)
            columns[f"{prefix}{count}_mean"] = mean
            columns[f"{prefix}{count}_lower"] = np.maximum(mean - _SIGMAS * spread, 0)
            columns[f"{prefix}{count}_upper"] = mean + _SIGMAS * spread
        columns[f"{prefix}clutter_mean"] = runs.mean(f"{prefix}clutter_mean", choice)
    if runs.is_study:
        names = ("true_cardinality", "true_divisions", "true_clutter")
        columns |= {name: runs.mean(name, choice) for name in names}
    elif store.has("truth"):
        columns |= _true_counts(store)
    if "true_divisions" in columns:
        columns["true_cumulative_divisions"] = np.cumsum(columns["true_divisions"])
    return store.clock.table(**columns)


def _true_counts(store: Store) -> dict[str, np.ndarray]:
    truth = store.table("truth", ["frame", "id", "parent"])
    births = truth[truth["parent"] > 0].groupby(["parent", "id"])["frame"].min().groupby("parent")
    divisions = births.min()[births.size() > 1]
    return {
        name: frames.value_counts().reindex(store.frames, fill_value=0).to_numpy()
        for name, frames in (("true_cardinality", truth["frame"]), ("true_divisions", divisions))
    }


def _count(
    picker: Picker,
    source: ColumnDataSource,
    name: str,
    y_label: str,
    title: str,
    caption: str = "",
    has_legend: bool = False,
) -> Column:
    plot, final_label = over_time(picker.store.clock, y_label), picker.final_label
    entries: dict[str, list[GlyphRenderer]] = {}
    tooltip = when(source)
    for label, column, colour, width in (
        ("Filter", f"filtered_{name}", ORANGE, 1.5),
        (final_label, name, BLUE, 2),
    ):
        if f"{column}_lower" in source.data:
            entries[label] = banded(plot, source, column, colour, line_width=width)
            tooltip[label] = f"@{column}_mean{{0.0}} (@{column}_lower{{0.0}} to @{column}_upper{{0.0}})"
        elif f"{column}_mean" in source.data:
            entries[label] = [curve(plot, source, f"{column}_mean", colour, line_width=width)]
            tooltip[label] = f"@{column}_mean{{0.0}}"
    if f"true_{name}" in source.data:
        entries["Truth"] = [curve(plot, source, f"true_{name}", INK, line_width=1.3, line_dash="dashed")]
        tooltip["Truth"] = f"@true_{name}{{0.[0]}}"
    add_hover(plot, entries[final_label][-1:], tooltip, mode="vline")
    if has_legend:
        add_legend(plot, {final_label: entries[final_label]} | entries)
    prefixes = tuple(f"{prefix}{name}" for prefix in ("", "filtered_", "true_"))
    columns = [column for column in source.data if column.startswith(("frame", "time_h", *prefixes))]
    return card(title, caption, plot, action=download(source, name, columns))
