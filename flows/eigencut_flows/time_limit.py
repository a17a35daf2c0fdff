"""Ending a scheduled run that takes too long."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.logging.handlers import APILogWorker
from prefect.states import Failed

from eigencut.config.operations import as_timedelta
from eigencut.errors import ResourceError

_SECONDS_TO_FLUSH = 5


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
