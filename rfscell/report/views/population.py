"""The Population view: the main findings, and counts over time."""

from functools import partial

from bokeh.models import Column, ColumnDataSource, GlyphRenderer

from rfscell.report.charts import BLUE, INK, ORANGE, add_hover, add_legend, banded, curve, over_frames
from rfscell.report.data import population as population_data
from rfscell.report.data.findings import findings
from rfscell.report.parts import beside, card, download, stacked, tiles
from rfscell.report.views.picker import Picker


def population(picker: Picker) -> Column:
    source = picker.source(partial(population_data.population, picker.runs), "counts")
    source.name = "population"
    count = partial(_count, source, picker.final_label)
    bands = "Bands span two standard deviations"
    if picker.runs.is_study:
        top, bands = picker.toolbar(), f"{bands}, within and between the chosen trials"
    else:
        top = [tiles(findings(picker.store))]
    cells = count("cardinality", "Cells", "Cell count", f"{bands}.", has_legend=True)
    divisions = count("divisions", "Divisions", "Divisions per frame")
    so_far = count("cumulative_divisions", "Divisions", "Divisions so far")
    clutter = count("clutter", "False detections", "Clutter per frame")
    return stacked(*top, beside(cells, stacked(divisions, beside(so_far, clutter))))


def _count(
    source: ColumnDataSource,
    final_label: str,
    name: str,
    y_label: str,
    title: str,
    caption: str = "",
    has_legend: bool = False,
) -> Column:
    plot = over_frames(y_label)
    entries: dict[str, list[GlyphRenderer]] = {}
    tooltip = {"Frame": "@frame{0}"}
    for label, column, colour, width in (
        ("Filter", f"filtered_{name}", ORANGE, 1.5),
        (final_label, name, BLUE, 2),
    ):
        if f"{column}_lower" in source.data:
            entries[label] = banded(plot, source, column, colour, line_width=width)
            tooltip[label] = f"@{column}_mean{{0.0}} (@{column}_lower{{0.0}} to @{column}_upper{{0.0}})"
        elif f"{column}_mean" in source.data:
            entries[label] = [curve(plot, source, f"{column}_mean", colour, line_width=width)]
            tooltip[label] = f"@{column}_mean{{0.0}}"
    if f"true_{name}" in source.data:
        entries["Truth"] = [curve(plot, source, f"true_{name}", INK, line_width=1.3, line_dash="dashed")]
        tooltip["Truth"] = f"@true_{name}{{0.[0]}}"
    add_hover(plot, entries[final_label][-1:], tooltip, mode="vline")
    if has_legend:
        add_legend(plot, {final_label: entries[final_label]} | entries)
    prefixes = tuple(f"{prefix}{name}" for prefix in ("", "filtered_", "true_"))
    columns = ["frame", *(column for column in source.data if column.startswith(prefixes))]
    return card(title, caption, plot, action=download(source, name, columns))
