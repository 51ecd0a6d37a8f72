"""How tables and views reach the browser: from a server on demand, or in a file up to a size."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bokeh.models import Column, ColumnDataSource, RadioButtonGroup, Select, UIElement

from rfscell.core.errors import InputError
from rfscell.report.corrections import Editor, editor_of
from rfscell.report.parts import (
    Style,
    canvas_source,
    columns_of,
    message,
    notice,
    script,
    set_notice,
    source_of,
)
from rfscell.report.pictures import Pictures
from rfscell.report.store import Store
from rfscell.result import reading

Builders = Mapping[str, Callable[[], UIElement]]
Controls = Mapping[str, Select]
Table = Callable[[], pd.DataFrame]
Lookup = dict[str, ColumnDataSource | None]
Prepare = Callable[[dict[str, str]], pd.DataFrame]

MOVIES = "movie"
"""The name of the control that chooses among a plate's movies."""
KEPT = "kept"
"""A view that holds a model of this name follows corrections by itself. The others are built anew."""

# What a file spends on BokehJS, and at most on the figures and the small tables of one movie or study.
_LIBRARY_BYTES = 2_500_000
_DASHBOARD_BYTES = 1_500_000
_SOURCE_BYTES = 1_000
_FRAMES_READ_AT_ONCE = 64


class MovieSources(NamedTuple):
    """What the browser holds of a movie. The tags of `rows` are the first and last frame held.

    Where there is a `request`, the browser sets its tags to the frames and the channel that it wants.
    """

    rows: ColumnDataSource
    pictures: ColumnDataSource
    outlines: ColumnDataSource
    request: ColumnDataSource | None


class MovieReader(NamedTuple):
    """How to read a movie: the rows from one frame to another, and one frame's pictures and outlines."""

    frames: Sequence[int]
    rows: Callable[[int, int], pd.DataFrame]
    pictures: Pictures


class Host(ABC):
    """What a view needs in order to work both with and without a server."""

    def __init__(self, path: Path) -> None:
        self.style, self.notice = Style(), notice()
        self._path = path

    @abstractmethod
    def switch(self, control: Select | RadioButtonGroup, builders: Builders) -> Column:
        """A place that shows the view of the control's option."""

    @abstractmethod
    def choose(self, controls: Controls, prepare: Prepare, what: str) -> ColumnDataSource:
        """A source that holds the table of the controls' options."""

    @abstractmethod
    def movie(self, reader: MovieReader) -> MovieSources:
        """The sources from which the browser draws a movie."""

    @abstractmethod
    def lookup(self, find: Callable[[Any], pd.DataFrame], everything: Table, what: str) -> Lookup:
        """What the script `lookUp` needs to get the rows of a key, perhaps among all others."""

    def editor(self, store: Store) -> Editor | None:
        """What applies and saves a movie's corrections, where that can be done."""
        return None

    def refresh(self) -> None:  # noqa: B027
        """Bring the page up to date with a corrected store."""

    def source(self, table: pd.DataFrame, what: str) -> ColumnDataSource:
        """A source for a table that may be long, and whose first rows matter most."""
        return source_of(table)

    def offer(self, options: list[str], most: int, what: str) -> list[str]:
        """The options to offer, of which a file holds `most`."""
        return options


