"""The filter's stage of a run. The tracks do not depend on it, so it can run beside the smoother."""

from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from threading import Event, Thread
from typing import Any, NamedTuple

from rfscell.core.errors import InputError
from rfscell.core.mapper import Mapper
from rfscell.core.posterior import Posterior
from rfscell.core.scratch import gathered
from rfscell.filter import Filter, FilterLimitError
from rfscell.model import Model
from rfscell.runner.stages import Run


class Filtered(NamedTuple):
    """The filter's posterior and its records of labels and existence; or else why it stopped."""

    posterior: Posterior | None
    labels: tuple[Any, Any]
    failure: str = ""

    @classmethod
    def of(cls, online: Filter, with_forest: bool = True) -> "Filtered":
        """What a filter has found so far."""
        return cls(online.posterior(with_forest), (online.log["labels"], online.log["existence"]))


def run_filter(run: Run, model: Model, mapper: Mapper, abandoned: Event | None = None) -> Filtered:
    """Filter every frame. Where the smoother gives the tracks, a failure costs the filter's columns only."""
    job = run.job
    with run.timed("filter"):
        try:
            return _filtered(run, model, mapper, abandoned or Event())
        except Exception as error:
            is_users = isinstance(error, InputError) or any(
                part["function"] for part in model.functions().values()
            )
            if not job.smooth or (is_users and not isinstance(error, FilterLimitError | MemoryError)):
                raise
            cause = "memory ran out" if isinstance(error, MemoryError) else str(error) or type(error).__name__
        log = Filter(model, run.movie.dimension, job.filter, job.seed).log
        return Filtered(None, (log["labels"], log["existence"]), cause)


@contextmanager
def filtering_beside(run: Run, model: Model, mapper: Mapper) -> Iterator["Future[Filtered]"]:
    """Run the filter on a thread of its own. It stops after its current frame if the block fails."""
    outcome, abandoned = Future[Filtered](), Event()

    def work() -> None:
        try:
            outcome.set_result(run_filter(run, model, mapper, abandoned))
        except BaseException as error:
            outcome.set_exception(error)

    thread = Thread(target=work, name="rfscell-filter", daemon=True)
    thread.start()
    try:
        yield outcome
    finally:
        abandoned.set()
        thread.join()  # Or it would write to a checkpoint that another run may own by then.


def _filtered(run: Run, model: Model, mapper: Mapper, abandoned: Event) -> Filtered:
    movie, job, checkpoints = run.movie, run.job, run.checkpoints
    scratch = run.scratch_if_large()
    online = Filter(model, movie.dimension, job.filter, job.seed, mapper, scratch)
    if checkpoints and (state := checkpoints.load("filter", scratch)):
        online.restore(state)
        del state
    tables = (movie.table.iloc[rows] for rows in movie.in_blocks()) if scratch else [movie.table]
    likelihoods = gathered(({"": model.appearance.likelihoods(table)} for table in tables), scratch)[""]
    for frame in range(online.frames, movie.frames):
        if abandoned.is_set():
            raise InterruptedError
        own = movie.in_frame(frame)
        online.update(movie.points[own], likelihoods[own], movie.jolts[frame] if model.motion.jolts else None)
        run.progress("filter", frame + 1, movie.frames)
        if checkpoints:
            checkpoints.offer("filter", online.state)
    return Filtered.of(online, with_forest=not job.smooth)
