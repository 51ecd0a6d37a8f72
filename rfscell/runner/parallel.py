"""Where independent pieces of work run: on this process's threads or on a Dask cluster."""

import asyncio
import logging
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from queue import Empty, SimpleQueue
from threading import Thread
from typing import TYPE_CHECKING, Any, TypeVar

from rfscell.core.errors import InputError, MachineError
from rfscell.core.mapper import Mapper, Outcome, map_in_turn, map_on_threads, on_one_thread

if TYPE_CHECKING:
    from distributed import Client

__all__ = [
    "Cluster",
    "Failure",
    "MachineError",
    "Mapper",
    "Outcomes",
    "Task",
    "Threads",
    "attempt",
    "connect",
    "local_client",
    "map_in_turn",
    "map_on_threads",
]

Key = TypeVar("Key")
Task = Callable[[], Any]
Outcomes = Callable[[Iterable[tuple[Any, Task]]], Iterator[tuple[Any, Any]]]
"""Takes tasks with their keys, and gives each key with its outcome or `Failure` as it ends."""

_CONNECT_SECONDS = 4
_WORKER_WAIT = "60s"  # unless Dask's configuration has `rfscell.worker-wait`
_MOST_THREADS = 4  # for whole trials and movies, whose Python parts take turns
_MOST_WORKERS = 512
_LOCAL_SETTINGS = {
    # Or the cluster gives up for good a worker that is slow to restart, and may be left with none.
    "distributed.deploy.lost-worker-timeout": "365d",
    # Dask has glibc return each freed array to the system at once, which doubles the smoother's time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # These serve Dask's dashboard, which is off, and take an eighth of a core from the work.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
_KILLED = "every worker that took this on died, most likely for lack of memory; give the workers more"
_log = logging.getLogger("rfscell")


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
    except MemoryError:
        return Failure("there is not enough memory for this; run fewer at once, or use a larger machine")
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


class Threads:
    """This process as the place of work."""

    map = staticmethod(map_on_threads)

    def outcomes(self, tasks: Iterable[tuple[Key, Task]]) -> Iterator[tuple[Key, Any]]:
        """Each task's outcome or `Failure` as it ends. Only a few tasks are taken at a time."""
        from dask.system import CPU_COUNT

        count, orders = min(CPU_COUNT, _MOST_THREADS), SimpleQueue[Callable[[], None] | None]()

        def serve() -> None:
            while order := orders.get():
                order()
                del order  # It holds the task's data.

        def start(task: Task, report: Callable[[Any], None]) -> None:
            orders.put(lambda: report(attempt(task)))

        try:
            # The same threads take all tasks, since a thread's allocator keeps the memory that it has used.
            for _ in range(count):
                Thread(target=serve, daemon=True).start()  # Ctrl-C does not wait for a daemon.
            for key, _, outcome in _as_they_end(tasks, start, lambda: count):
                yield key, outcome
        finally:
            for _ in range(count):
                orders.put(None)


class Cluster:
    """A Dask cluster as the place of work. Tasks carry their data, so workers need no shared disk."""

    def __init__(self, client: "Client") -> None:
        from rfscell.runner.transport import pack, unpack

        self._client, self._wait = client, _worker_wait()
        with self._connected():
            replies = client.run(pack(tuple))
        for reply in replies.values():
            unpack(reply)
        self._had_workers = bool(replies)
        self._deadline: float | None = None
        if not replies:
            _log.warning("The Dask cluster has no workers yet; waiting for them.")

    def map(
        self, function: Callable[[Any, Any], Outcome], common: Any, pieces: Sequence[Any]
    ) -> list[Outcome]:
        """A `Mapper` that gives each thread of the cluster one share, since round trips are slow."""
        if len(pieces) < 2:
            return map_in_turn(function, common, pieces)
        with self._connected():
            count = min(self._threads(), len(pieces))
        shares = (partial(map_in_turn, function, common, pieces[first::count]) for first in range(count))
        done = {}
        for first, outcomes in self._run(enumerate(shares)):
            if isinstance(outcomes, Failure):
                raise MachineError(outcomes.cause)
            done[first] = outcomes
        return [done[place % count][place // count] for place in range(len(pieces))]

    def outcomes(self, tasks: Iterable[tuple[Key, Task]]) -> Iterator[tuple[Key, Any]]:
        """Each task's outcome or `Failure` as it ends. Only a few tasks are taken at a time."""
        return self._run((key, partial(attempt, partial(on_one_thread, task))) for key, task in tasks)

    def _run(self, tasks: Iterable[tuple[Key, Task]], alone: bool = False) -> Iterator[tuple[Key, Any]]:
        """Outcomes as they arrive here; a `Failure` for a task that kills its workers."""
        from distributed import KilledWorker

        from rfscell.runner.transport import unpack

        pending: set[Future[Any]] = set()
        suspects = []

        def start(task: Task, report: Callable[[Any], None]) -> None:
            pending.add(reply := self._submit(task))
            reply.add_done_callback(report)

        try:
            with self._connected():
                for key, task, reply in _as_they_end(tasks, start, lambda: 2 * self._threads()):
                    pending.remove(reply)
                    if not isinstance(reply.exception(), KilledWorker):
                        outcome = unpack(reply.result())
                        del task, reply  # Both may be large.
                        yield key, outcome
                        del outcome
                    elif alone:
                        yield key, Failure(_KILLED)
                    else:
                        suspects.append((key, task))
        finally:
            for reply in pending:  # Or a worker that comes later would work for nobody.
                reply.cancel()
        # Dask blames every task that waited on a dying worker, so each is tried again alone.
        for suspect in suspects:
            yield from self._run([suspect], alone=True)

    def _submit(self, task: Task) -> "Future[Any]":
        """The reply once it is here. Dask's own future is done earlier, while a worker can still lose it."""
        from rfscell.runner.transport import pack

        with warnings.catch_warnings():
            # Data that is scattered, as this warning advises, would die with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(pack(task), pure=False)

        async def fetch() -> Any:
            try:
                return await future
            finally:
                future.release()

        loop: Any = self._client.loop  # Tornado declares no `asyncio_loop`, though each of its loops has one.
        return asyncio.run_coroutine_threadsafe(fetch(), loop.asyncio_loop)

    def _threads(self) -> int:
        """At least 1: workers from a job queue may be yet to come. Raises once all are gone for too long."""
        if threads := sum(self._client.nthreads().values()):
            self._had_workers, self._deadline = True, None
        elif self._deadline is not None and time.monotonic() > self._deadline:
            raise MachineError(
                f"the Dask cluster has had no worker for {self._wait:g} s; start some, "
                "and continue with --resume"
            )
        elif self._deadline is None and self._had_workers:
            _log.warning("The last Dask worker has gone; waiting %g s for another.", self._wait)
            self._deadline = time.monotonic() + self._wait
        return max(threads, 1)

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
    with dask.config.set(_LOCAL_SETTINGS):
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


def _worker_wait() -> float:
    """The seconds for which a run outlasts its last worker."""
    import dask.config
    from dask.utils import parse_timedelta

    wait = dask.config.get("rfscell.worker-wait", _WORKER_WAIT)
    try:
        return float(parse_timedelta(wait))
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(
            f"Dask's setting rfscell.worker-wait takes a time, as in 10m, not {wait!r}"
        ) from None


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
        with suppress(Empty):  # Look again now and then, since a cluster may grow or empty.
            finished = ended.get(timeout=1)
            running -= 1
            yield finished
            del finished
