"""Long calls on a cluster, of which each worker runs one at a time."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar
from uuid import uuid4

from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from distributed import KilledWorker

from eigencut.workers.cluster import ClusterRuntime
from eigencut.workers.placement import placing

T = TypeVar("T")


def one_to_a_worker(
    runtime: ClusterRuntime, calls: Sequence[Callable[[], T]]
) -> Iterator[tuple[int, T | None]]:
    """Each call's number and result as it ends, or None for one that ended its workers.

    The client's event loop hands out the calls, so workers do not wait while the caller is busy.
    """
    waiting, monitor, client = enumerate(calls), runtime.monitor, runtime.client
    ended = asyncio.Queue[tuple[int, asyncio.Task[T | None]]]()
    running: dict[int, asyncio.Task[T | None]] = {}  # by seat

    async def run(seat: int, call: Callable[[], T]) -> T | None:
        key: Any = f"run-{uuid4().hex}", seat
        graph = HighLevelGraph({key[0]: {key: Task(key, call)}}, {key[0]: set()})
        with placing([key], monitor.seats):
            future = client.get(graph, key, sync=False)
        try:
            result: T = await future
        except KilledWorker:
            return None
        return result

    def fill(seat: int) -> None:
        if following := next(waiting, None):
            number, call = following
            running[seat] = asyncio.ensure_future(run(seat, call))
            running[seat].add_done_callback(partial(finish, seat, number))

    def finish(seat: int, number: int, task: asyncio.Task[T | None]) -> None:
        ended.put_nowait((number, task))
        if not task.cancelled() and task.exception() is None:
            fill(seat)

    async def next_ended() -> tuple[int, T | None]:
        for seat in range(len(monitor.seats)):
            if seat not in running:
                fill(seat)
        number, task = await ended.get()
        return number, task.result()

    for _ in calls:
        with monitor.connected():
            found = monitor.wait(next_ended())
        yield found
