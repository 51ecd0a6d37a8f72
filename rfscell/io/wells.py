"""One table that holds several movies, such as the wells of a plate."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from rfscell.core.types import Integers
from rfscell.io.columns import find_column, key_of
from rfscell.io.numbers import texts
from rfscell.io.table import Table, listed, quoted
from rfscell.io.validate import finite

_NUMBERED = "(image|metadata|imagemetadata)?({})(id|name|label|number|num|no|nr|n|index|idx|i)?"
_WELL = re.compile(_NUMBERED.format("well|wellposition"))
_PLACE = re.compile(
    _NUMBERED.format(
        "plate|well(row|col|column)|site|(stage|xy)?pos(ition)?|field(ofview)?|fov|scene|series|movie|video"
        "|multipoint|xy|tile"
    )
    + "|(image)?groupnumber"
)
_GRID = re.compile(_NUMBERED.format("row|col|column"))
# These may name movies, or kinds of cell within one.
_DOUBTFUL = re.compile(
    _NUMBERED.format(
        "sample|specimen|experiment|exp|replicate|rep|dataset|condition|treatment|drug|dose|dish|slide|flask"
        "|chamber|embryo|organoid|animal|stack|acquisition|sequence|run|location|roi|group|(source|image)?file"
        "|image|folder|path"
    )
)
_OF_ONE_IMAGE = re.compile(r"metadata(c|ch|channel.*|z.*|slice|plane|frame|t|time.*|size.*|color.*)")
_WELL_NAME = re.compile(r"(?!G[012]$)[A-P][-_ ]?\d\d?(?:[-_ ]\w+)?")
_SAMPLE_ROWS = 200
ONE_MOVIE = "--one-movie (one_movie=True in Python)"


def movie_columns(table: Table, roles: Mapping[str, str], by: Sequence[str] = ()) -> list[str]:
    """The columns that tell movies apart, besides those of `by`. Where that is in doubt, an error."""
    if table.one_movie:
        return []
    names = [name for name in table.data if name not in {*roles.values(), *by}]
    keys = {name: key_of(name) for name in names}
    grid = [name for name in names if _GRID.fullmatch(keys[name])]
    wells = [name for name in names if _WELL.fullmatch(keys[name])]
    places = [name for name in names if _PLACE.fullmatch(keys[name]) or (name in grid and len(grid) > 1)]
    metadata = [name for name in names if "metadata" in keys[name] and not _OF_ONE_IMAGE.search(keys[name])]
    doubtful = [name for name in names if _DOUBTFUL.fullmatch(keys[name]) or _names_wells(table.data[name])]
    candidates = list(dict.fromkeys([*wells, *places, *metadata, *([] if by else doubtful)]))
    codes = {name: _codes(table.data[name]) for name in candidates}
    frame, movie, found = _codes(table.data[roles["frame"]]), _codes(table.data[list(by)]), []
    # The coarsest first: a count of the cells in each well looks like a movie until the wells are apart.
    for name in sorted(
        candidates, key=lambda name: (name not in wells, name not in places, codes[name].max())
    ):
        parts = _codes(movie * len(movie) + codes[name])
        if parts.max() == movie.max():
            continue
        images = len(pd.unique(parts * len(parts) + frame))
        values = texts(table.data[name].drop_duplicates())
        is_text = not all(re.fullmatch(r"[-+.,\d]*", value) for value in values[:_SAMPLE_ROWS])
        if images < 1.5 * (parts.max() + 1) and not (name in wells and is_text):
            continue  # It counts rows or images, or measures something.
        is_named = name in wells or name in places
        if len(parts) < 1.5 * images and not (is_named and is_text):
            if name not in wells:
                continue  # It counts or names the cells.
        elif not is_named and _goes_on(table, roles, movie, parts):
            continue  # It names phases of one movie, as before and after a drug.
        elif (
            name in wells
            or name in metadata
            or (is_named and any(re.search(r"\d", value) for value in values))
        ):
            found.append(name)
            movie = parts
            continue
        raise table.error(
            f"{quoted(name)} has the values {listed(values.tolist(), 4)}, which may be different movies. "
            f"If so, give {_by_options([*by, *found, name])} (track_many with by= in Python). "
            f"If not, give {ONE_MOVIE}."
        )
    return [name for name in names if name in found]


def require_one_movie(table: Table, roles: Mapping[str, str]) -> None:
    """Refuse a table of several movies, in which cells of one would be linked to those of another."""
    if names := movie_columns(table, roles):
        raise table.error(
            f"it holds {_codes(table.data[names]).max() + 1:,} movies, told apart by {listed(names)}. "
            f"Track them with track_many(table, output, by={names}), or with `rfscell run`. "
            f"If they are one movie after all, give {ONE_MOVIE}."
        )
    if table.one_movie:
        return
    for name in [name for name in table.data if key_of(name) == "imagenumber" and name != roles["frame"]]:
        if (images := table.data.groupby(roles["frame"])[name].nunique().max()) > 1:
            raise table.error(
                f"{quoted(name)} shows {images} images for one {quoted(roles['frame'])}. Name the column "
                f"that tells their movies apart with --by, or if they are one movie, give {ONE_MOVIE}."
            )
    _note_restarts(table, roles)


def split_table(table: Table, roles: Mapping[str, str], by: Sequence[str]) -> dict[tuple[str, ...], Table]:
    """A table for each combination of values in the columns `by`. Rows keep their index."""
    for name in by:
        if name in roles.values():
            raise table.error(f"{quoted(name)} describes the cells, so it cannot tell movies apart.")
        if (empty := texts(table.data[name]) == "").any():
            raise table.error(
                f"{quoted(name)} is empty, so this row is in no movie. Fill it in.", empty.argmax()
            )
    if not table.one_movie and (further := movie_columns(table, roles, by)):
        raise table.error(
            f"{listed(further)} tells further movies apart. Give {_by_options([*by, *further])}, or to take "
            f"each {' and '.join(by)} as one movie, add {ONE_MOVIE}."
        )
    parts = {}
    for _, rows in table.data.groupby(_codes(table.data[list(by)])):
        values = tuple(_written(rows[name].iloc[0]) for name in by)
        parts[values] = replace(table, data=rows, one_movie=True, is_part=True, notes=list(table.notes))
    return dict(sorted(parts.items(), key=lambda part: _natural(part[0])))


def named_columns(table: Table, by: str | Sequence[str] | None) -> list[str]:
    """The columns that a user means."""
    return list(
        dict.fromkeys(find_column(table, name) for name in ([by] if isinstance(by, str) else by or ()))
    )


def _codes(values: pd.Series | pd.DataFrame | Integers) -> Integers:
    """A number from 0 for each distinct value, or combination of values."""
    if not isinstance(values, pd.DataFrame):
        return pd.factorize(values.astype(str) if values.dtype == object else values, use_na_sentinel=False)[
            0
        ]
    codes: Integers = np.zeros(len(values), np.int64)
    for _, column in values.items():
        codes = _codes(codes * len(codes) + _codes(column))
    return codes


def _written(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _natural(values: tuple[str, ...]) -> list[str]:
    """An order in which A2 comes before A10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), value) for value in values]


