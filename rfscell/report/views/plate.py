"""A plate's summary: its movies side by side."""

from collections import defaultdict

import pandas as pd
from bokeh.models import Column, ColumnDataSource

from rfscell.report.charts import BLUE, DASHES, ORANGE, PALETTE, add_hover, add_legend, over_time
from rfscell.report.host import Host
from rfscell.report.parts import beside, card, cautions, counted, download, source_of, stacked, table_card
from rfscell.report.store import Clock, Store
from rfscell.report.views.population import tracked_counts

_COUNTS = {
    "frames": "Frames",
    "detections": "Detections",
    "tracks": "Tracks",
    "divisions": "Divisions",
    "first_cells": "Cells at first",
    "last_cells": "Cells at last",
}


def view(store: Store, host: Host) -> Column:
    names = ["movie", "failure", *_COUNTS, "mean_link_probability"]
    movies = pd.DataFrame({name: store.values(name).tolist() for name in names})
    tracked = [store.movie(name) for name in movies.loc[movies["failure"] == "", "movie"]]
    movies["warnings"] = movies["movie"].map({movie.name: len(movie.result.warnings) for movie in tracked})
    summary = _summary(movies, failed=len(movies) - len(tracked))
    if not tracked:
        return stacked(summary)
    clock = min(
        (movie.clock for movie in tracked), key=lambda own: own.hours is not None
    )  # hours if all have them
    columns = [clock.column, "cells", "divisions"]
    rows = [[movie.name, *tracked_counts(movie)[columns].to_numpy(float).T.copy()] for movie in tracked]
    curves = host.source(pd.DataFrame(rows, columns=["movie", *columns]), "movies' curves")
    curves.name = "curves"
    cells = _curves(curves, clock, "cells", "Cell count")
    divisions = _curves(curves, clock, "divisions", "Divisions so far")
    return stacked(*cautions(_warnings(tracked)), beside(cells, divisions), summary)


def _warnings(movies: list[Store]) -> list[str]:
    """Each warning once, after the names of the movies that have it."""
    names = defaultdict(list)
    for movie in movies:
        for warning in movie.result.warnings:
            names[warning].append(movie.name)
    return [f"{', '.join(own)}: {warning}" for warning, own in names.items()]


def _summary(movies: pd.DataFrame, failed: int) -> Column:
    header = ["Movie", *_COUNTS.values(), "Mean link probability", "Warnings", *["Failure"] * bool(failed)]
    rows = [
        [
            row["movie"],
            *(_number(row[name], ",.0f") for name in _COUNTS),
            _number(row["mean_link_probability"], ".3f"),
            _number(row["warnings"], ".0f"),
            *[row["failure"]] * bool(failed),
        ]
        for _, row in movies.iterrows()
    ]
    title = counted(len(movies), "movie") + (f", of which {failed:,} failed" if failed else "")
    save = download(source_of(movies), "movies")
    caption = "Choose one at the top right to see all of its views. --layout compares them by condition."
    return table_card(title, caption, header, rows, save)


def _number(value: float, layout: str) -> str:
    return "" if pd.isna(value) else format(value, layout)


def _curves(source: ColumnDataSource, clock: Clock, column: str, title: str) -> Column:
    plot, names = over_time(clock, column.capitalize()), source.data["movie"]
    few = len(names) <= len(PALETTE)
    style = {
        "color": BLUE,
        "alpha": 0 if few else 0.45,
        "hover_color": ORANGE,
        "hover_alpha": 0 if few else 1,
    }
    lines = plot.multi_line(clock.column, column, source=source, line_width=2, **style)
    add_hover(plot, [lines], {"Movie": "@movie"}, line_policy="interp")
    if few:
        entries = {}
        for place, name in enumerate(names):
            times, values = source.data[clock.column][place], source.data[column][place]
            dash = DASHES[place % len(DASHES)]
            entries[name] = [plot.line(times, values, color=PALETTE[place], line_dash=dash, line_width=2)]
        add_legend(plot, entries)
    caption = "A line for each movie; point at one for its name."
    return card(title, caption, plot, action=download(source, column, ["movie", clock.column, column]))
