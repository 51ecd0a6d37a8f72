"""Which column plays which role, from the names that people and their tools give them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, NoReturn

import pandas as pd

from rfscell.core.detections import LIKELIHOOD_COLUMNS
from rfscell.io.table import Table, listed, quoted
from rfscell.io.units import LENGTH_SPELLINGS, TIME_SPELLINGS, folded, time_unit, words

DETECTION_ROLES = ("frame", "x", "y", "z", "area", "volume", "intensity", *LIKELIHOOD_COLUMNS)
REQUIRED_ROLES = ("frame", "x", "y")

_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_UNIT_SUFFIX = re.compile(rf"[_ .](?:{'|'.join(LENGTH_SPELLINGS.values())})(?:\^?[23])?\.?$")


class _Axes(NamedTuple):
    """Patterns for the position columns of one convention."""

    x: str
    y: str
    z: str
    area_counts_voxels: bool = False


def _lettered(pattern: str) -> _Axes:
    x, y, z = (pattern.replace("#", axis) for axis in "xyz")
    return _Axes(x, y, z)


# Patterns match keys (see `key_of`), and the first that fits a table wins.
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
    _lettered(
        "(centroid|center|centre|pos|location|coord)#|#(centroid|center|centre|pos|position|coord|coordinate)"
    ),
]
_IMAGE_NUMBER, _SLICE = "imagenumber", "slice(n|no|number)?"
# This one matches a name's words, since the key of `Time_s` is that of `Times`.
_TIME = re.compile(
    "(metadata |position |(elapsed|rel|relative|abs|absolute|acquisition|real|clock|frame|nd) ?)?"
    "(t|time( ?stamp| elapsed)?|elapsed|date( ?time)?|clock|zeit|temps|tiempo|tempo)"
    f"( in)?( ({TIME_SPELLINGS}|hh mm( ss)?))?"
    f"|time ?point ({TIME_SPELLINGS})|time(min|sec|ms|h)|sec|seconds|mins|minutes|hours?|hrs|hp[fi]|days?"
)
# These may as well be a cell's own clock, so they serve only where no plainer name does.
_TIME_SINCE = re.compile("(time|hours|minutes|days) (since|after|post|from) .*")
_OTHER_NUMBERS = (
    r".*(objectnumber|trackobjectslabel.*)|(image)?metadata.*|groupnumber|spotid|visibility|column1"
)
_TRACKMATE_TABLES = {"spotsourceid|edge[xy]location": "edges", "track[xy]location|numberspots": "tracks"}
_PATTERNS = {
    "frame": (
        "frame",
        "spotframe|frames|frame(number|num|no|nr|n|index|idx|id|i)",  # Cell-ACDC has frame_i
        "timepoint|timeindex|timestep|timeframe",
        _IMAGE_NUMBER,
        "metadatatime(point|index)|metadatatp",
        "metadataframe(number)?",
        "groupindex",
        _SLICE,
    ),
    "area": ("area", ".*areashapearea", "sizeinpixels0?", "objectarea0?", "cellarea"),
    "volume": ("volume", ".*areashapevolume"),
    "intensity": (
        "intensity",
        r"(meanintensity|intensitymean|spotintensitymean)(ch)?\d*(img\d+)?",
        ".*intensitymeanintensity(?!edge).*",
        "mean",
    ),
    **{name: (name.replace("_", ""),) for name in LIKELIHOOD_COLUMNS},
    "id": ("trackletid", "trackid|track|spottrackid|particle|track(n|no)", "id", "cellid", "label"),
    "parent": ("parent", "parent(track|tracklet)?id|parenttrack|mother(id)?"),
}
_ANY_NAME = {
    "frame": re.compile("|".join(_PATTERNS["frame"])),
    "x": re.compile("|".join(axes.x for axes in _AXES)),
    "y": re.compile("|".join(axes.y for axes in _AXES)),
}


def find_roles(table: Table, roles: Sequence[str], named: Mapping[str, str]) -> dict[str, str]:
    """The column of each role that has one: the user's choice, else the format's, else by its name.

    The role `time` goes with `frame`, and the same column may have both.
    """
    roles = (*roles, "time")
    if unknown := [role for role in named if role not in roles]:
        raise table.error(f"{quoted(unknown[0])} is not a role of a column. Use one of {', '.join(roles)}.")
    chosen = {role: find_column(table, name) for role, name in named.items()}
    for name, count in Counter(name for role, name in chosen.items() if role != "time").items():
        if count > 1:
            raise table.error(f"the column {quoted(name)} was named for {count} roles. Give each its own.")
    found = {role: name for role, name in table.roles.items() if name not in chosen.values()} | chosen
    keys = {name: key_of(name) for name in table.data.columns}
    axes = _convention(keys.values(), {axis: keys[found[axis]] for axis in "xy" if axis in found})
    patterns = _PATTERNS | {axis: (getattr(axes, axis),) for axis in "xyz"}
    free = {name: key for name, key in keys.items() if name not in found.values()}
    if "frame" in found and not is_frame(found["frame"]):
        free[found["frame"]] = keys[found["frame"]]
    if time := found.get("time") or _find_time(table, free):
        found["time"] = time
    if "frame" not in found and (frame := _find_frame(table, free, time)):
        found["frame"] = frame
    for role in [role for role in roles if role not in ("frame", "time")]:
        free = {name: key for name, key in keys.items() if name not in found.values()}
        if role not in found and (match := _recognise(table, role, patterns[role], free)) is not None:
            found[role] = match
    if missing := [role for role in REQUIRED_ROLES if role not in found]:
        _refuse_missing(table, missing, keys)
    if "z" in found.keys() - named.keys() and table.data[found["z"]].nunique() <= 1:
        table.notes.append(f"{quoted(found.pop('z'))} is the same in every row, so the movie is 2D.")
    if "z" in found.keys() - named.keys():
        _refuse_time_as_depth(table, found)
    if axes.area_counts_voxels and "z" in found and "area" in found.keys() - named.keys():
        found.setdefault("volume", found.pop("area"))
    return {role: found[role] for role in roles if role in found}


def find_column(table: Table, name: str) -> str:
    """The column that a user means by a name, whatever its letter case and spacing."""
    names = list(table.data.columns)
    if str(name) in names:
        return str(name)
    matches = [other for other in names if key_of(other) == key_of(str(name))]
    if len(matches) != 1:
        raise table.error(
            f"no single column is called {quoted(name)}. Choose from {listed(matches or names)}."
        )
    return matches[0]


def naming_advice(role: str) -> str:
    """How to name a role's column, as the end of a sentence."""
    return f"name the column with --column {role}=NAME (columns= in Python)"


