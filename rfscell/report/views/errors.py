"""A study's Errors view: each filter's errors over time."""

from functools import partial

import numpy as np
import pandas as pd
from bokeh.models import Column

from rfscell.report.charts import DASHES, PALETTE, add_hover, add_legend, banded, over_time
from rfscell.report.host import Controls
from rfscell.report.parts import bar, beside, card, download, stacked, text
from rfscell.report.runs import Picker, Runs

_BAND = (0.1, 0.9)


def view(picker: Picker) -> Column:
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
    return stacked(bar(*swept.values(), key), charts)


def _table(runs: Runs, name: str, choice: dict[str, str]) -> pd.DataFrame:
    """For each filter, an error's mean over the trials and the band that holds 80% of them."""
    columns = {"frame": np.array(runs.store.frames)}
    for method in runs.options["filter"]:
        trials = pd.DataFrame(runs.trials(name, choice | {"filter": method}).values)
        lower, upper = trials.quantile(list(_BAND)).to_numpy()
        columns |= {
            f"{method}_mean": trials.mean().to_numpy(),
            f"{method}_lower": lower,
            f"{method}_upper": upper,
        }
    return pd.DataFrame(columns)


def _error(picker: Picker, swept: Controls, name: str, title: str, caption: str, y_label: str) -> Column:
    source = picker.host.choose(swept, partial(_table, picker.runs, name), "errors")
    source.name = name
    plot = over_time(picker.store.clock, y_label, from_zero=name != "mitotic_count_error")
    entries, tooltip = {}, {"Frame": "@frame{0}"}
    for place, method in enumerate(picker.runs.options["filter"]):
        colour, dash = PALETTE[place % len(PALETTE)], DASHES[place % len(DASHES)]
        entries[method] = banded(plot, source, method, colour, line_dash=dash)
        tooltip[method] = f"@{{{method}_mean}}{{0.00}}"
    add_hover(plot, next(iter(entries.values()))[-1:], tooltip, mode="vline")
    add_legend(plot, entries)
    return card(title, caption, plot, action=download(source, name))
