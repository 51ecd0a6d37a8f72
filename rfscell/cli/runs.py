"""The three things that `rfscell run` does: a movie, a plate and a study."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import typer

from rfscell.api import add_scores, checked_truth
from rfscell.cli.console import console, error_console
from rfscell.cli.outputs import SideFiles
from rfscell.cli.progress import progress_bars
from rfscell.cli.summary import print_summary
from rfscell.cli.tables import print_plate, print_study
from rfscell.core import atomic, urls
from rfscell.core.detections import Detections
from rfscell.core.errors import InputError, MachineError
from rfscell.core.movie import in_order
from rfscell.io import MovieSource, preview_detections
from rfscell.result import Result, finished_attributes, open_result
from rfscell.runner.checkpoint import Checkpoint, checkpointed, job_fingerprint
from rfscell.runner.parallel import Cluster, Threads, connect
from rfscell.runner.pipeline import run_job
from rfscell.runner.plate import track_plate
from rfscell.runner.stages import Job, Progress

_SOME_FAILED = 1  # the exit status


class Destination(NamedTuple):
    """Where a run's result goes and where its work is done, named as the Python entries name them."""

    output: Path
    resume: bool
    overwrite: bool
    workers: int | None
    client: str | None


def run_movie(
    movies: dict[str, MovieSource],
    reading: Mapping[str, Any],
    job: Job,
    where: Destination,
    files: SideFiles,
    truth: Path | None,
    radius: float | None,
) -> None:
    """Track the one movie, which is taken out of `movies` so that its rows are in memory only once.

    Whatever can be refused is refused before the work starts.
    """
    _, movie = movies.popitem()
    with connect(where.client, where.workers) as place:
        detections = movie.read(**reading, mapper=place.map if where.client or where.workers else None)
        shown = (movie.images or movie.source) if files.preview else None
        del movie
        true = checked_truth(truth, radius, detections)
        for note in (*detections.notes, *(() if true is None else true.attrs.get("notes", ()))):
            console.print(note)
        fingerprint = job_fingerprint(job, input=detections)
        with checkpointed(where.output, fingerprint, where.resume, where.overwrite) as checkpoint:
            if (
                checkpoint.finished and not where.overwrite
            ):  # It may have been stopped before its other files.
                files = files.lacking()
            files.check(where.overwrite)
            if files.preview:
                again = where.overwrite or where.resume
                preview_detections(
                    detections, shown, files.preview, channel=reading["channel"], overwrite=again
                )
                console.print(f"Check the detections in {files.preview}.")
            if checkpoint.finished:
                console.print(f"{where.output} already holds this run, finished.")
                result = open_result(where.output)
            else:
                detections = in_order(detections)
                result = _track(detections, job, where, place, checkpoint)
                result.tree.attrs["fingerprint"] = fingerprint
            if true is not None:
                add_scores(result, true, radius)
            if true is not None or not checkpoint.finished:
                result.save(where.output, checkpoint.replaces)
    files.write_tracks(result, where.overwrite)
    files.write_model(result.tree.attrs["model"], where.overwrite)
    print_summary(result, where.output)


def run_plate(
    movies: Mapping[str, MovieSource],
    reading: Mapping[str, Any],
    job: Job,
    where: Destination,
    files: SideFiles,
) -> None:
    """Track several movies into one store."""
    # Resuming a saved plate adds the movies that had failed, to its table too.
    again = where.overwrite or (where.resume and bool(finished_attributes(urls.locate(where.output))))
    files.check(again)
    with _watched(where) as progress:
        rows = track_plate(movies, reading, job, **where._asdict(), progress=progress)
    files.write_tracks(where.output, again)
    print_plate(rows, where.output)
    if (rows["failure"] != "").any():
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


def _track(
    detections: Detections, job: Job, where: Destination, place: Threads | Cluster, checkpoint: Checkpoint
) -> Result:
    with _watched(where) as progress:
        try:
            return run_job(detections, job, progress, place.map, checkpoint, place.outcomes)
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
