"""The checks that every source passes: finite positions, usable likelihoods, and rows that are cells."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rfscell.core.detections import LIKELIHOOD_COLUMNS
from rfscell.core.types import Booleans, Floats
from rfscell.io.columns import is_cellprofiler_x
from rfscell.io.limits import MAX_COORDINATE
from rfscell.io.numbers import numeric
from rfscell.io.table import Table, listed, quoted

_PILE = 10  # So many objects at one point of one frame are no cells.
_FAR, _ABSURD = 10, 1e6  # times the extent of the middle rows


def require_rows(table: Table) -> None:
    """Refuse a table with nothing in it."""
    if len(table.data) == 0:
        raise table.error("it is empty: there are no rows of data. Check the step that wrote it.")


def drop_empty_objects(table: Table, roles: Mapping[str, str]) -> None:
    """Leave out CellProfiler's objects without pixels, which it gives the centre nan."""
    if not is_cellprofiler_x(roles["x"]):
        return
    empty = np.isnan(numeric(table, roles["x"])) & np.isnan(numeric(table, roles["y"]))
    if not empty.all():
        table.leave_out(
            empty, "their centre is nan, which is how CellProfiler lists an object without pixels"
        )


def drop_repeats(table: Table, roles: Mapping[str, str]) -> None:
    """Leave out the copies in frames that are there more than once, as after a table was saved twice."""
    rows = _places(table, roles)
    if not _has_ties(rows):
        return
    copies, twinned = rows.duplicated(), rows.duplicated(keep=False)
    whole = twinned.groupby(rows["frame"]).transform("all")
    originals = (~copies).groupby(rows["frame"]).transform("sum")
    # A frame's only two detections may coincide by chance.
    repeated = (whole & ((originals > 1) | whole.all())).to_numpy()
    if (repeated & ~copies).sum() < 2:
        if copies.sum() > _PILE and copies.mean() > 0.05:
            table.notes.append(
                f"{copies.sum():,} rows, the first at {table.place(copies.argmax())}, duplicate the frame "
                "and position of an earlier one. Each counts as a detection of its own."
            )
        return
    groups = table.data[repeated].astype(str).groupby([rows[name].to_numpy()[repeated] for name in rows])
    differing = [name for name, differs in groups.nunique().gt(1).any().items() if differs]
    if measured := [str(name) for name in differing if not _counts_rows(table.data[name][repeated])]:
        raise table.error(
            f"this row duplicates the frame and position of an earlier one, as {(repeated & copies).sum():,} "
            f"rows do, but differs in {listed(measured, 3)}. Give each detection one row.",
            (repeated & copies).argmax(),
        )
    table.leave_out(repeated & copies.to_numpy(), "they are duplicates of earlier rows")


def drop_placeholders(table: Table, roles: Mapping[str, str]) -> None:
    """Leave out rows whose position stands for none: a heap at one point, or far beyond all the others."""
    rows = _places(table, roles)
    points = rows.drop(columns="frame")
    if _has_ties(rows):
        sizes = rows.groupby(list(rows))["frame"].transform("size")
        # Tools write 0 or -1 for a position that they lack, so there a smaller heap is enough.
        is_heap = sizes >= np.where(points[["x", "y"]].isin([0, -1]).all(axis=1), 3, _PILE)
        heaped = is_heap.groupby([points[axis] for axis in points]).transform("any").to_numpy()
        if heaped.any():
            place = ", ".join(f"{value:g}" for value in points.iloc[heaped.argmax()])
            if not heaped.all():
                table.leave_out(heaped, f"many lie at exactly ({place}), as objects without a position do")
                points = points[~heaped]
            elif sizes.max() > _PILE**2:
                raise table.error(
                    f"{sizes.max():,} rows of one frame lie at one point, such as ({place}). Check that "
                    f"{quoted(roles['x'])} and {quoted(roles['y'])} hold the cells' positions."
                )
    values = points.to_numpy()
    sample = values[:: max(1, len(values) // 10_000)]
    low, high = (
        np.quantile(sample, 0.2, axis=0, method="higher"),
        np.quantile(sample, 0.8, axis=0, method="lower"),
    )
    if len(values) >= 5 and (extent := (high - low).max()) > 0:
        # A lone cell far from a colony is real. Codes such as 65535 and -9999 are whole, and recur exactly.
        beyond = np.abs(values - (low + high) / 2) / extent
        is_code = (values % 1 == 0) & (np.abs(values) >= 9999)
        is_absurd = beyond > np.where(np.abs(values) > _ABSURD, _FAR**3, _ABSURD)
        far = (is_absurd | ((beyond > _FAR) & is_code & _is_alone(values, beyond))).any(axis=1)
        if far.any():
            value = values[far.argmax(), beyond[far.argmax()].argmax()]
            table.leave_out(far, f"a coordinate such as {value:.10g} lies far beyond all the others")


def _is_alone(values: Floats, beyond: Floats) -> Booleans:
    """For each axis, whether its far coordinates are at most two distinct values."""
    return np.array(
        [len(np.unique(along[far > _FAR])) <= 2 for along, far in zip(values.T, beyond.T, strict=True)]
    )


def _places(table: Table, roles: Mapping[str, str]) -> pd.DataFrame:
    frame = pd.factorize(table.data[roles["frame"]], use_na_sentinel=False)[0]
    return pd.DataFrame({"frame": frame, **valid_positions(table, roles)}, copy=False)


def _has_ties(rows: pd.DataFrame) -> bool:
    """A quick test that passes whenever two rows share their frame and position."""
    mixed = np.sort(
        rows["x"].to_numpy() + np.pi * rows["y"].to_numpy() + 1e3 * np.e * rows["frame"].to_numpy()
    )
    return bool((np.diff(mixed) == 0).any())


def _counts_rows(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" and column.is_unique


def valid_positions(table: Table, roles: Mapping[str, str]) -> dict[str, Floats]:
    """The coordinates along each axis."""
    positions = {axis: finite(table, roles[axis]) for axis in "xyz" if axis in roles}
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
    likelihoods = {role: finite(table, roles[role]) for role in LIKELIHOOD_COLUMNS if role in roles}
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


def finite(table: Table, name: str) -> Floats:
    """A column that must have a number in every row."""
    values = numeric(table, name)
    if (bad := ~np.isfinite(values)).any():
        problem = "is empty or NaN" if np.isnan(values[bad.argmax()]) else "is infinite"
        others = f" ({bad.sum():,} rows have no finite value there)" if bad.sum() > 1 else ""
        raise table.error(
            f"{quoted(name)} {problem}{others}. Give a finite number, or remove the row.", bad.argmax()
        )
    return values
