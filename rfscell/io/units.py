"""Units of length and time, as files and people spell them."""

import math
import re
import unicodedata
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.io.table import Table, quoted

# A micro sign seldom survives a wrong code page.
LENGTH_SPELLINGS = {
    "µm": "um|â?μm|[?\ufffd]m|microns?|micromet(?:er|re)s?",
    "nm": "nm|nanomet(?:er|re)s?",
    "Å": "å|angstroms?",
    "mm": "mm|millimet(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "m": "met(?:er|re)s?",
    "pixel": "px|pxl|pixels?|voxels?",
}
MICROMETRES = {"Å": 1e-4, "µm": 1.0, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
_HOURS = {
    "ms|msecs?|millis|milliseconds?": 1 / 3_600_000,
    "s|secs?|seconds?": 1 / 3600,
    "m|mins?|minutes?": 1 / 60,
    "h|hrs?|hours?|hp[fi]": 1.0,
    "d|days?": 24.0,
}
TIME_SPELLINGS = "|".join(_HOURS)
_AMOUNT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\.?")


def folded(text: str) -> str:
    """Text without its letter case and typographic variants."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def words(name: str) -> list[str]:
    """The words of a column's name: `ElapsedTime_ms` gives elapsed, time and ms."""
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])))


def unit_name(unit: str) -> str:
    """The usual symbol for a unit of length, as µm for `microns`. Any other text stays as it is."""
    text = folded(unit).strip("()[]_ ")
    names = (name for name, pattern in LENGTH_SPELLINGS.items() if re.fullmatch(f"{name}|{pattern}", text))
    return next(names, unit)


def micrometres_in(unit: str) -> float | None:
    """How many micrometres a unit is, if it is a physical one of length."""
    return MICROMETRES.get(unit_name(unit))


def length_unit(table: Table, name: str) -> str:
    """The unit of length that a table states for a column: in a row, in its name or in a column."""
    stated = [table.units.get(name, ""), *re.findall(r"[(\[]([^()\[\]]*)[)\]]\s*$", name)]
    stated += [word for word in words(name)[1:][-1:] if word != "m"]
    stated = [re.sub("(?i)^(slice|plane)s?$", "pixel", unit) for unit in stated]
    stated += [
        str(table.data[key].iloc[0]) for key in ("Unit", "UNIT", "unit") if key in table.data
    ]  # Imaris
    return next((unit for unit in map(unit_name, stated) if unit in LENGTH_SPELLINGS), "")


def hours_in(unit: str) -> float | None:
    """How many hours a unit is, if it is one of time."""
    word = folded(unit).strip("()[]_. ")
    return next((hours for pattern, hours in _HOURS.items() if re.fullmatch(pattern, word)), None)


def time_unit(table: Table, name: str) -> float | None:
    """The hours in the unit of time that a table states for a column, in a row or in its name."""
    parts = words(name) or [""]
    leading = parts[0] if parts[0] in ("minutes", "hours", "days") else ""  # as in "hours after drug"
    return hours_in(table.units.get(name, "")) or hours_in(leading) or hours_in(parts[-1])


def interval_hours(interval: Any) -> float | None:
    """The hours in a user's interval: a timedelta, or text such as `10 min`, `1h30min` or `00:10:00`."""
    if interval is None:
        return None
    hours, text = 0.0, folded(str(interval))
    if isinstance(interval, timedelta | np.timedelta64):
        hours = pd.Timedelta(interval).total_seconds() / 3600
    elif re.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?", text):
        hours = sum(float(part) / 60**place for place, part in enumerate(text.split(":")))
    elif not _AMOUNT.sub("", text):
        hours = sum(float(amount) * (hours_in(unit) or math.nan) for amount, unit in _AMOUNT.findall(text))
    if not 0 < hours < math.inf:
        raise InputError(
            f"the interval {quoted(interval)} is no length of time; give a positive number with its unit, "
            "as in 30s, 10min or 1.5h"
        )
    return hours


def spoken(hours: float) -> str:
    """A length of time in the unit that suits it."""
    amount, unit = (
        (hours, "h") if hours >= 2 else (60 * hours, "min") if hours >= 1 / 60 else (3600 * hours, "s")
    )
    return f"{amount:.3g} {unit}"
