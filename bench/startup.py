"""The command from its start to its exit, beside an earlier version of rfscell.

    python bench/startup.py EARLIER_FOLDER [--repeats 5]

The folder is a checkout with its kernels built, such as one of release 0.1. The two versions take turns, in
this environment, and the quickest run of each counts. `run` tracks the demo's movie and writes a new store.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _common import Target, make_parser, print_header, print_row, report_targets

import rfscell

# Each command's arguments, and the most wall time that it may take, as a share of the earlier version's.
COMMANDS = {
    "--help": (["--help"], 0.2),
    "run": (["run", "movie/detections.csv", "-o", "cells.zarr"], 2 / 3),
}


def seconds_of(arguments: list[str], version: Path, folder: Path) -> tuple[float, float]:
    """The wall time and the CPU time of one command."""

    def clocks() -> tuple[float, float]:
        return time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    shutil.rmtree(folder / "cells.zarr", ignore_errors=True)
    environment = os.environ | {"PYTHONPATH": str(version), "PYTHONDONTWRITEBYTECODE": ""}
    wall, cpu = clocks()
    command = [sys.executable, "-m", "rfscell", *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return clocks()[0] - wall, clocks()[1] - cpu


def main() -> int:
    parser = make_parser(__doc__)
    parser.add_argument("earlier", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    asked, targets = parser.parse_args(), []
    versions = (asked.earlier.resolve(), Path(rfscell.__file__).parents[1])
    if not (versions[0] / "rfscell").is_dir():
        parser.error(f"{asked.earlier} holds no folder rfscell")
    print_header("command", "earlier: wall s", "CPU s", "now: wall s", "CPU s")
    with tempfile.TemporaryDirectory() as folder:
        seconds_of(["simulate", "migration", "-o", "movie"], versions[0], Path(folder))
        for name, (arguments, most) in COMMANDS.items():
            runs = [
                [seconds_of(arguments, own, Path(folder)) for own in versions] for _ in range(asked.repeats)
            ]
            earlier, now = (
                [min(clock) for clock in zip(*own, strict=True)] for own in zip(*runs, strict=True)
            )
            print_row(name, *(f"{seconds:.2f}" for seconds in (*earlier, *now)))
            for clock, before, after in zip(("wall", "CPU"), earlier, now, strict=True):
                targets.append(
                    Target(f"{name}: {clock} time over the earlier version's", after / before, most)
                )
    return report_targets(targets)


if __name__ == "__main__":
    sys.exit(main())
