"""A plate by condition: each quantity's wells, their mean, and its difference from the control."""

from functools import partial

import numpy as np
import pandas as pd
from bokeh.models import Column, FactorRange, Select, Whisker
from bokeh.transform import jitter

from rfscell.conditions import difference_in_words
from rfscell.report.charts import BLUE, INK, add_hover, add_legend, chart, stand_in
from rfscell.report.host import Host
from rfscell.report.parts import bar, beside, card, cautions, download, source_of, stacked, table_card
from rfscell.report.store import Store
from rfscell.result import MOST_UNDIVIDED, in_words

_MOST_UPRIGHT_NAMES = 5


def view(store: Store, host: Host) -> Column:
    table = store.comparison
    quantities = {str(label): rows for label, rows in table.groupby("label", sort=False)}
    choice = Select(
        title="Quantity", options=list(quantities), value=next(iter(quantities)), css_classes=["inline"]
    )
    figure = host.switch(choice, {label: partial(_figure, table, rows) for label, rows in quantities.items()})
    left = stacked(bar(choice), figure)
    left.css_classes = ["lesser"]
    return stacked(*cautions(table.attrs["notes"]), beside(left, _numbers(table)))


def _numbers(table: pd.DataFrame) -> Column:
    control = table.attrs["control"]
    rows = [
        [
            (f"{row.label} ({row.unit})" if row.unit else row.label) if is_first else "",
            row.condition,
            str(row.n),
            in_words(row.estimate, row.lower, row.upper),
            ""
            if row.condition == control
            else difference_in_words(row.difference, row.difference_lower, row.difference_upper),
        ]
        for row, is_first in zip(table.itertuples(), ~table["quantity"].duplicated(), strict=True)
    ]
    header = ["Quantity", "Condition", "Wells", "Mean", f"Difference from {control}"]
    caption = "Brackets are 90% intervals. A difference whose interval holds 0 may be chance."
    return table_card(
        "By condition", caption, header, rows, download(source_of(table), "conditions"), fills=True
    )


def _figure(table: pd.DataFrame, means: pd.DataFrame) -> Column:
    name, label, unit = means.iloc[0][["quantity", "label", "unit"]]
    wells = pd.DataFrame(table.attrs["wells"])
    wells = wells.loc[wells["quantity"] == name, ["condition", "replicate", "value", "unfinished"]]
    caption = "Wells are the replicates, and the intervals include the doubt of tracking."
    if (is_bound := wells["unfinished"] > MOST_UNDIVIDED).any():
        caption += " A triangle is a lower bound: that movie is too short."
    source = source_of(wells.assign(marker=np.where(is_bound, "triangle", "circle")), name="wells")
    plot = chart("", f"{label} ({unit})" if unit else label, x_range=FactorRange(*means["condition"]))
    plot.xgrid.visible = False
    if len(means) > _MOST_UPRIGHT_NAMES:
        plot.xaxis.major_label_orientation = 0.8
    spread = jitter("condition", 0.25, range=plot.x_range)
    dots = plot.scatter(spread, "value", marker="marker", source=source, size=10, color=BLUE, alpha=0.6)
    add_hover(plot, [dots], {"Well": "@replicate", "Value": "@value"})
    known = source_of(
        means.loc[np.isfinite(means["upper"] - means["lower"]), ["condition", "lower", "upper"]]
    )
    plot.add_layout(Whisker(base="condition", lower="lower", upper="upper", source=known, line_color=INK))
    for end in ("lower", "upper"):  # Annotations alone do not widen the range.
        plot.scatter("condition", end, source=known, alpha=0)
    centres = source_of(means[["condition", "estimate"]])
    mean = plot.scatter(
        "condition", "estimate", source=centres, marker="dash", size=36, color=INK, line_width=3
    )
    well = stand_in(plot, dots, size=10, color=BLUE, alpha=0.6)
    add_legend(plot, {"A well": well, "Mean, with its 90% interval": [mean]})
    return card(label, caption, plot, action=download(source, "wells", ["condition", "replicate", "value"]))
