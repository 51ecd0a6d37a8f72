"""A study's Errors view: the filters' scores, and their errors over time."""

from functools import partial

import numpy as np
import pandas as pd
from bokeh.models import Column, UIElement

from rfscell.report.charts import DASHES, PALETTE, add_hover, add_legend, banded, over_frames
from rfscell.report.data import Store, study
from rfscell.report.data.findings import counted
from rfscell.report.host import Controls
from rfscell.report.parts import bar, beside, card, download, source_of, stacked, table_card, text
from rfscell.report.views.picker import Picker

_CAUSES_NAMED = 3


def errors(picker: Picker) -> Column:
    store = picker.store
    swept = {name: picker.controls[name] for name in store.attrs["sweep"]}
    unit, window = store.length_unit, store.attrs["options"]["window"]
    error = partial(_error, picker, swept)
    charts = beside(
        error("ospa", "OSPA", "The error in position and count.", f"OSPA ({unit})"),
        error("ospa2", "OSPA(2)", f"The error of tracks over {window} frames.", f"OSPA(2) ({unit})"),
        error("mitotic_count_error", "Mitotic count error", "Reported less true divisions.", "Divisions"),
    )
    key = text("Lines are means over the trials; 80% of the trials lie in each band.")
    return stacked(*_failures(store), _scores(store), bar(*swept.values(), key), charts)


def _failures(store: Store) -> list[UIElement]:
    causes = study.failures(store)
    if causes.empty:
        return []
    named = "; ".join(causes.index[:_CAUSES_NAMED])
    return [text(f"{counted(causes.sum(), 'run')} failed, and no figure counts them: {named}", "notice")]


def _scores(store: Store) -> Column:
    scores, sweep = study.scores(store), store.attrs["sweep"]
    header = ["Filter", *sweep.values(), *study.SCORES.values()]
    rows = [
        [
            row["filter"],
            *(str(row[name]) for name in sweep),
            *(_score(row, name) for name in study.SCORES),
        ]
        for _, row in scores.iterrows()
    ]
    means = scores.groupby("filter")["ospa2_whole"].mean().dropna()
    title = f"Lowest mean OSPA(2): {means.idxmin()}" if len(means) > 1 else "Scores"
    caption = "Whole movies: the mean over the trials ± its standard error. For TRA and F1, 1 is perfect."
    return table_card(title, caption, header, rows, download(source_of(scores), "scores"))


def _score(row: pd.Series, name: str) -> str:
    mean, error = row[name], row[f"{name}_se"]
    digits = 3 if abs(mean) <= 1 else 2 if abs(mean) < 100 else 0
    if np.isnan(mean):
        return "none"
    return f"{mean:,.{digits}f}" + ("" if np.isnan(error) else f" ± {error:.{digits}f}")


def _error(picker: Picker, swept: Controls, name: str, title: str, caption: str, y_label: str) -> Column:
    source = picker.host.choose(swept, partial(study.errors, picker.runs, name), "errors")
    source.name = name
    plot = over_frames(y_label, from_zero=name != "mitotic_count_error")
    entries, tooltip = {}, {"Frame": "@frame{0}"}
    for place, method in enumerate(picker.runs.options["filter"]):
        colour, dash = PALETTE[place % len(PALETTE)], DASHES[place % len(DASHES)]
        entries[method] = banded(plot, source, method, colour, line_dash=dash)
        tooltip[method] = f"@{{{method}_mean}}{{0.00}}"
    add_hover(plot, next(iter(entries.values()))[-1:], tooltip, mode="vline")
    add_legend(plot, entries)
    return card(title, caption, plot, action=download(source, name))
