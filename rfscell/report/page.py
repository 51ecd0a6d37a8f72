"""The whole page: a header, and the views that a store's kind has."""

from collections.abc import Callable
from functools import cache, partial
from html import escape

from bokeh.models import Column, GlobalInlineStyleSheet, RadioButtonGroup, Select, UIElement

from rfscell.report.host import MOVIES, Builders, Host
from rfscell.report.parts import bar, cautions, counted, markup, message, stacked
from rfscell.report.runs import Picker
from rfscell.report.store import Store
from rfscell.report.views import (
    biology,
    cells,
    conditions,
    density,
    detection,
    errors,
    lineages,
    model,
    movie,
    plate,
    population,
    posterior,
    review,
    scores,
)

_BODY_STYLE = "html, body { height: 100%; margin: 0; background: #f1f4f7; }"
_ALL_MOVIES = "All movies, side by side"
_CONDITIONS = "Conditions compared"
_NO_CELLS = "No cell was tracked. Movie shows the detections, and For researchers what was expected of them."


def page(store: Store, host: Host) -> Column:
    """The dashboard of a store of any kind."""
    kind = store.attrs["kind"]
    controls, body = {"movie": _movie, "study": _study, "plate": _plate}[kind](store, host)
    name = markup(
        f"<b>rfscell</b><h1>{escape(store.title)}</h1><span>{escape(_about(store))}</span>", "brand"
    )
    header = bar(name, controls, css_classes=["header"])
    body.css_classes = ["body"]
    parts = [header, host.notice, *(_warnings(store) if kind == "movie" else ()), body]
    root = Column(children=parts, sizing_mode="stretch_both", css_classes=["page"])
    host.style.dress(root).stylesheets.append(GlobalInlineStyleSheet(css=_BODY_STYLE))
    return root


def _about(store: Store) -> str:
    kind, source = store.attrs["kind"], store.attrs["source"]
    if kind == "plate":
        return counted(store.tree.sizes["movie"], "movie")
    if kind == "study":
        return f"Monte Carlo study of {source}, {counted(store.tree.sizes['trial'], 'trial')}"
    return f"From {source}"


def _warnings(store: Store) -> list[UIElement]:
    return cautions([*store.result.warnings, *store.pictures.notes])


def _tabs(host: Host, builders: Builders, kind: str = "tabs") -> tuple[RadioButtonGroup, Column]:
    tabs = RadioButtonGroup(labels=list(builders), active=0, css_classes=[kind])
    return tabs, host.switch(tabs, builders)


def _movie(store: Store, host: Host) -> tuple[UIElement, Column]:
    player = cache(partial(movie.Player, store, host))  # shared, so that all views show one place
    builders: dict[str, Callable[[], UIElement]] = {
        "Movie": lambda: movie.view(store, player()),
        "Review": lambda: review.view(store, host, player()),
        "Lineages": lambda: lineages.view(store, host, player()),
        "Cells": lambda: cells.view(store, host, player()),
        "Biology": partial(biology.view, store),
        "Population": partial(population.view, store),
        "Cell density": lambda: density.view(Picker(store, host)),
        "For researchers": partial(_for_researchers, store, host),
    }
    if not store.rows("tracks"):
        builders |= dict.fromkeys(
            ["Lineages", "Cells", "Biology", "Cell density"], partial(message, _NO_CELLS)
        )
    return _tabs(host, builders)


def _for_researchers(store: Store, host: Host) -> Column:
    picker = Picker(store, host)
    builders: dict[str, Callable[[], UIElement]] = {
        "Filter and smoother": partial(posterior.view, picker),
        "Detection": partial(detection.view, picker) if store.rows("tracks") else partial(message, _NO_CELLS),
        "Model": partial(model.view, store),
    }
    tabs, body = _tabs(host, builders, "choice")
    return stacked(bar(tabs), body)


def _study(store: Store, host: Host) -> tuple[UIElement, Column]:
    picker = Picker(store, host)
    builders = {
        "Scores": partial(scores.view, store, host),
        "Errors": partial(errors.view, picker),
        "Population": partial(posterior.view, picker),
        "Detection": partial(detection.view, picker),
        "Cell density": partial(density.view, picker),
    }
    return _tabs(host, builders)


def _plate(store: Store, host: Host) -> tuple[UIElement, Column]:
    builders = {_CONDITIONS: partial(conditions.view, store, host)} if store.layout is not None else {}
    builders[_ALL_MOVIES] = partial(plate.view, store, host)
    for name, failure in zip(store.attrs["movies"], store.values("failure").tolist(), strict=True):
        builders[name] = partial(_well, store, host, name, failure)
    selector = Select(options=list(builders), value=next(iter(builders)), name=MOVIES, width=240)
    return selector, host.switch(selector, builders)


def _well(wells: Store, host: Host, name: str, failure: str) -> UIElement:
    if failure:
        return message(f"This movie could not be tracked: {failure}")
    store = wells.movie(name)
    tabs, body = _movie(store, host)
    return stacked(bar(tabs, css_classes=["subheader"]), *_warnings(store), body)
