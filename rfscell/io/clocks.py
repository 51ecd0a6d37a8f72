"""Columns of time as hours: numbers with a unit, durations, times of day and dates."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from rfscell.core.types import Floats
from rfscell.io.numbers import MISSING, is_number, texts
from rfscell.io.table import Table, quoted
from rfscell.io.units import time_unit, words
from rfscell.io.validate import finite

_CLOCK = re.compile(
    r"(?:(\d+) ?d(?:ays?)?,? ?)?(\d+):(\d\d?)(?::(\d\d?))?([.,]\d+)? ?([ap]m)?", re.IGNORECASE
)
_DURATION = re.compile(r"(\d+(\.\d+)? ?(days?|d|hours?|h|min|ms|m|sec|s) ?)+")  # as in 00d02h30m
_CALENDAR = re.compile(r"\d:\d|\d[-/.]\w+[-/.]\d|[A-Z][a-z]{2,8} (\d\d?, )?\d{4}")
_STAMP = re.compile(r"(19|20)\d\d[01]\d[0-3]\d([-_T ]\d{4}(\d\d)?|\d{6})")  # as in 20240501_143000
# What pandas does not guess: the clock of twelve hours, TIFF's own form, and stamps from file names.
_DATE_FORMS = [
    *(
        f"{day}/{year} %I:%M{seconds} %p"
        for day in ("%m/%d", "%d/%m")
        for year in ("%Y", "%y")
        for seconds in ("", ":%S")
    ),
    *(
        f"{day} %H:%M{seconds}"
        for day in ("%m/%d/%y", "%d/%m/%y", "%d.%m.%y", "%Y:%m:%d")
        for seconds in ("", ":%S")
    ),
    *(f"%Y%m%d{mark}%H%M{seconds}" for mark in "_-" for seconds in ("", "%S")),
    "%Y-%m-%d %I:%M:%S %p",
    "%Y-%m-%d_%H-%M-%S",
]
_HOUR = np.timedelta64(3600, "s")
# Seconds and milliseconds since 1970, for the years from 2001 to 2096.
_EPOCHS = {1e9: 1 / 3600, 1e12: 1 / 3_600_000}
_SERIAL_DAYS = 36_000, 72_000  # A spreadsheet counts the dates of those years as days since 1900.


def is_clock(column: pd.Series) -> bool:
    """Whether a column holds dates or durations rather than plain numbers."""
    first = str(column.iloc[0]).strip()
    if column.dtype.kind in "mM" or _STAMP.fullmatch(first):
        return True
    return not is_number(first) and bool(_CALENDAR.search(first) or _DURATION.fullmatch(first))


def read_clock(table: Table, name: str) -> tuple[Floats, float | None]:
    """A column's times as numbers, and the hours in their unit where the table tells it."""
    column = table.data[name]
    if not is_clock(column):
        values = finite(table, name)
        if "date" in words(name) and _SERIAL_DAYS[0] < values.min() <= values.max() < _SERIAL_DAYS[1]:
            return values, 24.0
        since_1970 = (
            unit for start, unit in _EPOCHS.items() if start <= values.min() <= values.max() < 4 * start
        )
        return values, time_unit(table, name) or next(since_1970, None)
    unit: float | None
    if column.dtype.kind in "mM":
        values, unit = ((column - column.min()) / _HOUR).to_numpy(float, na_value=np.nan), 1.0
    else:
        values, unit = _parse(table, name)
    if (unread := np.isnan(values)).any():
        value = "" if pd.isna(cell := column.iloc[unread.argmax()]) else str(cell)
        problem = (
            "empty" if value in MISSING else f"{quoted(value)}, which is no date or time like the others"
        )
        raise table.error(
            f"{quoted(name)} is {problem}. Write all alike, as in 2024-05-01 14:30:00 or 02:30:00.",
            unread.argmax(),
        )
    return values, unit


def _parse(table: Table, name: str) -> tuple[Floats, float | None]:
    cells = texts(table.data[name])
    others = {" ".join(words(other)): other for other in table.data if other != name}
    if "date" in others and _CLOCK.fullmatch(cells[0]):
        cells = np.strings.add(
            np.strings.add(texts(table.data[others["date"]].astype(str).str[:10]), " "), cells
        )
    rows, spellings = pd.factorize(cells.astype(object))
    if _DURATION.fullmatch(spellings[0]):
        durations = pd.to_timedelta(
            [text.replace("days", "d").replace("day", "d").replace("d", "D") for text in spellings],
            errors="coerce",
        )
        hours = (durations / _HOUR).to_numpy(float)[rows]
        return _over_midnight(hours) if re.match(r"\d+ ?h ?\d", spellings[0]) else hours, 1.0  # 23h40m
    if not (first := _CLOCK.fullmatch(spellings[0])):
        return _dates(list(spellings))[rows], 1.0
    hours = np.array([_clock_hours(text) for text in spellings])[rows]
    stated = f"{name} {table.units.get(name, '')}".lower()
    if first[4] or first[6] or "h:m" in stated:
        return _over_midnight(hours), 1.0
    # 10:30 is hours and minutes, or minutes and seconds.
    return (hours, 1 / 60) if first[5] or "m:s" in stated else (_over_midnight(hours), None)


def _clock_hours(text: str) -> float:
    if not (match := _CLOCK.fullmatch(text)):
        return np.nan
    days, hours, minutes, seconds, fraction, half = match.groups(default="")
    part = float(fraction.replace(",", ".") or 0) / (3600 if seconds else 60)
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    return 24 * int(days or 0) + hour + int(minutes) / 60 + int(seconds or 0) / 3600 + part


def _over_midnight(hours: Floats) -> Floats:
    """Times of day, with 24 hours more for each midnight that the movie passes."""
    distinct = np.unique(hours)
    if len(distinct) < 2 or not distinct[-1] < 24:
        return hours
    steps, changes = np.diff(distinct), np.diff(hours)
    usual = np.quantile(steps, 0.5, method="lower")
    over_midnight = distinct[0] + 24 - distinct[-1]
    if over_midnight <= 3 * usual and steps.max() > 2 * over_midnight:
        return np.where(hours <= distinct[steps.argmax()], hours + 24, hours)
    # Only the order of the rows tells one day from the next. Rows in the order of tracks go back too.
    forward = changes[changes != 0] % 24
    if len(forward) < len(hours) / 1.5 and forward.max() <= min(12, 3 * np.median(forward)):
        return hours + 24 * np.r_[0, np.cumsum(changes < 0)]
    return hours


def _dates(spellings: list[str]) -> Floats:
    """Hours since the earliest date. Where day and month could be swapped, the shorter movie is meant."""
    with warnings.catch_warnings(action="ignore"):  # It warns when only one order fits.
        guesses = [guess_datetime_format(spellings[0], dayfirst=first) for first in (False, True)]
    readings = []
    for form in ["ISO8601", *filter(None, guesses), *_DATE_FORMS]:
        if pd.notna(pd.to_datetime(spellings[0], format=form, errors="coerce", utc=True)):
            dates = pd.to_datetime(spellings, format=form, errors="coerce", utc=True)
            readings.append(((dates - dates.min()) / _HOUR).to_numpy(float))
            if form == "ISO8601" and not dates.hasnans:
                break
    unread = np.full(len(spellings), np.nan)
    return min(
        readings, key=lambda hours: (np.isnan(hours).sum(), np.nan_to_num(hours).max()), default=unread
    )
