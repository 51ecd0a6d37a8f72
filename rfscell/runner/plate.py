"""Many movies, such as a plate's wells, tracked side by side into one store."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.api import make_job
from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.io import read_detections
from rfscell.result import Result, encode_tree, finished_attributes, movie_groups, save_files, saving_in_parts
from rfscell.runner.checkpoint import (
    Checkpoint,
    Fingerprint,
    checkpointed,
    fingerprint,
    job_fingerprint,
    require_same,
)
from rfscell.runner.parallel import Failure, Task, attempt, connect, map_in_turn
from rfscell.runner.pipeline import Job, Progress, run_job

if TYPE_CHECKING:
    from distributed import Client

_READING = ("columns", "features", "scale", "unit", "kind", "channel")
_TRACKING = [name for name in signature(make_job).parameters if name != "corrections"]


def track_many(
    sources: Mapping[str, Any] | Iterable[str | Path],
    output: str | Path,
    *,
    workers: int | None = None,
    client: "Client | str | None" = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Track each movie as `track` would, into one store. A movie that fails does not stop the others.

    Args:
        sources: The movies' paths, or anything that `track` takes by each movie's name.
        output: The store to write. `open_result(output, movie=name)` opens a movie of it.
        workers: Start this many worker processes.
        client: Use the cluster of this Dask client or scheduler's address.
        resume: Track only the movies that an earlier run has not finished.
        overwrite: Replace an earlier store.
        progress: Is called with `"movies"`, the number done and their total.
        options: Those of `track` that are not about one movie alone, as its truth or images are.

    Returns:
        A row for each movie, with its counts, the reader's `notes`, and the cause of its `failure`.
    """
    if unknown := options.keys() - {*_READING, *_TRACKING}:
        raise InputError(f"'{min(unknown)}' is no option for several movies; leave it out")
    reading = {name: options.pop(name) for name in _READING if name in options}
    job, movies = make_job(**options), _named(sources)
    wanted = job_fingerprint(job, kind="plate")
    with checkpointed(output, wanted, resume, overwrite) as checkpoint:
        plate = _Plate(movies, partial(read_detections, **reading), job, checkpoint, progress)
        plate.find_earlier_work(overwrite)
        with connect(client, workers) as place:
            for name, outcome in place.outcomes(plate.tasks()):
                plate.record(name, outcome)
        return plate.save(wanted)


def _named(sources: Mapping[str, Any] | Iterable[str | Path]) -> dict[str, Any]:
    """Movies by their names. A path's name is the part in which it differs from the others."""
    if isinstance(sources, Mapping):
        names, given = [str(name) for name in sources], list(sources.values())
    else:
        given = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
        if not all(isinstance(source, str | os.PathLike) for source in given):
            raise InputError("movies that are no paths need names; give a dict from each name to its movie")
        names = _path_names([Path(os.path.abspath(source)) for source in given])  # noqa: PTH100
    if not names:
        raise InputError("there are no movies to track; give at least one")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"the movie '{name}' is given {count} times; give each once")
    return dict(zip(names, given, strict=True))


def _path_names(paths: list[Path]) -> list[str]:
    for naming in (lambda path: path.stem, lambda path: path.name, lambda path: path.parent.name):
        if len(set(names := [naming(path) for path in paths])) == len(set(paths)):
            return names
    folder = os.path.commonpath(paths)
    return [path.relative_to(folder).as_posix() for path in paths]


def _track(detections: Detections, job: Job, read: Fingerprint) -> dict[str, bytes]:
    """The files of a movie's store. Encoding can take as long as tracking, so the worker does both."""
    result = run_job(detections, job, mapper=map_in_turn)
    result.tree.attrs |= {"summary": _summary(result), "notes": list(detections.notes), "fingerprint": read}
    return encode_tree(result.tree)


def _fingerprint(name: str, detections: Detections) -> Fingerprint:
    return fingerprint(**{f"input '{name}'": detections})


def _summary(result: Result) -> dict[str, float | None]:
    cells, links = (
        result.statistics["cardinality_estimate"].values,
        result.tracks["link_probability"].dropna(),
    )
    return {
        **result._counts(),
        "first_cells": int(cells[0]),
        "last_cells": int(cells[-1]),
        "mean_link_probability": float(links.mean()) if len(links) else None,
    }


