"""What the benchmarks share: clocks, peak memory, fresh processes and Markdown tables."""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from rfscell import Model

T = TypeVar("T")

MODES = ("defaults", "filter")


class Cost(NamedTuple):
    """Seconds, the whole process's peak resident megabytes, and how many of those the work added."""

    cpu: float
    wall: float
    peak: float
    added: float


def settings_of(mode: str, model: Model) -> dict[str, Any]:
    """The arguments of `rfscell.track`: none, or those for the filter alone under the movie's model."""
    return {"model": model, "smooth": False} if mode == "filter" else {}


def peak_megabytes() -> float:
    # On Linux, getrusage would count the peak of the process that started this one.
    if (status := Path("/proc/self/status")).exists():
        fields = dict(line.split(":", 1) for line in status.read_text().splitlines())
        return int(fields["VmHWM"].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measured(work: Callable[..., T], *arguments: Any) -> tuple[T, Cost]:
    before, cpu, wall = peak_megabytes(), time.process_time(), time.perf_counter()
    result = work(*arguments)
    cpu, wall, peak = time.process_time() - cpu, time.perf_counter() - wall, peak_megabytes()
    return result, Cost(cpu, wall, peak, peak - before)


def measured_warm(track: Callable[[pd.DataFrame], T], detections: pd.DataFrame) -> tuple[T, Cost]:
    """Track a movie once its first five frames have loaded the libraries and compiled their code."""
    track(detections[detections["frame"] < detections["frame"].min() + 5])
    return measured(track, detections)


def in_fresh_process(work: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def make_parser(description: str) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


class Target(NamedTuple):
    """A figure, and the most that it may be."""

    name: str
    value: float
    most: float


def report_targets(targets: list[Target]) -> int:
    """Print the figures beside their targets. The exit status is 1 if one is missed."""
    print_header("figure", "measured", "target, at most", "met")
    for name, value, most in targets:
        print_row(name, f"{value:.2f}", f"{most:g}", "yes" if value <= most else "**no**")
    return int(not all(value <= most for _, value, most in targets))
