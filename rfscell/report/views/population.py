"""The Population view: the headline numbers, and the counts over time that they are read from."""

import numpy as np
import pandas as pd
from bokeh.models import Column, ColumnDataSource

from rfscell.report.charts import BLUE, add_hover, curve, over_time, when, whole_numbers
from rfscell.report.parts import Finding, beside, card, counted, download, source_of, stacked, tiles
from rfscell.report.questions import doubtful_count
from rfscell.report.store import DOUBTFUL, Store
from rfscell.result import rounded

_SIGMAS = 2


def view(store: Store) -> Column:
    table, detections = counts(store), store.rows("detections")
    false = table["false_detections"].sum()
    headlines = [
        *findings(store),
        Finding("False detections", f"{false:,}", f"of {counted(detections, 'detection')}"),
        Finding("Doubtful events", f"{doubtful_count(store):,}", f"under {DOUBTFUL:.0%} sure; see Review"),
    ]
    source = source_of(table, name="population")
    band = "In the tracks. The band is the range that the doubt of tracking allows."
    cells = _count(store, source, "cells", "Cell count", band)
    divisions = _count(store, source, "divisions", "Divisions so far", band)
    clutter = _count(store, source, "false_detections", "False detections", "In each frame.")
    return stacked(tiles(headlines), beside(cells, stacked(divisions, clutter)))


def findings(store: Store) -> list[Finding]:
    """The numbers that need none of a movie's long tables."""
    first, last = store.values("cardinality_estimate")[[0, -1]]
    lineage, hours = store.table("lineage", ["parent", "divides"]), store.clock.hours
    length = counted(len(store.frames), "frame")
    if hours is not None:
        length = f"{rounded(hours[-1] - hours[0])} h"
    families = counted((lineage["parent"] == 0).sum(), "family", "families")
    found = [
        Finding("Cells", f"{first:,} → {last:,}", f"over {length}"),
        Finding("Divisions", f"{lineage['divides'].sum():,}", "in the whole movie"),
        Finding("Tracks", f"{len(lineage):,}", f"in {families}"),
    ]
    if (tra := store.attrs.get("metrics", {}).get("tra")) is not None:
        found.append(Finding("TRA", f"{tra:.3f}", "against the truth"))
    return found


def tracked_counts(store: Store) -> pd.DataFrame:
    """The tracks' `cells` in each frame, and their `divisions` so far."""
    lineage = store.table("lineage", ["divides", "last_frame"])
    ends = np.sort(lineage.loc[lineage["divides"], "last_frame"])
    return store.clock.table(
        cells=store.values("cardinality_estimate"), divisions=ends.searchsorted(store.frames)
    )


def counts(store: Store) -> pd.DataFrame:
    """`tracked_counts` with the posterior's bands, and the `false_detections` in each frame."""
    table = tracked_counts(store)
    for name, stored in (("cells", "cardinality"), ("divisions", "cumulative_divisions")):
        mean, spread = (store.values(f"{stored}_{part}") for part in ("mean", "std"))
        table[f"{name}_lower"] = np.clip(mean - _SIGMAS * spread, 0, table[name])
        table[f"{name}_upper"] = np.maximum(mean + _SIGMAS * spread, table[name])
    roles = [name for name in ("id", "cells", "piece_of") if store.has("detections", name)]
    found = store.table("detections", ["frame", *roles])
    false = found.loc[(found[roles] <= 0).all(axis=1), "frame"].value_counts()
    return table.assign(false_detections=false.reindex(store.frames, fill_value=0).to_numpy())


def _count(store: Store, source: ColumnDataSource, name: str, title: str, caption: str) -> Column:
    label, time = name.replace("_", " ").capitalize(), store.clock.column
    plot = over_time(store.clock, label)
    plot.yaxis.ticker = plot.ygrid.ticker = whole_numbers()
    if f"{name}_lower" in source.data:
        plot.varea(time, f"{name}_lower", f"{name}_upper", source=source, color=BLUE, alpha=0.18)
    if not source.data[name].any():
        plot.y_range.update(end=1)
    add_hover(
        plot, [curve(plot, source, name, BLUE)], when(source) | {label: f"@{name}{{0,0}}"}, mode="vline"
    )
    columns = [column for column in source.data if column.startswith(("frame", time, name))]
    return card(title, caption, plot, action=download(source, name, columns))