def count_required_roles(names: Sequence[str], named: Mapping[str, str]) -> int:
    """How many of frame, x and y a row would provide if it were the header."""
    keys = {key_of(name) for name in names}
    has = {
        role: key_of(str(named[role])) in keys if role in named else any(map(pattern.fullmatch, keys))
        for role, pattern in _ANY_NAME.items()
    }
    if not has["frame"] and "frame" not in named:
        has["frame"] = key_of(str(named["time"])) in keys if "time" in named else any(map(is_time, names))
    return sum(has.values())


def distinct_names(names: Sequence[str]) -> list[str]:
    """Names for every column: blank ones are called by their position, and repeated ones numbered."""
    distinct = [name or f"column_{position}" for position, name in enumerate(names, 1)]
    while len(counts := Counter(distinct)) < len(distinct):
        distinct = [f"{name} [{at}]" if counts[name] > 1 else name for at, name in enumerate(distinct, 1)]
    return distinct


def is_frame(name: str) -> bool:
    """Whether a column's name says that it counts frames."""
    return any(re.fullmatch(pattern, key_of(name)) for pattern in _PATTERNS["frame"]) and not is_time(name)


def is_cell_number(name: str) -> bool:
    """Whether a column's name says that it numbers the cells or tracks of a movie."""
    return any(re.fullmatch(pattern, key_of(name)) for pattern in (*_PATTERNS["id"], "objectnumber"))


def is_bookkeeping(name: str) -> bool:
    """Whether a column's name says that it holds ids, frames or the movie's time, and measures nothing."""
    if is_frame(name) or is_cell_number(name) or _TIME.fullmatch(_phrase(name)):
        return True
    return any(re.fullmatch(pattern, key_of(name)) for pattern in (*_PATTERNS["parent"], _OTHER_NUMBERS))


def is_time(name: str) -> bool:
    """Whether a column's name speaks of time."""
    whole = " ".join(words(name))  # `Timepoint` counts frames, but not `Timepoint (h)`.
    return bool(
        _TIME.fullmatch(_phrase(name)) or _TIME.fullmatch(whole) or _TIME_SINCE.fullmatch(_phrase(name))
    )


def _phrase(name: str) -> str:
    return " ".join(words(_BRACKETS.sub("", name[:200])))


def first_image(roles: Mapping[str, str], first_frame: int) -> int | None:
    """The number of a movie's first image, if the columns are those of a tool that fixes it."""
    frame, x = key_of(roles["frame"]), key_of(roles["x"])
    if frame == _IMAGE_NUMBER:  # It runs on from one movie to the next.
        return first_frame
    if re.fullmatch(f"groupindex|{_SLICE}", frame) or (frame, x) in {("frame", "xm"), ("time", "positionx")}:
        return min(first_frame, 1)  # CellProfiler, ImageJ and Imaris
    is_ilastik = x in ("centeroftheobject0", "objectcenter0")
    if frame in ("spotframe", "framei") or (frame == "frame" and (x == "positionx" or is_ilastik)):
        return min(first_frame, 0)  # Mastodon, Cell-ACDC and TrackMate
    return None


