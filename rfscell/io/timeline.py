"""Which frame each row is in, and when each frame was taken."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.types import Floats, Integers
from rfscell.io.clocks import is_clock, read_clock
from rfscell.io.columns import is_frame, naming_advice
from rfscell.io.limits import MAX_FRAME_NUMBER, MAX_FRAME_SPAN
from rfscell.io.proximity import distances_to, plane_points, spacings
from rfscell.io.table import Table, quoted
from rfscell.io.units import spoken
from rfscell.io.validate import finite

_FRAME_ADVICE = f"Number the frames 0, 1, 2, ..., or if it holds times, {naming_advice('time')}."
_LABELLED = re.compile(r"^(?:t|tp|frame|time ?point)[-_ ]?([0-9]{1,9})$", re.IGNORECASE)
_JITTER = 0.15  # of an interval
_MOST_SKIPPED = 10  # A longer wait between two times is a pause, not frames in which nothing was seen.
_LONGEST_BLANK = 1000  # Each empty frame costs time and memory, and more of them say nothing new.
_CROWD = 3  # With so many detections in a frame, it is no chance that every other frame has none.


class Timeline(NamedTuple):
    """Each row's `frame`, and the movie's `frame_numbers` and `times` as `Detections` holds them.

    `counted` tells that the frames were counted from a column of times, which is then kept.
    """

    frame: Integers
    frame_numbers: Integers | None
    times: Floats | None
    counted: bool


def read_timeline(table: Table, roles: Mapping[str, str], interval: float | None) -> Timeline:
    """The frames and times of a table. `interval` is the user's, in hours, and outranks the table's."""
    written, counted = valid_frames(table, roles)
    numbers, elapsed = _all_frames(table, roles["frame"], written)
    position = np.searchsorted(numbers, written)
    in_steps = numbers[-1] - numbers[0] >= len(numbers)
    times: Floats | None
    if len(numbers) == 1:
        table.notes.append(
            f"{quoted(roles['frame'])} is the same in every row, so there is nothing to link. If another "
            f"column counts the frames, {naming_advice('frame')}."
        )
        times = np.zeros(1) if interval else None
    elif interval:
        times = interval * elapsed
        stated = _stated_times(replace(table, notes=[]), roles, position, numbers)
        overruled = stated is not None and not np.allclose(stated, times, rtol=0.01)
        if overruled or in_steps:
            table.notes.append(
                f"Took frames {numbers[0]} and {numbers[1]} to be {spoken(times[1])} apart"
                + (", in place of the input's own times." if overruled else ".")
            )
    else:
        times = _stated_times(table, roles, position, numbers)
    return Timeline(numbers[0] + position, numbers if in_steps else None, times, counted)


def valid_frames(table: Table, roles: Mapping[str, str]) -> tuple[Integers, bool]:
    """Each row's frame as the user numbers it, and whether that was counted from times instead."""
    name = roles["frame"]
    if (labelled := _labelled_frames(table.data[name])) is not None:
        return labelled, False
    declared = name in (table.time_column, roles.get("time"))
    if declared or is_clock(table.data[name]) or not is_frame(name):
        values, unit = read_clock(table, name)
        steps = np.diff(np.unique(values))
        whole = unit is None and not (values % 1).any() and not is_clock(table.data[name])
        if not whole or (declared and len(steps) and np.quantile(steps, 0.5, method="lower") > 1):
            return _count_frames(table, roles, values), True
    values = finite(table, name)
    if (huge := np.abs(values) > MAX_FRAME_NUMBER).any():
        raise table.error(
            f"{quoted(name)} is {values[huge.argmax()]:.15g}, which looks like a timestamp: the limit for a "
            f"frame is {MAX_FRAME_NUMBER:,}. {_FRAME_ADVICE}",
            huge.argmax(),
        )
    if (fractional := values % 1 != 0).any():
        raise table.error(
            f"{quoted(name)} is {values[fractional.argmax()]:.15g}, not a whole number. {_FRAME_ADVICE}",
            fractional.argmax(),
        )
    return values.astype(np.int64), False


