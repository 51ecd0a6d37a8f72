"""The checks that every source passes: whole frames, finite positions, usable likelihoods."""

from collections.abc import Mapping

import numpy as np

from rfscell.core.detections import LIKELIHOOD_COLUMNS
from rfscell.core.types import Floats, Integers
from rfscell.io.columns import is_cellprofiler_x, is_time, naming_advice
from rfscell.io.limits import MAX_COORDINATE, MAX_FRAME_NUMBER, MAX_FRAME_SPAN
from rfscell.io.numbers import numeric
from rfscell.io.table import Table, quoted

_FRAME_ADVICE = f"Number the frames 0, 1, 2, ..., or {naming_advice('frame')}."
_TIMESTAMP_STEP = 20
_TIME_JITTER = 0.1


def require_rows(table: Table) -> None:
    """Refuse a table with nothing in it."""
    if len(table.data) == 0:
        raise table.error("it is empty: there are no rows of data. Check the step that wrote it.")


def drop_empty_objects(table: Table, roles: Mapping[str, str]) -> None:
    """Leave out CellProfiler's objects without pixels, which it gives the centre nan."""
    if not is_cellprofiler_x(roles["x"]):
        return
    empty = np.isnan(numeric(table, roles["x"])) & np.isnan(numeric(table, roles["y"]))
    if empty.any() and not empty.all():
        table.notes.append(
            f"Left out {empty.sum():,} of {len(empty):,} rows, the first at {table.place(empty.argmax())}: "
            "their centre is nan, which is how CellProfiler lists an object without pixels."
        )
        table.data = table.data[~empty]


def valid_positions(table: Table, roles: Mapping[str, str]) -> dict[str, Floats]:
    """The coordinates along each axis."""
    positions = {axis: _finite(table, roles[axis]) for axis in "xyz" if axis in roles}
    for axis, values in positions.items():
        if (far := np.abs(values) > MAX_COORDINATE).any():
            raise table.error(
                f"{quoted(roles[axis])} is {values[far.argmax()]:g}, beyond the limit of {MAX_COORDINATE:g}. "
                "Correct the value, or use a larger unit.",
                far.argmax(),
            )
    return positions


def valid_likelihoods(table: Table, roles: Mapping[str, str]) -> dict[str, Floats]:
    """The likelihoods of each detection, or nothing if the table has none. That of clutter is optional."""
    likelihoods = {role: _finite(table, roles[role]) for role in LIKELIHOOD_COLUMNS if role in roles}
    if not likelihoods:
        return {}
    if lacking := [role for role in LIKELIHOOD_COLUMNS[:2] if role not in roles]:
        raise table.error(f"it has likelihoods, but no {' or '.join(lacking)}. Give both normal and mitotic.")
    for role, values in likelihoods.items():
        if values.min() < 0:
            raise table.error(
                f"{quoted(roles[role])} is {values.min():g}. Give likelihoods, not their logarithms.",
                values.argmin(),
            )
    if (impossible := ~np.any(list(likelihoods.values()), axis=0)).any():
        raise table.error("all its likelihoods are 0. Make at least one positive.", impossible.argmax())
    return likelihoods


def valid_frames(table: Table, name: str) -> tuple[Integers, bool]:
    """Each row's frame, and whether the column holds times from which the frames were counted."""
    column = table.data[name]
    first = str(column.iloc[0])
    if column.dtype.kind in "mM" or (first[:1].isdigit() and (":" in first or first.count("-") == 2)):
        raise table.error(f"{quoted(name)} holds timestamps such as {quoted(first)}. {_FRAME_ADVICE}", 0)
    values = _finite(table, name)
    if (huge := np.abs(values) > MAX_FRAME_NUMBER).any():
        raise table.error(
            f"{quoted(name)} is {values[huge.argmax()]:.15g}, which looks like a timestamp: the limit for a "
            f"frame is {MAX_FRAME_NUMBER:,}. {_FRAME_ADVICE}",
            huge.argmax(),
        )
    counted = _count_intervals(table, name, values) if name == table.time_column or is_time(name) else None
    frames = values.astype(np.int64) if counted is None else counted
    if counted is None and (fractional := frames != values).any():
        raise table.error(
            f"{quoted(name)} is {values[fractional.argmax()]:.15g}, not a whole number. {_FRAME_ADVICE}",
            fractional.argmax(),
        )
    _check_spacing(table, name, frames)
    return frames, counted is not None


def _finite(table: Table, name: str) -> Floats:
    values = numeric(table, name)
    if (bad := ~np.isfinite(values)).any():
        problem = "is empty or NaN" if np.isnan(values[bad.argmax()]) else "is infinite"
        others = f" ({bad.sum():,} rows have no finite value there)" if bad.sum() > 1 else ""
        raise table.error(
            f"{quoted(name)} {problem}{others}. Give a finite number, or remove the row.", bad.argmax()
        )
    return values


def _count_intervals(table: Table, name: str, times: Floats) -> Integers | None:
    """Frames from 0 for times at a regular interval, unless they are frame numbers already."""
    distinct, position = np.unique(times, return_inverse=True)
    steps = np.diff(distinct)
    if len(steps) == 0 or (steps.min() == 1 and (distinct % 1 == 0).all()):
        return None
    interval = np.quantile(steps, 0.5, method="lower")
    if steps.max() > interval * MAX_FRAME_SPAN:
        return None
    counts = np.rint(steps / interval)
    if counts.min() < 1 or np.abs(steps / interval - counts).max() > _TIME_JITTER:
        return None
    table.notes.append(f"{quoted(name)} holds times {interval:g} apart; counted them as frames from 0.")
    return np.concatenate([[0], counts.cumsum()]).astype(np.int64)[position]


def _check_spacing(table: Table, name: str, frames: Integers) -> None:
    first, last = table.frames or (frames.min(), frames.max())
    if last - first >= MAX_FRAME_SPAN:
        raise table.error(
            f"{quoted(name)} runs from {first} to {last}, over the limit of {MAX_FRAME_SPAN:,} frames, "
            f"as timestamps would. {_FRAME_ADVICE}"
        )
    steps = np.diff(np.flatnonzero(np.bincount(frames - frames.min())))
    if table.frames or len(steps) < 2 or steps.min() == 1:
        return
    if steps.min() >= _TIMESTAMP_STEP:
        raise table.error(
            f"{quoted(name)} rises in steps of {steps.min()} or more, as timestamps would. {_FRAME_ADVICE}"
        )
    table.notes.append(
        f"{quoted(name)} rises in steps of {steps.min()} or more, and every cell counts as missed in the "
        "frames between. If no such frames were taken, number the frames 0, 1, 2, ..."
    )
