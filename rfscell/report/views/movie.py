"""The Movie view: outlines, cells and tracks over the images. Lineages and Review show its player too."""

from functools import partial
from typing import Any

import pandas as pd
from bokeh.events import RangesUpdate, Tap
from bokeh.models import (
    Arrow,
    ColumnDataSource,
    CustomJS,
    GlyphRenderer,
    PanTool,
    RadioButtonGroup,
    Range1d,
    Row,
    SaveTool,
    Select,
    Slider,
    TextInput,
    Toggle,
    VeeHead,
    WheelZoomTool,
)
from bokeh.plotting import figure

from rfscell.report import frames
from rfscell.report.charts import (
    FONT,
    GREY,
    INK,
    RULE,
    TRACK_COLOURS,
    VERMILION,
    add_hover,
    add_legend,
    chart,
    frame_format,
    stand_in,
    track_colours,
)
from rfscell.report.frames import Mark
from rfscell.report.host import Host, MovieReader
from rfscell.report.parts import bar, beside, button, canvas_source, card, download, script, text, tiles
from rfscell.report.store import Clock, Store
from rfscell.report.views.population import findings

_WHOLE = "whole"
_TAILS = [("0", "No tails"), ("10", "Tails of 10 frames"), ("30", "Tails of 30 frames")]
_COLOURINGS = [("id", "Colour by track"), ("family", "Colour by family")]
_SEGMENT = ("x0", "y0", "x1", "y1")
_CHANGES = {"selection": "tags", "frame": "value", "colouring": "value"}


def view(store: Store, player: "Player") -> Row:
    side = card("In numbers", "Speeds and rates are under Biology.", tiles(findings(store), "ledger"))
    side.update(sizing_mode="stretch_height", width=220)
    return beside(player.card, side)


class Player:
    """The movie's figure and controls.

    Attributes:
        card: The whole, to be placed in a view.
        handles: What another view's script needs to steer the movie: the controls `frame`, `playing`,
            `channel` and `colouring`, and sources whose tags hold the chosen cell's id and detection
            (`selection`), its row in the shown frame (`subject`), the row that was last `clicked`, and
            the links to zoom in on (`focus`).
    """

    def __init__(self, store: Store, host: Host) -> None:
        channels, planes, stride = list(store.pictures.channels), store.planes, frames.path_stride(store)
        self.handles: dict[str, Any] = {
            "frame": _slider(store.clock),
            "playing": Toggle(label="Play", width=64, syncable=False, css_classes=["primary"]),
            "channel": Select(
                options=[*channels, ("", "No image")],
                value=next(iter(channels), ""),
                visible=bool(channels),
                syncable=False,
            ),
            "colouring": Select(options=_COLOURINGS, value="id", syncable=False),
            **{name: canvas_source(name) for name in ("selection", "subject", "clicked", "focus")},
        }
        self._listeners: dict[tuple[str, str], CustomJS] = {}
        whole = "Whole tracks" + (f", 1 frame in {stride}" if stride > 1 else "")
        layers, lives = _layers(store.axes), partial(frames.lives, store)
        scene = self.handles | {
            "tails": Select(options=[*_TAILS, (_WHOLE, whole)], value="10", name="tails"),
            "plane": RadioButtonGroup(
                labels=planes, active=0, visible=len(planes) > 1, css_classes=["choice"]
            ),
            "search": TextInput(placeholder="Find cell by id", width=128, syncable=False),
            "status": text("", "status", name="status"),
            "layers": layers,
            "plot": _figure(store, layers),
            "axes": _axes(store),
            "clock": store.clock.for_scripts(),
            "colours": len(TRACK_COLOURS),
            "kinds": {mark.name.lower(): mark.value for mark in Mark},
            "lives": host.lookup(lives, lives, "cells to find by id"),
            **host.movie(
                MovieReader(store.frames.tolist(), partial(frames.marks, store), store.pictures)
            )._asdict(),
        }
        scene["paths"] = host.choose(
            {"tails": scene["tails"]},
            lambda choice: frames.paths(store) if choice["tails"] == _WHOLE else pd.DataFrame({"id": []}),
            "whole tracks",
        )
        _connect(scene)
        choices = [scene[name] for name in ("channel", "colouring", "tails", "plane", "search")]
        zoom_out = button("Whole field", script("movie", "zoomOut", **scene))
        columns = ["frame", "id", "family", *store.axes, "detection", "link_probability"]
        self.card = card(
            "Movie",
            "Click a cell to follow it. Scroll to zoom, drag to pan; ← and → turn the frames.",
            scene["plot"],
            bar(scene["playing"], scene["frame"]),
            bar(*choices, zoom_out, scene["status"], css_classes=["wrapping"]),
            action=download(layers["frame"], "frame", columns),
        )

    def listen(self, view: str, **reactions: CustomJS) -> None:
        """Run a view's scripts when handles change, in place of those of the view's earlier build."""
        for name, reaction in reactions.items():
            handle, event = self.handles[name], f"change:{_CHANGES[name]}"
            callbacks, earlier = dict(handle.js_property_callbacks), self._listeners.get((view, name))
            kept = [callback for callback in callbacks.get(event, []) if callback is not earlier]
            handle.js_property_callbacks = callbacks | {event: [*kept, reaction]}
            self._listeners[view, name] = reaction


