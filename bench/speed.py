"""rfscell beside trackpy and laptrack, on simulated movies of about 10,000 and 100,000 detections.

    python bench/speed.py [--detections 10000] [--trackers defaults filter trackpy] [--repeats 3]

The movies have 100 frames, a cell per 50 x 50 px, steps of 2.5 px, P_D 0.9, 10% clutter and 2% divisions a
frame. `defaults` learns, filters and smooths; `filter` is the filter alone, with the movie's model. Each run
is timed warm, in a process of its own, whose peak memory includes its libraries. The peers' gaps are filled
and their stubs dropped after the clock has stopped. Every tracker takes a table and returns one, except
`laptrack-arrays`, which returns a graph and so leaves out the slower part of laptrack's work.
"""

import sys
from functools import partial
from typing import NamedTuple

from _common import (
    MODES,
    Cost,
    Target,
    in_fresh_process,
    make_parser,
    measured_warm,
    print_header,
    print_row,
    report_targets,
    settings_of,
)
from _peers import SHORTEST_TRACKS, link_with_laptrack, link_with_trackpy, tidy_tracks

import rfscell
from rfscell.metrics import division_f1, tra
from rfscell.simulate import Simulation, simulate

FRAMES = 100
RADIUS = 5
LAPTRACK = partial(link_with_laptrack, step=10, gap_step=13, split=10, gap_frames=3)
PEERS = {
    "trackpy": partial(link_with_trackpy, step=10, memory=2),
    "laptrack": partial(LAPTRACK, table=True),
    "laptrack-arrays": LAPTRACK,
}
MOST_FOR_LAPTRACK = 10_000  # its time grows faster than the detections
# The most CPU time, as a multiple of the peer's, by the movie's size, rfscell's mode and the peer.
TARGETS = {
    (10_000, "defaults", "laptrack"): 0.2,
    (100_000, "defaults", "trackpy"): 2,
    (100_000, "filter", "trackpy"): 1,
}
WALL_TARGETS = {(100_000, "defaults", "trackpy"): 1.2}


class Run(NamedTuple):
    cost: Cost
    tra: float
    division_f1: float


def run(tracker: str, movie: Simulation) -> Run:
    if tracker in PEERS:
        previous, cost = measured_warm(PEERS[tracker], movie.detections)
        versions = [tidy_tracks(movie.detections, previous, shortest) for shortest in SHORTEST_TRACKS]
        tracks = max(versions, key=partial(tra, truth=movie.truth, radius=RADIUS))
    else:
        settings = settings_of(tracker, movie.model)
        tracks, cost = measured_warm(lambda table: rfscell.track(table, **settings).tracks, movie.detections)
    return Run(cost, tra(tracks, movie.truth, RADIUS), division_f1(tracks, movie.truth, RADIUS))


def compare(size: int, trackers: list[str], repeats: int) -> list[Target]:
    """Print a row for each tracker, from its quickest run."""
    movie, runs = simulate("steady", frames=FRAMES, cells=max(size // FRAMES, 1)), {}
    for tracker in trackers:
        if tracker.startswith("laptrack") and size > MOST_FOR_LAPTRACK:
            continue
        cost, score, f1 = runs[tracker] = min(in_fresh_process(run, tracker, movie) for _ in range(repeats))
        print_row(
            f"{len(movie.detections):,}",
            tracker if tracker in PEERS else f"rfscell, {tracker}",
            *(f"{cost.cpu:.2f}", f"{1e6 * cost.cpu / len(movie.detections):.0f}", f"{cost.wall:.2f}"),
            *(f"{cost.peak:.0f}", f"{score:.4f}", f"{f1:.2f}"),
        )
    return targets_of(size, runs)


def targets_of(size: int, runs: dict[str, Run]) -> list[Target]:
    targets, peers = [], [name for name in PEERS if name in runs]
    for mode in (name for name in MODES if name in runs and peers):
        name = f"{size:,} detections, {mode}"
        for peer in peers:
            if most := TARGETS.get((size, mode, peer)):
                ratio = runs[mode].cost.cpu / runs[peer].cost.cpu
                targets.append(Target(f"{name}: CPU time over {peer}'s", ratio, most))
            if most := WALL_TARGETS.get((size, mode, peer)):
                ratio = runs[mode].cost.wall / runs[peer].cost.wall
                targets.append(Target(f"{name}: wall time over {peer}'s", ratio, most))
        best = max(peers, key=lambda peer: runs[peer].tra)
        targets.append(
            Target(f"{name}: 1 - TRA over {best}'s", (1 - runs[mode].tra) / (1 - runs[best].tra), 1)
        )
    return targets


def main() -> int:
    parser = make_parser(__doc__)
    parser.add_argument("--detections", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--trackers", nargs="+", choices=[*MODES, *PEERS], default=[*MODES, *PEERS])
    parser.add_argument("--repeats", type=int, default=1, help="the quickest run counts")
    asked = parser.parse_args()
    print_header(
        "detections", "tracker", "CPU s", "CPU µs a detection", "wall s", "peak MB", "TRA", "division F1"
    )
    return report_targets(
        [target for size in asked.detections for target in compare(size, asked.trackers, asked.repeats)]
    )


if __name__ == "__main__":
    sys.exit(main())
