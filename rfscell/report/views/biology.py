"""The Biology view: each quantity with its interval, beside the curves and counts that it comes from."""

import numpy as np
import pandas as pd
from bokeh.models import BoxAnnotation, Column, Row, Span
from bokeh.plotting import figure

from rfscell.report.charts import BLUE, ORANGE, add_hover, chart, whole_numbers
from rfscell.report.parts import Finding, beside, card, download, message, source_of, stacked, tiles
from rfscell.report.store import Store
from rfscell.result import Units, in_words

_BINS = 40
_STRETCHES = 12
_SHOWN_SPEEDS = 0.995
_NONE = "The tracks hold none."


def view(store: Store) -> Row:
    result, units = store.result, Units.of(store.tree)
    summary = result.summary.set_index("quantity")
    top = beside(
        _survival(result.survival(), summary.loc["cycle_time"], units),
        _bars(
            speeds(store),
            summary.loc["speed"],
            "Steps between successive frames.",
            f"Speed ({units.speed})",
            "Steps",
        ),
    )
    rate, family = summary.loc["growth_rate"], summary.loc["family_size"]
    bottom = beside(
        _bars(division_rates(store), rate, "Through the movie.", store.clock.label, rate["unit"]),
        _displacement(result.msd()),
        _bars(
            family_sizes(store), family, "Of the first frame's cells.", "Cells in the last frame", "Families"
        ),
    )
    key = "Brackets are 90% intervals over all plausible lineages; the plots show them in orange."
    if not store.has("samples"):
        key = "Run again without --no-smooth for intervals that include the doubt of tracking."
    save = download(source_of(result.summary, name="biology"), "biology")
    numbers = tiles(map(_finding, summary.to_dict("records")), "ledger")
    side = card("In numbers", key, numbers, action=save)
    side.update(sizing_mode="stretch_height", width=290)
    return beside(side, stacked(top, bottom))


def _finding(row: dict) -> Finding:
    """The summary's words, with the figure apart from what qualifies it."""
    whole = in_words(row["estimate"], row["lower"], row["upper"], row["unit"])
    figure = whole if np.isnan(row["estimate"]) else whole.split()[0]
    if " " not in row["unit"]:
        figure = whole.partition(" (")[0]
    return Finding(row["label"], figure, row["text"].removeprefix(figure).lstrip("; "))


def speeds(store: Store) -> pd.DataFrame:
    """A histogram of the speeds between successive detections of one cell."""
    values = store.result.traces("speed")["value"].to_numpy()
    fastest = np.quantile(values, _SHOWN_SPEEDS) if len(values) else 0
    return _histogram(values, np.linspace(0, fastest or 1, _BINS + 1))


