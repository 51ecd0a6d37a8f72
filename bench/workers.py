"""How much faster two Dask workers are than one, and whether a study's memory grows with its trials.

    python bench/workers.py [--trials 100] [--frames 15]

Run it on an otherwise idle machine. Clusters are started and warmed before the clock is.
"""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from _common import make_parser, measured

import rfscell
from rfscell.runner.parallel import local_client
from rfscell.simulate import simulate

TARGETS = {"trials": 1.7, "whole field": 1.3}


def study(trials: int, client: Any, frames: int = 100) -> None:
    """The paper's first study, from its first trial to its finished store."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"trials": trials, "filters": ["pa", "ua"], "frames": frames, "client": client}
        rfscell.run_study("simulation", Path(folder) / "study.zarr", **options)


def whole_field(frames: int, client: Any) -> None:
    """The paper's filter with its 30,000 samples, on a field of 100 cells."""
    movie = simulate("migration", frames=frames, cells=100)
    options = rfscell.FilterOptions.whole_field()
    rfscell.track(movie.detections, model=movie.model, filter=options, smooth=False, client=client)


def peak_megabytes(work: Callable[[], None]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--frames", type=int, default=15, help="of the whole-field filter's movie")
    asked = parser.parse_args()
    kinds = {"trials": partial(study, asked.trials), "whole field": partial(whole_field, asked.frames)}
    times: dict[str, list[float]] = {name: [] for name in kinds}
    for workers in (1, 2):
        with local_client(workers) as client:
            study(4, client)
            whole_field(1, client)
            for name, work in kinds.items():
                times[name].append(measured(work, client)[1].wall)
            if workers == 2:
                peaks = {
                    trials: peak_megabytes(partial(study, trials, client, 10))
                    for trials in (asked.trials // 2, 2 * asked.trials)
                }
    print(f"{'':12}{'1 worker':>10}{'2 workers':>11}{'speed-up':>10}{'target':>8}")
    for name, (one, two) in times.items():
        print(f"{name:12}{one:8.1f} s{two:9.1f} s{one / two:10.2f}{TARGETS[name]:8.1f}")
    print(
        "The client's peak memory:",
        ", ".join(f"{peak:.0f} MB for {count} trials" for count, peak in peaks.items()),
    )


if __name__ == "__main__":
    main()
