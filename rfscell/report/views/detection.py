"""The Detection view: how likely the cells are to be detected."""

from functools import partial

import pandas as pd
from bokeh.models import Column

from rfscell.report.charts import BLUE, ORANGE, add_hover, add_legend, chart, curve, over_frames
from rfscell.report.data.detection import histograms, mean_probability
from rfscell.report.parts import beside, card, download, source_of, stacked
from rfscell.report.views.picker import Picker


def detection(picker: Picker) -> Column:
    return stacked(*picker.toolbar(picker.frames), beside(_histogram(picker), _over_time(picker)))


def _histogram(picker: Picker) -> Column:
    centres = picker.store.values("detection_probability_bin")
    shown = source_of(pd.DataFrame({"detection_probability": centres, "cells": 0.0}), name="histogram")
    plot = chart("Detection probability", "Cells per frame", x_range=(0, 1))
    plot.y_range.update(start=0)
    plot.xgrid.visible = False
    bars = plot.vbar("detection_probability", 0.9 / len(centres), "cells", source=shown, color=BLUE)
    add_hover(plot, [bars], {"Probability": "@detection_probability{0.00}", "Cells": "@cells{0.00}"})
    picker.average(plot, picker.source(partial(histograms, picker.runs), "histograms"), shown)
    caption = "Over the chosen frames. A model with one probability for all cells gives one bar."
    return card(
        "Cells by detection probability", caption, plot, action=download(shown, "detection_histogram")
    )


def _over_time(picker: Picker) -> Column:
    name = "detection_probability_mean"
    source = picker.source(partial(mean_probability, picker.runs), "detection probabilities")
    source.name = name
    plot = over_frames("Mean detection probability", from_zero=False, y_range=(0, 1.02))
    entries, tooltip = {}, {"Frame": "@frame{0}"}
    for label, column, colour in (("Filter", f"filtered_{name}", ORANGE), (picker.final_label, name, BLUE)):
        if column in source.data:
            entries[label] = [curve(plot, source, column, colour)]
            tooltip[label] = f"@{column}{{0.000}}"
    add_hover(plot, entries[picker.final_label], tooltip, mode="vline")
    add_legend(plot, dict(reversed(entries.items())))
    caption = "The chance that a cell is detected, averaged over the cells of each frame."
    return card("Detection probability over time", caption, plot, action=download(source, name))
