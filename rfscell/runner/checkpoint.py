"""The saved work of an unfinished run, kept in a folder beside its store."""

import hashlib
import json
import math
import os
import time
import tomllib
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import IO, Any

import locket
import numpy as np
import pandas as pd
import tomli_w

from rfscell.core import atomic, urls
from rfscell.core.detections import Detections
from rfscell.core.errors import InputError, MachineError
from rfscell.core.scratch import DiskArray, Scratch, blocks
from rfscell.model import Model
from rfscell.result import check_store_path, finished_attributes
from rfscell.result.store import is_half_uploaded, lost_chunk
from rfscell.runner.stages import Job

Fingerprint = dict[str, str]
"""A digest of each thing that decides a result, under the name that a message gives it."""

FORMAT_VERSION = 1
_MANIFEST = "rfscell-checkpoint.json"
_ON_DISK = b"on disk"
_LEAST_INTERVAL = 2.0  # seconds between two saves of a stage
_WORK_PER_SAVE = 30  # A save that took a second is followed by this many of work.


def fingerprint(**parts: Any) -> Fingerprint:
    """Digests of tables, detections, models, jobs and plain values."""
    texts = {name: json.dumps(part, default=_describe, sort_keys=True) for name, part in parts.items()}
    return {name: _digest(text.encode()) for name, text in texts.items()}


def job_fingerprint(job: Job, **parts: Any) -> Fingerprint:
    """The fingerprint of a job, and of whatever else is named."""
    return fingerprint(model=job.model, options=job, corrections=job.corrections, **parts)


def require_same(saved: Mapping[str, str], wanted: Fingerprint, place: Path) -> None:
    """Refuse to continue the work of another run."""
    if changed := [name for name, digest in wanted.items() if saved.get(name) != digest]:
        raise InputError(
            f"{place} cannot be resumed: its {changed[0]} differed from this run's; repeat the earlier "
            "command with --resume, or start again with --overwrite in its place"
        )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _describe(part: Any) -> Any:
    match part:
        case pd.DataFrame():
            return [list(map(str, part)), _digest(pd.util.hash_pandas_object(part).to_numpy().tobytes())]
        case Detections():
            timing = [values.tolist() for values in (part.times, part.frame_numbers) if values is not None]
            return [part.table, part.features, part.scale, part.unit, part.frames, *timing]
        case Job():
            return [part.filter.model_dump(), part.smooth, part.seed]
        case Model():  # A user's function is known by its name alone.
            given = (value for section in part.given_values().values() for value in section.values())
            functions = [getattr(value, "__qualname__", "") for value in given if callable(value)]
            return [_as_first_released(part), functions]
    return str(part)


def _as_first_released(model: Model) -> str:
    """Its TOML as format 1 had it, unless it uses what came later; so that release's work can be resumed."""
    sections = tomllib.loads(model.to_toml())
    sections["format_version"] = 1
    if model.is_complete():  # Otherwise a value that is left out would be learnt.
        if model.segmentation.model_dump() == Model().segmentation.model_dump():
            sections.pop("segmentation", None)
        if not model.links.overlap:
            sections["links"].pop("overlap", None)
    return tomli_w.dumps(sections)


