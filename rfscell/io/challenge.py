"""True lineages from a Cell Tracking Challenge folder: label masks, and a text file of tracks."""

from collections import Counter
from pathlib import Path

from rfscell.core.errors import InputError
from rfscell.io.table import Table, damage_reported, quoted

_TRACK_FILES = ("man_track.txt", "TRA/man_track.txt", "res_track.txt")


def find_track_file(path: Path) -> Path | None:
    """The list of tracks, given itself, its folder or the folder above `TRA`."""
    candidates = [path] if path.name in _TRACK_FILES else [path / name for name in _TRACK_FILES]
    return next(filter(Path.is_file, candidates), None)


def read_challenge(track_file: Path) -> Table:
    """Each label's centre in each frame, with its id and parent."""
    from rfscell.io.images import read_images

    tracks = _read_tracks(track_file)
    cells = read_images(track_file.parent, kind="masks").table.reset_index(drop=True)
    data = cells[[name for name in ("frame", "x", "y", "z") if name in cells]].copy()
    # The masks are counted from the first, which need not be frame 0.
    data["frame"] += min((first for first, _, _ in tracks.values()), default=0) - data["frame"].min()
    table = Table(data, track_file.parent.name, data["frame"].to_numpy(), "frame")
    if (unlisted := ~cells["label"].isin(list(tracks))).any():
        label = cells["label"].iloc[unlisted.argmax()]
        raise table.error(f"the label {label} is not in {track_file.name}. Add its line.", unlisted.argmax())
    ids = _join_gaps(tracks)
    data["id"] = cells["label"].map(ids)
    data["parent"] = data["id"].map({label: ids.get(tracks[label][2], 0) for label in tracks})
    return table


def _read_tracks(path: Path) -> dict[int, tuple[int, int, int]]:
    """Each label's first frame, last frame and parent."""
    with damage_reported(path.name, "a list of tracks"):
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    tracks = {}
    for number, line in enumerate(lines, 1):
        if not (words := line.split()):
            continue
        if len(words) != 4 or not all(word.isdecimal() and len(word) < 10 for word in words):
            raise InputError(
                f"{path.name}, line {number}: {quoted(line)} is no track. Write: label first last parent"
            )
        label, first, last, parent = map(int, words)
        tracks[label] = (first, last, parent)
    return tracks


def _join_gaps(tracks: dict[int, tuple[int, int, int]]) -> dict[int, int]:
    """Each label's id. The format resumes a cell after a gap under a new label, its parent's only child."""
    children = Counter(parent for _, _, parent in tracks.values())
    ids: dict[int, int] = {}
    for label, (first, _, parent) in sorted(tracks.items(), key=lambda item: item[1]):
        resumes = parent in ids and children[parent] == 1 and first > tracks[parent][1] + 1
        ids[label] = ids[parent] if resumes else label
    return ids
