"""The Intensity view: where the cells are, and how they move."""

from functools import partial

from bokeh.models import ColorBar, Column, LinearColorMapper, RadioButtonGroup, Row
from bokeh.palettes import Viridis256

from rfscell.report.charts import add_hover, chart, lettering
from rfscell.report.data.intensity import bins, block_length, heat_maps
from rfscell.report.parts import beside, card, download, source_of, stacked, text
from rfscell.report.views.picker import Picker

_HEADINGS = {
    "position": (
        "Where the cells are",
        "The intensity in position over the chosen frames. The few fullest bins saturate.",
    ),
    "velocity": ("How they move", "The intensity in velocity. Cells at rest lie in the centre."),
}


def intensity(picker: Picker) -> Column:
    planes = picker.store.planes
    projection = RadioButtonGroup(labels=planes, active=0, visible=len(planes) > 1, css_classes=["choice"])
    maps = picker.host.switch(projection, {plane: partial(_maps, picker, plane) for plane in planes})
    length = block_length(picker.store)
    note = text(f"stored in blocks of {length} frames", visible=length > 1, sizing_mode=None)
    return stacked(*picker.toolbar(projection, picker.frames, note), maps)


def _maps(picker: Picker, plane: str) -> Row:
    return beside(*(_heat_map(picker, kind, plane) for kind in _HEADINGS))


def _heat_map(picker: Picker, kind: str, plane: str) -> Column:
    store, grid = picker.store, bins(picker.store, kind, plane)
    across, down = grid.columns
    width, height = ((grid[name].max() - grid[name].min()) / (grid[name].nunique() - 1) for name in grid)
    labels = [
        f"{axis} ({store.axis_unit(axis)})"
        if kind == "position"
        else f"Velocity along {axis} ({store.axis_unit(axis)} per frame)"
        for axis in plane
    ]
    aspect = store.scale[plane[0]] / store.scale[plane[1]]
    plot = chart(*labels, match_aspect=True, aspect_scale=aspect, min_border_left=64)
    plot.x_range.update(range_padding=0)
    plot.y_range.update(range_padding=0, flipped=True)  # as in an image
    plot.grid.visible = False

    shown = source_of(grid.assign(cells=0.0), name=f"{kind} {plane}")
    colours = LinearColorMapper(Viridis256, low=0, high=1, syncable=False)
    colour = {"field": "cells", "transform": colours}
    squares = plot.rect(across, down, width, height, source=shown, color=colour)
    add_hover(plot, [squares], {plane[0]: f"@{across}", plane[1]: f"@{down}", "Cells": "@cells{0.000}"})
    scale = ColorBar(
        color_mapper=colours,
        title="Expected cells per bin",
        title_text_font_style="normal",
        width=12,
        major_tick_line_color=None,
        **lettering("title", 12),
        **lettering("major_label", 11),
    )
    plot.add_layout(scale, "right")
    blocks = picker.source(partial(heat_maps, picker.runs, kind, plane), "heat maps")
    picker.average(plot, blocks, shown, colours)
    return card(*_HEADINGS[kind], plot, action=download(shown, f"intensity_{kind}_{plane}"))
