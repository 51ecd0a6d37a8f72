"""One movie from its detections to its result: learn, filter, smooth, assemble."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import xarray as xr

from rfscell._detections import Detections
from rfscell._movie import Movie
from rfscell.filter import Filter, FilterOptions
from rfscell.learn import learn
from rfscell.model import Model
from rfscell.parallel import Mapper, map_on_threads
from rfscell.result import Result, assemble

Progress = Callable[[str, int, int], None]
"""Is told a stage's name, how many of its steps are done, and how many there are."""


@dataclass(frozen=True)
class Job:
    """Everything besides the detections that decides a result."""

    model: Model = field(default_factory=Model)
    filter: FilterOptions = field(default_factory=FilterOptions)
    smooth: bool = True
    seed: int = 0


def _unobserved(stage: str, done: int, total: int) -> None:
    """The progress of a run that nobody watches."""


def run_job(
    detections: Detections, job: Job, progress: Progress = _unobserved, mapper: Mapper = map_on_threads
) -> Result:
    """Track one movie."""
    movie, seconds = Movie.of(detections), {}

    @contextmanager
    def timed(stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds[stage] = time.perf_counter() - start

    with timed("learn"):
        model = learn(movie, job.model)
    with timed("filter"):
        online = Filter(model, movie.dimension, job.filter, job.seed, mapper)
        likelihoods = model.appearance._likelihoods(movie.table)
        for frame in range(movie.frames):
            online.update(movie.points[movie.in_frame(frame)], likelihoods[movie.in_frame(frame)])
            progress("filter", frame + 1, movie.frames)
        filtered = online.posterior()
    options = {"filter": job.filter.method, "smooth": job.smooth, "filter_options": job.filter.model_dump()}
    attributes = {"seed": job.seed, "source": detections.source, "unit": detections.unit, "options": options}
    labels = (online.log["labels"], online.log["existence"])
    groups = assemble(movie, model, filtered, filtered, labels, attributes | {"run_seconds": seconds})
    return Result(xr.DataTree.from_dict(groups))
