"""Which column plays which role, from the names that people and their tools give them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rfscell.core.detections import LIKELIHOOD_COLUMNS
from rfscell.io.table import Table, listed, quoted

DETECTION_ROLES = ("frame", "x", "y", "z", "area", "volume", "intensity", *LIKELIHOOD_COLUMNS)
REQUIRED_ROLES = ("frame", "x", "y")

_UNITS = {
    "µm": "um|μm|microns?|micromet(?:er|re)s?",
    "nm": "nm|nanomet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "pixel": "px|pixels?",
}
_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_UNIT_SUFFIX = re.compile(rf"[_ ](?:{'|'.join(_UNITS.values())})(?:\^?[23])?$")


class _Axes(NamedTuple):
    """Patterns for the position columns of one convention."""

    x: str
    y: str
    z: str
    area_counts_voxels: bool = False


def _lettered(pattern: str) -> _Axes:
    x, y, z = (pattern.replace("#", axis) for axis in "xyz")
    return _Axes(x, y, z)


# Patterns match keys (see `_key`), and the first that fits a table wins.
_CELLPROFILER = [_lettered(".*locationcenter#"), _lettered(".*areashapecenter#")]
_AXES = [
    _lettered("#"),
    _lettered("position#"),  # TrackMate, Imaris
    *_CELLPROFILER,
    # ilastik
    _Axes("centeroftheobject0", "centeroftheobject1", "centeroftheobject2", area_counts_voxels=True),
    _Axes("objectcenter0", "objectcenter1", "objectcenter2", area_counts_voxels=True),
    _lettered("spotposition#"),  # Mastodon
    _lettered("#m"),  # ImageJ
    _Axes("centroid2", "centroid1", "centroid0", area_counts_voxels=True),  # scikit-image
    _Axes("centroid1", "centroid0", "centroid2"),
    _lettered("(centroid|center|centre|pos)#|#(centroid|center|centre|pos|position|coord|coordinate)"),
]
_TIMES = ("t|time", "positiont")
_PATTERNS = {
    "frame": (
        "frame",
        "spotframe|frames|frame(number|no|index|id)",
        "timepoint|timeindex|timestep",
        "imagenumber",
        "slice",
        *_TIMES,
    ),
    "area": ("area", ".*areashapearea", "sizeinpixels0?", "objectarea0?"),
    "volume": ("volume", ".*areashapevolume"),
    "intensity": (
        "intensity",
        r"(meanintensity|intensitymean|spotintensitymean)(ch)?\d*(img\d+)?",
        ".*intensitymeanintensity(?!edge).*",
        "mean",
    ),
    **{name: (name.replace("_", ""),) for name in LIKELIHOOD_COLUMNS},
    "id": ("trackletid", "trackid|track|spottrackid|particle", "id", "cellid", "label"),
    "parent": ("parent", "parent(track|tracklet)?id|parenttrack|mother(id)?"),
}
_ANY_NAME = {
    "frame": re.compile("|".join(_PATTERNS["frame"])),
    "x": re.compile("|".join(axes.x for axes in _AXES)),
    "y": re.compile("|".join(axes.y for axes in _AXES)),
}


def find_roles(table: Table, roles: Sequence[str], named: Mapping[str, str]) -> dict[str, str]:
    """The column of each role that has one: the user's choice, else the format's, else by its name."""
    if unknown := [role for role in named if role not in roles]:
        raise table.error(f"{quoted(unknown[0])} is not a role of a column. Use one of {', '.join(roles)}.")
    chosen = {role: find_column(table, name) for role, name in named.items()}
    for name, count in Counter(chosen.values()).items():
        if count > 1:
            raise table.error(f"the column {quoted(name)} was named for {count} roles. Give each its own.")
    found = {role: name for role, name in table.roles.items() if name not in chosen.values()} | chosen
    keys = {name: _key(name) for name in table.data.columns}
    axes = _convention(keys.values(), {axis: keys[found[axis]] for axis in "xy" if axis in found})
    patterns = _PATTERNS | {axis: (getattr(axes, axis),) for axis in "xyz"}
    for role in roles:
        free = {name: key for name, key in keys.items() if name not in found.values()}
        if role not in found and (match := _recognise(table, role, patterns[role], free)) is not None:
            found[role] = match
    if missing := [role for role in REQUIRED_ROLES if role not in found]:
        raise table.error(
            f"found no column for {' or '.join(missing)} among {listed(list(keys))}. Export the table with "
            f"each object's frame and centre, or {naming_advice(missing[0])}."
        )
    if "z" in found.keys() - named.keys() and table.data[found["z"]].nunique() <= 1:
        table.notes.append(f"{quoted(found.pop('z'))} is the same in every row, so the movie is 2D.")
    if axes.area_counts_voxels and "z" in found and "area" in found.keys() - named.keys():
        found.setdefault("volume", found.pop("area"))
    return {role: found[role] for role in roles if role in found}


def find_column(table: Table, name: str) -> str:
    """The column that a user means by a name, whatever its letter case and spacing."""
    names = list(table.data.columns)
    if str(name) in names:
        return str(name)
    matches = [other for other in names if _key(other) == _key(str(name))]
    if len(matches) != 1:
        raise table.error(
            f"no single column is called {quoted(name)}. Choose from {listed(matches or names)}."
        )
    return matches[0]


def naming_advice(role: str) -> str:
    """How to name a role's column, as the end of a sentence."""
    return f"name the column with --column {role}=NAME (columns= in Python)"


