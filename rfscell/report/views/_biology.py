"""The Biology view: cycle time, speed, growth and family size."""

import numpy as np
import pandas as pd
from bokeh.models import BasicTickFormatter, BoxAnnotation, Column, Span, UIElement

from rfscell.report._charts import BLUE, ORANGE, add_hover, chart, curve, over_frames
from rfscell.report._parts import bar, beside, card, download, message, source_of, stacked, text, tiles
from rfscell.report.data import Store, _biology
from rfscell.report.data._findings import Finding

_TOPICS = {
    "cycle_time": "Cycle time",
    "speed": "Speed",
    "growth_rate": "Growth rate",
    "family_size": "Family size",
}


def biology(store: Store) -> UIElement:
    if not store.has("biology"):
        return message(
            "Credible intervals come from the smoother, which this run did without. "
            "Run again without --no-smooth to see cycle time, speed, growth and family size."
        )
    intervals = _biology.intervals(store)
    cycles = _histogram(
        _biology.cycle_times(store),
        intervals.loc["cycle_time"],
        "Cycles seen from birth to division, which favours short ones. The estimate allows for that.",
        ("Cycle time (frames)", "Cells"),
    )
    speeds = _histogram(
        _biology.speeds(store),
        intervals.loc["speed"],
        "Steps between detections in successive frames.",
        (f"Speed ({store.length_unit} per frame)", "Steps"),
    )
    families = _histogram(
        _biology.family_sizes(store),
        intervals.loc["family_size"],
        "A founder and all its descendants.",
        ("Cells in the family", "Families"),
    )
    key = text("Bars count the reported tracks. Orange marks the estimate and its 90% credible interval.")
    return stacked(
        tiles(_finding(row) for _, row in intervals.iterrows()),
        beside(cycles, speeds),
        beside(_growth(store), families),
        bar(key, download(source_of(intervals.reset_index(), name="biology"), "biology")),
    )


def _finding(interval: pd.Series) -> Finding:
    topic = _TOPICS[str(interval.name)]
    if not np.isfinite(interval["estimate"]):
        return Finding(topic, "Unknown", "the movie shows too little")
    estimate, lower, upper = (_digits(interval[name]) for name in ("estimate", "lower", "upper"))
    return Finding(f"{topic} ({interval['unit']})", estimate, f"90% interval {lower} to {upper}")


def _digits(value: float) -> str:
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def _histogram(counts: pd.DataFrame, interval: pd.Series, caption: str, labels: tuple[str, str]) -> Column:
    name = str(interval.name)
    if not counts["count"].any():
        return card(_TOPICS[name], caption, message("The reported tracks hold none."))
    source, plot = source_of(counts, name=name), chart(*labels)
    plot.y_range.update(start=0)
    plot.xgrid.visible = False
    bars = plot.quad("from", "to", "count", 0, source=source, fill_color=BLUE, line_color="white")
    add_hover(plot, [bars], {"From": "@from", "To": "@to", labels[1]: "@count{0,0}"})
    estimate, lower, upper = interval[["estimate", "lower", "upper"]]
    if np.isfinite([estimate, lower, upper]).all():
        plot.add_layout(
            BoxAnnotation(left=lower, right=upper, fill_color=ORANGE, fill_alpha=0.25, line_alpha=0)
        )
        plot.add_layout(Span(location=estimate, dimension="height", line_color=ORANGE, line_width=2))
        plot.scatter([lower, upper], [0, 0], alpha=0)  # Annotations alone do not widen the range.
    return card(_TOPICS[name], caption, plot, action=download(source, name))


def _growth(store: Store) -> Column:
    caption = "On this logarithmic scale, steady growth is a straight line."
    counts = _biology.growth(store)
    if counts.empty:
        return card("Growth", caption, message("No cell was tracked."))
    source, plot = source_of(counts, name="growth"), over_frames("Cells", from_zero=False, y_axis_type="log")
    plot.yaxis.formatter = BasicTickFormatter()
    line = curve(plot, source, "cells", BLUE)
    add_hover(plot, [line], {"Frame": "@frame{0}", "Cells": "@cells{0,0}"}, mode="vline")
    return card("Growth", caption, plot, action=download(source, "growth"))
