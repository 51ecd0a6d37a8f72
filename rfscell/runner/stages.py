"""What the stages of one movie's run share."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from rfscell.core.movie import Movie
from rfscell.core.scratch import Scratch
from rfscell.filter import FilterOptions
from rfscell.model import Model
from rfscell.smooth import is_large

Progress = Callable[[str, int, int], None]
"""Is told a stage's name, how many of its steps are done, and how many there are."""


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
    """Keeps the work of a long run, as named arrays for each stage. Two stages may use it at once."""

    folder: Path

    def load(self, stage: str, scratch: Scratch | None = None) -> dict[str, Any] | None:
        """What was last saved for a stage. Arrays that were on disk then go to the `scratch`."""

    def save(self, stage: str, state: Mapping[str, Any]) -> None:
        """Save a stage's state."""

    def offer(self, stage: str, state: Callable[[], Mapping[str, Any]]) -> None:
        """Save a stage's state if that is due."""


def unobserved(stage: str, done: int, total: int) -> None:
    """The progress of a run that nobody watches."""


@dataclass(frozen=True)
class Run:
    """A job on a movie, with the seconds that each of its stages has taken."""

    movie: Movie
    job: Job
    progress: Progress = unobserved
    checkpoints: Checkpoints | None = None
    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """A block that is all of a stage."""
        start = time.perf_counter()
        yield
        self.seconds[stage] = time.perf_counter() - start

    def scratch(self) -> Scratch:
        """Room on disk; beside the store if there is one, since the system's own folder may be small."""
        beside = self.checkpoints.folder.parent if self.checkpoints else None
        return Scratch(beside if beside and beside.is_dir() else None)

    def scratch_if_large(self) -> Scratch | None:
        """The same, unless the movie is small enough for memory."""
        return self.scratch() if is_large(self.movie) else None
