"""How inference hands out independent pieces of work, without knowing where they run."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from typing import Any, Protocol, TypeVar

Outcome = TypeVar("Outcome")
_confined = ContextVar("confined", default=False)


class Mapper(Protocol):
    """Calls `function(common, piece)` for every piece, and returns the outcomes in the pieces' order.

    The function may run in another process, so it must change neither argument.
    """

    def __call__(
        self, function: Callable[[Any, Any], Outcome], common: Any, pieces: Sequence[Any]
    ) -> list[Outcome]: ...


def map_in_turn(function: Callable[[Any, Any], Outcome], common: Any, pieces: Sequence[Any]) -> list[Outcome]:
    """The `Mapper` of work that is itself one task among many."""
    return [function(common, piece) for piece in pieces]


def map_on_threads(
    function: Callable[[Any, Any], Outcome], common: Any, pieces: Sequence[Any]
) -> list[Outcome]:
    """The default `Mapper`: this process's threads, for kernels that release the GIL."""
    if len(pieces) < 2:
        return map_in_turn(function, common, pieces)
    import dask.threaded

    graph = {f"piece-{number}": (partial(function, common, piece),) for number, piece in enumerate(pieces)}
    return list(dask.threaded.get(graph, list(graph)))


def side_by_side(calls: Iterable[Callable[[], Outcome]]) -> list[Outcome]:
    """The outcomes of a few calls that release the GIL: the first on this thread, each other on its own."""
    if _confined.get():
        return [call() for call in calls]
    first, *others = calls
    with ThreadPoolExecutor(max(len(others), 1)) as pool:
        futures = [pool.submit(call) for call in others]
        return [first(), *(future.result() for future in futures)]


def on_one_thread(task: Callable[[], Outcome]) -> Outcome:
    """Run a task in which `side_by_side` takes turns, as it must where each task is allotted one core."""
    token = _confined.set(True)
    try:
        return task()
    finally:
        _confined.reset(token)
