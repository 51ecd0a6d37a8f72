"""The pieces of a page: text, cards, tables and scripts. All text is escaped here."""

from collections.abc import Iterable, Sequence
from functools import cache
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from bokeh.models import (
    Button,
    Column,
    ColumnDataSource,
    CustomJS,
    Div,
    InlineStyleSheet,
    LayoutDOM,
    Row,
    UIElement,
)
from bokeh.plotting import figure

_Element = TypeVar("_Element", bound=UIElement)
_GAP = 12


class Finding(NamedTuple):
    """A figure in large type, between its topic and a line that qualifies it."""

    topic: str
    figure: str
    detail: str


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """A count with its noun, as in `1,200 tracks`."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


@cache
def asset(name: str) -> str:
    """The text of a script or style sheet."""
    return (files("rfscell.report") / "assets" / name).read_text(encoding="utf-8")


def script(file: str, function: str, **arguments: Any) -> CustomJS:
    """A callback that runs a function of `assets/FILE.js` in the browser."""
    code = "\n".join([*map(asset, dict.fromkeys(["tables.js", f"{file}.js"])), f"export default {function}"])
    return CustomJS(code=code, args=arguments, module=True)


class Style:
    """One page's style sheet. Each Bokeh element has a shadow root, and so needs it for itself."""

    def __init__(self) -> None:
        self._sheet = InlineStyleSheet(css=asset("parts.css"))

    def dress(self, view: _Element) -> _Element:
        for element in view.references():
            if isinstance(element, LayoutDOM) and not element.stylesheets:
                element.update(stylesheets=[self._sheet], margin=0)
        return view


def columns_of(table: pd.DataFrame) -> dict[str, Any]:
    """A table as Bokeh takes it, with whole numbers in 32 bits where they fit."""
    return {str(name): _column(column) for name, column in table.items()}


def _column(column: pd.Series) -> Any:
    if column.dtype.kind not in "biuf":
        return column.tolist()
    values = column.to_numpy()
    if column.dtype.kind in "iu":
        return values.astype(np.int32 if np.abs(values).max(initial=0) < 2**31 else float)
    return values


def source_of(table: pd.DataFrame, **properties: Any) -> ColumnDataSource:
    """A table in the browser. What scripts do to it is not sent back."""
    return ColumnDataSource(columns_of(table), syncable=False, **properties)


def canvas_source(name: str, *columns: str) -> ColumnDataSource:
    """An empty table for a script to fill."""
    return source_of(pd.DataFrame(columns=list(columns)), name=name)


def on_show(start: CustomJS) -> figure:
    """An unseen element that runs a script once it is on the page, for which Bokeh has no event."""
    unseen = figure(width=1, height=1, min_border=0, toolbar_location=None, outline_line_color=None)
    unseen.update(css_classes=["unseen"], syncable=False, background_fill_color=None, border_fill_color=None)
    unseen.axis.visible = unseen.grid.visible = False
    unseen.scatter([], [])
    unseen.js_on_change("outer_width", start)
    return unseen


def markup(html: str, kind: str, **properties: Any) -> Div:
    """A block of HTML whose text is already escaped."""
    properties = {"sizing_mode": "stretch_width", **properties}
    return Div(text=html, css_classes=[kind], disable_math=True, syncable=False, **properties)


def text(words: str, kind: str = "caption", **properties: Any) -> Div:
    return markup(escape(words), kind, **properties)


def message(words: str) -> Div:
    """A helpful line in place of a view or a figure."""
    return text(words, "message")


def notice() -> Div:
    """A line across the page, hidden until `set_notice` fills it."""
    return text("", "notice", visible=False)


def set_notice(line: Div, words: str) -> None:
    line.update(text=escape(words), visible=True)


def cautions(sentences: Iterable[str]) -> list[Div]:
    """Warnings for the top of a page, or nothing."""
    lines = "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)
    return [markup(f'<div role="alert">{lines}</div>', "cautions")] if lines else []


def tiles(findings: Iterable[Finding], kind: str = "tiles", **properties: Any) -> Div:
    """Findings in a row, or in a column."""
    cells = "".join(
        f"<div><small>{escape(topic)}</small><b>{escape(figure)}</b><span>{escape(detail)}</span></div>"
        for topic, figure, detail in findings
    )
    return markup(f"<section>{cells}</section>", kind, **properties)


def button(label: str, action: CustomJS, kind: str = "plain", **properties: Any) -> Button:
    pressed = Button(label=label, css_classes=[kind], syncable=False, **properties)
    pressed.js_on_click(action)
    return pressed


def download(source: ColumnDataSource, name: str, columns: Sequence[str] | None = None) -> Button:
    """A button that saves what a source holds at that moment, as NAME.csv."""
    save = script("tables", "saveTable", source=source, name=name, columns=list(columns or source.data))
    return button("↓ CSV", save, "download", name=f"download {name}")


def card(title: str, caption: str, *body: UIElement, action: UIElement | None = None) -> Column:
    """A white panel with a heading, and at its right a button."""
    heading = markup(f"<h2>{escape(title)}</h2><p>{escape(caption)}</p>", "heading")
    top = bar(heading, *([action] if action else []), css_classes=["top"])
    return Column(children=[top, *body], sizing_mode="stretch_both", spacing=6, css_classes=["card"])


def table_card(
    title: str,
    caption: str,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    action: UIElement,
    fills: bool = False,
) -> Column:
    """A card as high as its table, unless it `fills` its place. Without a header it holds prose."""
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    html = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    sizing = "stretch_both" if fills else "stretch_width"
    table = markup(html, "numbers" if header else "words", sizing_mode=sizing)
    table.css_classes += ["capped"] * (not fills)
    panel = card(title, caption, table, action=action)
    panel.sizing_mode = sizing
    return panel


def bar(*controls: UIElement, **properties: Any) -> Row:
    """Controls in a line."""
    properties = {"css_classes": ["bar"], **properties}
    return Row(children=list(controls), sizing_mode="stretch_width", spacing=_GAP, **properties)


def beside(*parts: UIElement) -> Row:
    """Parts that share the width equally."""
    return Row(children=list(parts), sizing_mode="stretch_both", spacing=_GAP)


def stacked(*parts: UIElement) -> Column:
    """Parts from top to bottom."""
    return Column(children=list(parts), sizing_mode="stretch_both", spacing=_GAP)