def _labelled_frames(column: pd.Series) -> Integers | None:
    """The numbers in frames such as T0001, which were taken from the names of files."""
    if not _LABELLED.fullmatch(str(column.iloc[0])):
        return None
    digits = column.astype(str).str.extract(_LABELLED, expand=False)
    return None if digits.hasnans else digits.to_numpy(np.int64)


def _count_frames(table: Table, roles: Mapping[str, str], times: Floats) -> Integers:
    """Frames from 0. Times at a regular interval may skip one; uneven ones are successive frames."""
    name, points = roles["frame"], plane_points(table, roles)
    distinct, position = np.unique(times, return_inverse=True)
    if len(distinct) == 1:
        return np.zeros(len(times), np.int64)
    counts = _scans(np.diff(distinct))
    if counts is not None and _are_scans(points, np.r_[0, counts.cumsum()][position]):
        table.notes.append(
            f"{quoted(name)} differs a little within each frame; took close times as one frame."
        )
    else:
        counts = _intervals(np.diff(distinct))
    frames = np.r_[0, counts.cumsum()].astype(np.int64)[position]
    if (doubled := _doubled_frame(points, frames)) is not None:
        raise table.error(
            f"the rows with this {quoted(name)} seem to hold each cell twice, as when rounding gives two "
            "frames one time. Add a column of frame numbers, or save the times with more digits.",
            np.argmax(frames == doubled),
        )
    empty = f", {skipped:,} of them without rows" if (skipped := np.maximum(counts - 1, 0).sum()) else ""
    table.notes.append(f"{quoted(name)} holds times; counted them as frames from 0{empty}.")
    return frames


def _are_scans(points: Floats, groups: Integers) -> bool:
    """Whether a group of close times shows different cells, rather than the same ones a moment later."""
    first, second = points[groups == 0], points[groups == 1]
    return bool(np.median(spacings(first)) > 1.5 * np.median(distances_to(first, second)))


def _doubled_frame(points: Floats, frames: Integers) -> int | None:
    """A frame with about twice the rows of the next, which moreover lie in close pairs."""
    sizes = np.bincount(frames)
    ratios = sizes[:-1] / np.maximum(sizes[1:], 1)
    for frame in np.flatnonzero((sizes[1:] >= _CROWD) & (ratios >= 1.7) & (ratios <= 3)):
        paired, apart = spacings(points[frames == frame]), spacings(points[frames == frame + 1])
        if np.quantile(paired, 0.8) < np.median(apart) / 3:
            return int(frame)
    return None


def _scans(steps: Floats) -> Integers | None:
    """1 for the steps between frames and 0 for those within one, if times come in tight groups."""
    between = steps > steps.max() / 4
    within = np.bincount(between.cumsum()[~between], steps[~between], minlength=1)
    clear = 1 < between.sum() <= len(steps) / 2 and within.max() < steps[between].min() / 2
    return between.astype(np.int64) if clear else None


def _intervals(steps: Floats) -> Integers:
    """How many frames each step in time spans."""
    usual = np.abs(steps / np.quantile(steps, 0.5, method="lower") - 1) < 2 * _JITTER
    ratios = steps / steps[usual].mean()
    counts = np.maximum(np.rint(ratios), 1).astype(np.int64)
    skips = counts > 1
    is_regular = (
        np.abs(ratios - counts).max() <= 2 * _JITTER
        and (np.abs(ratios - counts)[skips] <= _JITTER).all()
        and 3 * skips.sum() <= len(steps)
        and counts.max() <= _MOST_SKIPPED
        # Two long steps alike are a change of pace.
        and not (skips[1:] & (np.diff(counts) == 0)).any()
    )
    return counts if is_regular else np.ones_like(counts)


