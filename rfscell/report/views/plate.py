"""A plate's summary: its movies side by side."""

import pandas as pd
from bokeh.models import Column, ColumnDataSource, UIElement

from rfscell.report.charts import BLUE, DASHES, ORANGE, PALETTE, add_hover, add_legend, over_frames
from rfscell.report.data import Store
from rfscell.report.data import plate as plate_data
from rfscell.report.data.findings import counted
from rfscell.report.host import Host
from rfscell.report.parts import beside, card, download, source_of, stacked, table_card


def plate(store: Store, host: Host, movies: pd.DataFrame) -> UIElement:
    tracked = movies[movies["failure"] == ""]
    summary = _summary(movies, failed=len(movies) - len(tracked))
    if tracked.empty:
        return stacked(summary)
    counts = plate_data.counts(store, tracked)
    curves = host.source(
        counts.groupby("movie", sort=False).apply(_as_arrays).reset_index(), "movies' curves"
    )
    curves.name = "curves"
    cells = _curves(curves, "cardinality_mean", "Cell count", "Cells")
    divisions = _curves(curves, "cumulative_divisions_mean", "Divisions so far", "Divisions")
    return stacked(beside(cells, divisions), summary)


def _as_arrays(rows: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {name: rows[name].to_numpy(float) for name in rows.columns.drop("movie", errors="ignore")}
    )


def _summary(movies: pd.DataFrame, failed: int) -> Column:
    header = ["Movie", *plate_data.COUNTS.values(), "Mean link probability", *["Failure"] * bool(failed)]
    rows = [
        [
            row["movie"],
            *(_number(row[name], ",.0f") for name in plate_data.COUNTS),
            _number(row["mean_link_probability"], ".3f"),
            *[row["failure"]] * bool(failed),
        ]
        for _, row in movies.iterrows()
    ]
    title = counted(len(movies), "movie") + (f", of which {failed:,} failed" if failed else "")
    save = download(source_of(movies.drop(columns="group")), "movies")
    return table_card(title, "Choose one at the top right to see all of its views.", header, rows, save)


def _number(value: float, layout: str) -> str:
    return "" if pd.isna(value) else format(value, layout)


def _curves(source: ColumnDataSource, column: str, title: str, y_label: str) -> Column:
    plot, names = over_frames(y_label), source.data["movie"]
    few = len(names) <= len(PALETTE)
    style = {
        "color": BLUE,
        "alpha": 0 if few else 0.45,
        "hover_color": ORANGE,
        "hover_alpha": 0 if few else 1,
    }
    lines = plot.multi_line("frame", column, source=source, line_width=2, **style)
    add_hover(plot, [lines], {"Movie": "@movie"}, line_policy="interp")
    if few:
        entries = {}
        for place, name in enumerate(names):
            frames, values = source.data["frame"][place], source.data[column][place]
            dash = DASHES[place % len(DASHES)]
            entries[name] = [plot.line(frames, values, color=PALETTE[place], line_dash=dash, line_width=2)]
        add_legend(plot, entries)
    caption = "A line for each movie; point at one for its name."
    return card(title, caption, plot, action=download(source, column, ["movie", "frame", column]))
