"""Many movies, such as a plate's wells, tracked side by side into one store."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.core.mapper import Mapper
from rfscell.io import MovieSource, interval_hours
from rfscell.result import (
    Result,
    counts_of,
    encode_tree,
    finished_attributes,
    movie_groups,
    read_columns,
    save_files,
    saving_in_parts,
)
from rfscell.runner.checkpoint import (
    Checkpoint,
    Fingerprint,
    checkpointed,
    fingerprint,
    job_fingerprint,
    require_same,
)
from rfscell.runner.parallel import Failure, Task, attempt, connect, map_in_turn
from rfscell.runner.pipeline import run_job
from rfscell.runner.stages import Job, Progress

if TYPE_CHECKING:
    from distributed import Client


def track_plate(
    movies: Mapping[str, MovieSource],
    reading: Mapping[str, Any],
    job: Job,
    output: str | Path,
    *,
    workers: int | None,
    client: "Client | str | None",
    resume: bool,
    overwrite: bool,
    progress: Progress | None,
) -> pd.DataFrame:
    """Read and track each movie into one store, and return a row for each, as `track_many` describes."""
    interval_hours(reading.get("interval"))  # A wrong one is refused once, not by every movie.
    wanted = job_fingerprint(job, kind="plate")
    with checkpointed(output, wanted, resume, overwrite) as checkpoint:
        plate = _Plate(movies, reading, job, checkpoint, progress)
        plate.find_earlier_work(overwrite)
        with connect(client, workers) as place:
            for name, outcome in place.outcomes(plate.tasks(place.map if client or workers else None)):
                plate.record(name, outcome)
        return plate.save(wanted)


def _track(detections: Detections, job: Job, read: Fingerprint) -> dict[str, bytes]:
    """The files of a movie's store. Encoding can take as long as tracking, so the worker does both."""
    result = run_job(detections, job, mapper=map_in_turn)
    result.tree.attrs |= {"summary": summary(result), "fingerprint": read}
    return encode_tree(result.tree)


def _fingerprint(name: str, detections: Detections) -> Fingerprint:
    return fingerprint(**{f"input '{name}'": detections})


def summary(result: Result) -> dict[str, float | None]:
    """A movie's row in the root of its plate."""
    cells = result.statistics["cardinality_estimate"].values
    links = read_columns(result.tree, "tracks", ["link_probability"])["link_probability"].dropna()
    return {
        **counts_of(result.tree),
        "first_cells": int(cells[0]),
        "last_cells": int(cells[-1]),
        "mean_link_probability": float(links.mean()) if len(links) else None,
    }


class _Plate:
    """The movies of a run. A finished one waits on disk as a store of its own."""

    def __init__(
        self,
        movies: Mapping[str, MovieSource],
        reading: Mapping[str, Any],
        job: Job,
        checkpoint: Checkpoint,
        progress: Progress | None,
    ) -> None:
        self._movies, self._reading, self._job = movies, reading, job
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
                    wanted = _fingerprint(name, source.read(**self._reading))
                    require_same(saved["fingerprint"], wanted, checkpoint.store)
                    self._stores[name] = store
                    break
        self._report()

    def tasks(self, mapper: Mapper | None) -> Iterator[tuple[str, Task]]:
        """The other movies. Each is read from here, since workers may not see its file."""
        for name, source in self._movies.items():
            if name not in self._stores:
                detections = attempt(partial(source.read, **self._reading, mapper=mapper))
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
        remarks = {name: table.pop(name) for name in ("notes", "warnings")}
        table = table.astype(float).reindex(list(groups)).rename_axis("movie")
        texts = {"group": list(groups.values()), "failure": [self._failures.get(name, "") for name in groups]}
        columns = dict.fromkeys(name for movie in self._movies.values() for name in movie.by)
        by = {name: [movie.by.get(name, "") for movie in self._movies.values()] for name in columns}
        root = xr.Dataset(
            {name: ("movie", column.to_numpy()) for name, column in table.items()}
            | {name: ("movie", np.array(values, object)) for name, values in texts.items()},
            {"movie": np.array(list(groups), object)},
            {
                "kind": "plate",
                "movies": list(groups),
                **({"by": by} if by else {}),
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
        return table.assign(**remarks, failure=texts["failure"])

    def _report(self) -> None:
        if self._progress:
            self._progress("movies", len(self._stores) + len(self._failures), len(self._movies))


def _waiting_name(movie: str) -> str:
    """A name that does not depend on which other movies there are."""
    return f"{fingerprint(movie=movie)['movie']}.zarr"


def _row(store: Path) -> dict[str, Any]:
    attributes = finished_attributes(store)
    seconds = sum(attributes["run_seconds"].values())
    remarks = {name: attributes.get(name, []) for name in ("notes", "warnings")}
    return attributes["summary"] | {"run_seconds": seconds} | remarks