class Served(Host):
    """Builds a view when it is first opened, and sends a table when it is asked for."""

    def __init__(self, path: Path, read_only: bool = False) -> None:
        super().__init__(path)
        self._read_only, self._serial = read_only, itertools.count()
        self._updates: list[tuple[Any, Callable[[], None]]] = []

    def switch(self, control: Select | RadioButtonGroup, builders: Builders) -> Column:
        place, built = Column(sizing_mode="stretch_both"), {}

        def show(*_: Any) -> None:
            option = control.value if isinstance(control, Select) else control.labels[control.active or 0]
            # Unless frozen, a document walks all of its models at each change.
            with place.document.models.freeze() if place.document else nullcontext():
                if option not in built:
                    built[option] = self.style.dress(self._build(builders[option]))
                # The tags keep hidden views in the document, and so what the user did in them.
                place.update(tags=list(built.values()), children=[built[option]])

        def forget() -> None:
            stale = [option for option, view in built.items() if not any(view.select({"name": KEPT}))]
            for option in stale:
                del built[option]
            if stale:
                show()

        _watch(control, "value" if isinstance(control, Select) else "active", show)
        show()
        self._updates.append((place, forget))
        return place

    def choose(self, controls: Controls, prepare: Prepare, what: str) -> ColumnDataSource:
        def table() -> pd.DataFrame:
            return prepare({name: control.value for name, control in controls.items()})

        def send() -> None:
            with self._reporting():
                source.data = columns_of(table())

        source = source_of(table())
        for control in controls.values():
            _watch(control, "value", send)
        self._updates.append((source, send))
        return source

    def movie(self, reader: MovieReader) -> MovieSources:
        start, pictures = reader.frames[0], reader.pictures
        wanted: list[Any] = [start, start, next(iter(pictures.channels), "")]
        sources = MovieSources(
            source_of(reader.rows(start, start), tags=wanted, name="held"),
            source_of(pictures.table(start, wanted[2])),
            source_of(pictures.outlines(start)),
            request := ColumnDataSource(tags=wanted),
        )

        def send() -> None:
            first, last = np.clip(request.tags[:2], start, reader.frames[-1]).tolist()
            with self._reporting():
                sources.rows.data = columns_of(reader.rows(first, last))
                sources.pictures.data = columns_of(pictures.table(last, request.tags[2]))
                sources.outlines.data = columns_of(pictures.outlines(last))
            sources.rows.tags = [*request.tags, next(self._serial)]

        _watch(request, "tags", send)
        self._updates.append((request, send))
        return sources

    def lookup(self, find: Callable[[Any], pd.DataFrame], everything: Table, what: str) -> Lookup:
        rows, request = canvas_source(f"{what}, looked up"), ColumnDataSource()

        def send() -> None:
            number, key = request.tags
            with self._reporting():
                rows.data = columns_of(find(key))
            rows.tags = [number]

        _watch(request, "tags", send)
        return {"rows": rows, "request": request}

    def editor(self, store: Store) -> Editor | None:
        can_save = not self._read_only and (store.plate or store).version is not None
        return editor_of(store) if can_save and store.has("samples") else None

    def refresh(self) -> None:
        # The views that are built anew here add their own updates.
        for model, update in reversed(self._updates.copy()):
            if model.document:
                update()
        self._updates = [(model, update) for model, update in self._updates if model.document]

    def _build(self, build: Callable[[], UIElement]) -> UIElement:
        try:
            with reading(self._path):
                return build()
        except InputError as error:
            return message(str(error))

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Show on the page that the store or the images can no longer be read."""
        try:
            with reading(self._path):
                yield
        except InputError as error:
            set_notice(self.notice, str(error))


class Embedded(Host):
    """Builds everything at once. No table takes more than half of the room that is left."""

    def __init__(self, path: Path, size_limit: float) -> None:
        super().__init__(path)
        self.left_out: list[str] = []
        self._room = size_limit - _LIBRARY_BYTES - _DASHBOARD_BYTES

    def switch(self, control: Select | RadioButtonGroup, builders: Builders) -> Column:
        views: dict[str, UIElement] = {}
        for option, build in builders.items():
            if control.name == MOVIES and views and not self._take(_DASHBOARD_BYTES):
                self._leave_out(f"{len(builders) - len(views)} movies, from {option} on")
                control.options = list(views)
                break
            views[option] = self.style.dress(build())
        place = Column(children=[next(iter(views.values()))], sizing_mode="stretch_both")
        swap = script("tables", "showView", place=place, options=list(views), views=list(views.values()))
        control.js_on_change("value" if isinstance(control, Select) else "active", swap)
        return place

    def choose(self, controls: Controls, prepare: Prepare, what: str) -> ColumnDataSource:
        def whole_or_empty(choice: tuple[str, ...]) -> ColumnDataSource:
            table = prepare(dict(zip(controls, choice, strict=True)))
            if self._take(_size(table)):
                return source_of(table)
            self._leave_out(f"some {what}" if controls else f"the {what}")
            return source_of(table.head(0))

        shown = tuple(control.value for control in controls.values())
        source = whole_or_empty(shown)
        if not controls:
            return source
        choices = itertools.product(*map(_values, controls.values()))
        tables = {"\n".join(choice): whole_or_empty(choice) for choice in choices}
        held = {"choices": list(tables), "tables": list(tables.values())}
        swap = script("tables", "showTable", source=source, controls=list(controls.values()), **held)
        for control in controls.values():
            control.js_on_change("value", swap)
        return source

    def movie(self, reader: MovieReader) -> MovieSources:
        rows, last = self._rows(reader)
        pictures, start = reader.pictures, reader.frames[0]
        tables = [(pictures.table(start - 1), pictures.outlines(start - 1))]  # no rows, but the columns
        room = self._room / 2
        for frame in pictures.frames:
            pair = pictures.table(frame), pictures.outlines(frame)
            size = sum(map(_size, pair))
            if frame > last or (room := room - size) < 0:
                self._leave_out(f"the {'images' if pictures.channels else 'outlines'} from frame {frame} on")
                break
            self._room -= size
            tables.append(pair)
        jpegs, outlines = (
            source_of(pd.concat([table for table in kind if len(table)] or kind[:1]))
            for kind in zip(*tables, strict=True)
        )
        return MovieSources(source_of(rows, tags=[start, last], name="held"), jpegs, outlines, None)

    def lookup(self, find: Callable[[Any], pd.DataFrame], everything: Table, what: str) -> Lookup:
        return {"rows": self.source(everything(), what), "request": None}

    def source(self, table: pd.DataFrame, what: str) -> ColumnDataSource:
        kept = table.head(self._rows_that_fit(table))
        if len(kept) < len(table):
            self._leave_out(f"{len(table) - len(kept):,} of {len(table):,} {what}")
        self._room -= _size(kept)
        return source_of(kept)

    def offer(self, options: list[str], most: int, what: str) -> list[str]:
        if len(options) > most:
            self._leave_out(f"{what} from {options[most]} on")
        return options[:most]

    def _rows(self, reader: MovieReader) -> tuple[pd.DataFrame, int]:
        """The rows of as many whole frames as fit, and the last of these frames."""
        frames, length = reader.frames, _FRAMES_READ_AT_ONCE
        while True:
            rows = reader.rows(frames[0], last := frames[:length][-1])
            if (fitting := self._rows_that_fit(rows)) < len(rows):
                last = int(rows["frame"].iloc[fitting]) - 1
                rows = rows[rows["frame"] <= last]
                self._leave_out(f"the movie from frame {last + 1} on")
                break
            if last == frames[-1]:
                break
            length *= 4
        self._room -= _size(rows)
        return rows, last

    def _rows_that_fit(self, table: pd.DataFrame) -> int:
        return int(len(table) * np.clip(self._room / 2 / _size(table), 0, 1))

    def _take(self, size: float) -> bool:
        fits = size <= self._room / 2
        self._room -= size * fits
        return fits

    def _leave_out(self, what: str) -> None:
        if what not in self.left_out:
            self.left_out.append(what)


def _watch(model: Any, name: str, act: Callable[[], None]) -> None:
    model.on_change(name, lambda attr, old, new: act())


def _values(control: Any) -> list[str]:
    return [option if isinstance(option, str) else option[0] for option in control.options]


def _size(table: pd.DataFrame) -> float:
    """At most the bytes that a table adds to a file, where arrays are in base 64."""
    size = 0.0
    for column in columns_of(table).values():
        for item in [column] if isinstance(column, np.ndarray) else column:
            size += item.nbytes * 4 / 3 + 200 if isinstance(item, np.ndarray) else 1.1 * len(str(item)) + 15
    return _SOURCE_BYTES + size
