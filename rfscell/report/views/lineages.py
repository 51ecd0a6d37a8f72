"""The Lineages view: trees over time, beside the movie."""

from typing import Any

from bokeh.events import Tap
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    LinearColorMapper,
    PanTool,
    Range1d,
    ResetTool,
    Row,
    SaveTool,
    Select,
    Span,
    WheelPanTool,
    ZoomInTool,
    ZoomOutTool,
)
from bokeh.palettes import Viridis256
from bokeh.plotting import figure

from rfscell.report import trees
from rfscell.report.charts import (
    FONT,
    INK,
    MUTED,
    TRACK_COLOURS,
    add_colour_bar,
    add_hover,
    add_legend,
    chart,
    stand_in,
    track_colours,
    whole_numbers,
)
from rfscell.report.host import Host
from rfscell.report.parts import bar, beside, button, canvas_source, card, download, script, text
from rfscell.report.store import DOUBTFUL, Clock, Store
from rfscell.report.views.cells import measurement_options
from rfscell.report.views.movie import Player

_LANES_SHOWN = 60
_LABEL_MARGIN = 0.09  # of the movie's length, left of its first frame


def view(store: Store, host: Host, player: Player) -> Row:
    table, names, layers = trees.branches(store), measurement_options(store, host), _layers()
    options = [("", "Colour as in the movie"), *((name, f"Colour by {name}") for name in names)]
    measurement = Select(options=options, value="", max_width=190)
    shading = LinearColorMapper(Viridis256, low=0, high=1, syncable=False)
    plot = _figure(store.clock, table["lane"].max() + 1, layers, shading)
    now = Span(dimension="height", line_color=MUTED, line_dash="dotted", syncable=False)
    plot.add_layout(now)
    scene: dict[str, Any] = player.handles | {
        "branches": host.source(table, "branches of the lineage trees"),
        "doubts": host.source(trees.doubts(store, table), "marks of doubt in the trees"),
        "shades": host.choose(
            {"name": measurement},
            lambda choice: trees.shades(store, table, names.get(choice["name"])),
            "measurements in the trees",
        ),
        "scale": add_colour_bar(plot, shading, "", visible=False, syncable=False),
        "status": text("", "status", name="families"),
        "clock": store.clock.for_scripts(),
        "stub": trees.stub(store.clock),
        "colours": len(TRACK_COLOURS),
    }
    scene |= {"measurement": measurement, "shading": shading, "layers": layers, "plot": plot, "now": now}
    draw, reveal, mark = (script("lineages", name, **scene) for name in ("draw", "reveal", "markNow"))
    plot.y_range.js_on_change("end", draw)
    scene["shades"].js_on_change("data", draw)
    plot.js_on_change("inner_width", reveal)
    plot.js_on_event(Tap, script("lineages", "pickBranch", **scene))
    player.listen("lineages", selection=reveal, colouring=draw, frame=mark)
    paging = [
        button(label, script("lineages", "turnPage", plot=plot, pages=pages))
        for label, pages in (("↑ Larger", -1), ("↓ Smaller", 1))
    ]
    caption = "Largest families first; scroll for more. Click a branch to see that cell in the movie."
    save = download(scene["branches"], "lineages", list(table.columns.drop(["rank", "lane", "mother_lane"])))
    controls = bar(measurement, *paging, scene["status"])
    return beside(card("Lineages", caption, plot, controls, action=save), player.card)


def _layers() -> dict[str, ColumnDataSource]:
    life = ("id", "family", "generation", "first_frame", "last_frame")
    branch = (*life, "start", "end", "lane", "mother_lane", "colour", "label")
    columns = {
        **dict.fromkeys(["branches", "founders", "chosen"], branch),
        **dict.fromkeys(["links", "divisions"], ("time", "lane", "id", "probability")),
        "shades": ("lane", "start", "end", "value"),
    }
    return {name: canvas_source(f"{name} layer", *names) for name, names in columns.items()}


def _figure(
    clock: Clock, lanes: float, layers: dict[str, ColumnDataSource], shading: LinearColorMapper
) -> figure:
    scroll, (first, last) = WheelPanTool(dimension="height"), clock.times[[0, -1]].tolist()
    margin = _LABEL_MARGIN * (last - first or 1)
    plot = chart(
        clock.label,
        "Family (its founder's id)",
        x_range=Range1d(first - margin, last + margin / 4, bounds="auto", syncable=False),
        y_range=Range1d(min(lanes, _LANES_SHOWN), 0, bounds=(0, lanes), syncable=False),
        tools=[PanTool(), scroll, BoxZoomTool(), ZoomInTool(), ZoomOutTool(), ResetTool(), SaveTool()],
        active_scroll=scroll,
        name="trees",
        syncable=False,
    )
    if clock.hours is None:
        plot.xaxis.ticker = plot.xgrid.ticker = whole_numbers()
    plot.xaxis.formatter.use_scientific = False
    plot.yaxis.update(ticker=[], axis_line_color=None)
    plot.ygrid.visible = False
    colour, life = track_colours(), ("start", "lane", "end", "lane")
    plot.segment(*life, source=layers["chosen"], color="#ffe45c", line_width=11, line_cap="round")
    plot.segment("start", "mother_lane", "start", "lane", source=layers["branches"], color=colour)
    lines = plot.segment(*life, source=layers["branches"], color=colour, line_width=2, line_cap="square")
    plot.segment(*life, source=layers["shades"], color={"field": "value", "transform": shading}, line_width=5)
    lettering = {"text_font": {"value": FONT}, "text_font_size": "11px", "text_color": MUTED}
    plot.text(
        "start", "lane", "label", source=layers["founders"], anchor="center_right", x_offset=-7, **lettering
    )
    cell = {"Cell": "@id{0}", "Family": "@family{0}", "Generation": "@generation"}
    add_hover(plot, [lines], cell | {"Frames": "@first_frame{0} to @last_frame{0}"}, line_policy="interp")
    _mark_doubts(plot, layers)
    return plot


def _mark_doubts(plot: figure, layers: dict[str, ColumnDataSource]) -> None:
    entries = {}
    for kind, marker, size in (("link", "x", 7), ("division", "circle", 9)):
        style = {"marker": marker, "size": size, "line_color": INK, "fill_color": None, "line_width": 1.4}
        marks = plot.scatter("time", "lane", source=layers[f"{kind}s"], **style)
        add_hover(plot, [marks], {f"Probability of this {kind}": "@probability{0.00}"})
        entries[f"{kind.capitalize()} under {DOUBTFUL:.0%} sure"] = stand_in(plot, marks, **style)
    add_legend(plot, entries)
