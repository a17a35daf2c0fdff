"""Which faults of remote storage pass by themselves, and how to wait them out and report them."""

import errno
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn, TypeVar

from eigencut.errors import EigencutError
from eigencut.redaction import without_secrets

T = TypeVar("T")

# Seconds before each further try of a request.
PAUSES: tuple[float, ...] = (0.25, 0.5, 1, 2, 4)

ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_TYPES = (ConnectionError, TimeoutError, socket.gaierror)
# s3fs reports a request to slow down as EBUSY, and an internal error as EREMOTEIO.
_CODES = {errno.EBUSY, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETUNREACH, errno.ESTALE}
_CODES.add(getattr(errno, "EREMOTEIO", errno.EBUSY))  # Only Linux has it.
_STATUSES = {408, 429, 500, 502, 503, 504}
# By name, since aiohttp, botocore and paramiko are slow to import or may be absent.
_NAMES = {
    "ClientConnectionError",
    "ClientPayloadError",
    "ConnectionError",
    "HTTPClientError",
    "IncompleteReadError",
    "NoValidConnectionsError",
}
# These count as connection errors in their libraries, but last until a setting changes.
_LASTING_NAMES = {"ClientSSLError", "SSLCertVerificationError", "SSLError"}
# botocore has repeated a request before it raises one of these.
_REPEATED_NAMES = {
    "ClientError",
    "ConnectTimeoutError",
    "ConnectionClosedError",
    "EndpointConnectionError",
    "ReadTimeoutError",
}


def causes(fault: BaseException | None) -> Iterator[BaseException]:
    """A fault, and then each that was given as the cause of the one before."""
    while fault is not None:
        yield fault
        fault = fault.__cause__


def is_named(fault: BaseException, names: set[str], package: str = "") -> bool:
    kinds = type(fault).__mro__
    return any(kind.__name__ in names and kind.__module__.startswith(package) for kind in kinds)


def http_status(fault: BaseException) -> int | None:
    """The server's answer, if aiohttp, gcsfs or botocore raised the fault for one."""
    response = getattr(fault, "response", None)
    if isinstance(response, dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    status = getattr(fault, "status", None) or getattr(fault, "code", None)
    return status if isinstance(status, int) else None


def is_transient(fault: BaseException) -> bool:
    """Whether a fault, or what caused it, is a lost connection or a server in trouble."""
    chain = list(causes(fault))
    return not any(is_named(cause, _LASTING_NAMES) for cause in chain) and any(
        isinstance(cause, _TYPES)
        or (isinstance(cause, OSError) and cause.errno in _CODES)
        or is_named(cause, _NAMES)
        or http_status(cause) in _STATUSES
        for cause in chain
    )


def retried(request: Callable[[], T]) -> T:
    """Make a request that is safe to repeat, and again after each transient fault."""
    for pause in PAUSES:
        try:
            return request()
        except Exception as fault:
            # Retries in layers multiply, and a dead server would take an hour to report.
            is_spent = any(is_named(cause, _REPEATED_NAMES, "botocore") for cause in causes(fault))
            if is_spent or not is_transient(fault):
                raise
        time.sleep(pause)
    return request()


@contextmanager
def as_os_errors() -> Iterator[None]:
    """Storage clients raise their own types for lost connections and missing credentials."""
    try:
        yield
    except (OSError, MemoryError, EigencutError):
        raise
    except Exception as error:
        raise OSError(reason(error)) from error


def raise_in_place_of(fault: BaseException, error: Exception) -> NoReturn:
    """Raise `error`, with a plain cause that says only whether the fault may pass.

    A client's own exception holds connections that cannot be pickled, and a Dask worker could not
    send back an error that is chained to one.
    """
    try:
        raise error from (ConnectionError if is_transient(fault) else OSError)(reason(fault))
    finally:
        error.__context__ = None


def reason(fault: BaseException) -> str:
    """What went wrong, in words that can be shown."""
    status = http_status(fault)
    if status and (message := getattr(fault, "message", None)):
        return without_secrets(f"the server answered {status} {message}")
    words = getattr(fault, "strerror", None) or str(fault) or type(fault).__name__
    return without_secrets(words).rstrip(".")
