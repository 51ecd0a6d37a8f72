"""What a result costs: to assemble and save it beside the whole run, and to use it beside loading it whole.

    python bench/results.py [--cells N]

Memory is the peak of the allocations that a step makes, for each detection of the movie.
"""

import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

from _common import Target, make_parser, measured, print_header, print_row, report_targets

import rfscell
from rfscell.result import assemble
from rfscell.simulate import simulate

USES: dict[str, Callable[[rfscell.Result], object]] = {
    "load it whole": lambda result: result.tree.load(),
    "open and count": repr,
    "cells": lambda result: result.cells,
    "summary": lambda result: result.summary,
    "msd": lambda result: result.msd(),
}
MOST_TIME, MOST_MEMORY = 0.15, 0.2  # as shares of the whole run, and of the whole result


def cost(name: str, work: Callable[[], object], detections: int) -> tuple[float, float]:
    """Time some work, and trace it in a second run; print its row."""
    seconds = measured(work)[1].cpu
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / detections
    tracemalloc.stop()
    print_row(name, f"{seconds:.2f}", f"{peak:.0f}")
    return seconds, peak


def main(store: Path) -> int:
    parser = make_parser(__doc__)
    parser.add_argument("--cells", type=int, default=1000, help="in each of 100 frames")
    table = simulate("steady", cells=parser.parse_args().cells, frames=100).detections
    rfscell.track(table.head(500)).save(store)  # to load the libraries
    rfscell.open_result(store).summary  # noqa: B018
    with patch("rfscell.runner.pipeline.assemble", wraps=assemble) as assembling:
        result, run = measured(rfscell.track, table)
    print_header(f"{len(table):,} detections", "CPU s", "bytes a detection")
    print_row("track, and assemble", f"{run.cpu:.2f}", "")
    made = cost("assemble", lambda: assemble(*assembling.call_args.args), len(table))[0]
    saved = cost("save", lambda: result.save(store, overwrite=True), len(table))[0]
    peaks = {
        name: cost(name, lambda use=use: use(rfscell.open_result(store)), len(table))[1]
        for name, use in USES.items()
    }
    whole = peaks.pop("load it whole")
    targets = [
        Target(f"{name}: memory over the whole's", peak / whole, MOST_MEMORY) for name, peak in peaks.items()
    ]
    share = Target(
        "assemble and save: CPU time over the whole job's", (made + saved) / (run.cpu + saved), MOST_TIME
    )
    return report_targets([share, *targets])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(Path(folder, "cells.zarr")))
