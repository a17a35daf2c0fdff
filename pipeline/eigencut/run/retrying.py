"""Which faults are worth a second attempt, and how a job gets ready for one."""

import errno
import socket
from contextlib import ExitStack

from eigencut.errors import ConvergenceError, DamagedStoreError, InputError
from eigencut.job.job import Job

# A damaged store is mended by running the job again, and not the stage that noticed.
_LASTING = (InputError, ConvergenceError, DamagedStoreError, MemoryError)
_PASSING = (ConnectionError, TimeoutError, socket.gaierror)
# s3fs reports a request to slow down as EBUSY.
_PASSING_CODES = {errno.EBUSY, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETUNREACH, errno.ESTALE}
# By name, since Dask, botocore and aiohttp are slow to import or may be absent.
_PASSING_NAMES = {
    "ClientConnectionError",
    "ClientPayloadError",
    "ClosedClientError",
    "CommClosedError",
    "ConnectionError",
    "FutureCancelledError",
    "FuturesCancelledError",
    "HTTPClientError",
}


def is_passing(fault: BaseException | None) -> bool:
    """Whether a fault, or what caused it, is a lost connection or the like."""
    if fault is None or isinstance(fault, _LASTING):
        return False
    return (
        isinstance(fault, _PASSING)
        or (isinstance(fault, OSError) and fault.errno in _PASSING_CODES)
        or any(kind.__name__ in _PASSING_NAMES for kind in type(fault).__mro__)
        or is_passing(fault.__cause__)
    )


def make_restartable(job: Job) -> None:
    """Keep what the stages open apart from the job's hold on the cache, which must outlast it."""
    job.resources = job.resources.enter_context(ExitStack())