class Checkpoint:
    """Named arrays in files that are whole or absent. The folder is made by the first save.

    Attributes:
        finished: Whether the store already holds a finished run with this fingerprint, to be resumed.
        replaces: Whether the run may replace the store.
    """

    def __init__(self, store: str | Path, wanted: Fingerprint, resume: bool, overwrite: bool) -> None:
        self.store, self.folder = urls.locate(store), atomic.checkpoint_folder(store)
        self._fingerprint, self._held, self._owned = wanted, ExitStack(), False
        self._begun, self._due, self._saving = time.monotonic(), dict[str, float](), Lock()
        check_store_path(store, overwrite or resume)
        earlier = finished_attributes(self.store) if resume else {}
        self.finished = earlier.get("fingerprint") == wanted
        if self.finished and (lost := lost_chunk(store)):
            if not overwrite:
                raise InputError(f"{self.store} is damaged: it lacks {lost}; replace it with --overwrite")
            self.finished = False
        self.replaces = overwrite or self.finished or (resume and is_half_uploaded(store))
        if "fingerprint" in earlier and not self.replaces and not self.folder.exists():
            require_same(earlier["fingerprint"], wanted, self.store)
        check_store_path(store, self.replaces)
        atomic.check(self.folder, True, _is_checkpoint)
        if _is_checkpoint(self.folder):
            self._take_over(resume, overwrite)

    def _take_over(self, resume: bool, overwrite: bool) -> None:
        self._lock()
        self.release()
        if resume:
            require_same(_read_manifest(self.folder), self._fingerprint, self.folder)
            self._lock()
        elif overwrite:
            self.remove()
        else:
            raise InputError(
                f"{self.folder} holds the saved work of a run that was stopped; continue it with --resume, "
                "or start again with --overwrite"
            )

    def _lock(self) -> None:
        try:
            with suppress(OSError):  # Some network disks have no locks.
                self._held.enter_context(locket.lock_file(self.folder / "lock", timeout=0))
        except locket.LockError:
            raise InputError(
                f"another run is writing {self.store}; wait for it, or choose another path"
            ) from None
        self._owned = True

    def release(self) -> None:
        """Leave the saved work to a later run."""
        self._held.close()

    def remove(self) -> None:
        """Discard the saved work, all of it in one step."""
        self.release()
        if self._owned:
            with atomic.atomic_folder(self.folder, True, _is_checkpoint):
                self._owned = False
            self.folder.rmdir()

    def place(self, name: str) -> Path:
        """A path in the folder that is ready to be written."""
        if not self._owned:
            manifest = {"format_version": FORMAT_VERSION, "fingerprint": self._fingerprint}
            with atomic.atomic_folder(self.folder, False, _is_checkpoint) as staged:
                (staged / _MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
            self._lock()
        return self.folder / name

    def load(self, stage: str, scratch: Scratch | None = None) -> dict[str, Any] | None:
        """What was last saved under a name. Work whose file is damaged counts as not done.

        Arrays that were on disk when they were saved go to the `scratch`.
        """
        if not self._owned:
            return None
        try:
            with zipfile.ZipFile(self.folder / f"{stage}.npz") as archive:
                state = {}
                for entry in archive.infolist():
                    with archive.open(entry) as member:
                        place = scratch if entry.comment == _ON_DISK else None
                        state[entry.filename.removesuffix(".npy")] = _read_array(member, place)
                return state
        except (FileNotFoundError, zipfile.BadZipFile, ValueError, EOFError):
            return None

    def save(self, stage: str, state: Mapping[str, Any]) -> None:
        """Keep arrays under a name, in place of those that were there."""
        with self._saving:
            self._save(stage, state)

    def _save(self, stage: str, state: Mapping[str, Any]) -> None:
        staged = self.place("partial")
        try:
            with staged.open("wb") as file:
                with zipfile.ZipFile(file, "w") as archive:
                    for name, array in state.items():
                        entry = zipfile.ZipInfo(f"{name}.npy")
                        entry.comment = _ON_DISK if isinstance(array, DiskArray) else b""
                        with archive.open(entry, "w", force_zip64=True) as member:
                            _write_array(member, array)
                file.flush()
                os.fsync(file.fileno())
            staged.replace(self.folder / f"{stage}.npz")
        except OSError as error:
            raise MachineError(
                f"{self.folder} could not be written: {error.strerror}; make room, and continue with --resume"
            ) from error

    def offer(self, stage: str, state: Callable[[], Mapping[str, Any]]) -> None:
        """Save a stage's state if that is due, so that saving takes a small share of the run."""
        start = time.monotonic()
        if start >= self._due.get(stage, self._begun + _LEAST_INTERVAL):
            self.save(stage, state())
            end = time.monotonic()
            self._due[stage] = end + max(_LEAST_INTERVAL, _WORK_PER_SAVE * (end - start))


@contextmanager
def checkpointed(
    store: str | Path, wanted: Fingerprint, resume: bool, overwrite: bool
) -> Iterator[Checkpoint]:
    """The checkpoint of a block that writes `store`. It outlives the block only if that fails."""
    checkpoint = Checkpoint(store, wanted, resume, overwrite)
    try:
        yield checkpoint
        checkpoint.remove()
    finally:
        checkpoint.release()


def _write_array(file: IO[bytes], array: Any) -> None:
    """In NumPy's format; one that is on disk, without reading it whole."""
    if not isinstance(array, DiskArray):
        np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)
        return
    header = np.lib.format.header_data_from_array_1_0(array[:0]) | {"shape": array.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for rows in blocks(len(array)):
        file.write(array[rows].tobytes())


def _read_array(file: IO[bytes], scratch: Scratch | None) -> np.ndarray | DiskArray:
    if scratch is None:
        return np.lib.format.read_array(file, allow_pickle=False)
    np.lib.format.read_magic(file)
    (length, *row_shape), _, dtype = np.lib.format.read_array_header_1_0(file)
    array = DiskArray(scratch, dtype, tuple(row_shape))
    for rows in blocks(length):
        shape = len(range(length)[rows]), *row_shape
        array.append(np.frombuffer(file.read(math.prod(shape) * dtype.itemsize), dtype).reshape(shape))
    return array


def _is_checkpoint(folder: Path) -> bool:
    return (folder / _MANIFEST).is_file()


def _read_manifest(folder: Path) -> dict[str, str]:
    with suppress(ValueError, KeyError, TypeError):
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if manifest["format_version"] == FORMAT_VERSION:
            return dict(manifest["fingerprint"])
    raise InputError(f"{folder} is damaged, or from a newer release of rfscell; start again with --overwrite")