def count_required_roles(names: Iterable[str], named: Mapping[str, str]) -> int:
    """How many of frame, x and y a row would provide if it were the header."""
    keys = {_key(name) for name in names}
    return sum(
        _key(str(named[role])) in keys if role in named else any(map(pattern.fullmatch, keys))
        for role, pattern in _ANY_NAME.items()
    )


def distinct_names(names: Sequence[str]) -> list[str]:
    """Names for every column: blank ones are called by their position, and repeated ones numbered."""
    distinct = [name or f"column_{position}" for position, name in enumerate(names, 1)]
    while len(counts := Counter(distinct)) < len(distinct):
        distinct = [f"{name} [{at}]" if counts[name] > 1 else name for at, name in enumerate(distinct, 1)]
    return distinct


def is_time(name: str) -> bool:
    """Whether a column's name speaks of time rather than of frames."""
    return any(re.fullmatch(pattern, _key(name)) for pattern in _TIMES)


def is_cellprofiler_x(name: str) -> bool:
    """Whether a column is the x of an object's centre as CellProfiler calls it."""
    return any(re.fullmatch(axes.x, _key(name)) for axes in _CELLPROFILER)


def length_unit(table: Table, name: str) -> str:
    """The unit of length that a table states for a column: in a row, in its name or in a column."""
    stated = [table.units.get(name, ""), *_BRACKETS.findall(name), *_UNIT_SUFFIX.findall(_folded(name))]
    if "Unit" in table.data:  # Imaris
        stated.append(str(table.data["Unit"].iloc[0]))
    for text in stated:
        for unit, pattern in _UNITS.items():
            if re.fullmatch(pattern, _folded(text).strip("()[]_ ")):
                return unit
    return ""


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def _key(name: str) -> str:
    """A name without its letter case, punctuation and unit: `Position X (µm)` gives `positionx`."""
    return re.sub(r"[\W_]", "", _UNIT_SUFFIX.sub("", _BRACKETS.sub("", _folded(name[:200]))))


def _convention(keys: Iterable[str], fixed: Mapping[str, str]) -> _Axes:
    """The convention that best fits a table's names and the axes that are already fixed."""
    present = set(keys)

    def fit(axes: _Axes) -> int:
        return sum(
            any(
                re.fullmatch(getattr(axes, axis), key)
                for key in ([fixed[axis]] if axis in fixed else present)
            )
            for axis in "xy"
        )

    return max(_AXES, key=fit)


def _recognise(table: Table, role: str, patterns: Sequence[str], keys: Mapping[str, str]) -> str | None:
    groups = [[name for name, key in keys.items() if re.fullmatch(pattern, key)] for pattern in patterns]
    if role == "frame" and (slices := [name for name, key in keys.items() if key == "slice"]):
        # ImageJ counts time in Slice when a stack's Frame axis has one step.
        if all(table.data[name].nunique() == 1 < table.data[slices[0]].nunique() for name in groups[0]):
            groups[0] = []
    elif role in keys:
        return role
    matches = next(filter(None, groups), [])
    if len(matches) > 1 and role not in ("area", "volume", "intensity"):
        raise table.error(
            f"{listed(matches)} could each be {role}. Remove all but one, or {naming_advice(role)}."
        )
    return min(matches, key=keys.__getitem__, default=None)