class _Plate:
    """The movies of a run. A finished one waits on disk as a store of its own."""

    def __init__(
        self,
        movies: dict[str, Any],
        read: Callable[[Any], Detections],
        job: Job,
        checkpoint: Checkpoint,
        progress: Progress | None,
    ) -> None:
        self._movies, self._read, self._job = movies, read, job
        self._checkpoint, self._progress = checkpoint, progress
        self._stores: dict[str, Path] = {}
        self._failures: dict[str, str] = {}

    def find_earlier_work(self, overwrite: bool) -> None:
        """Take up the movies that are finished, once it is sure that their inputs are the same."""
        checkpoint = self._checkpoint
        groups = movie_groups(finished_attributes(checkpoint.store)["movies"] if checkpoint.finished else [])
        earlier = {
            name: path for name, group in groups.items() if (path := checkpoint.store / group).exists()
        }
        if (dropped := earlier.keys() - self._movies.keys()) and not overwrite:
            raise InputError(
                f"{checkpoint.store} holds the movie '{min(dropped)}', which this run would lose; "
                "give it too, or allow that with --overwrite"
            )
        for name, source in self._movies.items():
            for store in filter(None, (checkpoint.folder / _waiting_name(name), earlier.get(name))):
                if saved := finished_attributes(store):
                    wanted = _fingerprint(name, self._read(source))
                    require_same(saved["fingerprint"], wanted, checkpoint.store)
                    self._stores[name] = store
                    break
        self._report()

    def tasks(self) -> Iterator[tuple[str, Task]]:
        """The other movies. Each is read here when its turn comes, since workers may not see its file."""
        for name, source in self._movies.items():
            if name not in self._stores:
                detections = attempt(partial(self._read, source))
                if isinstance(detections, Failure):
                    self.record(name, detections)
                else:
                    yield name, partial(_track, detections, self._job, _fingerprint(name, detections))

    def record(self, name: str, outcome: Mapping[str, bytes] | Failure) -> None:
        """Keep a movie's store, or the cause of its failure."""
        if isinstance(outcome, Failure):
            self._failures[name] = outcome.cause
        else:
            self._stores[name] = self._checkpoint.place(_waiting_name(name))
            save_files(outcome, self._stores[name])
        self._report()

    def save(self, run: Fingerprint) -> pd.DataFrame:
        """Write the plate's store, and return its root as a table."""
        if not self._stores:
            name = next(iter(self._movies))
            raise InputError(f"every movie failed; '{name}' because of this: {self._failures[name]}")
        groups, job = movie_groups(self._movies), self._job
        table = pd.DataFrame.from_dict({name: _row(store) for name, store in self._stores.items()}, "index")
        notes = table.pop("notes")
        table = table.astype(float).reindex(list(groups)).rename_axis("movie")
        texts = {"group": list(groups.values()), "failure": [self._failures.get(name, "") for name in groups]}
        root = xr.Dataset(
            {name: ("movie", column.to_numpy()) for name, column in table.items()}
            | {name: ("movie", np.array(values, object)) for name, values in texts.items()},
            {"movie": np.array(list(groups), object)},
            {
                "kind": "plate",
                "movies": list(groups),
                "source": f"{len(groups)} movies",
                "seed": job.seed,
                "model": job.model.to_toml(),
                "options": finished_attributes(self._stores[min(self._stores)])["options"],
                "fingerprint": run,
            },
        )
        tree = xr.DataTree.from_dict({"/": root, "movies": xr.Dataset()})
        with saving_in_parts(tree, self._checkpoint.store, self._checkpoint.replaces) as parts:
            for name, store in self._stores.items():
                parts.add_store(groups[name], store)
        return table.assign(notes=notes, failure=texts["failure"])

    def _report(self) -> None:
        if self._progress:
            self._progress("movies", len(self._stores) + len(self._failures), len(self._movies))


def _waiting_name(movie: str) -> str:
    """A name that does not depend on which other movies there are."""
    return f"{fingerprint(movie=movie)['movie']}.zarr"


def _row(store: Path) -> dict[str, Any]:
    attributes = finished_attributes(store)
    seconds = sum(attributes["run_seconds"].values())
    return attributes["summary"] | {"run_seconds": seconds, "notes": attributes["notes"]}
