"""Which files of a folder make a movie, and in what order."""

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

from rfscell.core.errors import InputError

TIFF_SUFFIXES = {".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"}
IMAGE_SUFFIXES = {*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", ".bmp", ".npy"}

_NUMBER = re.compile(r"([0-9]+)")
_MASK_NAME = re.compile(r"mask|label|seg|man_track", re.IGNORECASE)
_PLANE_PREFIX = re.compile(r"(?<![a-z])(z|plane|slice)[-_ ]?$", re.IGNORECASE)
_OTHER_MOVIE_PREFIX = re.compile(r"(?<![a-z])(c|ch|channel|w|s|pos|position|xy|well)[-_ ]?$", re.IGNORECASE)


def is_pattern(path: Path) -> bool:
    return any(character in path.name for character in "*?[") and not path.exists()


def image_files(path: Path) -> list[Path]:
    """The image files in a folder, or those that match a pattern, with `t2` before `t10`."""
    found = path.parent.glob(path.name) if is_pattern(path) else path.iterdir()
    files = [
        file
        for file in found
        # Cellpose's _seg.npy is a pickled session, not an image.
        if file.suffix.lower() in IMAGE_SUFFIXES
        and not file.name.startswith(".")
        and not file.name.endswith("_seg.npy")
    ]
    return sorted(files, key=_natural_key)


def files_by_frame(path: Path, *, prefer_masks: bool) -> tuple[list[list[Path]], tuple[str, ...]]:
    """Each frame's file, or its files where each holds a z plane, and notes on the choice."""
    found = image_files(path)
    if not found:
        raise InputError(f"{path}: no TIFF, PNG, JPEG or .npy files are there. Check the path.")
    files = _one_series(found, path, prefer_masks)
    frames = _group_planes(files, path)
    notes = [f"Frames 0 to {len(frames) - 1} are the files {files[0].name} to {files[-1].name}."]
    if len(files) < len(found):
        notes.append(f"Left out {len(found) - len(files)} images with other names.")
    return frames, (*notes, *_numbering_gap([planes[0] for planes in frames]))


def _natural_key(file: Path) -> tuple[list[str | int], str]:
    parts = _NUMBER.split(file.name.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], file.name


def _one_series(files: list[Path], path: Path, prefer_masks: bool) -> list[Path]:
    """Of files named in several ways, such as images beside their masks, those of one movie."""
    files = [file for file in files if bool(_MASK_NAME.search(file.stem)) == prefer_masks] or files
    by_pattern = defaultdict(list)
    for file in files:
        by_pattern[_NUMBER.sub("*", file.stem.lower())].append(file)
    wanted = [members for members in by_pattern.values() if len(members) > 1] or [files]
    if len(wanted) > 1 or len({file.stem for file in wanted[0]}) < len(wanted[0]):
        raise _several_movies(path, _NUMBER.sub("[0-9]*", wanted[0][0].name))
    return wanted[0]


def _varying_places(names: list[list[str]]) -> list[int]:
    """Where the numbers are that differ between split names; nowhere if the names are not alike."""
    if len({len(name) for name in names}) > 1:
        return []
    return [place for place in range(1, len(names[0]), 2) if len({name[place] for name in names}) > 1]


def _group_planes(files: list[Path], path: Path) -> list[list[Path]]:
    names = [_NUMBER.split(file.stem) for file in files]
    varying = _varying_places(names)
    if len(varying) < 2:
        return [[file] for file in files]
    for place in varying:
        if _OTHER_MOVIE_PREFIX.search(names[0][place - 1]):
            parts = [
                "*" if other in varying and other != place else part for other, part in enumerate(names[0])
            ]
            raise _several_movies(path, "".join(parts) + files[0].suffix)
    time_places = [place for place in varying if not _PLANE_PREFIX.search(names[0][place - 1])]
    frames = defaultdict(list)
    for file, name in zip(files, names, strict=True):
        frames[tuple(int(name[place]) for place in time_places)].append(file)
    return [frames[time] for time in sorted(frames)]


def _several_movies(path: Path, pattern: str) -> InputError:
    folder = path.parent if is_pattern(path) else path
    return InputError(
        f"{path}: holds the files of several movies or channels. "
        f"Choose one with a pattern in quotes, such as '{folder / pattern}'."
    )


def _numbering_gap(files: list[Path]) -> list[str]:
    names = [_NUMBER.split(file.stem) for file in files]
    varying = _varying_places(names)
    if len(varying) != 1:
        return []
    steps = [int(after[varying[0]]) - int(before[varying[0]]) for before, after in pairwise(names)]
    if len(set(steps)) == 1:
        return []
    widest = steps.index(max(steps))
    return [
        f"The numbering jumps from {files[widest].name} to {files[widest + 1].name}; "
        "they are taken as consecutive frames."
    ]
