"""One table that holds several movies, such as the wells of a plate."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from rfscell.core.types import Floats, Integers
from rfscell.io.columns import find_column, is_cell_number, key_of
from rfscell.io.image_columns import movies_in_names, names_images
from rfscell.io.numbers import texts
from rfscell.io.proximity import distances_to, plane_points, spacings
from rfscell.io.table import Table, listed, quoted

# The patterns of names match keys (see `key_of`).
_NUMBERED = "(image|metadata|imagemetadata|id)?({})(id|name|label|number|num|no|nr|n|index|idx|i)?"
_WELL = re.compile(_NUMBERED.format("well|wellposition"))
_PLACE = re.compile(
    _NUMBERED.format(
        "plate|well(row|col|column|site)|site|(stage|xy)?pos(ition)?|field(ofview)?|fov|scene|series|movie"
        "|video|multipoint|xy"
    )
    + "|(image)?groupnumber"
)
_GRID = re.compile(_NUMBERED.format("row|col|column"))
_DOUBTFUL = re.compile(
    _NUMBERED.format(
        "sample|specimen|experiment|exp|replicate|rep|dataset|condition|treatment|drug|compound|dose|dish|slide"
        "|flask|chamber|trap|embryo|organoid|animal|stack|acquisition|sequence|run|location|roi|tile|group"
        "|stage|vessel|(source|image)?file|(original|source)?image|folder|path"
    )
    + "|(image)?(filename|pathname).+"  # CellProfiler adds the image's name.
)
_OF_ONE_IMAGE = re.compile(r"metadata(c|ch|channel.*|z|z?(slice|plane|index)|frame|t|time.*|size.*|color.*)$")
_OF_CELLS = re.compile(
    "track|lineage|family|clone|tree|parent|mother|generation|cell(?!line)|object|particle|(?<!geno)type|class"
    "|kind|population|phase|state|channel|colou?r|slice|plane|^(input)?(id|z|c|ch)$"
)
_WELL_NAME = re.compile(r"(?!G[012]$)[A-P][-_ ]?\d\d?(?:[-_ ]\w+)?")
_SAMPLE_ROWS = 200
_SAMPLE_FRAMES = 5
_CROWD = 3  # rows in an image, on average
ONE_MOVIE = "--one-movie (one_movie=True in Python)"


class _Hint(IntEnum):
    """Why a column may tell movies apart, the strongest reason first."""

    WELL = auto()
    PLACE = auto()
    METADATA = auto()  # CellProfiler's, which describe whole images
    DOUBTFUL = auto()  # It may name movies, or kinds of cell within one.
    FEW_VALUES = auto()  # Its name says nothing.


class _Verdict(Enum):
    MOVIES = auto()
    ONE_MOVIE = auto()
    DOUBT = auto()


def movie_columns(table: Table, roles: Mapping[str, str], by: Sequence[str] = ()) -> list[str]:
    """The columns that tell movies apart, besides those of `by`. Where that is in doubt, an error."""
    if table.one_movie:
        return []
    others = [name for name in table.data if name not in {*roles.values(), *by}]
    numbers = _repeated_cell_numbers(table, roles, others)
    hints = _hints(table, others, in_any_order=numbers is not None)
    hints = {name: hint for name, hint in hints.items() if not by or hint < _Hint.DOUBTFUL}
    of_files = [] if by else [name for name in others if names_images(table.data[name])]
    if not hints and not of_files:
        return []
    codes = {name: _codes(table.data[name]) for name in hints}
    frame = pd.factorize(_comparable(table.data[roles["frame"]]), sort=True, use_na_sentinel=False)[0]
    movie = _codes(table.data[list(by)])
    found: list[str] = []
    # The coarsest first: a count of the cells in each well looks like a movie until the wells are apart.
    for name in sorted(hints, key=lambda name: (hints[name], codes[name].max())):
        split = _Split(table, roles, frame, movie, _combined(movie, codes[name]))
        if split.count == movie.max() + 1:
            continue
        values = texts(_comparable(table.data[name]).drop_duplicates().head(_SAMPLE_ROWS)).tolist()
        verdict = _judge(split, hints[name], values)
        if verdict is _Verdict.ONE_MOVIE and numbers is not None and split.numbers_cells_anew(numbers):
            verdict = _Verdict.DOUBT
        if verdict is _Verdict.DOUBT:
            raise table.error(
                f"{quoted(name)} has the values {listed(values, 4)}, which may be different movies. "
                f"If so, give {_by_options([*by, *found, name])} (track_many with by= in Python). "
                f"If not, give {ONE_MOVIE}."
            )
        if verdict is _Verdict.MOVIES:
            found.append(name)
            movie = split.part
    for name in of_files:
        _refuse_movies_in_names(table, roles, name, frame, movie)
    return [name for name in hints if name in found]


def _refuse_movies_in_names(
    table: Table, roles: Mapping[str, str], name: str, frame: Integers, movie: Integers
) -> None:
    for values in movies_in_names(table.data[name]):
        split = _Split(table, roles, frame, movie, _combined(movie, _codes(values)))
        if split.count > movie.max() + 1 and split.has_crowded_movies() and not split.are_phases():
            raise table.error(
                f"by {quoted(name)}, the rows come from several movies: {listed(list(values.unique()), 4)}. "
                "Add a column 'Well' or 'Site' that tells them apart (in CellProfiler, with the Metadata "
                f"module). If they are one movie, give {ONE_MOVIE}."
            )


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
        parts[values] = replace(
            table, data=rows, one_movie=True, told_apart_by=tuple(by), notes=list(table.notes)
        )
    return dict(sorted(parts.items(), key=lambda part: _natural(part[0])))


def named_columns(table: Table, by: str | Sequence[str] | None) -> list[str]:
    """The columns that a user means."""
    return list(
        dict.fromkeys(find_column(table, name) for name in ([by] if isinstance(by, str) else by or ()))
    )


def _repeated_cell_numbers(table: Table, roles: Mapping[str, str], names: list[str]) -> Integers | None:
    """The numbers of cells or tracks, if many of them recur within a frame."""
    for name in filter(is_cell_number, names):
        if _codes(table.data[[roles["frame"], name]]).max() + 1 < 0.9 * len(table.data):
            return _codes(table.data[name])
    return None


def _hints(table: Table, names: list[str], in_any_order: bool) -> dict[str, _Hint]:
    """The columns that may tell movies apart. Those of unknown name must come in runs, or `in_any_order`."""
    keys = {name: key_of(name) for name in names}
    has_grid = sum(bool(_GRID.fullmatch(key)) for key in keys.values()) > 1
    hints = {}
    for name, key in keys.items():
        if _WELL.fullmatch(key):
            hints[name] = _Hint.WELL
        elif _PLACE.fullmatch(key) or (has_grid and _GRID.fullmatch(key)):
            hints[name] = _Hint.PLACE
        elif _OF_ONE_IMAGE.search(key):
            continue
        elif "metadata" in key:
            hints[name] = _Hint.METADATA
        elif _DOUBTFUL.fullmatch(key) or _names_wells(table.data[name]):
            hints[name] = _Hint.DOUBTFUL
        elif not _OF_CELLS.search(key) and _has_few_values(table.data[name], in_any_order):
            hints[name] = _Hint.FEW_VALUES
    return hints


@dataclass
class _Split:
    """Each row's frame, its movie so far, and its part if one more column divides those. All count from 0."""

    table: Table
    roles: Mapping[str, str]
    frame: Integers
    movie: Integers
    part: Integers

    @cached_property
    def count(self) -> int:
        return int(self.part.max()) + 1

    @cached_property
    def image(self) -> Integers:
        """A number for each frame of each part."""
        return _combined(self.part, self.frame)

    @cached_property
    def cells(self) -> int:
        """The number of rows, without those that repeat a place in their image."""
        return (
            int(_combined(self.image, _codes(self.table.data[[self.roles["x"], self.roles["y"]]])).max()) + 1
        )

    @cached_property
    def frames(self) -> list[tuple[Floats, Integers]]:
        """The points and their parts in each frame of the movie that has the most parts."""
        most = np.bincount(self.movie[np.unique(self.part, return_index=True)[1]]).argmax()
        points, rows = plane_points(self.table, self.roles), np.flatnonzero(self.movie == most)
        rows = rows[np.argsort(self.frame[rows], kind="stable")]
        groups = np.split(rows, np.flatnonzero(np.diff(self.frame[rows])) + 1)
        return [(points[group], self.part[group]) for group in groups]

    def sampled_pairs(self) -> list[tuple[tuple[Floats, Integers], tuple[Floats, Integers]]]:
        pairs = list(pairwise(self.frames))
        return pairs[:: max(1, len(pairs) // _SAMPLE_FRAMES)]

    def has_crowded_movies(self) -> bool:
        """Whether the parts have several frames, and those several cells."""
        images = int(self.image.max()) + 1
        return images >= 1.5 * self.count and self.cells >= 1.5 * images

    def numbers_cells_anew(self, numbers: Integers) -> bool:
        """Whether it takes the parts to make cells' numbers unique within their frame."""
        rows, images = len(numbers), self.image.max() + 1
        if rows < _CROWD * images or images < 1.5 * self.count or not _is_unique(self.image, numbers):
            return False
        return not _is_unique(_combined(self.movie, self.frame), numbers)

    def are_phases(self) -> bool:
        """Whether the parts follow each other in time while the cells stay in place, as around a drug."""
        if any(np.ptp(parts) for _, parts in self.frames):
            return False
        steps: dict[bool, list[float]] = {True: [], False: []}
        for (before, parts), (after, next_parts) in pairwise(self.frames):
            steps[bool(parts[0] == next_parts[0])].append(float(np.median(distances_to(after, before))))
        return bool(steps[True] and max(steps[False], default=0) <= 2 * np.median(steps[True]))

    def cuts_tracks(self) -> bool:
        """Whether cells can be followed through the whole, but often not within their part."""
        whole, within = [], []
        for (before, parts), (after, next_parts) in self.sampled_pairs():
            near = spacings(before) / 3
            whole.append(distances_to(before, after) < near)
            for part in np.unique(parts)[:_SAMPLE_ROWS]:
                own = before[parts == part]
                within.append(distances_to(own, after[next_parts == part]) < spacings(own) / 3)
        if sum(map(len, whole)) < _SAMPLE_FRAMES * _CROWD:
            return False
        return bool(np.concatenate(whole).mean() > max(0.75, np.concatenate(within).mean() + 0.2))

    def _start_together(self) -> bool:
        """Whether every part begins with the first frame, and goes on with several cells."""
        rows = [np.bincount(self.part[self.frame == frame], minlength=self.count) for frame in (0, 1)]
        return bool(np.min(rows) >= _CROWD)

    def are_joined_tables(self) -> bool:
        """Whether the parts are written image by image, share their frames, and lie over each other."""
        images = self.image.max() + 1
        if (
            np.count_nonzero(np.diff(self.image)) >= images
            or len(self.image) < _CROWD * images
            or (images < 0.8 * self.count * (self.frame.max() + 1) and not self._start_together())
        ):
            return False
        mingled, by_chance = 0.0, 0.0
        for (points, parts), _ in self.sampled_pairs():
            own = parts == parts[0]
            mingled += np.sum(distances_to(points[own], points[~own]) < spacings(points[own]))
            by_chance += own.sum() * (~own).mean()
        return mingled > by_chance / 2 > 0


def _judge(split: _Split, hint: _Hint, values: list[str]) -> _Verdict:
    """What a column means, by the hint in its name, a sample of its values and how it divides the rows."""
    if hint is _Hint.FEW_VALUES:
        return _Verdict.DOUBT if split.are_joined_tables() else _Verdict.ONE_MOVIE
    images = split.image.max() + 1
    is_named = hint <= _Hint.PLACE
    is_text = not all(re.fullmatch(r"[-+.,\d]*", value) for value in values)
    if hint is _Hint.WELL and is_text:
        return _Verdict.MOVIES
    if images < 1.5 * split.count:  # It counts rows or images, or measures something.
        return _Verdict.ONE_MOVIE
    if split.cells < 1.5 * images and not (is_named and is_text):  # It counts or names the cells.
        return _Verdict.DOUBT if hint is _Hint.WELL else _Verdict.ONE_MOVIE
    if hint is _Hint.WELL:
        return _Verdict.MOVIES
    if not is_named and split.are_phases():
        return _Verdict.ONE_MOVIE
    if hint is _Hint.METADATA:
        return _Verdict.MOVIES
    if any(np.ptp(parts) for _, parts in split.frames) and split.cuts_tracks():
        return _Verdict.ONE_MOVIE
    return _Verdict.MOVIES if is_named and re.search(r"\d", "".join(values)) else _Verdict.DOUBT


def _comparable(column: pd.Series) -> pd.Series:
    """A column whose values can be hashed and sorted, whatever objects it holds."""
    return column.astype(str) if column.dtype == object else column


def _codes(values: pd.Series | pd.DataFrame) -> Integers:
    """A number from 0 for each distinct value, or combination of values."""
    if isinstance(values, pd.Series):
        return pd.factorize(_comparable(values), use_na_sentinel=False)[0]
    codes: Integers = np.zeros(len(values), np.int64)
    for _, column in values.items():
        codes = _combined(codes, _codes(column))
    return codes


def _combined(first: Integers, second: Integers) -> Integers:
    return pd.factorize(first * len(first) + second)[0]


def _is_unique(first: Integers, second: Integers) -> bool:
    return bool(_combined(first, second).max() + 1 == len(first))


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


def _has_few_values(column: pd.Series, in_any_order: bool) -> bool:
    head = _codes(column.head(_SAMPLE_ROWS))
    return int(head.max() if in_any_order else np.count_nonzero(np.diff(head))) <= len(head) / _CROWD


def note_restarts(table: Table, name: str) -> None:
    """Point out frames that start again, as where the tables of several movies were joined."""
    if table.one_movie or table.data[name].dtype.kind not in "iuf":
        return
    steps = np.diff(table.data[name].to_numpy(float, na_value=np.nan))
    if 2 * (steps == 0).sum() > len(steps) and 0 < 2 * (steps < 0).sum() < (steps > 0).sum():
        table.notes.append(
            f"The frames start again at {table.place(np.argmax(steps < 0) + 1)}. All rows were taken as one "
            "movie; if they are several, name the column that tells them apart with --by."
        )