def _slider(clock: Clock) -> Slider:
    first, last = clock.frames[[0, -1]].tolist()
    return Slider(
        title="Frame",
        start=first,
        end=max(last, first + 1),
        value=first,
        step=clock.step,
        disabled=first == last,
        format=frame_format(clock),
        name="frame",
        syncable=False,
        sizing_mode="stretch_width",
    )


def _axes(store: Store) -> dict[str, dict[str, Any]]:
    return {
        axis: {
            "label": f"{axis} ({store.axis_unit(axis)})",
            "scale": store.scale[axis],
            "ends": ends,
            "spacing": store.cell_spacing / store.scale[axis],
        }
        for axis, ends in frames.bounds(store).items()
    }


def _layers(axes: list[str]) -> dict[str, ColumnDataSource]:
    """What the script fills for one frame and plane; `across` and `down` are the plane's axes."""
    place = ("across", "down")
    marks = (*place, "colour", "size", "id", "family", "detection", "link_probability")
    columns = {
        "field": ("left", "right", "top", "bottom"),
        "picture": ("image", "left", "top", "width", "height"),
        "outlines": ("xs", "ys", "colour", "id", "detection"),
        "tails": (*_SEGMENT, "colour", "alpha", "width"),
        "frame": ("frame", "id", *axes),
        **dict.fromkeys([*(mark.name.lower() for mark in Mark), "ring"], marks),
        **dict.fromkeys(["reported", "rivals"], _SEGMENT),
        "letters": (*place, "letter", "right", "below"),
    }
    return {name: canvas_source(f"{name} layer", *names) for name, names in columns.items()}


def _figure(store: Store, layers: dict[str, ColumnDataSource]) -> figure:
    zoom, colour = WheelZoomTool(zoom_on_axis=False), track_colours()
    plot = chart(
        "x",
        "y",
        x_range=Range1d(0, 1, syncable=False),
        y_range=Range1d(1, 0, syncable=False),
        tools=[PanTool(), zoom, SaveTool()],
        active_scroll=zoom,
        background_fill_color="#eef2f5",
        min_border_left=56,  # Room for any tick label, so that zooming does not resize the figure.
        name="movie plot",
        syncable=False,
    )
    plot.grid.visible = False
    plot.quad("left", "right", "top", "bottom", source=layers["field"], fill_color="white", line_color=RULE)
    plot.image_rgba("image", "left", "top", "width", "height", source=layers["picture"])
    outlines = plot.multi_line("xs", "ys", source=layers["outlines"], color=colour, line_width=2.2)
    plot.segment(*_SEGMENT, source=layers["tails"], color=colour, alpha="alpha", line_width="width")
    entries = _marks(plot, layers, store.has("tracks", "shared_detection"))
    if store.pictures.masks:
        sample = stand_in(plot, outlines, marker="hex", size=15, fill_color=None, line_color=INK)
        entries = {"Outline": sample, **entries}
    add_legend(plot, entries)
    _overlay(plot, layers)
    return plot


def _marks(
    plot: figure, layers: dict[str, ColumnDataSource], has_clumps: bool
) -> dict[str, list[GlyphRenderer]]:
    colour = track_colours()
    solid = {"fill_color": colour, "line_color": "white"}
    cell, found = {"Cell": "@id{0}", "Family": "@family{0}"}, {"Detection": "@detection{0}"}
    link = {"Link probability": "@link_probability{0.00}"}
    kinds: list[tuple[str, str, dict[str, Any], dict[str, str]]] = [
        ("detected", "Cell", solid, cell | found | link),
        ("missed", "Missed", {"fill_color": "white", "line_color": colour, "line_width": 1.5}, cell),
        ("false", "False detection", solid | {"marker": "inverted_triangle", "fill_color": GREY}, found),
    ]
    if has_clumps:
        kinds[2:2] = [
            ("shared", "In a clump", solid | {"marker": "square"}, cell | found),
            ("piece", "Piece", solid | {"marker": "diamond"}, {"Piece of cell": "@id{0}"} | found),
        ]
    entries = {}
    for name, label, style, tooltip in kinds:
        marks = plot.scatter("across", "down", "size", source=layers[name], **style)
        add_hover(plot, [marks], tooltip)
        plain = {key: INK if value is colour else value for key, value in style.items()}
        entries[label] = stand_in(plot, marks, size=9, **plain)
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
        "draw": dict.fromkeys(["frame", "tails", "channel", "colouring"], "value")
        | {"rows": "tags", "paths": "data", "selection": "tags"},
        "aim": {"plane": "active", "focus": "tags"},
        "play": {"playing": "active"},
        "find": {"search": "value"},
    }
    for function, changes in reactions.items():
        reaction = script("movie", function, **scene)
        for name, change in changes.items():
            scene[name].js_on_change(change, reaction)
    plot, fit = scene["plot"], script("movie", "fit", **scene)
    plot.js_on_change("inner_width", fit)
    plot.js_on_change("inner_height", fit)
    plot.js_on_event(RangesUpdate, script("movie", "keepZoom", **scene))
    plot.js_on_event(Tap, script("movie", "pickCell", **scene))
