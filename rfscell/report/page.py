"""The whole page: a header, and the views that a store's kind has."""

from collections.abc import Callable
from functools import cache, partial
from html import escape

from bokeh.models import Column, GlobalInlineStyleSheet, RadioButtonGroup, Select, UIElement

from rfscell.report import views
from rfscell.report.data import Store
from rfscell.report.data.findings import counted
from rfscell.report.data.plate import summary
from rfscell.report.host import Builders, Host
from rfscell.report.parts import asset, bar, markup, message, stacked

_ALL_MOVIES = "All movies, side by side"
_NO_CELLS = "No cell was tracked. Movie shows the detections, and Model what was expected of them."


def page(store: Store, host: Host) -> Column:
    """The dashboard of a store of any kind."""
    kind = store.attrs["kind"]
    controls, body = {"movie": _movie, "study": _study, "plate": _plate}[kind](store, host)
    name = markup(
        f"<b>rfscell</b><h1>{escape(store.title)}</h1><span>{escape(_about(store))}</span>", "brand"
    )
    header = bar(name, controls, css_classes=["header"])
    body.css_classes = ["body"]
    root = Column(children=[header, host.notice, body], sizing_mode="stretch_both", css_classes=["page"])
    host.style.dress(root).stylesheets.append(GlobalInlineStyleSheet(css=asset("page.css")))
    return root


def _about(store: Store) -> str:
    kind, source, options = (store.attrs[name] for name in ("kind", "source", "options"))
    if kind == "plate":
        return counted(store.tree.sizes["movie"], "movie")
    if kind == "study":
        return f"Monte Carlo study of {source}, {counted(store.tree.sizes['trial'], 'trial')}"
    smoothing = "smoothed" if options["smooth"] else "not smoothed"
    return f"From {source}: {len(store.axes)}D, {options['filter'].upper()} filter, {smoothing}"


def _tabs(host: Host, builders: Builders) -> tuple[RadioButtonGroup, Column]:
    tabs = RadioButtonGroup(labels=list(builders), active=0, css_classes=["tabs"])
    return tabs, host.switch(tabs, builders)


def _movie(store: Store, host: Host) -> tuple[UIElement, Column]:
    picker = views.Picker(store, host)
    stage = cache(partial(views.Stage, store, host))  # shared, so that the three views show one place
    builders: dict[str, Callable[[], UIElement]] = {
        "Population": partial(views.population, picker),
        "Movie": lambda: stacked(stage().card),
        "Lineages": lambda: views.lineages(store, host, stage()),
        "Review": lambda: views.review(store, stage()),
        "Biology": partial(views.biology, store),
        "Detection": partial(views.detection, picker),
        "Intensity": partial(views.intensity, picker),
        "Model": partial(views.model, store),
    }
    if not store.rows("tracks"):
        builders |= dict.fromkeys(
            ["Lineages", "Biology", "Detection", "Intensity"], partial(message, _NO_CELLS)
        )
    return _tabs(host, builders)


def _study(store: Store, host: Host) -> tuple[UIElement, Column]:
    picker = views.Picker(store, host)
    return _tabs(
        host,
        {
            "Errors": partial(views.errors, picker),
            "Population": partial(views.population, picker),
            "Detection": partial(views.detection, picker),
            "Intensity": partial(views.intensity, picker),
        },
    )


def _plate(store: Store, host: Host) -> tuple[UIElement, Column]:
    movies = summary(store)
    builders = {_ALL_MOVIES: partial(views.plate, store, host, movies)}
    for name, group, failure in movies[["movie", "group", "failure"]].to_numpy():
        builders[name] = partial(_well, store, host, group, failure)
    selector = Select(options=list(builders), value=_ALL_MOVIES, name="movie", width=240)
    return selector, host.switch(selector, builders)


def _well(plate: Store, host: Host, group: str, failure: str) -> UIElement:
    if failure:
        return message(f"This movie could not be tracked: {failure}")
    tabs, body = _movie(plate.movie(group), host)
    return stacked(bar(tabs, css_classes=["subheader"]), body)
