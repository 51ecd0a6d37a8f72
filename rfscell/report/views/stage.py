"""The Movie view: cells, clutter and tracks over the images. Lineages and Review show it too."""

from typing import Any

import pandas as pd
from bokeh.events import RangesUpdate, Tap
from bokeh.models import (
    Arrow,
    ColumnDataSource,
    GlyphRenderer,
    PanTool,
    RadioButtonGroup,
    Range1d,
    SaveTool,
    Select,
    Slider,
    Toggle,
    VeeHead,
    WheelZoomTool,
)
from bokeh.plotting import figure

from rfscell.report.charts import (
    FONT,
    INK,
    PALETTE,
    RULE,
    VERMILION,
    add_hover,
    add_legend,
    chart,
    family_colours,
    stand_in,
)
from rfscell.report.data import Store
from rfscell.report.data import pictures as picture_data
from rfscell.report.data.reel import Reel
from rfscell.report.host import Footage, Host
from rfscell.report.parts import bar, button, canvas_source, card, download, script, text

_WHOLE = "whole"
_TAILS = [("0", "No tails"), ("10", "Tails of 10 frames"), ("30", "Tails of 30 frames")]
_SEGMENT = ("x0", "y0", "x1", "y1")
_CLUTTER = "#6f7b87"


class Stage:
    """The movie's figure and controls.

    Attributes:
        card: The whole, to be placed in a view.
        handles: What another view's script needs to steer the movie: the slider `frame`, the toggle
            `player`, `selection`, whose tags hold the chosen cell's id, and `focus`, whose tags hold
            the links to zoom in on.
    """

    def __init__(self, store: Store, host: Host) -> None:
        reel, frames, planes = Reel(store), store.frames, store.planes
        self.handles: dict[str, Any] = {
            "frame": _slider(frames),
            "player": Toggle(label="Play", width=64, syncable=False, css_classes=["primary"]),
            "selection": canvas_source("selection"),
            "focus": canvas_source("focus"),
        }
        whole = "Whole tracks" + (f", 1 frame in {reel.path_stride}" if reel.path_stride > 1 else "")
        tails = Select(options=[*_TAILS, (_WHOLE, whole)], value="10", name="tails")
        plane = RadioButtonGroup(labels=planes, active=0, visible=len(planes) > 1, css_classes=["choice"])
        status = text("", "status", name="status")
        layers = _layers(store.axes)
        plot = _figure(layers)
        film = host.film(_footage(store, reel))
        paths = host.choose(
            {"tails": tails},
            lambda choice: reel.paths() if choice["tails"] == _WHOLE else pd.DataFrame({"id": []}),
            "whole tracks",
        )
        scene = {**self.handles, **film._asdict(), "paths": paths, "layers": layers, "plot": plot}
        scene |= {"tails": tails, "plane": plane, "status": status, "axes": _axes(store, reel)}
        scene |= {"colours": len(PALETTE)}
        _connect(scene)
        controls = bar(
            bar(self.handles["player"], self.handles["frame"]),
            bar(tails, plane, button("Whole field", script("stage", "zoomOut", **scene)), status),
            css_classes=["wrapping"],
        )
        caption = "Colours are families. Click a cell to follow it; scroll to zoom, drag to pan."
        columns = ["frame", "id", "family", *store.axes, "detection", "link_probability"]
        self.card = card("Movie", caption, plot, controls, action=download(layers["frame"], "frame", columns))


def _slider(frames: range) -> Slider:
    return Slider(
        title="Frame",
        start=frames[0],
        end=max(frames[-1], frames[0] + 1),
        value=frames[0],
        disabled=len(frames) == 1,
        format="0",
        name="frame",
        syncable=False,
        sizing_mode="stretch_width",
    )


def _footage(store: Store, reel: Reel) -> Footage:
    if store.pictures:
        return Footage(store.frames, reel.rows, store.pictures.frames, store.pictures.table)
    return Footage(store.frames, reel.rows, range(0), lambda _: pd.DataFrame(columns=picture_data.COLUMNS))


def _axes(store: Store, reel: Reel) -> dict[str, dict[str, Any]]:
    return {
        axis: {"label": f"{axis} ({store.axis_unit(axis)})", "scale": store.scale[axis], "ends": ends}
        for axis, ends in reel.bounds().items()
    }


def _layers(axes: list[str]) -> dict[str, ColumnDataSource]:
    """What the script fills for one frame and plane; `across` and `down` are the plane's axes."""
    place = ("across", "down")
    marks = (*place, "colour", "size", "id", "family", "detection", "link_probability")
    columns = {
        "field": ("left", "right", "top", "bottom"),
        "picture": ("image", "left", "top", "width", "height"),
        "tails": (*_SEGMENT, "colour", "alpha", "width"),
        "frame": ("frame", *axes),
        **dict.fromkeys(["detected", "missed", "clutter", "ring"], marks),
        **dict.fromkeys(["reported", "rivals"], _SEGMENT),
        "letters": (*place, "letter", "right", "below"),
    }
    return {name: canvas_source(f"{name} layer", *names) for name, names in columns.items()}


