"""The Biology view: cycle time, speed, growth and family size."""

import numpy as np
import pandas as pd
from bokeh.models import BoxAnnotation, Column, Span, UIElement
from bokeh.plotting import figure

from rfscell.report.charts import BLUE, ORANGE, add_hover, chart, whole_numbers
from rfscell.report.data import Store
from rfscell.report.data import biology as biology_data
from rfscell.report.data.findings import Finding
from rfscell.report.parts import bar, beside, card, download, message, source_of, stacked, text, tiles

_TOPICS = {
    "cycle_time": "Cycle time",
    "speed": "Speed",
    "growth_rate": "Growth rate",
    "family_size": "Family size",
}
_CAPTIONS = {
    "cycle_time": "Bars hold only cycles seen whole, which are the shorter ones; the mean allows for that.",
    "speed": "Steps between detections in successive frames.",
    "growth_rate": "Divisions for each cell and frame, through the movie.",
    "family_size": "The last frame's cells that descend from each cell of the first.",
}


def biology(store: Store) -> UIElement:
    if not store.has("biology"):
        return message(
            "Credible intervals come from the smoother, which this run did without. "
            "Run again without --no-smooth to see cycle time, speed, growth and family size."
        )
    intervals = biology_data.intervals(store)
    charts = {
        "cycle_time": (biology_data.cycle_times, "Cycle time (frames)", "Cells"),
        "speed": (biology_data.speeds, f"Speed ({store.length_unit} per frame)", "Steps"),
        "growth_rate": (biology_data.growth_rates, "Frame", "Divisions per cell"),
        "family_size": (biology_data.family_sizes, "Cells in the family", "Families"),
    }
    cards = [
        _bars(prepare(store), intervals.loc[name], *labels) for name, (prepare, *labels) in charts.items()
    ]
    key = text(
        "Bars are the reported tracks. Orange is the mean, with its 90% interval over possible lineages."
    )
    return stacked(
        tiles(_finding(row) for _, row in intervals.iterrows()),
        beside(*cards[:2]),
        beside(*cards[2:]),
        bar(key, download(source_of(intervals.reset_index(), name="biology"), "biology")),
    )


def _finding(interval: pd.Series) -> Finding:
    topic = _TOPICS[str(interval.name)]
    if not np.isfinite(interval["estimate"]):
        return Finding(topic, "Unknown", "the movie shows too little")
    for digits in range(3, 6):  # as many as tell the bounds apart
        estimate, lower, upper = (_rounded(interval[name], digits) for name in ("estimate", "lower", "upper"))
        if lower != upper:
            break
    return Finding(f"{topic} ({interval['unit']})", estimate, f"90% interval {lower} to {upper}")


def _rounded(value: float, digits: int) -> str:
    return np.format_float_positional(value, precision=digits, fractional=False, trim="-")


def _bars(bins: pd.DataFrame, interval: pd.Series, x_label: str, y_label: str) -> Column:
    """Bars of the last column, which is a `count` over the quantity or else the quantity itself."""
    name, height = str(interval.name), bins.columns[-1]
    if not bins[height].any():
        return card(_TOPICS[name], _CAPTIONS[name], message("The reported tracks hold none."))
    source, plot = source_of(bins, name=name), chart(x_label, y_label)
    plot.y_range.update(start=0)
    plot.xgrid.visible = False
    if name != "speed":
        plot.xaxis.ticker = whole_numbers()
    if height == "count":
        plot.yaxis.ticker = plot.ygrid.ticker = whole_numbers()
    bars = plot.quad("from", "to", height, 0, source=source, fill_color=BLUE, line_color="white")
    add_hover(plot, [bars], {"From": "@from", "To": "@to", y_label: f"@{height}"})
    if np.isfinite(interval["estimate"]):
        _mark(plot, interval, is_upright=height == "count")
    return card(_TOPICS[name], _CAPTIONS[name], plot, action=download(source, name))


def _mark(plot: figure, interval: pd.Series, is_upright: bool) -> None:
    estimate, *bounds = interval[["estimate", "lower", "upper"]]
    sides = dict(zip(("left", "right") if is_upright else ("bottom", "top"), bounds, strict=True))
    plot.add_layout(BoxAnnotation(**sides, fill_color=ORANGE, fill_alpha=0.3, line_alpha=0))
    dimension = "height" if is_upright else "width"
    plot.add_layout(Span(location=estimate, dimension=dimension, line_color=ORANGE, line_width=2))
    if is_upright:
        plot.scatter(bounds, [0, 0], alpha=0)  # Annotations alone do not widen the range.
