"""The three things that `rfscell run` does: a movie, a plate and a study."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import typer

from rfscell.api import add_scores, checked_truth, make_job
from rfscell.cli.console import console, error_console
from rfscell.cli.progress import progress_bars
from rfscell.cli.summary import print_summary
from rfscell.cli.tables import print_plate, print_study
from rfscell.core import atomic
from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.io import read_detections
from rfscell.model import Model
from rfscell.result import Result, check_store_path, open_result
from rfscell.runner.checkpoint import Checkpoint, checkpointed, job_fingerprint
from rfscell.runner.parallel import MachineError, connect
from rfscell.runner.pipeline import Job, Progress, run_job

_SOME_FAILED = 1  # the exit status


class Destination(NamedTuple):
    """Where a run's result goes and where its work is done, named as the Python entries name them."""

    output: Path
    resume: bool
    overwrite: bool
    workers: int | None
    client: str | None


def run_movie(
    source: Path,
    where: Destination,
    reading: Mapping[str, Any],
    tracking: Mapping[str, Any],
    truth: Path | None,
    radius: float | None,
    tracks: Path | None,
    model: Path | None,
) -> None:
    """Track one movie. Whatever can be refused is refused before the work starts."""
    job = make_job(**tracking)
    check_store_path(where.output, where.overwrite or where.resume)
    _side_outputs(where, tracks, model, where.overwrite or where.resume)
    detections = read_detections(source, **reading)
    true = checked_truth(truth, radius, detections)
    for note in detections.notes:
        console.print(note)
    fingerprint = job_fingerprint(job, input=detections)
    with checkpointed(where.output, fingerprint, where.resume, where.overwrite) as checkpoint:
        if checkpoint.finished and not where.overwrite:  # It may have been stopped before its other files.
            tracks, model = (None if path and path.exists() else path for path in (tracks, model))
        writers = _side_outputs(where, tracks, model, where.overwrite)
        if checkpoint.finished:
            console.print(f"{where.output} already holds this run, finished.")
            result = open_result(where.output)
        else:
            result = _track(detections, job, where, checkpoint)
            result.tree.attrs["fingerprint"] = fingerprint
        if true is not None:
            add_scores(result, true, radius)
        if true is not None or not checkpoint.finished:
            result.save(where.output, checkpoint.replaces)
    for write in writers:
        write(result)
    print_summary(result, where.output)


def run_plate(sources: list[Path], where: Destination, **options: Any) -> None:
    """Track several movies into one store."""
    from rfscell.runner.plate import track_many

    with _watched(where) as progress:
        movies = track_many(sources, **where._asdict(), progress=progress, **options)
    print_plate(movies, where.output)
    if (movies["failure"] != "").any():
        raise typer.Exit(_SOME_FAILED)


def run_scenario(scenario: str, where: Destination, **options: Any) -> None:
    """Run a study. An option that is None takes its default."""
    from rfscell.study import run_study

    given = {name: value for name, value in options.items() if value is not None}
    with _watched(where) as progress:
        study = run_study(scenario, **where._asdict(), progress=progress, **given)
    print_study(study, where.output)
    if (study["failure"] != "").any():
        raise typer.Exit(_SOME_FAILED)


def _track(detections: Detections, job: Job, where: Destination, checkpoint: Checkpoint) -> Result:
    with connect(where.client, where.workers) as place, _watched(where) as progress:
        try:
            return run_job(detections, job, progress, place.map, checkpoint)
        except InputError as error:
            if not isinstance(error, MachineError):
                checkpoint.remove()  # Resuming would end in the same refusal.
            raise


@contextmanager
def _watched(where: Destination) -> Iterator[Progress]:
    """Progress bars, and after Ctrl-C a word on how to go on."""
    try:
        with progress_bars() as progress:
            yield progress
    except KeyboardInterrupt:
        if atomic.checkpoint_folder(where.output).exists():
            error_console.print("Stopped. To go on from here, repeat the command with --resume.")
        raise


def _side_outputs(
    where: Destination, tracks: Path | None, model: Path | None, overwrite: bool
) -> list[Callable[[Result], None]]:
    """Check the files that are asked for beside the store, and return what writes each."""
    paths = [path.expanduser().resolve() for path in (where.output, tracks, model) if path]
    if len(set(paths)) < len(paths) or any(path.is_relative_to(paths[0]) for path in paths[1:]):
        raise InputError("--tracks and --save-model each need a path of their own, outside the store")
    writers: list[Callable[[Result], None]] = []
    if tracks:
        atomic.check_csv(tracks, overwrite)
        writers.append(lambda result: atomic.write_csv(result.tracks, tracks, overwrite))
    if model:
        if model.is_dir():
            raise InputError(f"{model} is a folder; give the name of a file")
        atomic.check(model, overwrite, _is_saved_model)
        writers.append(partial(_write_model, model, overwrite))
    return writers


def _write_model(path: Path, overwrite: bool, result: Result) -> None:
    with atomic.atomic_file(path, overwrite, _is_saved_model) as staged:
        staged.write_text(result.tree.attrs["model"], encoding="utf-8", newline="\n")


def _is_saved_model(path: Path) -> bool:
    try:
        return atomic.head(path).startswith(b"format_version = ") and bool(Model.load(path))
    except InputError:
        return False