def is_cellprofiler_x(name: str) -> bool:
    """Whether a column is the x of an object's centre as CellProfiler calls it."""
    return any(re.fullmatch(axes.x, key_of(name)) for axes in _CELLPROFILER)


def key_of(name: str) -> str:
    """A name without its letter case, punctuation and unit: `Position X (µm)` gives `positionx`."""
    return re.sub(r"[\W_]", "", _UNIT_SUFFIX.sub("", _BRACKETS.sub("", folded(name[:200]))))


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
    if role in keys:
        return role
    matches = next(filter(None, _matches(patterns, keys)), [])
    if role in ("area", "volume", "intensity"):
        return min(matches, key=keys.__getitem__, default=None)
    return _only(table, role, matches) if matches else None


def _matches(patterns: Sequence[str], keys: Mapping[str, str]) -> list[list[str]]:
    return [[name for name, key in keys.items() if re.fullmatch(pattern, key)] for pattern in patterns]


def _only(table: Table, role: str, matches: list[str]) -> str:
    if len(matches) > 1:
        raise table.error(
            f"{listed(matches)} could each be {role}. Remove all but one, or {naming_advice(role)}."
        )
    return matches[0]


def _varies(column: pd.Series) -> bool:
    return column.nunique(dropna=False) > 1


def _find_time(table: Table, keys: Mapping[str, str]) -> str | None:
    """The column that tells most about time: one that varies, with a unit, and the least rounded."""

    def worth(name: str) -> tuple[bool, bool, bool, int]:
        column = table.data[name]
        distinct, is_plain = column.nunique(), not _TIME_SINCE.fullmatch(_phrase(name))
        return (
            distinct > 1,
            is_plain,
            bool(time_unit(table, name)) or column.dtype.kind not in "iuf",
            distinct,
        )

    return max((name for name in keys if is_time(name) or name == table.time_column), key=worth, default=None)


def _find_frame(table: Table, keys: Mapping[str, str], time: str | None) -> str | None:
    """The first column by the order of the patterns that varies, or failing those the time."""
    rest = {name: key for name, key in keys.items() if name not in ("frame", time)}
    groups = [["frame"]] if "frame" in keys else []
    groups += filter(None, [*_matches(_PATTERNS["frame"], rest), [time] if time else []])
    varying = [group for group in groups if any(_varies(table.data[name]) for name in group)]
    if not varying:
        return _only(table, "frame", groups[0]) if groups else None
    name, *others = _only(table, "frame", varying[0]), *(group[0] for group in varying[1:])
    if constant := [group[0] for group in groups[:1] + groups[-1:] * bool(time) if group not in varying]:
        table.notes.append(
            f"{quoted(constant[0])} is the same in every row, so {quoted(name)} gives the frames."
        )
    if not others or not re.fullmatch(f"{_IMAGE_NUMBER}|{_SLICE}", keys[name]):
        return name
    # These count images or planes, which need not be one for each frame, nor in the order of time.
    pairs = table.data[[name, others[0]]].drop_duplicates().sort_values(others[0])
    in_step = pairs[others[0]].is_unique and pairs[name].is_monotonic_increasing
    return name if in_step and not table.told_apart_by else others[0]


def _refuse_missing(table: Table, missing: list[str], keys: Mapping[str, str]) -> NoReturn:
    for pattern, kind in _TRACKMATE_TABLES.items():
        if any(re.fullmatch(pattern, key) for key in keys.values()):
            raise table.error(
                f"this is TrackMate's table of {kind}, which does not list the cells. Export the spots table "
                "instead, or give the XML file."
            )
    raise table.error(
        f"found no column for {' or '.join(missing)} among {listed(list(keys))}. Export the table with "
        f"each object's frame and centre, or {naming_advice(missing[0])}."
    )


def _refuse_time_as_depth(table: Table, found: Mapping[str, str]) -> None:
    if _varies(table.data[found["frame"]]):
        return
    depth = pd.to_numeric(table.data[found["z"]], errors="coerce")
    steps = depth.drop_duplicates().sort_values().diff().dropna()
    is_even = 1 < len(steps) < len(depth) / 2 and steps.max() < 1.01 * steps.min()
    if is_even or ((depth % 1 == 0).all() and 2 * depth.nunique() > depth.max() - depth.min()):
        raise table.error(
            f"{quoted(found['frame'])} is the same in every row while {quoted(found['z'])} counts, as when "
            f"time was saved as depth. If so, give --column frame={found['z']} (columns= in Python)."
        )