def _all_frames(table: Table, name: str, written: Integers) -> tuple[Integers, Integers]:
    """The number of each frame of the movie, empty ones too, and how many intervals after the first it is."""
    seen = np.array(table.frames) if table.frames else np.sort(pd.unique(written))
    steps = counts = np.diff(seen)
    is_sure = len(steps) > 1 or len(written) >= _CROWD * len(seen)
    if not table.frames and len(steps) and np.quantile(steps, 0.5, method="lower") > 1 and is_sure:
        if steps.min() > 1 and not (steps % steps.min()).any():
            counts = steps // steps.min()
        elif len(written) >= _CROWD * len(seen):
            counts = _intervals(steps.astype(float))
        if counts is not steps:
            table.notes.append(
                f"{quoted(name)} rises in steps of {np.median(steps):.0f}; took each step as one frame, "
                "and kept the numbers."
            )
    if counts.sum() >= MAX_FRAME_SPAN:
        raise table.error(
            f"{quoted(name)} runs from {seen[0]} to {seen[-1]}, over the limit of {MAX_FRAME_SPAN:,} frames, "
            f"as timestamps would. {_FRAME_ADVICE}"
        )
    kept = counts if table.frames else np.minimum(counts, _LONGEST_BLANK)
    if (kept < counts).any():
        longest = counts.argmax()
        table.notes.append(
            f"No row lies between the frames {seen[longest]} and {seen[longest + 1]}; the result lists only "
            "some of the empty frames."
        )
    places = np.r_[0, kept.cumsum()]
    numbers, elapsed = (
        np.interp(np.arange(places[-1] + 1), places, known) for known in (seen, np.r_[0, counts.cumsum()])
    )
    return np.floor(numbers + 0.5).astype(np.int64), np.floor(elapsed + 0.5).astype(np.int64)


def _stated_times(
    table: Table, roles: Mapping[str, str], position: Integers, numbers: Integers
) -> Floats | None:
    """Each frame's hours since the first, as the table states them."""
    name = roles.get("time", roles["frame"])
    times = None
    is_timed = "time" in roles or not is_frame(name) or is_clock(table.data[name])
    if is_timed and _labelled_frames(table.data[name]) is None:
        try:
            times = _column_times(table, name, position, numbers)
        except InputError as error:
            if name == roles["frame"]:
                raise
            table.notes.append(f"Did not use the times in {error}")
    if times is None and (hours := table.hours_per_step.get(roles["frame"])):
        times = hours * (numbers - numbers[0])
    if times is not None:
        table.notes.append(times_note(times))
    return times


def times_note(times: Floats) -> str:
    """What an input's own times say."""
    steps = np.diff(times)
    even = np.ptp(steps) <= 2 * _JITTER * np.median(steps)
    pace = spoken(steps.mean()) if even else f"{spoken(steps.min())} to {spoken(steps.max())}"
    return f"By the input's times, frames are {pace} apart."


def _column_times(table: Table, name: str, position: Integers, numbers: Integers) -> Floats | None:
    values, unit = read_clock(table, name)
    if (unit := unit or table.hours_per_step.get(name)) is None:
        if not table.hours_per_step and np.ptp(values) and not np.array_equal(values, numbers[position]):
            table.notes.append(
                f"{quoted(name)} does not tell its unit. For times in hours, give --interval (interval= in "
                "Python), or name the column as in 'time (min)' or 'time (hh:mm)'."
            )
        return None
    by_frame = pd.Series(values).groupby(position)
    middle = by_frame.median()
    if (by_frame.max() - by_frame.min()).median() > 1.5 * abs(middle.diff().mean()):
        raise table.error(f"{quoted(name)} differs more within a frame than from one to the next.")
    seen, hours = numbers[middle.index], unit * (middle.to_numpy() - middle.iloc[0])
    if len(seen) < 2:
        return None
    pace, steps = hours[-1] / (seen[-1] - seen[0]), np.diff(hours)
    if steps.min() <= 0:
        # Times that are rounded more coarsely than the frames follow each other.
        line = pace * (seen - seen[0])
        if steps.min() < 0 or (steps > 0).mean() < 1 / 3 or np.abs(hours - line).max() > steps.max():
            frame = seen[np.argmax(steps <= 0) + 1]
            raise table.error(f"{quoted(name)} does not rise with the frames, as at frame {frame}.")
        hours = line
    beyond = np.minimum(numbers - seen[0], 0) + np.maximum(numbers - seen[-1], 0)
    times = np.interp(numbers, seen, hours) + pace * beyond
    return times - times[0]
