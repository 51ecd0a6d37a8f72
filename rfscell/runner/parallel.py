"""Private: where independent pieces of work run, on this process's threads or on a Dask cluster."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from queue import Empty, SimpleQueue
from threading import Thread
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from rfscell.core.errors import InputError
from rfscell.core.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

Outcome = TypeVar("Outcome")
Key = TypeVar("Key")
Task = Callable[[], Any]

_CONNECT_SECONDS = 4
_MOST_THREADS = 4  # for whole trials and movies, whose Python parts take turns
_MOST_WORKERS = 512
_KILLED = "every worker that took this on died, most likely for lack of memory; give the workers more"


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


class MachineError(InputError):
    """A cluster or a disk has stopped a run that could go on once that is mended."""


@dataclass(frozen=True)
class Failure:
    """What a task gives in place of its outcome when it fails."""

    cause: str


def attempt(task: Callable[[], Outcome]) -> Outcome | Failure:
    """Run a task, whatever it raises."""
    try:
        return task()
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


class Threads:
    """This process as the place of work."""

    map = staticmethod(map_on_threads)

    def outcomes(self, tasks: Iterable[tuple[Key, Task]]) -> Iterator[tuple[Key, Any]]:
        """Each task's outcome or `Failure` as it ends. Only a few tasks are taken at a time."""
        from dask.system import CPU_COUNT

        def start(task: Task, report: Callable[[Any], None]) -> None:
            # A daemon, so that Ctrl-C does not wait for it.
            Thread(target=lambda: report(attempt(task)), daemon=True).start()

        for key, _, outcome in _as_they_end(tasks, start, lambda: min(CPU_COUNT, _MOST_THREADS)):
            yield key, outcome


class Cluster:
    """A Dask cluster as the place of work. Tasks carry their data, so workers need no shared disk."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        with self._connected():
            replies = client.run(_sealed(tuple))
        for reply in replies.values():
            _unsealed(reply)
        if not replies:
            logging.getLogger("rfscell").warning("The Dask cluster has no workers yet; waiting for them.")

    def map(
        self, function: Callable[[Any, Any], Outcome], common: Any, pieces: Sequence[Any]
    ) -> list[Outcome]:
        """A `Mapper` that gives each thread of the cluster one share, since round trips are slow."""
        from distributed import KilledWorker

        if len(pieces) < 2:
            return map_in_turn(function, common, pieces)
        with self._connected():
            count = min(self._threads(), len(pieces))
            shares = [partial(map_in_turn, function, common, pieces[first::count]) for first in range(count)]
            try:
                done = [_unsealed(reply) for reply in self._client.gather(list(map(self._submit, shares)))]
            except KilledWorker:
                raise MachineError(_KILLED) from None
        return [done[place % count][place // count] for place in range(len(pieces))]

    def outcomes(self, tasks: Iterable[tuple[Key, Task]]) -> Iterator[tuple[Key, Any]]:
        """Each task's outcome or `Failure` as it ends. Only a few tasks are taken at a time."""
        from distributed import KilledWorker

        def start(task: Task, report: Callable[[Any], None]) -> None:
            self._submit(partial(attempt, task)).add_done_callback(report)

        suspects = []
        with self._connected():
            for key, task, future in _as_they_end(tasks, start, lambda: 2 * self._threads()):
                try:
                    yield key, _unsealed(future.result())
                except KilledWorker:
                    suspects.append((key, task))
            # Dask blames every task that waited on a dying worker, so each is tried again alone.
            for key, task in suspects:
                try:
                    yield key, _unsealed(self._submit(partial(attempt, task)).result())
                except KilledWorker:
                    yield key, Failure(_KILLED)

    def _threads(self) -> int:
        """At least 1: workers from a job queue may be yet to come."""
        return max(sum(self._client.nthreads().values()), 1)

    def _submit(self, task: Task) -> "Future":
        with warnings.catch_warnings():
            # Data that is scattered, as this warning advises, would die with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_sealed(task), pure=False)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        lost = "lost the Dask scheduler; connect again, and continue with --resume"
        try:
            yield
        except (OSError, CancelledError) as error:
            raise MachineError(lost) from error
        except Exception as error:
            if self._client.status == "running":
                raise
            raise MachineError(lost) from error


