"""How rfscell's time and memory grow with a movie's cells, its frames and its density.

    python bench/scale.py [--parts growth million online dense] [--modes defaults filter]

growth   Ten times the cells, and ten times the frames.
million  10,000 cells for 100 frames, from the table to the saved store.
online   The Tracker's time for a frame after 10,000 frames, and after 100.
dense    A field smaller than one gate, so that all gates overlap, with 200 cells and with 2,000.

`defaults` learns, filters and smooths; `filter` is the filter alone, with the movie's model. Each run is
timed warm, in a process of its own. Its added memory is how far it raises the peak of that process, which
already holds the libraries and the detections.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from _common import (
    MODES,
    Cost,
    Target,
    in_fresh_process,
    make_parser,
    measured,
    print_header,
    print_row,
    report_targets,
    settings_of,
)

import rfscell
from rfscell.simulate import simulate

MOST_GROWTH = 12  # for ten times the work
MOST_GIGABYTES = 3
CELLS, FRAMES = 300, 100
ONLINE_CELLS, EARLY, LATE, WINDOW = 100, 100, 10_000, 200
MOST_SLOWDOWN = 1.1  # no longer, within the noise of the clock
DENSE_CELLS, DENSE_FRAMES, DENSE_SIDE = 200, 10, 9

Movie = tuple[pd.DataFrame, rfscell.Model]


def steady_movie(cells: int, frames: int) -> Movie:
    movie = simulate("steady", cells=cells, frames=frames)
    return movie.detections, movie.model


def dense_movie(cells: int) -> Movie:
    """The steady movie squeezed into a tiny field, under a model whose steps stay as long as they were."""
    detections, model = steady_movie(cells, DENSE_FRAMES)
    detections[["x", "y"]] *= DENSE_SIDE / np.array(model.field.upper)
    field, birth = {"upper": (DENSE_SIDE, DENSE_SIDE)}, {"edge_gain": 1}
    return detections, model.replace(field=field, birth=birth)


def run(detections: pd.DataFrame, settings: dict, save: bool) -> Cost:
    def track(table: pd.DataFrame) -> None:
        result = rfscell.track(table, **settings)
        if save:
            with tempfile.TemporaryDirectory() as folder:
                result.save(Path(folder, "cells.zarr"))

    # Warming up on the movie itself would hide some of the memory that it needs.
    track(detections.groupby("frame").head(20).head(100))
    return measured(track, detections)[1]


def cost_of(name: str, movie: Movie, mode: str, save: bool = False) -> Cost:
    """Track a movie, and print its row."""
    detections, model = movie
    cost = in_fresh_process(run, detections, settings_of(mode, model), save)
    seconds, megabytes = (cost.cpu, cost.wall), (cost.peak, cost.added)
    print_row(
        name, mode, f"{len(detections):,}", *map("{:.2f}".format, seconds), *map("{:.0f}".format, megabytes)
    )
    return cost


def tenfold(name: str, small: Cost, large: Cost) -> Iterator[Target]:
    yield Target(f"{name}: CPU time", large.cpu / small.cpu, MOST_GROWTH)
    yield Target(f"{name}: added memory", large.added / max(small.added, 1), MOST_GROWTH)


def growth(modes: list[str]) -> Iterator[Target]:
    sizes = (CELLS, FRAMES), (10 * CELLS, FRAMES), (CELLS, 10 * FRAMES)
    movies = {f"{cells:,} cells, {frames:,} frames": steady_movie(cells, frames) for cells, frames in sizes}
    for mode in modes:
        small, wide, long = (cost_of(name, movie, mode) for name, movie in movies.items())
        yield from tenfold(f"ten times the cells, {mode}", small, wide)
        yield from tenfold(f"ten times the frames, {mode}", small, long)


def million(modes: list[str]) -> Iterator[Target]:
    movie = steady_movie(10_000, 100)
    for mode in modes:
        cost = cost_of("10,000 cells, 100 frames, saved", movie, mode, save=True)
        yield Target(f"a million detections, {mode}: peak GB", cost.peak / 1000, MOST_GIGABYTES)


def dense(modes: list[str]) -> Iterator[Target]:
    movies = {f"{cells:,} cells in one gate": dense_movie(cells) for cells in (DENSE_CELLS, 10 * DENSE_CELLS)}
    for mode in modes:
        small, large = (cost_of(name, movie, mode) for name, movie in movies.items())
        yield Target(f"ten times the cells in one gate, {mode}: CPU time", large.cpu / small.cpu, MOST_GROWTH)


def online() -> Target:
    """An old tracker and a young one take the same frames in turn, so a busy machine slows both alike."""
    detections, model = steady_movie(ONLINE_CELLS, LATE + WINDOW)
    frames = [table[["x", "y"]].to_numpy() for _, table in detections.groupby("frame")]
    trackers = {age: rfscell.Tracker(model) for age in (EARLY, LATE)}
    for age, tracker in trackers.items():
        for points in frames[LATE - age : LATE]:
            tracker.update(points)
    seconds = [[measured(own.update, points)[1].cpu for own in trackers.values()] for points in frames[LATE:]]
    early, late = np.mean(seconds, axis=0)
    print_header(f"Tracker, {ONLINE_CELLS} cells", "CPU ms a frame")
    for age, mean in zip(trackers, (early, late), strict=True):
        print_row(f"after {age:,} frames", f"{1000 * mean:.2f}")
    return Target(f"Tracker: a frame after {LATE:,} over one after {EARLY}", late / early, MOST_SLOWDOWN)


def main() -> int:
    parts = {"growth": growth, "million": million, "dense": dense}
    parser = make_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=[*parts, "online"], default=[*parts, "online"])
    parser.add_argument("--modes", nargs="+", choices=MODES, default=MODES)
    asked = parser.parse_args()
    chosen = [part for name, part in parts.items() if name in asked.parts]
    if chosen:
        print_header("movie", "mode", "detections", "CPU s", "wall s", "peak MB", "added MB")
    targets = [target for part in chosen for target in part(asked.modes)]
    if "online" in asked.parts:
        targets.append(online())
    return report_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
