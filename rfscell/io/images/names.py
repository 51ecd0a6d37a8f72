"""What the parts of file names stand for: a well or field, a time, a channel or a z plane."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from rfscell.io.images.stamps import ELAPSED, HALF_OF_DAY, find_stamps


class Role(Enum):
    """Where several could number the frames, the earlier one here is preferred."""

    STAMP = auto()
    TIME = auto()
    UNKNOWN = auto()
    DAY = auto()  # A time within which another counter starts again.
    MOVIE = auto()
    CHANNEL = auto()
    PLANE = auto()
    IGNORED = auto()


_WELL = r"(?:(?<![A-Za-z0-9])|(?<=[Ww]ell))[A-P]-?[0-9]{1,2}(?![A-Za-z0-9])"
_STAMP_MARK = "\0"
_DYES = (
    r"[cgry]fp|e[cgy]fp|dapi|hoechst|fitc|tritc|cy[357]|m?cherry|texas ?red|venus|red|green|blue|orange|nir"
)
_CHANNEL = rf"(?:(?<![A-Za-z])|(?<=[Cc]hannel))(?i:{_DYES}|phase|bright ?field|bf|dic|trans)(?![A-Za-z])"
_PART = re.compile(rf"({_STAMP_MARK}|{_WELL}|{_CHANNEL}|[0-9]+)")
_ANY_PART = re.compile(rf"{ELAPSED}|{_WELL}|{_CHANNEL}|[0-9]+(?:{HALF_OF_DAY})?")
_PREFIX = re.compile(r"[A-Za-z]*[-_ ]?$")
_PREFIXES = {
    Role.TIME: "t tp time timepoint frame",
    Role.DAY: "day",
    Role.MOVIE: "well row col column plate vid s site f field fov pos position point xy series scene tile",
    Role.CHANNEL: "c ch channel w",
    Role.PLANE: "z plane slice",
}
_ROLES = {prefix: role for role, prefixes in _PREFIXES.items() for prefix in prefixes.split()}
# Operetta and Opera Phenix; Yokogawa's CellVoyager, whose actions follow its channels; and its CQ1.
_MICROSCOPES = {
    r"r\d+c\d+f\d+p\d+": {"r": Role.MOVIE, "c": Role.MOVIE, "p": Role.PLANE, "sk": Role.DAY, "fk": Role.TIME},
    r"(?<![A-Za-z])r\d+[-_]?c\d+": {"r": Role.MOVIE, "c": Role.MOVIE},
    r"T\d+F\d+L\d+A\d+Z\d+C\d+": {"l": Role.IGNORED, "a": Role.IGNORED},
    r"W\d+F\d+T\d+": {"w": Role.MOVIE},
}
_INCUCYTE = re.compile(
    rf"(?:^|_)(?P<well>{_WELL})_(?P<site>[0-9]+)_(?:[0-9]+y[0-9]+m[0-9]+d_|[0-9]+d)[0-9]+h[0-9]+m"
)


@dataclass(frozen=True, eq=False)
class Part:
    """One place in a set of names that differ only in their numbers, wells and time stamps.

    Attributes:
        before: The text between the part before and this one.
        texts: What each name has here.
        values: The same for sorting: a number, a stamp's hours, or the place of a well on its plate.
    """

    role: Role
    before: str
    texts: Sequence[str]
    values: Sequence[float]

    @property
    def prefix(self) -> str:
        """The text that says what a number counts, as `ch` in `ch2`."""
        if self.role is Role.STAMP or not self.texts[0][0].isdigit():
            return ""
        return next(_PREFIX.finditer(self.before))[0].lstrip("-_ ")

    @property
    def word(self) -> str:
        return self.prefix.rstrip("-_ ").lower()

    @property
    def varies(self) -> bool:
        return len(set(self.values)) > 1

    def label(self, file: int) -> str:
        return self.prefix + self.texts[file]


def outline(name: str) -> str:
    """What is the same in all names of one kind."""
    return _ANY_PART.sub("*", name).lower()


def split_names(names: Sequence[str]) -> list[Part]:
    """The parts of some names. Names that are not alike are one part as a whole, in the order given."""
    spans, hours = find_stamps(names) or ([], None)
    marked = [
        name[:start] + _STAMP_MARK + name[end:] for name, (start, end) in zip(names, spans, strict=False)
    ]
    pieces = [_PART.split(name) for name in marked or names]
    if len({tuple(text.lower() for text in split[::2]) for split in pieces}) > 1:
        return [Part(Role.UNKNOWN, "", names, range(len(names)))]
    parts = []
    for before, texts in zip(pieces[0][::2], list(zip(*pieces, strict=True))[1::2], strict=False):
        if hours is not None and texts[0] == _STAMP_MARK:
            stamps = [name[start:end] for name, (start, end) in zip(names, spans, strict=True)]
            parts.append(Part(Role.STAMP, before, stamps, hours.tolist()))
        else:
            parts.append(Part(Role.UNKNOWN, before, texts, _values(texts)))
            parts[-2:] = _as_decimal(parts[-2:])
    return [replace(part, role=_role(part, parts, names[0])) for part in parts]


def pattern_of(parts: Sequence[Part], name: str, file: int, open_parts: Sequence[Part]) -> str:
    """A pattern for the files that differ from one, whose whole name is `name`, in `open_parts` only."""
    pattern, end = "", 0
    for part in parts:
        start = end + len(part.before)
        pattern += glob.escape(name[end:start]) + (
            "*" if part in open_parts else glob.escape(part.texts[file])
        )
        end = start + len(part.texts[file])
    return pattern + glob.escape(name[end:])


def movie_name(parts: Sequence[Part], name: str, file: int) -> str:
    """The well and field as the file's name has them: `A1_2`, `B03_F001`, `r01c02f01`."""
    is_known = is_from_microscope(name)
    text, last = "", -2
    for place, part in enumerate(parts):
        is_place = is_known and part.word not in ("vid", "plate")
        if part.role is Role.MOVIE and (is_place or part.varies):
            is_adjacent = place == last + 1 and part.before == part.prefix
            text += ("" if is_adjacent or not text else "_") + part.label(file)
            last = place
    return text