@contextmanager
def connect(client: "Client | str | None" = None, workers: int | None = None) -> Iterator[Threads | Cluster]:
    """The place of work: a client's or an address's cluster, new local workers, or else this process."""
    if client is not None and workers is not None:
        raise InputError("give either --workers or --scheduler (workers= or client= in Python), not both")
    if workers is not None:
        with local_client(workers) as local:
            yield Cluster(local)
    elif isinstance(client, str):
        with _dial(client) as dialled:
            yield Cluster(dialled)
    elif client is None:
        yield Threads()
    elif hasattr(client, "scheduler_info"):
        yield Cluster(client)
    else:
        raise InputError(f"client= takes a distributed.Client or an address, not a {type(client).__name__}")


@contextmanager
def local_client(workers: int) -> Iterator["Client"]:
    """A client of new worker processes, which listen on loopback only."""
    import dask
    from distributed import Client, LocalCluster

    if not isinstance(workers, Integral) or not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"--workers takes a whole number from 1 to {_MOST_WORKERS}, not {workers!r}")
    # Or the cluster gives up for good a worker that is slow to restart, and may be left with none.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "365d"}):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,  # An equal share would pause, for good, the worker with the largest movie.
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Or it opens 8787 to all.
            silence_logs=logging.CRITICAL,
        )
        try:
            with Client(cluster, set_as_default=False) as client:
                yield client
        finally:
            with suppress(TimeoutError):  # A worker that is slow to die must not cost the result.
                cluster.close()


@contextmanager
def _dial(address: str) -> Iterator["Client"]:
    from distributed import Client
    from distributed.utils import silence_logging_cmgr

    with silence_logging_cmgr(logging.CRITICAL):  # It logs tracebacks of what is reported here in words.
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"no Dask scheduler answers at '{address}'; check that it runs, and give the address that "
                "`dask scheduler` printed, as in tcp://HOST:8786"
            ) from error
        with client:
            yield client


def _sealed(task: Task) -> Callable[[], tuple[str | None, Any]]:
    """A task that any process can load, and that runs only where rfscell has this version."""
    import cloudpickle

    version, payload = __version__, cloudpickle.dumps(task)

    def rfscell_task() -> tuple[str | None, Any]:  # It travels by value, so it may use no global.
        import pickle

        try:
            from rfscell import __version__ as found
        except ImportError:
            return None, None
        return found, pickle.loads(payload)() if found == version else None

    return rfscell_task


def _unsealed(reply: tuple[str | None, Any]) -> Any:
    found, outcome = reply
    if found != __version__:
        raise MachineError(
            f"a Dask worker has {f'rfscell {found}' if found else 'no rfscell'}; install rfscell "
            f"{__version__} on every worker, and start them again"
        )
    return outcome


def _as_they_end(
    tasks: Iterable[tuple[Key, Task]],
    start: Callable[[Task, Callable[[Any], None]], None],
    room: Callable[[], int],
) -> Iterator[tuple[Key, Task, Any]]:
    """Keep `room()` tasks going, and yield what each reports. Memory does not grow with their number."""
    waiting, running = iter(tasks), 0
    ended: SimpleQueue[tuple[Key, Task, Any]] = SimpleQueue()

    def report(key: Key, task: Task, outcome: Any) -> None:
        ended.put((key, task, outcome))

    while True:
        wanted = room()
        while running < wanted and (item := next(waiting, None)):
            start(item[1], partial(report, *item))
            running += 1
        if not running:
            return
        with suppress(Empty):  # Look again now and then, since a cluster may grow.
            finished = ended.get(timeout=1)
            running -= 1
            yield finished
