"""Running tasks on a dask.distributed cluster.

A fault that may pass by itself, such as a scheduler out of reach or a lack of workers, is a
`ResourceError` whose `__cause__` is a `ConnectionError` or a `TimeoutError`.
"""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

import dask
from dask._task_spec import convert_legacy_graph
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.local import nested_get
from dask.task_spec import Task
from distributed import Client, Future, KilledWorker

from eigencut.errors import ResourceError
from eigencut.kernels import buffers
from eigencut.workers.affinity import with_affinity
from eigencut.workers.monitor import Check, ClusterMonitor, Workers
from eigencut.workers.processes import lent_client, quiet_dask, send_at_once
from eigencut.workers.resources import WorkerLease, own_limits, worker_cores, worker_limit
from eigencut.workers.rounds import Rounds
from eigencut.workers.runtime import Runtime, local_runtime, tasks_of

T = TypeVar("T")

_SECONDS_TO_CLOSE = 2


@dataclass(frozen=True)
class ClusterRuntime(Runtime):
    monitor: ClusterMonitor
    rounds: Rounds
    memory_setting: int | None
    leases: list[Future]  # of WorkerLease

    @classmethod
    def of(
        cls, workers: Workers, monitor: ClusterMonitor, rounds: Rounds, memory: int | None
    ) -> "ClusterRuntime":
        found = monitor.ask(workers, own_limits, bool(memory))
        limit = worker_limit(found, memory)
        threads = min(worker["nthreads"] for worker in workers.values())
        words = {"memory_source": limit.source, "memory_remedy": limit.remedy}
        leases = monitor.leased(WorkerLease, worker_cores(found))
        return cls(len(workers), threads, limit.bytes, monitor, rounds, memory, leases, **words)

    @property
    def client(self) -> Client:
        return self.monitor.client

    @property
    def remote(self) -> bool:
        return True

    def with_new_workers(self) -> "ClusterRuntime":
        if not (workers := self.monitor.reassemble()):
            return self
        self.rounds.follow_ranks()
        return self.of(workers, self.monitor, self.rounds, self.memory_setting)

    def run(self, calls: Sequence[Callable[[], T]]) -> list[T]:
        """Assigned round-robin, as Dask would queue them all on the first idle workers."""
        self.rounds.get({}, [])  # The calls may need the memory that this frees.
        name = f"call-{uuid4().hex}"
        tasks: dict[Any, Task] = {(name, i): Task((name, i), call) for i, call in enumerate(calls)}
        return list(self._scheduled(HighLevelGraph({name: tasks}, {name: set()}), list(tasks)))

    def require(self, check: Check) -> None:
        self.monitor.require(check)

    @contextmanager
    def reusing_buffers(self, limit: float) -> Iterator[None]:
        leases = self.monitor.leased(buffers.Lease, dict.fromkeys(self.monitor.ranks, limit))
        try:
            yield
        finally:
            leases.clear()

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        keys = [each.__dask_keys__() for each in collections]
        values = self.rounds.get(tasks_of(collections), list(flatten(keys)))
        finishers = (each.__dask_postcompute__() for each in collections)
        return tuple(
            finish(nested_get(own, values), *args)
            for own, (finish, args) in zip(keys, finishers, strict=True)
        )

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        """Returns at once. A task's fault is raised by the first `compute` that needs it."""
        keys = [list(flatten(each.__dask_keys__())) for each in collections]
        kept = self.rounds.keep(tasks_of(collections), list(flatten(keys)))
        builders = (each.__dask_postpersist__() for each in collections)
        return tuple(
            rebuild({key: kept[key] for key in own}, *args)
            for own, (rebuild, args) in zip(keys, builders, strict=True)
        )

    @property
    def _scheduler(self) -> Callable[..., Any]:
        # Dask would take the owner of a bound method for a client.
        return partial(ClusterRuntime._get, self)

    def _get(self, graph: Any, keys: Any, **options: Any) -> Any:
        """A library's graph goes to Dask's scheduler, unless it reads resident values."""
        given = graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph
        tasks = convert_legacy_graph(dict(given))
        if any(self.rounds.has(need) for task in tasks.values() for need in task.dependencies):
            return nested_get(keys, self.rounds.get(tasks, list(flatten([keys]))))
        return self._scheduled(tasks, keys)

    def _scheduled(self, graph: Any, keys: Any) -> Any:
        with self.monitor.connected(), with_affinity(graph, self.monitor.ranks):
            futures = self.client.get(graph, keys, sync=False)
            try:
                return self.monitor.wait(self.client.gather(futures, asynchronous=True))
            except KilledWorker as error:
                raise ResourceError(
                    f"The task {dask.utils.key_split(error.task)} ended every worker that ran it, "
                    f"last {error.last_worker.address}, most likely for lack of memory. Set "
                    "compute.memory_limit to what a worker has free, or raise compute.blocks."
                ) from None


