"""The Detection view: how likely the cells are to be detected."""

from functools import partial

import pandas as pd
from bokeh.models import Column

from rfscell.report.charts import BLUE, ORANGE, add_hover, add_legend, chart, curve, over_time, when
from rfscell.report.parts import beside, card, download, source_of, stacked
from rfscell.report.runs import Picker, Runs, blocks_table

_MOST_BLOCKS = 256


def view(picker: Picker) -> Column:
    return stacked(*picker.toolbar(picker.frames), beside(_histogram(picker), _over_time(picker)))


def _histogram(picker: Picker) -> Column:
    centres = picker.store.values("detection_probability_bin")
    shown = source_of(pd.DataFrame({"detection_probability": centres, "cells": 0.0}), name="histogram")
    plot = chart("Detection probability", "Cells per frame", x_range=(0, 1))
    plot.y_range.update(start=0)
    plot.xgrid.visible = False
    bars = plot.vbar("detection_probability", 0.9 / len(centres), "cells", source=shown, color=BLUE)
    add_hover(plot, [bars], {"Probability": "@detection_probability{0.00}", "Cells": "@cells{0.00}"})
    picker.average(plot, picker.source(partial(_histograms, picker.runs), "histograms"), shown)
    caption = "Over the chosen frames. A model with one probability for all cells gives one bar."
    return card(
        "Cells by detection probability", caption, plot, action=download(shown, "detection_histogram")
    )


def _over_time(picker: Picker) -> Column:
    name = "detection_probability_mean"
    source = picker.source(partial(_means, picker.runs), "detection probabilities")
    source.name = name
    plot = over_time(picker.store.clock, "Mean detection probability", from_zero=False, y_range=(0, 1.02))
    entries, tooltip = {}, when(source)
    for label, column, colour in (("Filter", f"filtered_{name}", ORANGE), (picker.final_label, name, BLUE)):
        if column in source.data:
            entries[label] = [curve(plot, source, column, colour)]
            tooltip[label] = f"@{column}{{0.000}}"
    add_hover(plot, entries[picker.final_label], tooltip, mode="vline")
    add_legend(plot, dict(reversed(entries.items())))
    caption = "P_D, the chance that a cell is detected, averaged over the cells of each frame."
    return card("Detection probability over time", caption, plot, action=download(source, name))


def _means(runs: Runs, choice: dict[str, str]) -> pd.DataFrame:
    names = ["detection_probability_mean", *["filtered_detection_probability_mean"] * runs.is_smoothed]
    return runs.store.clock.table(**{name: runs.mean(name, choice) for name in names})


def _histograms(runs: Runs, choice: dict[str, str]) -> pd.DataFrame:
    """The expected cells in each bin, for each frame or, in a long movie, each block of frames."""
    frames = runs.store.frames
    counts = pd.DataFrame(runs.mean("detection_probability_histogram", choice))
    length = -(-len(frames) // _MOST_BLOCKS)
    return blocks_table(
        frames[::length], runs.store.clock, counts.groupby(counts.index // length).mean().to_numpy()
    )