def _by_options(names: Sequence[str]) -> str:
    return " ".join(f"--by {name}" if re.fullmatch(r"\w+", name) else f'--by "{name}"' for name in names)


def _names_wells(column: pd.Series) -> bool:
    """Whether a column's values look like A01 and B12, whatever its name."""
    sample = column.iloc[:: max(1, len(column) // _SAMPLE_ROWS)]
    return column.dtype.kind == "O" and all(_WELL_NAME.fullmatch(str(value)) for value in sample)


def _goes_on(table: Table, roles: Mapping[str, str], movie: Integers, parts: Integers) -> bool:
    """Whether the parts of the first movie follow each other in time, with the cells staying in place."""
    from scipy.spatial import KDTree

    first = np.bincount(movie[np.unique(parts, return_index=True)[1]]).argmax()
    rows = pd.DataFrame({"part": parts, **{axis: finite(table, roles[axis]) for axis in "xy"}})[
        movie == first
    ]
    frame = pd.to_numeric(table.data[roles["frame"]], errors="coerce").to_numpy()[movie == first]
    images = [image for _, image in rows.groupby(frame)]
    if len(images) < 2 or any(image["part"].nunique() > 1 for image in images):
        return False
    steps: dict[bool, list[float]] = {True: [], False: []}
    for before, after in pairwise(images):
        step = np.median(KDTree(before[["x", "y"]]).query(after[["x", "y"]])[0])
        steps[before["part"].iloc[0] == after["part"].iloc[0]].append(float(step))
    return bool(steps[True] and max(steps[False], default=0) <= 2 * np.median(steps[True]))


def _note_restarts(table: Table, roles: Mapping[str, str]) -> None:
    """Point to a column of any name that changes just where the frames start again."""
    frame = table.data[roles["frame"]]
    if frame.dtype.kind not in "iuf":
        return
    steps = np.diff(frame.to_numpy(float, na_value=np.nan))
    if not (steps < 0).any() or (steps == 0).mean() < 0.5:
        return
    for name in table.data:
        if name not in roles.values() and np.array_equal(np.diff(_codes(table.data[name])) != 0, steps < 0):
            table.notes.append(
                f"The frames start again wherever {quoted(name)} changes. All rows were taken as one "
                f"movie; if they are several, give {_by_options([name])} (track_many with by= in Python)."
            )
            return
