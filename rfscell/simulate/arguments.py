"""Checks of what the simulators are given."""

import math
from numbers import Integral, Real

import pandas as pd

from rfscell.core.errors import InputError


def require_whole(least: int, **values: object) -> None:
    """Refuse any value that is not a whole number of at least this size."""
    for name, value in values.items():
        if not isinstance(value, Integral) or int(value) < least:
            raise InputError(f"'{name}' must be a whole number, {least} or more, not {value!r}")


def require_within(least: float, most: float = math.inf, /, **values: object) -> None:
    """Refuse any value that is not a finite number in this range."""
    for name, value in values.items():
        if not (isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= most):
            bounds = f"from {least:g} to {most:g}" if math.isfinite(most) else f"of {least:g} or more"
            raise InputError(f"'{name}' must be a number {bounds}, not {value!r}")


def require_truth(truth: pd.DataFrame) -> None:
    """Refuse a table that is not a truth."""
    if truth.empty or not {"frame", "id", "parent", "x", "y"} <= set(truth):
        raise InputError("the truth needs at least one row, and the columns frame, id, parent, x and y")
