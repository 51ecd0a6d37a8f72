"""The Lineages view: trees over time, beside the movie."""

from bokeh.events import Tap
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    PanTool,
    Range1d,
    ResetTool,
    SaveTool,
    Span,
    UIElement,
    WheelPanTool,
    ZoomInTool,
    ZoomOutTool,
)
from bokeh.plotting import figure

from rfscell.report.charts import (
    FONT,
    INK,
    MUTED,
    PALETTE,
    add_hover,
    add_legend,
    chart,
    family_colours,
    stand_in,
    whole_numbers,
)
from rfscell.report.data import Store
from rfscell.report.data import lineages as lineages_data
from rfscell.report.data.store import DOUBTFUL
from rfscell.report.host import Host
from rfscell.report.parts import bar, beside, button, canvas_source, card, download, script, text
from rfscell.report.views.stage import Stage

_LANES_SHOWN = 60
_LABEL_MARGIN = 0.09  # of the movie's length, left of its first frame


def lineages(store: Store, host: Host, stage: Stage) -> UIElement:
    trees = lineages_data.branches(store)
    branches = host.source(trees, "branches of the lineage trees")
    doubts = host.source(lineages_data.doubts(store, trees), "marks of doubt in the trees")
    layers = _layers()
    plot = _figure(store.frames, trees["lane"].max() + 1, layers)
    now = Span(dimension="height", line_color=MUTED, line_dash="dotted", syncable=False)
    plot.add_layout(now)
    status = text("", "status", name="families")
    scene = {**stage.handles, "branches": branches, "doubts": doubts, "layers": layers, "plot": plot}
    scene |= {"now": now, "status": status, "colours": len(PALETTE)}

    draw, reveal = (script("lineages", name, **scene) for name in ("draw", "reveal"))
    plot.y_range.js_on_change("end", draw)
    plot.js_on_change("inner_width", reveal)
    stage.handles["selection"].js_on_change("tags", reveal)
    stage.handles["frame"].js_link("value", now, "location")
    plot.js_on_event(Tap, script("lineages", "pickBranch", **scene))
    paging = [
        button(label, script("lineages", "turnPage", plot=plot, pages=pages))
        for label, pages in (("↑ Larger", -1), ("↓ Smaller", 1))
    ]
    caption = "Largest families first; scroll for more. Click a branch to see that cell in the movie."
    save = download(branches, "lineages", list(trees.columns.drop(["rank", "lane", "mother_lane"])))
    return beside(card("Lineages", caption, plot, bar(*paging, status), action=save), stage.card)


def _layers() -> dict[str, ColumnDataSource]:
    branch = (
        "id",
        "family",
        "generation",
        "first_frame",
        "last_frame",
        "start",
        "lane",
        "mother_lane",
        "colour",
        "label",
    )
    return {
        **{name: canvas_source(f"{name} layer", *branch) for name in ("branches", "founders", "chosen")},
        **{
            name: canvas_source(f"{name} layer", "frame", "lane", "id", "probability")
            for name in ("links", "divisions")
        },
    }


def _figure(frames: range, lanes: float, layers: dict[str, ColumnDataSource]) -> figure:
    scroll = WheelPanTool(dimension="height")
    left = frames.start - _LABEL_MARGIN * len(frames)
    plot = chart(
        "Frame",
        "Family (its founder's id)",
        x_range=Range1d(left, frames.stop, bounds="auto", syncable=False),
        y_range=Range1d(min(lanes, _LANES_SHOWN), 0, bounds=(0, lanes), syncable=False),
        tools=[PanTool(), scroll, BoxZoomTool(), ZoomInTool(), ZoomOutTool(), ResetTool(), SaveTool()],
        active_scroll=scroll,
        name="trees",
        syncable=False,
    )
    plot.xaxis.ticker = plot.xgrid.ticker = whole_numbers()
    plot.xaxis.formatter.use_scientific = False
    plot.yaxis.update(ticker=[], axis_line_color=None)
    plot.ygrid.visible = False
    colour, life = family_colours(), ("start", "lane", "last_frame", "lane")
    plot.segment(*life, source=layers["chosen"], color="#ffe45c", line_width=11, line_cap="round")
    plot.segment("start", "mother_lane", "start", "lane", source=layers["branches"], color=colour)
    lines = plot.segment(*life, source=layers["branches"], color=colour, line_width=2, line_cap="square")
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
        marks = plot.scatter("frame", "lane", source=layers[f"{kind}s"], **style)
        add_hover(plot, [marks], {f"Probability of this {kind}": "@probability{0.00}"})
        entries[f"{kind.capitalize()} under {DOUBTFUL:.0%} sure"] = stand_in(plot, marks, **style)
    add_legend(plot, entries)
