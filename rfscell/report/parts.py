"""The pieces of a page: text, cards, tables and scripts. All text is escaped here."""

from collections.abc import Iterable, Sequence
from functools import cache
from html import escape
from importlib.resources import files
from typing import Any, TypeVar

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

from rfscell.report.data.findings import Finding

_Element = TypeVar("_Element", bound=UIElement)
_GAP = 12


@cache
def asset(name: str) -> str:
    """The text of a script or style sheet."""
    return (files("rfscell.report") / "assets" / name).read_text(encoding="utf-8")


def script(file: str, function: str, **arguments: Any) -> CustomJS:
    """A callback that runs a function of `assets/FILE.js` in the browser."""
    code = "\n".join([asset("tables.js"), asset(f"{file}.js"), f"export default {function}"])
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


def tiles(findings: Iterable[Finding]) -> Div:
    """Findings in a row."""
    cells = "".join(
        f"<div><small>{escape(topic)}</small><b>{escape(figure)}</b><span>{escape(detail)}</span></div>"
        for topic, figure, detail in findings
    )
    return markup(f"<section>{cells}</section>", "tiles")


def button(label: str, action: CustomJS, kind: str = "plain", **properties: Any) -> Button:
    pressed = Button(label=label, css_classes=[kind], syncable=False, **properties)
    pressed.js_on_click(action)
    return pressed


def download(source: ColumnDataSource, name: str, columns: Sequence[str] | None = None) -> Button:
    """A button that saves what a source holds at that moment, as NAME.csv."""
    save = script("host", "saveTable", source=source, name=name, columns=list(columns or source.data))
    return button("↓ CSV", save, "download", name=f"download {name}")


def card(title: str, caption: str, *body: UIElement, action: UIElement | None = None) -> Column:
    """A white panel with a heading, and at its right a button."""
    heading = markup(f"<h2>{escape(title)}</h2><p>{escape(caption)}</p>", "heading")
    top = bar(heading, *([action] if action else []), css_classes=["top"])
    return Column(children=[top, *body], sizing_mode="stretch_both", spacing=6, css_classes=["card"])


def table_card(
    title: str, caption: str, header: Sequence[str], rows: Iterable[Sequence[str]], action: UIElement
) -> Column:
    """A card as high as its table, which scrolls where it is long. Without a header it holds prose."""
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    html = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    panel = card(title, caption, markup(html, "numbers" if header else "words"), action=action)
    panel.sizing_mode = "stretch_width"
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
