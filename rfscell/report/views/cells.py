"""The Cells view: any measurement along time, and the table with a row for each track."""

from collections.abc import Hashable
from functools import cache
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import Column, ColumnDataSource, DataTable, NumberFormatter, Select, TableColumn

from rfscell.report.charts import BLUE, INK, ORANGE, add_hover, add_legend, chart, stand_in
from rfscell.report.host import Host
from rfscell.report.parts import bar, canvas_source, card, download, script, stacked, text
from rfscell.report.store import Store
from rfscell.report.views.movie import Player
from rfscell.result import Units, typical_trace

_ALIGNMENTS = [("", "Along the movie"), ("birth", "Aligned at birth"), ("division", "Aligned at division")]
_MOST_MEASUREMENTS_IN_A_FILE = 16
_MOST_LINES = 150
_MOST_ROWS = 20_000


def measurement_options(store: Store, host: Host) -> dict[str, Hashable]:
    """The measurements to offer, by their names as text."""
    names = {str(name): name for name in store.result.measurements}
    return {
        name: names[name] for name in host.offer(list(names), _MOST_MEASUREMENTS_IN_A_FILE, "measurements")
    }


def view(store: Store, host: Host, player: Player) -> Column:
    return stacked(_traces(store, host, player), _table(store, host, player))


def _traces(store: Store, host: Host, player: Player) -> Column:
    names, units = measurement_options(store, host), Units.of(store.tree)
    controls = {
        "name": Select(
            title="Measurement", options=list(names), value=next(iter(names)), css_classes=["inline"]
        ),
        "align": Select(options=_ALIGNMENTS, value=""),
    }

    @cache
    def tables(name: str, align: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        traces = store.result.traces(names[name], align or None)
        return _lines(traces), typical_trace(traces)

    lines = host.choose(controls, lambda choice: tables(**choice)[0], "traces")
    typical = host.choose(controls, lambda choice: tables(**choice)[1], "traces")
    lines.name, typical.name = "traces", "typical trace"

    def one_line(key: list[Any]) -> pd.DataFrame:
        name, align, cell = key
        traces = store.result.traces(names[name], align or None)
        return _lines(traces[traces["id"] == cell])

    others = host.lookup(one_line, lambda: pd.DataFrame({"id": []}), "traces")
    chosen = canvas_source("chosen trace", "time", "value")
    plot = chart(store.clock.label, controls["name"].value, min_border_left=70)
    plot.x_range.update(range_padding=0.02)
    single = plot.multi_line(
        "time", "value", source=lines, color=BLUE, alpha=0.25, hover_color=INK, hover_alpha=1
    )
    band = plot.varea("time", "lower", "upper", source=typical, color=ORANGE, alpha=0.3)
    median = plot.line("time", "median", source=typical, color=ORANGE, line_width=3)
    picked = plot.multi_line("time", "value", source=chosen, color=INK, line_width=3)
    add_hover(plot, [single], {"Cell": "@id{0}"}, line_policy="interp")
    dash = {"marker": "dash", "size": 16}
    entries = {
        "One cell": stand_in(plot, single, color=BLUE, **dash),
        "Median of all, and the middle half": [band, median],
        "The chosen cell": stand_in(plot, picked, color=INK, line_width=3, **dash),
    }
    add_legend(plot, entries)
    status = text("", "status")
    scene = {"lines": lines, "others": others, "chosen": chosen, "plot": plot, "status": status, **controls}
    labels = {"time": store.clock.label, "unit": units.time, "speed": units.speed}
    draw = script("cells", "drawTraces", selection=player.handles["selection"], labels=labels, **scene)
    lines.js_on_change("data", draw)
    plot.js_on_change("inner_width", draw)
    player.listen("cells", selection=draw)
    caption = f"Lines are drawn for up to {_MOST_LINES} cells, taken evenly from all."
    save = download(lines, "traces")
    return card("Measurements along time", caption, plot, bar(*controls.values(), status), action=save)


def _lines(traces: pd.DataFrame) -> pd.DataFrame:
    ids = traces["id"].unique()
    drawn = traces[
        traces["id"].isin(ids[np.linspace(0, len(ids) - 1, _MOST_LINES * bool(len(ids))).round().astype(int)])
    ]
    rows = [
        (cell, own["time"].to_numpy(np.float32), own["value"].to_numpy(np.float32))
        for cell, own in drawn.groupby("id")
    ]
    return pd.DataFrame(rows, columns=["id", "time", "value"])


def _table(store: Store, host: Host, player: Player) -> Column:
    cells = store.result.cells
    source = host.source(cells.head(_MOST_ROWS), "rows of the table of cells")
    source.name = "cells"
    source.selected.js_on_change("indices", script("cells", "chooseCell", cells=source, **player.handles))
    caption = "Click a heading to sort, and a row to choose that cell here and in the movie."
    if len(cells) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS:,} of {len(cells):,}; rfscell export writes them all."
    panel = card("Cells", caption, _grid(cells, source), action=download(source, "cells"))
    panel.css_classes = ["card", "lesser"]
    return panel


def _grid(cells: pd.DataFrame, source: ColumnDataSource) -> DataTable:
    columns = []
    for name, column in cells.items():
        unit = cells.attrs["units"].get(name)
        title = str(name).replace("_", " ") + (f" ({unit})" if unit else "")
        shown = TableColumn(field=name, title=escape(title), width=24 + 7 * max(len(title), 6))
        if column.dtype.kind == "f":
            digits = (
                int(np.clip(2 - np.log10(column.abs().mean() or 1), 0, 6) + 0.99)
                if (column % 1 > 0).any()
                else 0
            )
            shown.formatter = NumberFormatter(format=f"0.{'0' * digits}".rstrip("."), nan_format=" ")
        elif column.dtype.kind not in "iu":
            shown.width = 130
        columns.append(shown)
    return DataTable(
        source=source,
        columns=columns,
        autosize_mode="none",
        index_position=None,
        reorderable=False,
        row_height=26,
        min_height=110,
        sizing_mode="stretch_both",
        css_classes=["list"],
    )
