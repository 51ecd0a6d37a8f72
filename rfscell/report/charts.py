"""Figures in the dashboard's look. The colours are Okabe and Ito's, which colour-blind readers tell apart."""

from typing import Any

from bokeh.models import (
    BasicTicker,
    BoxZoomTool,
    ColorBar,
    ColumnDataSource,
    CustomJSTickFormatter,
    GlyphRenderer,
    HoverTool,
    Legend,
    LinearColorMapper,
    PanTool,
    PlainText,
    ResetTool,
    SaveTool,
    WheelZoomTool,
)
from bokeh.plotting import figure

from rfscell.report.store import Clock

BLUE, ORANGE, GREEN, PINK, SKY, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, VERMILION)
# Neighbouring tracks need more. These stand out on a black image and on a white page.
TRACK_COLOURS = (*PALETTE, "#9C6ADE", "#A6B81F", "#F2545B", "#17BEBB", "#B5835A", "#4D7CFE", "#E040C8")
DASHES = ("solid", "dashed", "dotted", "dashdot")
INK, MUTED, GREY, RULE = "#1b2733", "#5b6875", "#8793a0", "#e6eaee"
FONT = "Helvetica, Arial, sans-serif"


def chart(x_label: str, y_label: str, **properties: Any) -> figure:
    """An empty figure that fills its card. Its tools appear under the pointer."""
    tools = [PanTool(), BoxZoomTool(), WheelZoomTool(), ResetTool(), SaveTool()]
    defaults = {"tools": tools, "toolbar_location": "right"}
    plot = figure(
        sizing_mode="stretch_both", min_height=110, outline_line_color=None, **defaults | properties
    )
    plot.toolbar.update(logo=None, autohide=True)
    plot.grid.grid_line_color = RULE
    for axis, label in ((plot.xaxis, x_label), (plot.yaxis, y_label)):
        axis.axis_label = PlainText(label)  # A bare string between dollar signs would be taken for TeX.
        axis.update(
            axis_line_color="#aab4be",
            major_tick_line_color="#aab4be",
            major_tick_in=0,
            minor_tick_line_color=None,
            axis_label_text_font_style="normal",
            **lettering("axis_label", 12),
            **lettering("major_label", 11),
        )
    return plot


def over_time(clock: Clock, y_label: str, from_zero: bool = True, **properties: Any) -> figure:
    """An empty figure with the time along x."""
    plot = chart(clock.label, y_label, **properties)
    plot.x_range.update(range_padding=0.01)
    if clock.hours is None:
        plot.xaxis.ticker = whole_numbers()
    plot.xaxis.formatter.use_scientific = False
    plot.xgrid.visible = False
    if from_zero:
        plot.y_range.update(start=0)
    return plot


def frame_format(clock: Clock) -> CustomJSTickFormatter:
    """A slider's frame, with its hour where that is known."""
    label = "return `${Math.round(tick)}`"
    if clock.hours is not None:
        label += " + ` (${+times[frames.findLastIndex((frame) => frame < tick + 0.5)].toFixed(2)} h)`"
    return CustomJSTickFormatter(code=label, args=clock.for_scripts())


def whole_numbers() -> BasicTicker:
    return BasicTicker(min_interval=1, num_minor_ticks=0)


def lettering(part: str, pixels: int) -> dict[str, str]:
    """The text properties of a part of a figure."""
    return {f"{part}_text_font": FONT, f"{part}_text_font_size": f"{pixels}px", f"{part}_text_color": MUTED}


def _time(source: ColumnDataSource) -> str:
    return "time_h" if "time_h" in source.data else "frame"


def when(source: ColumnDataSource) -> dict[str, str]:
    """A tooltip's lines for the frame and the time."""
    return {"Frame": "@frame{0}"} | ({"Time": "@time_h{0.[00]} h"} if "time_h" in source.data else {})


def curve(plot: figure, source: ColumnDataSource, column: str, colour: str, **style: Any) -> GlyphRenderer:
    """A line over the time."""
    return plot.line(_time(source), column, source=source, color=colour, **{"line_width": 2, **style})


def banded(
    plot: figure, source: ColumnDataSource, name: str, colour: str, **style: Any
) -> list[GlyphRenderer]:
    """The line NAME_mean, in the band from NAME_lower to NAME_upper."""
    band = plot.varea(
        _time(source), f"{name}_lower", f"{name}_upper", source=source, color=colour, alpha=0.18
    )
    return [band, curve(plot, source, f"{name}_mean", colour, **style)]


def add_legend(plot: figure, entries: dict[str, list[GlyphRenderer]]) -> None:
    """A legend in a line above the data, so that it hides none. A click hides an entry."""
    legend = Legend(
        items=list(entries.items()),
        orientation="horizontal",
        ncols=len(entries) if len(entries) <= 6 else 4,
        location="top_left",
        click_policy="hide",
        border_line_color=None,
        padding=0,
        margin=2,
        spacing=14,
        label_standoff=3,
        glyph_height=16,
        label_height=16,
        **lettering("label", 12),
    )
    plot.add_layout(legend, "above")


def stand_in(plot: figure, marks: GlyphRenderer, **style: Any) -> list[GlyphRenderer]:
    """A legend's entry for marks whose source may be empty, from which Bokeh could draw no sample."""
    sample = plot.scatter([float("nan")], [0], **style)
    sample.js_link("visible", marks, "visible")
    return [sample]


def add_hover(plot: figure, renderers: list[GlyphRenderer], lines: dict[str, str], **properties: Any) -> None:
    """A tooltip with a line for each label and field."""
    plot.add_tools(
        HoverTool(renderers=list(renderers), tooltips=list(lines.items()), visible=False, **properties)
    )


def track_colours() -> dict[str, Any]:
    """The colour of the column `colour`, which is a place in `TRACK_COLOURS`, or -1 for grey."""
    places = LinearColorMapper(TRACK_COLOURS, low=-0.5, high=len(TRACK_COLOURS) - 0.5, low_color=GREY)
    return {"field": "colour", "transform": places}


def add_colour_bar(plot: figure, colours: LinearColorMapper, title: str, **properties: Any) -> ColorBar:
    scale = ColorBar(
        color_mapper=colours,
        title=PlainText(title),
        title_text_font_style="normal",
        width=12,
        major_tick_line_color=None,
        **lettering("title", 12),
        **lettering("major_label", 11),
        **properties,
    )
    plot.add_layout(scale, "right")
    return scale