def _figure(layers: dict[str, ColumnDataSource]) -> figure:
    zoom = WheelZoomTool(zoom_on_axis=False)
    plot = chart(
        "x",
        "y",
        x_range=Range1d(0, 1, syncable=False),
        y_range=Range1d(1, 0, syncable=False),
        tools=[PanTool(), zoom, SaveTool()],
        active_scroll=zoom,
        background_fill_color="#eef2f5",
        min_border_left=64,  # Room for any tick label, so that zooming does not resize the figure.
        name="stage",
        syncable=False,
    )
    plot.grid.visible = False
    plot.quad("left", "right", "top", "bottom", source=layers["field"], fill_color="white", line_color=RULE)
    plot.image_rgba("image", "left", "top", "width", "height", source=layers["picture"])
    plot.segment(*_SEGMENT, source=layers["tails"], color=family_colours(), alpha="alpha", line_width="width")
    add_legend(plot, _marks(plot, layers))
    _overlay(plot, layers)
    return plot


def _marks(plot: figure, layers: dict[str, ColumnDataSource]) -> dict[str, list[GlyphRenderer]]:
    colour = family_colours()
    styles: dict[str, dict[str, Any]] = {
        "detected": {"fill_color": colour, "line_color": "white"},
        "missed": {"fill_color": "white", "line_color": colour, "line_width": 1.5},
        "clutter": {"marker": "inverted_triangle", "fill_color": _CLUTTER, "line_color": "white"},
    }
    marks = {
        name: plot.scatter("across", "down", "size", source=layers[name], **styles[name]) for name in styles
    }
    cell = {"Cell": "@id{0}", "Family": "@family{0}"}
    link = {"Detection": "@detection{0}", "Link probability": "@link_probability{0.00}"}
    add_hover(plot, [marks["detected"]], cell | link)
    add_hover(plot, [marks["missed"]], cell)
    add_hover(plot, [marks["clutter"]], {"Clutter, detection": "@detection{0}"})
    entries = {}
    for name, label in {"detected": "Detected cell", "missed": "Missed cell", "clutter": "Clutter"}.items():
        plain = {key: INK if value is colour else value for key, value in styles[name].items()}
        entries[label] = stand_in(plot, marks[name], size=9, **plain)
    return entries


def _overlay(plot: figure, layers: dict[str, ColumnDataSource]) -> None:
    """The chosen cell's ring and the links under review, each on a white halo to stand out on any image."""
    for colour, width in (("white", 5), (INK, 2)):
        ring = {"fill_color": None, "line_color": colour, "line_width": width}
        plot.scatter("across", "down", size=26, source=layers["ring"], **ring)
    for name, colour, dash in (("rivals", VERMILION, "dashed"), ("reported", INK, "solid")):
        plot.segment(*_SEGMENT, source=layers[name], color="white", line_width=6, line_cap="round")
        ends = dict(zip(("x_start", "y_start", "x_end", "y_end"), _SEGMENT, strict=True))
        head = VeeHead(size=11, fill_color=colour, line_color=colour)
        arrow = Arrow(
            end=head, source=layers[name], line_color=colour, line_width=2.5, line_dash=dash, **ends
        )
        plot.add_layout(arrow)
    plot.text(
        "across",
        "down",
        "letter",
        source=layers["letters"],
        anchor="center",
        x_offset="right",
        y_offset="below",
        padding=(4, 1),
        border_radius=4,
        background_fill_color=INK,
        text_color="white",
        text_font={"value": FONT},
        text_font_size="12px",
        level="overlay",
    )


def _connect(scene: dict[str, Any]) -> None:
    reactions = {
        "draw": {"frame": "value", "tails": "value", "rows": "tags", "paths": "data", "selection": "tags"},
        "aim": {"plane": "active", "focus": "tags"},
        "play": {"player": "active"},
    }
    for function, changes in reactions.items():
        reaction = script("stage", function, **scene)
        for name, change in changes.items():
            scene[name].js_on_change(change, reaction)
    plot, fit = scene["plot"], script("stage", "fit", **scene)
    plot.js_on_change("inner_width", fit)
    plot.js_on_change("inner_height", fit)
    plot.js_on_event(RangesUpdate, script("stage", "keepZoom", **scene))
    plot.js_on_event(Tap, script("stage", "pickCell", **scene))
