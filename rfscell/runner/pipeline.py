"""One movie from its detections to its result: learn, then filter and smooth side by side, then assemble."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rfscell.core.blas import one_blas_thread
from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.core.movie import Movie
from rfscell.model import Model
from rfscell.result import Result, assemble
from rfscell.runner.filtering import Filtered, filtering_beside, run_filter
from rfscell.runner.parallel import Mapper, Outcomes, map_on_threads
from rfscell.runner.smoothing import Smoothed, run_smoother
from rfscell.runner.stages import Checkpoints, Job, Progress, Run, unobserved
from rfscell.smooth import Verdicts, learn, with_gaps_smoothed

_FILTER_STOPPED = (
    "The filter stopped, so the columns that begin with 'filtered' are empty. The tracks come from the "
    "smoother and are whole. The cause: {}."
)
_STAGES = ("learn", "filter", "smooth")


@one_blas_thread()
def run_job(
    detections: Detections,
    job: Job,
    progress: Progress = unobserved,
    mapper: Mapper = map_on_threads,
    checkpoints: Checkpoints | None = None,
    outcomes: Outcomes | None = None,
) -> Result:
    """Track one movie. `outcomes` runs its windows; without it, the stages take turns on this thread."""
    run = Run(Movie.of(detections), job, progress, checkpoints)
    if job.corrections is not None:
        if not job.smooth:
            raise InputError("corrections need the smoother; leave out --no-smooth (smooth=False)")
        Verdicts.of(run.movie, job.model, job.corrections)  # refuses wrong ones before the work begins
    model = _learn(run)
    if outcomes is None or not job.smooth:
        filtered = run_filter(run, model, mapper)
        return make_result(detections, run, model, filtered, run_smoother(run, model) if job.smooth else None)
    with filtering_beside(run, model, mapper) as filtering:

        def watch(stage: str, done: int, total: int) -> None:
            if filtering.done():
                filtering.result()  # What ends the run should do so now.
            progress(stage, done, total)

        smoothed = run_smoother(replace(run, progress=watch), model, outcomes)
        filtered = filtering.result()
    return make_result(detections, run, model, filtered, smoothed)


def _learn(run: Run) -> Model:
    given, checkpoints = run.job.model, run.checkpoints
    with run.timed("learn"):
        if checkpoints and (state := checkpoints.load("learn")):
            return Model.from_toml(state["model"].tobytes().decode()).replace(**given.functions()).completed()
        model = learn(run.movie, given, partial(run.progress, "learn"))
        if checkpoints:
            checkpoints.offer("learn", lambda: {"model": np.frombuffer(model.to_toml().encode(), np.uint8)})
        return model


def make_result(
    detections: Detections, run: Run, model: Model, filtered: Filtered, smoothed: Smoothed | None = None
) -> Result:
    """The result of the filter, unless it failed, and of the smoother if it ran."""
    job, online = run.job, filtered.posterior
    if smoothed is None:
        assert online is not None
        online = replace(online, steps=with_gaps_smoothed(online.steps, run.movie, model))
        final, samples = online, None
    else:
        final, samples = smoothed
    attributes: dict[str, Any] = {
        "seed": job.seed,
        "options": {
            "filter": job.filter.method,
            "smooth": job.smooth,
            "filter_options": job.filter.model_dump(),
            "corrections": [] if job.corrections is None else job.corrections.to_numpy(object).tolist(),
        },
        "run_seconds": {stage: run.seconds[stage] for stage in _STAGES if stage in run.seconds},
        "warnings": [_FILTER_STOPPED.format(filtered.failure)] if filtered.failure else [],
    }
    posteriors, scratch = (final, online or final.blank()), run.scratch_if_large()
    groups = assemble(
        detections, run.movie, model, *posteriors, filtered.labels, samples, attributes, scratch
    )
    return Result(xr.DataTree.from_dict(groups))
