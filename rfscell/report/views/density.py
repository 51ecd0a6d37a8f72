"""The Cell density view: where the cells are, and how they move."""

from functools import partial

import numpy as np
import pandas as pd
from bokeh.models import Column, LinearColorMapper, RadioButtonGroup, Row
from bokeh.palettes import Viridis256

from rfscell.report.charts import add_colour_bar, add_hover, chart
from rfscell.report.parts import beside, card, download, source_of, stacked, text
from rfscell.report.runs import Picker, Runs, blocks_table
from rfscell.report.store import Store
from rfscell.result import Units

_HEADINGS = {
    "position": (
        "Where the cells are",
        "Cell density over the chosen frames. The few fullest bins saturate.",
    ),
    "velocity": ("How they move", "The density of velocities. Cells at rest lie in the centre."),
}


def view(picker: Picker) -> Column:
    planes = picker.store.planes
    projection = RadioButtonGroup(labels=planes, active=0, visible=len(planes) > 1, css_classes=["choice"])
    maps = picker.host.switch(projection, {plane: partial(_maps, picker, plane) for plane in planes})
    frames = picker.store.frames
    length = np.diff(frames.searchsorted(picker.store.values("intensity/first_frame")), append=len(frames))[0]
    note = text(f"stored in blocks of {length} frames", visible=length > 1, sizing_mode=None)
    return stacked(*picker.toolbar(projection, picker.frames, note), maps)


def _bins(store: Store, kind: str, plane: str) -> pd.DataFrame:
    """The centre of each bin of a `position` or `velocity` map, in the order of its values."""
    maps = store.group("intensity")
    down, across = map(str, maps[_variable(kind, plane)].dims[-2:])
    centres = np.meshgrid(maps[across].values, maps[down].values)
    grid = pd.DataFrame({across: centres[0].ravel(), down: centres[1].ravel()})
    if kind == "position":
        return grid
    units = Units.of(store.tree)
    return grid * [store.scale[axis] * units.speed_factor / units.interval for axis in plane]


def _blocks(runs: Runs, kind: str, plane: str, choice: dict[str, str]) -> pd.DataFrame:
    """A map for each block of frames."""
    maps = runs.mean(_variable(kind, plane), choice, "intensity")
    return blocks_table(runs.store.values("intensity/first_frame"), runs.store.clock, maps)


def _variable(kind: str, plane: str) -> str:
    return kind if plane == "xy" else f"{kind}_{plane}"


def _maps(picker: Picker, plane: str) -> Row:
    return beside(*(_heat_map(picker, kind, plane) for kind in _HEADINGS))


def _heat_map(picker: Picker, kind: str, plane: str) -> Column:
    store, grid = picker.store, _bins(picker.store, kind, plane)
    across, down = grid.columns
    width, height = ((grid[name].max() - grid[name].min()) / (grid[name].nunique() - 1) for name in grid)
    if kind == "position":
        labels = [f"{axis} ({store.axis_unit(axis)})" for axis in plane]
        aspect = store.scale[plane[0]] / store.scale[plane[1]]
    else:
        labels, aspect = [f"Velocity along {axis} ({Units.of(store.tree).speed})" for axis in plane], 1
    plot = chart(*labels, match_aspect=True, aspect_scale=aspect, min_border_left=64)
    plot.x_range.update(range_padding=0)
    plot.y_range.update(range_padding=0, flipped=True)  # as in an image
    plot.grid.visible = False

    shown = source_of(grid.assign(cells=0.0), name=f"{kind} {plane}")
    colours = LinearColorMapper(Viridis256, low=0, high=1, syncable=False)
    colour = {"field": "cells", "transform": colours}
    squares = plot.rect(across, down, width, height, source=shown, color=colour)
    add_hover(plot, [squares], {plane[0]: f"@{across}", plane[1]: f"@{down}", "Cells": "@cells{0.000}"})
    add_colour_bar(plot, colours, "Expected cells per bin")
    blocks = picker.source(partial(_blocks, picker.runs, kind, plane), "heat maps")
    picker.average(plot, blocks, shown, colours)
    return card(*_HEADINGS[kind], plot, action=download(shown, f"density_{kind}_{plane}"))
