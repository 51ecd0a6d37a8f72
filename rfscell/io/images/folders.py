"""Which files of a folder make a movie, and in what order."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.io.images.names import (
    Part,
    Role,
    is_from_microscope,
    movie_name,
    outline,
    pattern_of,
    split_names,
)
from rfscell.io.images.stack import several_movies

TIFF_SUFFIXES = {".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"}
IMAGE_SUFFIXES = {*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp", ".npy"}

_NUMBER = re.compile(r"([0-9]+)")
_MASK_NAME = re.compile(r"mask|label|seg|man_track", re.IGNORECASE)
_COUNTERS = (Role.STAMP, Role.TIME, Role.UNKNOWN)


@dataclass(frozen=True)
class Series:
    """The files of one movie.

    Attributes:
        files: By frame, channel and z plane.
        channels: Each channel's part of the names; empty if there is one channel.
        hours: Each frame's time, where the names have stamps.
        steps: Each frame's distance from the first, in usual steps of the numbering.
    """

    files: list[list[list[Path]]]
    channels: tuple[str, ...]
    hours: Floats | None
    steps: Floats
    notes: tuple[str, ...]


def is_pattern(path: Path) -> bool:
    return any(character in path.name for character in "*?[") and not path.exists()


def image_files(path: Path) -> list[Path]:
    """The image files in a folder, or those that match a pattern, with `t2` before `t10`."""
    found = path.parent.glob(re.sub(r"\*+", "*", path.name)) if is_pattern(path) else path.iterdir()
    files = [
        file
        for file in found
        # Cellpose's _seg.npy is a pickled session, not an image.
        if file.suffix.lower() in IMAGE_SUFFIXES
        and not file.name.startswith(".")
        and not file.name.endswith("_seg.npy")
    ]
    return sorted(files, key=_natural_key)


class Folder:
    """The image files of one kind in a folder or under a pattern. Files are named by their place here.

    Args:
        prefer_masks: Which to take where masks lie beside their images.
        inner_axes: Gives the letters of a file's own axes, but for y, x and those of length 1.
    """

    def __init__(self, path: Path, prefer_masks: bool, inner_axes: Callable[[Path], str]) -> None:
        found = image_files(path)
        if not found:
            raise InputError(f"{path}: no TIFF, PNG, JPEG or .npy files are there. Check the path.")
        self._path, self._files = path, _one_kind(found, path, prefer_masks)
        self._left_out = sorted(set(found) - set(self._files))
        self._parts = split_names([file.stem for file in self._files])
        self._reconsider(inner_axes(self._files[0]))

    def movies(self) -> dict[str, Path]:
        """A file or a pattern for each of several movies, by name; empty if there is only one."""
        groups = self._grouped(self._varying(Role.MOVIE))
        if len(groups) == 1:
            return {}
        others = [part for part in self._varying(*Role) if part.role is not Role.MOVIE]
        return {
            movie_name(self._parts, self._files[first].stem, first): (
                self._pattern(first, others) if more else self._files[first]
            )
            for first, *more in groups.values()
        }

    def series(self) -> Series:
        """The folder as one movie."""
        if movies := self.movies():
            raise several_movies(self._path, movies)
        channel, plane = self._varying(Role.CHANNEL), self._varying(Role.PLANE)
        time = self._time_parts(channel + plane)
        frames, channels, planes = (self._grouped(parts) for parts in (time, channel, plane))
        places = self._grouped(time + channel + plane)
        if len(places) < len(self._files):
            twins = next(files for files in places.values() if len(files) > 1)
            raise InputError(
                f"{self._path}: {' and '.join(self._files[file].name for file in twins[:2])} seem to be the "
                "same frame and channel. Choose one series of files with a pattern in quotes."
            )
        for t, c, z in product(frames, channels, planes):
            if t + c + z not in places:
                raise self._incomplete([(time, frames[t]), (channel, channels[c]), (plane, planes[z])])
        files = [[[self._files[places[t + c + z][0]] for z in planes] for c in channels] for t in frames]
        names = ["_".join(part.label(members[0]) for part in channel) for members in channels.values()]
        stamps = [] if self._varying(Role.DAY) else self._varying(Role.STAMP)
        hours = [min(part.values[file] for file in members) for part in stamps for members in frames.values()]
        steps, gap = _numbering(list(frames), [frame[0][0] for frame in files], time)
        notes = []
        if len(files) > 1:
            first, last = files[0][0][0].name, files[-1][-1][-1].name
            notes.append(f"Frames 0 to {len(files) - 1} are the files {first} to {last}.")
        if self._left_out:
            notes.append(
                f"Left out {len(self._left_out)} images with other names, such as {self._left_out[0].name}."
            )
        return Series(
            files, tuple(filter(None, names)), np.array(hours) if hours else None, steps, (*notes, *gap)
        )

    def _varying(self, *roles: Role) -> list[Part]:
        return [part for part in self._parts if part.role in roles and part.varies]

    def _grouped(self, parts: Sequence[Part]) -> dict[tuple[float, ...], list[int]]:
        """The files by their values in some parts, in order of those."""
        groups = defaultdict(list)
        for file in range(len(self._files)):
            groups[tuple(part.values[file] for part in parts)].append(file)
        return dict(sorted(groups.items()))

    def _reconsider(self, inner_axes: str) -> None:
        """Let what the files hold settle what their names leave open."""
        counters, places = self._varying(*_COUNTERS, Role.DAY), self._varying(Role.MOVIE)
        is_known = is_from_microscope(self._files[0].stem)
        if "T" in inner_axes:
            changed = {part: Role.MOVIE for part in counters if part.role is not Role.TIME}
        elif counters:
            return
        elif not is_known and len(places) == 1 and _may_count_frames(places[0], inner_axes):
            changed = {places[0]: Role.UNKNOWN}
        elif (places or (is_known and self._varying(Role.PLANE))) and not inner_axes.strip("CS"):
            raise InputError(
                f"{self._path}: by their names, these files show wells, fields or planes at a single time "
                f"({self._files[0].name} to {self._files[-1].name}). Put all times in one folder, with the "
                "time in each name."
            )
        else:
            return
        self._parts = [replace(part, role=changed.get(part, part.role)) for part in self._parts]

    def _time_parts(self, within_frame: list[Part]) -> list[Part]:
        """The parts that order the frames. A second counter must keep step, or it may tell wells apart."""
        days, counters = self._varying(Role.DAY), self._varying(*_COUNTERS)
        counters.sort(key=lambda part: (len(self._grouped([*days, part])), part.role.value))
        repeating = [
            part for part in counters if len(self._grouped([*days, part, *within_frame])) < len(self._files)
        ]
        if repeating and len(counters) > 1:
            raise self._unclear(next((part for part in repeating if part.role is not Role.TIME), counters[0]))
        return days + counters[:1]

    def _pattern(self, file: int, open_parts: Sequence[Part]) -> Path:
        path = self._files[file]
        return path.with_name(pattern_of(self._parts, path.name, file, open_parts))

    def _unclear(self, part: Part) -> InputError:
        others = [other for other in self._varying(*Role) if other is not part]
        examples = [part.label(members[0]) for members in self._grouped([part]).values()][:2]
        return InputError(
            f"{self._path}: the files' names differ in {' and '.join(examples)} as well as in their time, so "
            "they may hold several movies or channels. Choose one with a pattern in quotes, such as "
            f"'{self._pattern(0, others)}'."
        )

    def _incomplete(self, place: list[tuple[list[Part], list[int]]]) -> InputError:
        lacking = ", ".join(part.label(members[0]) for parts, members in place for part in parts)
        advice = "Add the file, or remove the others of that frame"
        if self._varying(Role.CHANNEL):
            others = self._varying(*_COUNTERS, Role.DAY, Role.PLANE)
            advice = f"Choose a whole channel with a pattern in quotes, such as '{self._pattern(0, others)}'"
        return InputError(f"{self._path}: has no file for {lacking}. {advice}.")


def _natural_key(file: Path) -> tuple[list[str | int], str]:
    parts = _NUMBER.split(file.name.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], file.name


def _one_kind(files: list[Path], path: Path, prefer_masks: bool) -> list[Path]:
    """Of files named in several ways, such as images beside their masks, those that belong together."""
    files = [file for file in files if bool(_MASK_NAME.search(file.stem)) == prefer_masks] or files
    by_outline = defaultdict(list)
    for file in files:
        by_outline[outline(file.stem)].append(file)
    wanted = [members for members in by_outline.values() if len(members) > 1] or [files]
    if len(wanted) > 1 or len({file.stem for file in wanted[0]}) < len(wanted[0]):
        parts = split_names([file.stem for file in wanted[0]])
        varying = [part for part in parts if part.varies]
        example = wanted[0][0].with_name(pattern_of(parts, wanted[0][0].name, 0, varying))
        raise InputError(
            f"{path}: holds the files of several movies or channels. "
            f"Choose one with a pattern in quotes, such as '{example}'."
        )
    return wanted[0]


def _may_count_frames(part: Part, inner_axes: str) -> bool:
    """Alone, `f007` is a frame rather than a field; and so are `s7` and `A07`, unless they are stacks."""
    is_one_row = len({text.rstrip("0123456789") for text in part.texts}) == 1
    return part.word == "f" or (part.word in ("", "s") and is_one_row and not inner_axes.strip("CS"))


def _numbering(
    numbers: list[tuple[float, ...]], files: list[Path], parts: list[Part]
) -> tuple[Floats, list[str]]:
    """Each frame's distance from the first, and a note if the numbering leaves some out."""
    if len(parts) != 1 or parts[0].role is Role.STAMP:
        return np.arange(len(files), dtype=float), []
    steps = np.diff([number for (number,) in numbers]).astype(float)
    widest = steps.argmax()
    note = (
        f"The numbering jumps from {files[widest].name} to {files[widest + 1].name}; "
        "they are taken as consecutive frames."
    )
    return np.append(0, np.cumsum(steps / steps.min())), [note] * bool(np.ptp(steps))
