"""Asking an adaptive cluster for workers. Any other cluster pays no heed.

Such a cluster grows with the tasks that wait, but a job cannot make its tasks before it knows its
workers. So it submits placeholders, which need a resource that no worker has and never run.
"""

import math
from typing import Any
from uuid import uuid4

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, Scheduler

_PLACEHOLDER = "eigencut-placeholder"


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
