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


def placing(keys: Iterable[Any], workers: tuple[str, ...]) -> AbstractContextManager[None]:
    """Tasks submitted within prefer their block's worker. Any other takes over if it dies."""
    homes = defaultdict(list, _homes(keys, workers))
    return dask.annotate(workers=homes.__getitem__, allow_other_workers=True, **{_OURS: True})


def _homes(keys: Iterable[Any], workers: tuple[str, ...]) -> dict[Any, list[str]]:
    """For each key of the form (name, block, ...), the worker that holds the block.

    Blocks are dealt out in turn.
    """
    placed = [k for k in keys if isinstance(k, tuple) and len(k) > 1 and isinstance(k[1], int)]
    return {key: [workers[key[1] % len(workers)]] for key in placed}


class KeepHomes(SchedulerPlugin):
    """Stops a scheduler from moving our blocks for as long as their worker lives."""

    name = "eigencut-keep-homes"
    idempotent = True  # Runs share it, so it stays on the scheduler.

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    def transition(self, key: Any, start: str, finish: str, *args: Any, **details: Any) -> None:
        task = self._scheduler.tasks.get(key)
        if task is None or not _has_home(task):
            return
        # An idle worker may steal a waiting task that allows others, and would drag its block
        # along. So a task allows others only while it is assigned to none.
        task.loose_restrictions = finish != "processing"
        if finish == "no-worker":
            # Dask offers such a task only to the workers that it names, even if it allows others,
            # and so it would wait for ever beside the replacements of its dead worker.
            self._scheduler.set_restrictions({key: None})

    def valid_workers_downscaling(
        self, scheduler: Scheduler, workers: list[WorkerState]
    ) -> list[WorkerState]:
        """An adaptive cluster would retire a job's workers whenever its driver is busy."""
        kept = kept_workers(scheduler)
        return [worker for worker in workers if worker.address not in kept]


def _has_home(task: TaskState) -> bool:
    return bool(task.worker_restrictions and task.annotations and _OURS in task.annotations)


class Demand:
    """One job's placeholders. They go when its client does."""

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


def kept_workers(scheduler: Scheduler) -> set[str]:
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
