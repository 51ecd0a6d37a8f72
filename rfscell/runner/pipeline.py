"""One movie from its detections to its result: learn, filter, smooth, assemble."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.core.movie import Movie
from rfscell.core.posterior import Posterior
from rfscell.core.types import Integers
from rfscell.filter import Filter, FilterLimitError, FilterOptions
from rfscell.model import Model
from rfscell.result import Result, assemble
from rfscell.runner.parallel import Mapper, map_on_threads
from rfscell.smooth import Verdicts, learn, smooth, with_gaps_smoothed

Progress = Callable[[str, int, int], None]
"""Is told a stage's name, how many of its steps are done, and how many there are."""

_FILTER_STOPPED = (
    "The filter stopped, so the columns that begin with 'filtered' are empty. The tracks come from the "
    "smoother and are whole. The cause: {}."
)


@dataclass(frozen=True)
class Job:
    """Everything besides the detections that decides a result.

    Attributes:
        corrections: Links that the user pins or forbids: `source`, `target`, `action`.
    """

    model: Model = field(default_factory=Model)
    filter: FilterOptions = field(default_factory=FilterOptions)
    smooth: bool = True
    seed: int = 0
    corrections: pd.DataFrame | None = None


class Checkpoints(Protocol):
    """Keeps the work of a long run, as named arrays for each stage."""

    def load(self, stage: str) -> dict[str, np.ndarray] | None:
        """What was last saved for a stage."""

    def offer(self, stage: str, state: Callable[[], Mapping[str, np.ndarray]]) -> None:
        """Save a stage's state if that is due."""


def _unobserved(stage: str, done: int, total: int) -> None:
    """The progress of a run that nobody watches."""


def run_job(
    detections: Detections,
    job: Job,
    progress: Progress = _unobserved,
    mapper: Mapper = map_on_threads,
    checkpoints: Checkpoints | None = None,
) -> Result:
    """Track one movie."""
    movie, seconds, failure = Movie.of(detections), {}, ""

    @contextmanager
    def timed(stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds[stage] = time.perf_counter() - start

    if job.corrections is not None:
        if not job.smooth:
            raise InputError("corrections need the smoother; leave out --no-smooth (smooth=False)")
        Verdicts.of(movie, job.model, job.corrections)  # refuses wrong ones before the work begins
    with timed("learn"):
        model = _learn(movie, job.model, progress, checkpoints)
    with timed("filter"):
        online = Filter(model, movie.dimension, job.filter, job.seed, mapper)
        try:
            _run_filter(online, movie, progress, checkpoints)
        except (FilterLimitError, MemoryError) as error:
            if not job.smooth:
                raise
            online, failure = (
                Filter(model, movie.dimension, job.filter, job.seed),
                str(error) or "memory ran out",
            )
    smoothed = None
    if job.smooth:
        with timed("smooth"):
            smoothed = smooth(movie, model, job.corrections, job.seed, partial(progress, "smooth"))
    return make_result(detections, movie, job, online, smoothed, seconds, failure)


def _learn(movie: Movie, given: Model, progress: Progress, checkpoints: Checkpoints | None) -> Model:
    if checkpoints and (state := checkpoints.load("learn")):
        return Model.from_toml(state["model"].tobytes().decode()).replace(**given.functions()).completed()
    model = learn(movie, given, partial(progress, "learn"))
    if checkpoints:
        checkpoints.offer("learn", lambda: {"model": np.frombuffer(model.to_toml().encode(), np.uint8)})
    return model


def _run_filter(online: Filter, movie: Movie, progress: Progress, checkpoints: Checkpoints | None) -> None:
    if checkpoints and (state := checkpoints.load("filter")):
        online.restore(state)
    likelihoods = online.model.appearance.likelihoods(movie.table)
    for frame in range(online.frames, movie.frames):
        own = movie.in_frame(frame)
        online.update(
            movie.points[own], likelihoods[own], movie.jolts[frame] if online.model.motion.jolts else None
        )
        progress("filter", frame + 1, movie.frames)
        if checkpoints:
            checkpoints.offer("filter", online.state)


def make_result(
    detections: Detections,
    movie: Movie,
    job: Job,
    online: Filter,
    smoothed: tuple[Posterior, Integers] | None = None,
    seconds: Mapping[str, float] | None = None,
    failure: str = "",
) -> Result:
    """The result of the filter, unless it met with a `failure`, and of the smoother if it ran."""
    filtered = smoothed[0].blank() if failure and smoothed else online.posterior()
    if smoothed is None:
        filtered = replace(filtered, steps=with_gaps_smoothed(filtered.steps, movie, online.model))
    final, samples = smoothed or (filtered, None)
    attributes: dict[str, Any] = {
        "seed": job.seed,
        "options": {
            "filter": job.filter.method,
            "smooth": job.smooth,
            "filter_options": job.filter.model_dump(),
            "corrections": [] if job.corrections is None else job.corrections.to_numpy(object).tolist(),
        },
        "run_seconds": dict(seconds or {}),
        "warnings": [_FILTER_STOPPED.format(failure)] if failure else [],
    }
    labels = (online.log["labels"], online.log["existence"])
    groups = assemble(detections, movie, online.model, final, filtered, labels, samples, attributes)
    return Result(xr.DataTree.from_dict(groups))
