"""Which runs of a schedule are alive, so that they never overlap and none blocks the next.

Prefect's own concurrency limit will not do. It counts slots in its database and by default keeps
their leases in memory, so after a reboot a dead run would hold its slot for ever. Here each run
holds a lease beside its results, which lapses with its process.
"""

import atexit
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.logging.handlers import APILogWorker
from prefect.states import Crashed, Failed

from eigencut.config.types import as_timedelta
from eigencut.errors import ResourceError
from eigencut.store.folders import Folder, open_folder, storage_errors
from eigencut.store.leases import Lease, held_names

_LEASES = ".eigencut-runs"
# How long a run that died on another machine, or before a reboot, holds up the next one.
_LEASE_SECONDS = 60
_SECONDS_BETWEEN_LOOKS = 0.5
_UNFINISHED = ["PENDING", "RUNNING", "CANCELLING"]
_GONE = "Its process is gone, as after a reboot or a kill."

_SECONDS_TO_FLUSH = 5


class Runs:
    """The runs that write below one output folder. A lease names its start and its run."""

    def __init__(self, output: str) -> None:
        self._folder: Folder = open_folder(output) / _LEASES

    def join(self, run: UUID) -> UUID | None:
        """Count this process as `run` until it exits. Gives an earlier run that is still going."""
        lease, name = Lease(self._folder, _LEASE_SECONDS), f"{time.time_ns():020} {run}"
        # Not when the flow returns, as the server has yet to hear of that.
        atexit.register(lease.end)
        with storage_errors(self._folder.url, "output"):
            lease.hold(name)
            earlier = min(self._living(but=lease), default=name)
        return _run_of(earlier) if earlier < name else None

    def mark_dead(
        self, deployment: UUID, log: logging.Logger | logging.LoggerAdapter, grace: timedelta
    ) -> None:
        """Mark as crashed the unfinished runs with no process, if they have had time for one."""
        before = datetime.now(UTC) - grace

        def unfinished() -> list[FlowRun]:
            runs = runs_of(deployment, state={"type": {"any_": _UNFINISHED}})
            return [run for run in runs if run.state and run.state.timestamp <= before]

        if not unfinished():
            return
        with storage_errors(self._folder.url, "output"):
            living = set(map(_run_of, self._living()))
        # Asked again, since a run may have ended well while we waited.
        for run in unfinished():
            if run.id not in living:
                mark_crashed(run, _GONE)
                log.warning("The run %r has crashed. %s", run.name, _GONE)

    def _living(self, but: Lease | None = None) -> set[str]:
        """Waits for each lease to be renewed or to lapse, as one may outlast a quick reboot."""
        unproven = set(self._contents(but))
        for _ in range(int(_LEASE_SECONDS / _SECONDS_BETWEEN_LOOKS)):
            if not unproven:
                break
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            unproven.intersection_update(self._contents(but))
        return held_names(self._folder, but, tidy=True)

    def _contents(self, but: Lease | None) -> Iterator[bytes | None]:
        held_names(self._folder, but, tidy=True)
        names = (name for name in self._folder.names() if name.endswith(".lease"))
        return (self._folder.read(name) for name in names if not but or name != but.name)


def _run_of(name: str) -> UUID:
    return UUID(name.partition(" ")[2])


def runs_of(
    deployment: UUID, sort: FlowRunSort | None = None, limit: int | None = None, **conditions: Any
) -> list[FlowRun]:
    query = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, **conditions})
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(flow_run_filter=query, sort=sort, limit=limit)


def mark_crashed(run: FlowRun, message: str) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(run.id, Crashed(message=message), force=True)


@contextmanager
def time_limit(limit: str | None, run: UUID) -> Iterator[None]:
    """Prefect's own timeout raises an exception, which cannot reach a kernel or a stuck read.

    This one ends the process. The store and the results are made to survive that.
    """
    if limit is None:
        yield
        return
    seconds = min(as_timedelta(limit).total_seconds(), threading.TIMEOUT_MAX)
    timer = threading.Timer(seconds, copy_context().run, (_end, limit, run))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _end(limit: str, run: UUID) -> None:
    message = (
        f"The run was ended after {limit}. Raise schedule.time_limit if it needs longer; the next "
        "run resumes from the cache."
    )
    status = ResourceError.exit_status  # On which the runner would report a crash.
    try:
        get_run_logger().error("%s", message)
        with get_client(sync_client=True) as client:
            client.set_flow_run_state(run, Failed(name="TimedOut", message=message))
        status = 0
        APILogWorker.drain_all(_SECONDS_TO_FLUSH)
    finally:
        os._exit(status)
