"""The Model view: the fitted values in words, and how well they fit."""

import numpy as np
import pandas as pd
from bokeh.models import Column

from rfscell.report.charts import BLUE, ORANGE, add_hover, add_legend, chart, whole_numbers
from rfscell.report.parts import (
    beside,
    button,
    card,
    download,
    message,
    script,
    source_of,
    stacked,
    table_card,
)
from rfscell.report.store import Store


def view(store: Store) -> Column:
    save = script("tables", "saveText", text=store.attrs["model"], name="model.toml")
    caption = f"Lengths are in {store.length_unit}. Download it to use it again with --model."
    words = table_card(
        "The model", caption, [], store.attrs["model_summary"], button("↓ TOML", save, "download")
    )
    if not store.has("checks"):
        lack = "Run again without --no-smooth to see the observed steps and gaps against the model's."
        return stacked(words, message(lack))
    steps = _check(
        store, "step", "Steps", "Bars far from the line mean a poor fit.", f"Step ({store.length_unit})"
    )
    gaps = _check(
        store, "gap", "Gaps", "How long cells go undetected.", "Missed frames between two detections"
    )
    return stacked(words, beside(steps, gaps))


def _check(store: Store, quantity: str, title: str, caption: str, x_label: str) -> Column:
    checks = store.group("checks")
    links = {name: checks[f"{quantity}_{name}"].values for name in ("observed", "expected")}
    counts = pd.DataFrame({quantity: checks[quantity].values, **links}).query(f"{quantity} > 0")
    source, plot = source_of(counts, name=quantity), chart(x_label, "Links")
    plot.y_range.update(start=0)
    plot.xgrid.visible = False
    if quantity == "gap":
        plot.xaxis.ticker = whole_numbers()
    width = 0.9 * min(np.diff(counts[quantity]), default=1)
    bars = plot.vbar(quantity, width, "observed", source=source, fill_color=BLUE, line_color=None)
    line = plot.line(quantity, "expected", source=source, color=ORANGE, line_width=2)
    dots = plot.scatter(quantity, "expected", source=source, color=ORANGE, size=5)
    add_hover(plot, [bars], {"Observed": "@observed{0,0}", "Model": "@expected{0,0.0}"}, mode="vline")
    add_legend(plot, {"Observed": [bars], "Model": [line, dots]})
    return card(title, caption, plot, action=download(source, f"{quantity}s"))
