"""From a reader's table to validated detections under the package's own column names."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rfscell.core.detections import LIKELIHOOD_COLUMNS, RESULT_COLUMNS, Detections
from rfscell.core.types import Floats
from rfscell.io.columns import DETECTION_ROLES, find_column, first_image, is_bookkeeping
from rfscell.io.numbers import numeric
from rfscell.io.table import Table, listed, quoted
from rfscell.io.timeline import read_timeline
from rfscell.io.units import MICROMETRES, length_unit, unit_name
from rfscell.io.validate import valid_likelihoods, valid_positions

_FEATURE_ROLES = ("area", "volume", "intensity")
_RESERVED = {*DETECTION_ROLES, *RESULT_COLUMNS}


def as_detections(
    table: Table,
    roles: Mapping[str, str],
    *,
    features: Sequence[str] | None,
    scale: float | Sequence[float] | None,
    unit: str | None,
    interval: float | None = None,
) -> Detections:
    """Validate a table whose columns' roles are known. `interval` is in hours."""
    timeline = read_timeline(table, roles, interval)
    positions = valid_positions(table, roles)
    taken = {
        name: role
        for role, name in roles.items()
        if role != "time" and not (role == "frame" and timeline.counted)
    }
    names = _output_names(table, taken)
    evidence = {names[name]: _feature(table, name) for name in _feature_columns(table, roles, features)}
    evidence = {name: values for name, values in evidence.items() if not np.isnan(values).all()}
    columns = {"frame": timeline.frame, **positions}
    columns |= {new: table.data[name] for name, new in names.items() if new not in columns}
    # A feature that is already numbers keeps its type.
    columns |= {name: values for name, values in evidence.items() if not _is_integers(columns[name])}
    columns |= valid_likelihoods(table, roles)
    stated = ""
    if scale is None:
        scale, stated = _stated_scale(table, [roles[axis] for axis in positions], unit)
    return Detections(
        pd.DataFrame(columns, index=table.data.index),
        features=tuple(evidence),
        scale=_valid_scale(table, scale, list(positions)),
        unit=stated if unit is None else unit,
        frames=table.frames,
        source=table.source,
        notes=(_summary(roles, list(evidence)), *table.notes),
        times=timeline.times,
        frame_numbers=timeline.frame_numbers,
        first_image=first_image(roles, int(timeline.frame.min(initial=2**31))),
        trackmate_image=table.trackmate_image,
        bookkeeping=tuple(
            new
            for name, new in names.items()
            if name not in taken
            and new not in evidence
            and (name in (*roles.values(), *table.told_apart_by) or is_bookkeeping(name))
        ),
    )


def _stated_scale(table: Table, names: list[str], wanted: str | None) -> tuple[tuple[float, ...], str]:
    """The scale and unit that a table states. Unlike units become the `wanted` one, or that of x."""
    units = [length_unit(table, name) for name in names]
    stated = ", ".join(
        f"{quoted(name)} in {unit or 'no unit'}" for name, unit in zip(names, units, strict=True)
    )
    if len(set(units) - {""}) < 2:
        if len(set(units)) > 1:
            table.notes.append(f"With {stated}, all were taken to be in one unit; if not, give --scale.")
        return table.scale, "" if "" in units else units[0]
    if not set(units) <= MICROMETRES.keys():
        raise table.error(
            f"it has {stated}. Give the length of one step on each axis with --scale (scale= in Python)."
        )
    common = unit_name(wanted) if wanted and unit_name(wanted) in MICROMETRES else units[0]
    table.notes.append(f"With {stated}, distances are measured in {common}; the positions stay as written.")
    steps = table.scale or (1.0,) * len(names)
    factors = (MICROMETRES[unit] / MICROMETRES[common] for unit in units)
    return tuple(step * factor for step, factor in zip(steps, factors, strict=False)), common


def _is_integers(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"


def _output_names(table: Table, taken: Mapping[str, str]) -> dict[str, str]:
    """Each column's name from now on: its role, its own, or its own after `input_` if that is reserved."""
    names = {name: taken.get(name, name) for name in table.data.columns}
    for name in names:
        if name in _RESERVED and name not in taken:
            new = f"input_{name}"
            while new in names or new in names.values():
                new = f"input_{new}"
            names[name] = new
            table.notes.append(f"Kept the column {quoted(name)} as {quoted(new)}.")
    return names


def _feature_columns(table: Table, roles: Mapping[str, str], features: Sequence[str] | None) -> list[str]:
    if features is None:
        return [roles[role] for role in _FEATURE_ROLES if role in roles]
    wanted = [features] if isinstance(features, str) else features
    names = [roles[name] if name in roles else find_column(table, name) for name in wanted]
    for role in ("frame", "x", "y", "z", *LIKELIHOOD_COLUMNS):
        if roles.get(role) in names:
            raise table.error(
                f"{quoted(roles[role])} already serves as {role}. Leave it out of the features."
            )
    return list(dict.fromkeys(names))


def _feature(table: Table, name: str) -> Floats:
    values = numeric(table, name)
    known = np.isfinite(values)
    if known.all():
        return values
    table.notes.append(
        f"{quoted(name)} is unknown or infinite in {(~known).sum():,} of {len(known):,} rows, "
        "where it does not count as evidence."
    )
    return np.where(known, values, np.nan)


def _valid_scale(table: Table, scale: float | Sequence[float], axes: list[str]) -> tuple[float, ...]:
    advice = f"Give one positive length for each of {', '.join(axes)}, or one for all."
    try:
        lengths = [float(length) for length in np.atleast_1d(scale)]
    except (TypeError, ValueError) as error:
        raise table.error(f"the scale {quoted(scale)} is not made of numbers. {advice}") from error
    if len(lengths) == 1:
        lengths *= len(axes)
    if len(lengths) not in (0, len(axes), 3) or not all(0 < length < math.inf for length in lengths):
        raise table.error(f"the scale {quoted(lengths)} does not fit. {advice}")
    if len(lengths) > len(axes):
        table.notes.append("The movie is 2D, so the scale of z is not used.")
    return tuple(lengths[: len(axes)])


def _summary(roles: Mapping[str, str], features: list[str]) -> str:
    shown = {role: name for role, name in roles.items() if role != "time" or name != roles["frame"]}
    taken = [role if role == name else f"{role} from {quoted(name)}" for role, name in shown.items()]
    return f"Columns: {', '.join(taken)}. Features: {listed(features) or 'none'}."
