"""The smoother's stage of a run: a small movie at once, a large one a window at a time."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

from rfscell.core.errors import MachineError
from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior
from rfscell.core.scratch import DiskArray
from rfscell.core.types import Integers
from rfscell.model import Model
from rfscell.runner.parallel import Failure, Outcomes, Task
from rfscell.runner.stages import Run
from rfscell.smooth import Joiner, Part, Window, cut, smooth

Smoothed = tuple[Posterior, Integers | list[DiskArray]]


def _in_turn(tasks: Iterable[tuple[Any, Task]]) -> Iterator[tuple[Any, Any]]:
    return ((key, task()) for key, task in tasks)


def run_smoother(run: Run, model: Model, outcomes: Outcomes = _in_turn) -> Smoothed:
    """The posterior and its samples."""
    movie, job = run.movie, run.job
    with run.timed("smooth"):
        if len(windows := cut(movie, model, job.corrections)) > 1:
            return _joined(run, windows, _solutions(run, model, windows, outcomes))
        return smooth(movie, model, job.corrections, job.seed, partial(run.progress, "smooth"))


def _joined(run: Run, windows: list[Window], solutions: Iterable[tuple[Window, Any]]) -> Smoothed:
    joiner, following = Joiner(run.movie, run.scratch(), run.scratch()), dict(pairwise(windows))
    early, waiting, joined = run.scratch(), dict[Window, Any](), 0
    run.progress("smooth", 0, len(windows))
    for done, (window, solution) in enumerate(solutions, 1):
        # One that has overtaken another waits on disk.
        is_due = window == windows[joined]
        waiting[window] = solution if is_due else {name: early.keep(part) for name, part in solution.items()}
        del solution
        while joined < len(windows) and (due := windows[joined]) in waiting:
            joiner.add(due, {name: part[:] for name, part in waiting.pop(due).items()}, following.get(due))
            joined += 1
        run.progress("smooth", done, len(windows))
    return joiner.finished()


def _solutions(
    run: Run, model: Model, windows: list[Window], outcomes: Outcomes
) -> Iterator[tuple[Window, Any]]:
    """Those that an earlier run has kept, then the others as they end."""
    movie, job, checkpoints, lacking = run.movie, run.job, run.checkpoints, []
    for window in windows:
        if checkpoints and (solution := checkpoints.load(_name(window))):
            yield window, solution
        else:
            lacking.append(window)
    tasks = ((window, Part.of(window, movie, model, job.corrections, job.seed).solve) for window in lacking)
    for window, solution in outcomes(tasks):
        if isinstance(solution, Failure):
            raise MachineError(f"{_frames(movie, window)} could not be smoothed: {solution.cause}")
        if checkpoints:
            checkpoints.save(_name(window), solution)
        yield window, solution
        del solution


def _name(window: Window) -> str:
    return "-".join(["window", *map(str, window)])


def _frames(movie: Movie, window: Window) -> str:
    return f"frames {movie.first_frame + window.start} to {movie.first_frame + window.stop - 1}"