def places_in_names(names: Sequence[str]) -> dict[str, str]:
    """The well and field in each of some names; empty where they have none."""
    parts = split_names(names)
    return {name: movie_name(parts, name, file) for file, name in enumerate(names)}


def is_from_microscope(name: str) -> bool:
    """Whether a name has the form of a known microscope's, so that its parts leave no doubt."""
    return bool(_INCUCYTE.search(name) or _microscope(name))


def _values(texts: Sequence[str]) -> list[float]:
    words = sorted({text.lower() for text in texts})

    def value(text: str) -> float:
        if text.isdigit():
            return int(text)
        if re.fullmatch(_WELL, text):
            return ord(text[0]) * 100 + int(text[1:].lstrip("-"))
        return -len(words) + words.index(text.lower())

    return [value(text) for text in texts]


def _as_decimal(parts: list[Part]) -> list[Part]:
    """Two numbers around a point as one, if that rises evenly, as `t0.5`, `t1.0` and `t1.5` do."""
    if (
        len(parts) < 2
        or parts[1].before != "."
        or not all(p.varies and "".join(p.texts).isdigit() for p in parts)
    ):
        return parts
    texts = [f"{whole}.{fraction}" for whole, fraction in zip(parts[0].texts, parts[1].texts, strict=True)]
    values = [float(text) for text in texts]
    steps = np.diff(np.unique(values))
    return [replace(parts[0], texts=texts, values=values)] if steps.max() < 1.5 * steps.min() else parts


def _microscope(name: str) -> dict[str, Role]:
    return next((roles for form, roles in _MICROSCOPES.items() if re.search(form, name)), {})


def _role(part: Part, parts: Sequence[Part], name: str) -> Role:
    if part.role is Role.STAMP:
        return Role.STAMP
    end = sum(len(other.before + other.texts[0]) for other in parts[: parts.index(part) + 1])
    if (place := _INCUCYTE.search(name)) and end in (place.end("well"), place.end("site")):
        return Role.MOVIE
    if all(re.fullmatch(_CHANNEL, text) for text in set(part.texts)):
        return Role.CHANNEL
    if part.texts[0][0].isdigit():
        if part.word == "w" and len(part.texts[0]) > 2:  # A microscope has few wavelengths and many wells.
            return Role.MOVIE
        return (_ROLES | _microscope(name)).get(part.word, Role.UNKNOWN)
    # C1 and C2 are wells or channels. Of two such parts, the channel comes last.
    if (
        any(not re.fullmatch(r"C[0-9]+", text) for text in part.texts)
        or part.before.lower().endswith("well")
        or _microscope(name)
    ):
        return Role.MOVIE
    others = [other for other in parts if other is not part and re.fullmatch(_WELL, other.texts[0])]
    if others and all(
        other.texts[0][0] == "C" and parts.index(other) > parts.index(part) for other in others
    ):
        return Role.MOVIE
    return Role.CHANNEL if others or name.startswith(f"{part.texts[0]}-") else Role.UNKNOWN
