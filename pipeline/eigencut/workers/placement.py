"""Keeping a block's tasks on one worker of a cluster, for as long as that worker lives."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any

import dask
from distributed import Scheduler, SchedulerPlugin
from distributed.scheduler import TaskState, WorkerState

from eigencut.workers.demand import kept_workers

_OURS = "eigencut"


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