@contextmanager
def cluster_runtime(
    address: str,
    workers: int | None,
    memory: int | None,
    timeout: float,
    check: Check | None = None,
) -> Iterator[ClusterRuntime]:
    """Connect to a scheduler.

    Every worker, also one that joins later, must have this version and pass `check`.
    """
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        stack.enter_context(local_runtime())
        security = None
        if lent := lent_client.get():
            address, security = lent.scheduler.address, lent.security
        client = stack.enter_context(_connection(address, timeout, security))
        monitor = stack.enter_context(closing(ClusterMonitor(client, address, timeout, check)))
        present = monitor.assemble(workers)
        yield ClusterRuntime.of(present, monitor, Rounds(client, monitor), memory)


@contextmanager
def using_cluster_of(client: Client) -> Iterator[None]:
    """Jobs within connect as this client does. They leave it alone, as they end their own."""
    token = lent_client.set(client)
    try:
        yield
    finally:
        lent_client.reset(token)


@contextmanager
def _connection(address: str, timeout: float, security: Any = None) -> Iterator[Client]:
    try:
        client = Client(
            address, timeout=timeout, set_as_default=False, security=security, name="eigencut"
        )
    except OSError as error:
        raise ResourceError(
            f"No Dask scheduler answered at {address} within {timeout:g} s. Start it, correct "
            "compute.scheduler, or raise compute.timeout."
        ) from ConnectionError(error)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ResourceError(
            f"Cannot connect to {address}: {error}. Check compute.scheduler, and for tls:// the "
            "certificates in Dask's configuration."
        ) from error
    try:
        send_at_once(client.scheduler_comm)
        # A wait that we give up leaves coroutines behind, which would complain at exit.
        loop: Any = client.loop
        loop.asyncio_loop.set_exception_handler(lambda *fault: None)
        yield client
    finally:
        with suppress(OSError):  # The scheduler may be gone.
            client.close(timeout=_SECONDS_TO_CLOSE)


def one_to_a_worker(
    runtime: ClusterRuntime, calls: Sequence[Callable[[], T]]
) -> Iterator[tuple[int, T | None]]:
    """Each call's number and result as it ends, or None for one that ended its workers.

    The client's event loop hands out the calls, so workers do not wait while the caller is busy.
    """
    waiting, monitor, client = enumerate(calls), runtime.monitor, runtime.client
    ended = asyncio.Queue[tuple[int, asyncio.Task[T | None]]]()
    running: dict[int, asyncio.Task[T | None]] = {}  # by rank

    async def run(rank: int, call: Callable[[], T]) -> T | None:
        key: Any = f"run-{uuid4().hex}", rank
        graph = HighLevelGraph({key[0]: {key: Task(key, call)}}, {key[0]: set()})
        with with_affinity([key], monitor.ranks):
            future = client.get(graph, key, sync=False)
        with suppress(KilledWorker):
            return await future
        return None

    def fill(rank: int) -> None:
        if following := next(waiting, None):
            number, call = following
            running[rank] = asyncio.ensure_future(run(rank, call))
            running[rank].add_done_callback(partial(finish, rank, number))

    def finish(rank: int, number: int, task: asyncio.Task[T | None]) -> None:
        ended.put_nowait((number, task))
        if not task.cancelled() and task.exception() is None:
            fill(rank)

    async def next_ended() -> tuple[int, T | None]:
        for rank in range(len(monitor.ranks)):
            if rank not in running:
                fill(rank)
        number, task = await ended.get()
        return number, task.result()

    for _ in calls:
        yield monitor.wait(next_ended())
