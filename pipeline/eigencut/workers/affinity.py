"""Keeping each block's tasks on one worker, and that worker in an adaptive cluster."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any
from uuid import uuid4

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, Scheduler, SchedulerPlugin
from distributed.scheduler import TaskState, WorkerState

_OURS = "eigencut"

_PLACEHOLDER = "eigencut-placeholder"


def block_of(key: Any) -> int | None:
    """The block in a key of the form (name, block, ...)."""
    return key[1] if isinstance(key, tuple) and key[1:] and isinstance(key[1], int) else None


def with_affinity(keys: Iterable[Any], workers: tuple[str, ...]) -> AbstractContextManager[None]:
    """Within, a task whose key names a block prefers that block's worker.

    Blocks go to the workers round-robin. If a worker dies, any other takes over.
    """
    affinity = defaultdict[Any, list[str]](list)
    for key in keys:
        if (block := block_of(key)) is not None:
            affinity[key] = [workers[block % len(workers)]]
    return dask.annotate(workers=affinity.__getitem__, allow_other_workers=True, **{_OURS: True})


class AffinityPlugin(SchedulerPlugin):
    """Stops a scheduler from moving our blocks for as long as their worker lives."""

    name = "eigencut-affinity"
    idempotent = True  # Runs share it, so it stays on the scheduler.

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    def transition(self, key: Any, start: str, finish: str, *args: Any, **details: Any) -> None:
        task = self._scheduler.tasks.get(key)
        if task is None or not _has_affinity(task):
            return
        # An idle worker may steal a waiting task that allows others, and its block would then
        # have to be copied. So a task allows others only while it is assigned to none.
        task.loose_restrictions = finish != "processing"
        if finish == "no-worker":
            # Dask offers such a task only to the workers that it names, even if it allows others,
            # and so it would wait for ever beside the replacements of its dead worker.
            self._scheduler.set_restrictions({key: None})

    def valid_workers_downscaling(
        self, scheduler: Scheduler, workers: list[WorkerState]
    ) -> list[WorkerState]:
        """An adaptive cluster would retire a job's workers whenever its driver is busy."""
        kept = _kept_workers(scheduler)
        return [worker for worker in workers if worker.address not in kept]


def _has_affinity(task: TaskState) -> bool:
    return bool(task.worker_restrictions and task.annotations and _OURS in task.annotations)


class Demand:
    """Asks an adaptive cluster for workers. Any other cluster ignores it.

    Such a cluster grows with the tasks that wait, but a job cannot make its tasks before it knows
    its workers. So it submits placeholders, which need a resource that no worker has and never run.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._asked: tuple[int, tuple[str, ...]] | None = None
        self._placeholders: list[Future] = []

    def ask(self, count: int, present: dict[str, dict[str, Any]], keep: tuple[str, ...]) -> None:
        """For `count` workers in all, and for those in `keep` to stay."""
        threads = max((worker["nthreads"] for worker in present.values()), default=1)
        tasks = 1 + ((count - 1) * threads * _tasks_per_thread() if len(present) < count else 0)
        if (tasks, keep) != self._asked:
            self._asked, batch = (tasks, keep), uuid4().hex
            self._placeholders = self._client.map(
                int,
                range(tasks),
                key=[f"{_PLACEHOLDER}-{batch}{number}" for number in range(tasks)],
                resources={_PLACEHOLDER: 1},
                workers=list(keep) or None,
            )


def _kept_workers(scheduler: Scheduler) -> set[str]:
    """The addresses that any job has asked to keep."""
    ours = (t for t in scheduler.unrunnable if _PLACEHOLDER in (t.resource_restrictions or ()))
    return {address for task in ours for address in task.worker_restrictions or ()}


def _tasks_per_thread() -> int:
    """How many tasks of unknown length Dask takes for the work of one thread."""
    target, guess = (
        parse_timedelta(dask.config.get(f"distributed.{name}"))
        for name in ("adaptive.target-duration", "scheduler.unknown-task-duration")
    )
    return math.ceil(target / guess)
