"""The movies in one input or several: their names, their sources, and the images that go with their masks."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from glob import glob
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.io.columns import DETECTION_ROLES, find_roles
from rfscell.io.read import read_detections
from rfscell.io.sources import holds_images, open_table
from rfscell.io.table import Table, listed
from rfscell.io.validate import drop_empty_objects, require_rows
from rfscell.io.wells import movie_columns, named_columns, split_table


class MovieSource(NamedTuple):
    """One movie, not yet read.

    Attributes:
        source: What `read_detections` takes, or the error that its input has already given.
        images: The images that go with its masks.
        by: Its value in each column that tells a table's movies apart.
        note: How it was told from the others in its input. Empty if it is the whole input.
    """

    source: Any
    images: Any = None
    by: Mapping[str, str] = {}
    note: str = ""

    def read(self, **options: Any) -> Detections:
        """Its detections, with the options of `read_detections`."""
        if isinstance(self.source, InputError):
            raise self.source
        detections = read_detections(self.source, images=self.images, **options)
        return replace(detections, notes=(self.note, *detections.notes)) if self.note else detections


def plate_movies(
    sources: Any, images: Any = None, by: str | Sequence[str] | None = None, **reading: Any
) -> dict[str, MovieSource]:
    """Every movie in one source or several, by its name.

    Args:
        sources: A table or path, several paths, or sources by their names.
        images: For masks: their images in the same order, by the same names, or as one folder or pattern.
        by: The columns that tell a table's movies apart. By default those that are known to, such as `Well`.
        reading: The options of `read_detections`.
    """
    named = _named(sources)
    if len(named) > 1 and not isinstance(sources, Mapping):
        _refuse_frames(list(map(Path, named.values())))
    matched = dict.fromkeys(named) if images is None else _match_images(named, images)
    movies: list[tuple[str, MovieSource]] = []
    for name, source in named.items():
        try:
            parts = _split(MovieSource(source, matched[name]), by, reading)
        except InputError as error:
            if len(named) == 1:
                raise
            parts = {"": MovieSource(error)}  # One input that fails does not stop the others.
        if len(named) > 1 and "" in parts and isinstance(parts[""].source, Table):
            parts = {"": MovieSource(source, matched[name])}  # Its rows need not wait in memory.
        prefix = [name] if len(named) > 1 or "" in parts else []
        movies += [("_".join(filter(None, [*prefix, inner])), part) for inner, part in parts.items()]
    _require_distinct([name for name, _ in movies])
    return dict(movies)


def _refuse_frames(inputs: list[Path]) -> None:
    """A shell turns a pattern without quotes into an input for each frame."""
    from rfscell.io.images import are_single_frames

    if are_single_frames(inputs):
        raise InputError(
            f"each of the {len(inputs):,} inputs is a single frame, but was given as a movie of its own; "
            f"give their folder, or a pattern in quotes, such as '{inputs[0].with_stem('*')}'"
        )


def _split(
    whole: MovieSource, by: str | Sequence[str] | None, reading: Mapping[str, Any]
) -> dict[str, MovieSource]:
    """The movies in an input. One that is simply a movie gives itself, without a name."""
    if not isinstance(whole.source, Detections) and not holds_images(whole.source):
        return _split_rows(whole, by, reading.get("columns") or {}, reading.get("one_movie", False))
    if by:
        raise InputError("--by (by= in Python) names a column of a table; leave it out for images")
    from rfscell.io.images import find_movies, match_images

    if not (found := find_movies(whole.source, prefer_masks=reading.get("kind") in (None, "masks"))):
        return {"": whole}
    images = {} if whole.images is None else match_images(found, whole.images)
    note = f"{Path(whole.source).name} holds {len(found):,} movies, such as wells or fields."
    return {name: MovieSource(path, images.get(name), note=note) for name, path in found.items()}


def _split_rows(
    whole: MovieSource, by: str | Sequence[str] | None, columns: Mapping[str, str], one_movie: bool
) -> dict[str, MovieSource]:
    table = replace(open_table(whole.source, columns), one_movie=one_movie)
    require_rows(table)
    roles = find_roles(replace(table, notes=[]), DETECTION_ROLES, columns)
    drop_empty_objects(table, roles)
    if not (names := named_columns(table, by) or movie_columns(table, roles)):
        return {"": whole._replace(source=table)}
    parts = split_table(table, roles, names)
    joined = ["_".join(values) for values in parts]
    if len(set(joined)) < len(joined):
        joined = [str(values) for values in parts]
    count = f"{len(parts):,} movies" if len(parts) > 1 else "one movie"
    note = f"The table holds {count}, told apart by {listed(names)}."
    return {
        name: MovieSource(part, whole.images, dict(zip(names, values, strict=True)), note)
        for name, (values, part) in zip(joined, parts.items(), strict=True)
    }


def _named(sources: Any) -> dict[str, Any]:
    """Sources by their names. A path's name is the part in which it differs from the others."""
    if isinstance(sources, pd.DataFrame):
        return {"table": sources}
    if isinstance(sources, Mapping):
        names, given = [str(name) for name in sources], list(sources.values())
    else:
        given = list(sources) if isinstance(sources, Iterable) and not _is_path(sources) else [sources]
        if not all(map(_is_path, given)):
            raise InputError("movies that are no paths need names; give a dict from each name to its movie")
        names = _path_names([Path(os.path.abspath(source)) for source in given])  # noqa: PTH100
    if not names:
        raise InputError("there are no movies to track; give at least one")
    _require_distinct(names)
    return dict(zip(names, given, strict=True))


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _require_distinct(names: list[str]) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"the movie '{name}' is given {count} times; give each once")


