"""One large movie in windows: its errors against an uncut run's, two workers against one, and its memory.

    python bench/windows.py [--parts errors workers memory] [--detections 600000] [--largest 10000000]

errors   A movie of 300 frames, uncut and in the shortest windows that are ever made, under one model.
         Likewise one of 2,500 cells, uncut and in eight tiles, each far smaller than is ever made.
workers  `--detections` in 400 frames, on a cluster of one worker and of two. Use an otherwise idle machine.
         The filter runs beside the workers, on a second core; so on Linux, a last run has one core in all.
memory   The peak of `rfscell run`, from a Parquet file to the store, for 2,000 cells over 100 and 400 frames.
largest  The same for `--largest` detections in 3D, in 1,000 frames with 2% missed and 2% false, on two
         workers. Then the store is opened, shown and exported. It takes half an hour and 20 GB of disk.
"""

import contextlib
import io
import os
import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from _common import (
    Cost,
    Target,
    in_fresh_process,
    make_parser,
    measured,
    print_header,
    print_row,
    report_targets,
)

import rfscell
from rfscell import cli
from rfscell.metrics import tra
from rfscell.runner.parallel import local_client
from rfscell.simulate import simulate
from rfscell.smooth import tiles, windows

RADIUS = 5
MOST_ERRORS, LEAST_SPEED_UP, MOST_GROWTH, MOST_GIGABYTES = 1.02, 1.5, 1.6, 4
SPACING_IN_3D = 25


def errors() -> Iterator[Target]:
    for name, cells, frames, cutting in (
        ("windows", 300, 300, patch.multiple(windows, _USUAL=1, _MOST=1)),
        ("tiles", 2500, 40, patch.object(tiles, "_MOST", 25_000)),
    ):
        movie = simulate("steady", cells=cells, frames=frames)
        uncut = rfscell.track(movie.detections)
        with cutting:
            joined = rfscell.track(movie.detections, model=uncut.model)
        wrong = [1 - tra(result.tracks, movie.truth, RADIUS) for result in (joined, uncut)]
        yield Target(f"errors in {name}, over those of an uncut run", wrong[0] / wrong[1], MOST_ERRORS)


def on_workers(size: int, count: int, one_core: bool = False) -> float:
    """The wall time."""
    if one_core:
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    table = simulate("steady", cells=size // 400, frames=400).detections
    with local_client(count) as client:
        client.run(exec, "import rfscell.api")  # loads the libraries
        result, cost = measured(lambda: rfscell.track(table, client=client))
    place = f"{count} worker{'s' * (count > 1)}{', all on one core' * one_core}"
    stages = ", ".join(f"{name} {spent:.0f} s" for name, spent in result.tree.attrs["run_seconds"].items())
    print_cost(f"{len(table):,} detections, {place}: {stages}", cost)
    return cost.wall


def workers(size: int) -> Iterator[Target]:
    one, two = (in_fresh_process(on_workers, size, count) for count in (1, 2))
    yield Target("time on two workers, over that on one", two / one, round(1 / LEAST_SPEED_UP, 2))
    if hasattr(os, "sched_setaffinity"):
        in_fresh_process(on_workers, size, 1, True)


def write_movie(path: Path, cells: int, frames: int, dimension: int) -> int:
    scenario: str | rfscell.Model = "steady"
    if dimension == 3:
        model = simulate("steady", frames=1).model
        side = SPACING_IN_3D * cells ** (1 / 3)
        arrivals = {"initial_count": cells, "rate": 1e-4 * cells, "edge_gain": model.birth.edge_gain}
        field = {"lower": (0, 0, 0), "upper": (side,) * 3}
        scenario = model.replace(
            field=field, birth=arrivals, clutter={"rate": cells / 50}, detection={"probability": 0.98}
        )
    table = simulate(scenario, cells=cells, frames=frames).detections
    table.filter(["frame", *"xyz"]).to_parquet(path)
    return len(table)


def run(*arguments: object) -> tuple[Cost, float]:
    """The cost of a command in its own process, and the largest peak among the workers that it starts."""

    def command() -> None:
        with contextlib.redirect_stdout(io.StringIO()), patch.object(sys, "argv", ["", *map(str, arguments)]):
            try:
                cli.main()
            except SystemExit as ended:
                if ended.code:
                    raise RuntimeError(f"rfscell {arguments[0]} failed") from None

    cost, children = measured(command)[1], resource.getrusage(resource.RUSAGE_CHILDREN)
    cost = cost._replace(cpu=cost.cpu + children.ru_utime + children.ru_stime)
    return cost, children.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def tracked(folder: Path, cells: int, frames: int, dimension: int, *options: object) -> tuple[Cost, float]:
    source, store = folder / "cells.parquet", folder / "cells.zarr"
    count = in_fresh_process(write_movie, source, cells, frames, dimension)
    cost, workers_peak = in_fresh_process(run, "run", source, "-o", store, "--overwrite", *options)
    print_cost(f"`rfscell run`, {count:,} detections in {frames:,} frames, {dimension}D", cost)
    return cost, workers_peak


def memory(folder: Path) -> Iterator[Target]:
    short, long = (tracked(folder, 2000, frames, 2)[0] for frames in (100, 400))
    yield Target("peak memory at four times the frames", long.peak / short.peak, MOST_GROWTH)


def opened(store: Path) -> Cost:
    return measured(lambda: repr(rfscell.open_result(store)))[1]


def first_page(store: Path) -> Cost:
    from rfscell.report import app, open_store

    return measured(lambda: app(open_store(store)))[1]


def use(store: Path) -> None:
    print_cost("`open_result`", in_fresh_process(opened, store))
    print_cost("The dashboard's first page", in_fresh_process(first_page, store))
    for format, ending in (("cells", ".csv"), ("csv", ".csv"), ("geff", ".geff"), ("trackmate", ".xml")):
        with tempfile.TemporaryDirectory() as folder:
            options = "--format", format, "-o", Path(folder, "cells" + ending)
            print_cost(
                f"`rfscell export --format {format}`", in_fresh_process(run, "export", store, *options)[0]
            )


def largest(folder: Path, size: int) -> Iterator[Target]:
    cost, workers_peak = tracked(folder, size // 1000, 1000, 3, "--workers", 2)
    yield Target("the largest movie: the client's peak, GB", cost.peak / 1000, MOST_GIGABYTES)
    yield Target("the largest movie: a worker's peak, GB", workers_peak / 1000, MOST_GIGABYTES)
    use(folder / "cells.zarr")


def print_cost(name: str, cost: Cost) -> None:
    print_row(name, f"{cost.cpu:.0f}", f"{cost.wall:.0f}", f"{cost.peak:.0f}")


def main() -> int:
    parser, usual = make_parser(__doc__), ["errors", "workers", "memory"]
    parser.add_argument("--parts", nargs="+", choices=[*usual, "largest"], default=usual)
    parser.add_argument("--detections", type=int, default=600_000)
    parser.add_argument("--largest", type=int, default=10_000_000)
    asked = parser.parse_args()
    print_header("work", "CPU s", "wall s", "peak MB")
    with tempfile.TemporaryDirectory() as name:
        parts = {"errors": errors(), "workers": workers(asked.detections)}
        parts |= {"memory": memory(Path(name)), "largest": largest(Path(name), asked.largest)}
        return report_targets([target for part in asked.parts for target in parts[part]])


if __name__ == "__main__":
    sys.exit(main())