def division_rates(store: Store) -> pd.DataFrame:
    """The divisions for each cell that is followed and unit of time, in successive stretches of the movie."""
    times, tracks = store.clock.times, store.table("lineage", ["divides", "last_frame"])
    edges = np.unique([*times[:: -(-len(times) // _STRETCHES)], times[-1]])
    table = _histogram(store.clock.at(tracks.loc[tracks["divides"], "last_frame"]), edges)
    ended = tracks.loc[~tracks["divides"], "last_frame"].value_counts().reindex(store.frames, fill_value=0)
    lived = (store.values("cardinality_estimate") - ended.to_numpy())[:-1] * np.diff(times)
    exposure = np.histogram(times[:-1], edges, weights=lived)[0]
    return table[["from", "to"]].assign(rate=table["count"] / np.where(exposure > 0, exposure, np.inf))


def family_sizes(store: Store) -> pd.DataFrame:
    """A histogram of the last frame's cells in each family that reaches from the first frame to the last."""
    tracks = store.table("lineage", ["id", "family", "first_frame", "last_frame"])
    founders = tracks.loc[tracks["first_frame"] == tracks["first_frame"].min(), "id"]
    living = tracks.loc[tracks["last_frame"] == tracks["last_frame"].max(), "family"]
    sizes = living[living.isin(founders)].value_counts().to_numpy()
    most = sizes.max(initial=1)
    width = -(-most // _BINS)
    return _histogram(sizes, np.arange(0.5, most + width, width))


def _histogram(values: np.ndarray, edges: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"from": edges[:-1], "to": edges[1:], "count": np.histogram(values, edges)[0]})


def _survival(curve: pd.DataFrame, cycle: pd.Series, units: Units) -> Column:
    title = "Time from birth to division"
    if curve.empty:
        return card(title, "", message("No cell's birth was seen."))
    start = curve.head(1).assign(age=0.0, undivided=1.0, lower=1.0, upper=1.0, divisions=0)
    source = source_of(pd.concat([start, curve]), name="survival")
    plot = chart(f"Age ({units.time})", "Share not yet divided", y_range=(0, 1.03))
    plot.x_range.update(start=0)
    plot.varea_step("age", "lower", "upper", step_mode="after", source=source, color=BLUE, alpha=0.18)
    plot.step("age", "undivided", mode="after", source=source, color=BLUE, line_width=2)
    dots = plot.scatter("age", "undivided", source=source, size=8, alpha=0)
    add_hover(
        plot, [dots], {"Age": "@age", "Not yet divided": "@undivided{0%}", "Cells followed": "@at_risk"}
    )
    _mark(plot, cycle, is_upright=True)
    caption = "Cells whose birth was seen, including those that never divide in the movie (Kaplan-Meier)."
    return card(title, caption, plot, action=download(source, "survival"))


def _displacement(curve: pd.DataFrame) -> Column:
    title, column, units = "Mean squared displacement", "mean_squared_displacement", curve.attrs["units"]
    if curve.empty:
        return card(title, "", message(_NONE))
    source, plot = source_of(curve, name="msd"), chart(f"Lag ({units['lag']})", units[column])
    plot.x_range.update(start=0)
    plot.y_range.update(start=0)
    line = plot.line("lag", column, source=source, color=BLUE, line_width=2)
    add_hover(plot, [line], {"Lag": "@lag", "Mean": f"@{column}", "Pairs": "@pairs{0,0}"}, mode="vline")
    return card(title, "Straight for a random walk.", plot, action=download(source, "msd"))


def _bars(bins: pd.DataFrame, interval: pd.Series, caption: str, x_label: str, y_label: str) -> Column:
    """Bars of the last column, which is a `count` over the quantity or else the quantity itself."""
    name, title, height = str(interval.name), interval["label"], bins.columns[-1]
    if not bins[height].any():
        return card(title, caption, message(_NONE))
    source, plot = source_of(bins, name=name), chart(x_label, y_label)
    plot.y_range.update(start=0)
    plot.xgrid.visible = False
    if name == "family_size":
        plot.xaxis.ticker = whole_numbers()
    if height == "count":
        plot.yaxis.ticker = plot.ygrid.ticker = whole_numbers()
    bars = plot.quad("from", "to", height, 0, source=source, fill_color=BLUE, line_color="white")
    add_hover(plot, [bars], {"From": "@from", "To": "@to", height.capitalize(): f"@{height}"})
    _mark(plot, interval, is_upright=height == "count")
    return card(title, caption, plot, action=download(source, name))


def _mark(plot: figure, interval: pd.Series, is_upright: bool) -> None:
    """The mean as a line, in its interval."""
    estimate, *bounds = interval[["estimate", "lower", "upper"]]
    if not np.isfinite(estimate):
        return
    dimension = "height" if is_upright else "width"
    plot.add_layout(Span(location=estimate, dimension=dimension, line_color=ORANGE, line_width=2))
    if np.isfinite(bounds).all():
        sides = dict(zip(("left", "right") if is_upright else ("bottom", "top"), bounds, strict=True))
        plot.add_layout(BoxAnnotation(**sides, fill_color=ORANGE, fill_alpha=0.3, line_alpha=0))
        if is_upright:
            plot.scatter(bounds, [0, 0], alpha=0)  # Annotations alone do not widen the range.