def _path_names(paths: list[Path]) -> list[str]:
    for naming in (lambda path: path.stem, lambda path: path.name, lambda path: path.parent.name):
        if len(set(names := [naming(path) for path in paths])) == len(set(paths)):
            return names
    folder = os.path.commonpath(paths)
    return [path.relative_to(folder).as_posix() for path in paths]


def _match_images(masks: Mapping[str, Any], images: Any) -> dict[str, Any]:
    """The images of each source of masks."""
    advice = "give --images once for each input, in their order (a list or dict in Python)"
    if isinstance(images, Mapping):
        matched = {str(name): source for name, source in images.items()}
    else:
        given = list(images) if isinstance(images, list | tuple) else [images]
        if len(given) == len(masks):
            return dict(zip(masks, given, strict=True))
        if len(given) > 1 or not _is_path(given[0]):
            raise InputError(f"there are {len(masks)} inputs and {len(given)} sources of images; {advice}")
        matched = _find_by_name(masks, Path(given[0]))
    if lacking := [name for name in masks if name not in matched]:
        raise InputError(f"found no single source of images for {listed(lacking, 4)}; {advice}")
    return matched


def _find_by_name(masks: Mapping[str, Any], place: Path) -> dict[str, Path]:
    """The entries of a folder or pattern whose names have the words that tell each movie from the others."""
    from rfscell.io.images import find_movies

    own = {Path(source).resolve() for source in masks.values() if _is_path(source)}
    entries = place.iterdir() if place.is_dir() else map(Path, glob(str(place)))  # noqa: PTH207
    files = [path for path in entries if not path.name.startswith(".") and path.resolve() not in own]
    offered = list(find_movies(place, prefer_masks=False).items()) or [(path.stem, path) for path in files]
    vocabularies = [set(_words(name)) for name in masks]
    telling = set.union(*vocabularies) - set.intersection(*vocabularies)

    def key(name: str) -> tuple[str, ...]:
        return tuple(word for word in _words(name) if word in telling)

    counts = Counter(key(name) for name, _ in offered)
    found = {key(name): path for name, path in offered if counts[key(name)] == 1}
    wanted = Counter(map(key, masks))
    return {name: found[key(name)] for name in masks if key(name) in found and wanted[key(name)] == 1}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())
