"""Where independent pieces of work run."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

Outcome = TypeVar("Outcome")


class Mapper(Protocol):
    """Calls `function(common, piece)` for every piece, and returns the outcomes in the pieces' order."""

    def __call__(
        self, function: Callable[[Any, Any], Outcome], common: Any, pieces: Sequence[Any]
    ) -> list[Outcome]: ...


def map_on_threads(
    function: Callable[[Any, Any], Outcome], common: Any, pieces: Sequence[Any]
) -> list[Outcome]:
    """The default `Mapper`: this process's threads, for kernels that release the GIL."""
    if len(pieces) < 2:
        return [function(common, piece) for piece in pieces]
    import dask

    tasks = [dask.delayed(lambda piece=piece: function(common, piece), pure=False)() for piece in pieces]
    return list(dask.compute(*tasks, scheduler="threads"))
