"""The smoother's stage of a run: a small movie at once, a large one a window at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

from rfscell.core.errors import MachineError
from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior
from rfscell.core.scratch import DiskArray, Scratch
from rfscell.core.types import Integers
from rfscell.model import Model
from rfscell.runner.parallel import Failure, Outcomes, Task
from rfscell.runner.stages import Run
from rfscell.smooth import Joiner, Part, Tile, Window, cut, smooth, tiles_in

Smoothed = tuple[Posterior, Integers | list[DiskArray]]
_Tiles = dict[Window, list[Tile | None]]
_Key = tuple[Window, int]  # a window, and the number of one of its tiles


def _in_turn(tasks: Iterable[tuple[Any, Task]]) -> Iterator[tuple[Any, Any]]:
    return ((key, task()) for key, task in tasks)


def run_smoother(run: Run, model: Model, outcomes: Outcomes = _in_turn) -> Smoothed:
    """The posterior and its samples."""
    movie, job = run.movie, run.job
    with run.timed("smooth"):
        tiles = {window: tiles_in(window, movie, model) for window in cut(movie, model, job.corrections)}
        if sum(map(len, tiles.values())) > 1:
            return _joined(run, tiles, _solutions(run, model, tiles, outcomes))
        return smooth(movie, model, job.corrections, job.seed, partial(run.progress, "smooth"))


def _joined(run: Run, tiles: _Tiles, solutions: Iterable[tuple[_Key, Any]]) -> Smoothed:
    joiner, following = Joiner(run.movie, run.scratch), dict(pairwise(tiles))
    due, total = next(iter(tiles), None), sum(map(len, tiles.values()))
    waiting, files = defaultdict[Window, dict[int, Any]](dict), defaultdict[Window, Scratch](run.scratch)
    run.progress("smooth", 0, total)
    for done, ((window, number), solution) in enumerate(solutions, 1):
        # One that has overtaken another, or lacks the other tiles of its window, waits on disk.
        if window != due or len(waiting[window]) + 1 < len(tiles[window]):
            solution = {name: files[window].keep(part) for name, part in solution.items()}
        waiting[window][number] = solution
        del solution
        while due and len(waiting[due]) == len(tiles[due]):
            joiner.add(due, [waiting[due].pop(place) for place in range(len(tiles[due]))], following.get(due))
            files.pop(due, None)
            due = following.get(due)
        run.progress("smooth", done, total)
    return joiner.finished()


def _solutions(run: Run, model: Model, tiles: _Tiles, outcomes: Outcomes) -> Iterator[tuple[_Key, Any]]:
    """Those that an earlier run has kept, then the others as they end."""
    movie, job, checkpoints, lacking = run.movie, run.job, run.checkpoints, []
    for key in [(window, number) for window, own in tiles.items() for number in range(len(own))]:
        if checkpoints and (solution := checkpoints.load(_name(*key))):
            yield key, solution
        else:
            lacking.append(key)
    tasks = (
        (
            (window, number),
            Part.of(window, tiles[window][number], movie, model, job.corrections, job.seed).solve,
        )
        for window, number in lacking
    )
    for key, solution in outcomes(tasks):
        if isinstance(solution, Failure):
            raise MachineError(f"{_frames(movie, key[0])} could not be smoothed: {solution.cause}")
        if checkpoints:
            checkpoints.save(_name(*key), solution)
        yield key, solution
        del solution


def _name(window: Window, number: int) -> str:
    return "-".join(["window", *map(str, window), "tile", str(number)])


def _frames(movie: Movie, window: Window) -> str:
    return f"frames {movie.first_frame + window.start} to {movie.first_frame + window.stop - 1}"
