"""Time stamps in file names."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from rfscell.core.types import Floats
from rfscell.io.units import hours_in

_DURATION = r"([0-9]+(?:\.[0-9]+)?)(days?|hours?|hrs?|mins?|msec|sec|ms|[dhms])"
ELAPSED = rf"(?<![0-9]){_DURATION}(?:_?{_DURATION})*(?![A-Za-z0-9])"

_DAY = r"(?P<year>(?:19|20)[0-9]{2})[-_.y]?(?P<month>[01][0-9])[-_.m]?(?P<day>[0-3][0-9])d?"
_CLOCK = (
    r"(?P<hour>[0-9]{2})(?P<mark>[-_.:h]?)(?P<minute>[0-9]{2})(?:(?:(?P=mark)|m)(?P<second>[0-9]{2})s?|m)?"
)
_BARE_CLOCK = r"(?P<hour>[0-9]{2})(?P<mark>[-.:])(?P<minute>[0-9]{2})(?P=mark)(?P<second>[0-9]{2})"
HALF_OF_DAY = r"(?<=[0-9])[ _]?(?P<half>[AaPp])[Mm](?![A-Za-z])"
_FORMS = [
    re.compile(rf"(?<![0-9]){form}(?![0-9])")
    for form in (
        f"{_DAY}[-_ T]*{_CLOCK}(?:{HALF_OF_DAY})?",
        ELAPSED,
        _DAY,
        f"{_BARE_CLOCK}(?:{HALF_OF_DAY})?",
    )
]
_TIME_OF_DAY = re.compile(r"[0-9]{2}[-.:h][0-9]{2}[^d]*")
_SHORTEST_PAUSE_HOURS = 6
_EPOCH = datetime(2000, 1, 1)


def find_stamps(names: Sequence[str]) -> tuple[list[tuple[int, int]], Floats] | None:
    """Where each name has its stamp, and that time in hours. None unless all have one and they differ."""
    for form in _FORMS:
        if not all(map(form.search, names)):
            continue
        stamps = [list(form.finditer(name))[-1] for name in names]
        try:
            hours = np.array([_hours(stamp) for stamp in stamps])
        except ValueError:
            continue
        if all(_TIME_OF_DAY.fullmatch(stamp[0]) for stamp in stamps):
            hours = _past_midnight(hours)
        if np.ptp(hours) > 0 and not _may_be_counters(stamps, hours):
            return [stamp.span() for stamp in stamps], hours
    return None


def _hours(stamp: re.Match[str]) -> float:
    if not stamp.re.groupindex:
        return sum(float(count) * (hours_in(unit) or 0) for count, unit in re.findall(_DURATION, stamp[0]))
    parts = {name: int(text) for name, text in stamp.groupdict().items() if text and text.isdigit()}
    if half := stamp.groupdict().get("half"):
        parts["hour"] = parts["hour"] % 12 + 12 * (half in "Pp")
    return (_EPOCH.replace(**parts) - _EPOCH) / timedelta(hours=1)  # type: ignore[arg-type]


def _past_midnight(hours: Floats) -> Floats:
    """Times of day, with a day added to the early ones if the steps are then even."""
    distinct = np.unique(hours)
    steps = np.diff(distinct, append=distinct[0] + 24)
    others = np.delete(steps, pause := steps.argmax())
    is_even = len(others) > 1 and others.max() < 1.5 * others.min()
    # A short pause is a missing frame in a movie that fills its first day.
    if is_even and distinct[-1] < 24 and steps[pause] > max(3 * others.max(), _SHORTEST_PAUSE_HOURS):
        return np.where(hours <= distinct[pause], hours + 24, hours)
    return hours


def _may_be_counters(stamps: list[re.Match[str]], hours: Floats) -> bool:
    """Whether what looks like a clock may be a frame's or a well's number, as in `20240301_0007`."""
    first = stamps[0].groupdict()
    if "hour" not in first or first["mark"] == "h":
        return False
    steps = np.diff(np.unique(hours)) * (3600 if first["second"] else 60)
    counts, is_uneven = np.median(steps) < 1.5, steps.max() > 1.5 * steps.min()
    if "year" not in first:
        return bool(counts or is_uneven)
    # Counters start near zero, and few movies start just after midnight.
    starts_low = int(stamps[hours.argmin()]["hour"]) <= 1
    stays_low = all(int(stamp["hour"]) == 0 for stamp in stamps)
    return first["mark"] in ("", "_") and bool(stays_low or (starts_low and (counts or is_uneven)))
