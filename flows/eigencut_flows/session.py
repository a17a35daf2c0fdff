"""A command's connection to a Prefect API, from the first check to the last event."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import httpx
from prefect import get_client, settings
from prefect.events.worker import EventsWorker
from prefect.exceptions import CancelledRun, FailedRun, TerminationSignal
from prefect.logging.configuration import setup_logging
from prefect.logging.handlers import APILogWorker

from eigencut import progress
from eigencut.errors import EigencutError, ResourceError
from eigencut.redaction import without_secrets
from eigencut_flows.server import HOST, temporary_server

_OBSERVER = "prefect.FlowRunCancellingObserver"
_EXPLAINED = EigencutError, FailedRun, KeyboardInterrupt, TerminationSignal, httpx.HTTPError
_SECONDS_TO_ANSWER = 10
_SECONDS_TO_FLUSH = 10


def _without_needless_traceback(record: logging.LogRecord) -> bool:
    """Only a fault in a program needs one; an interrupt or a lost server does not."""
    if record.exc_info and isinstance(record.exc_info[1], CancelledRun):
        return False  # A skipped run is no error, and has said why.
    if record.name == _OBSERVER or (record.exc_info and isinstance(record.exc_info[1], _EXPLAINED)):
        record.exc_info = None
    return True


def _redacted(record: logging.LogRecord) -> bool:
    record.msg, record.args = without_secrets(record.getMessage()), ()
    return True


# At import, which is all that the process of a scheduled run does with this module.
for _name in ("prefect.engine", "prefect.flow_runs", "prefect.task_runs", _OBSERVER):
    logging.getLogger(_name).addFilter(_without_needless_traceback)
    logging.getLogger(_name).addFilter(_redacted)


@contextmanager
def connected(console_level: int = logging.CRITICAL) -> Iterator[None]:
    """Use the configured API, or else a temporary one. Faults of the API become messages."""
    _set_console_level(console_level)
    with ExitStack() as stack:
        if not api_url():
            progress.listener().started("starting Prefect")
            _bypass_proxies()
            url = stack.enter_context(temporary_server())
            stack.enter_context(settings.temporary_settings({settings.PREFECT_API_URL: url}))
        _check_api()
        # Left to the exit of the interpreter, these would find a temporary server gone.
        stack.callback(APILogWorker.drain_all, _SECONDS_TO_FLUSH)
        stack.callback(EventsWorker.drain_all, _SECONDS_TO_FLUSH)
        try:
            yield
        except httpx.HTTPError as error:
            raise api_error(error) from error
        except TerminationSignal:
            raise KeyboardInterrupt from None


def api_url() -> str | None:
    return settings.get_current_settings().api.url


def api_error(error: BaseException) -> ResourceError:
    cause = str(error).partition("\n")[0] or type(error).__name__
    remedy = "Start that server, or correct PREFECT_API_URL"
    if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
        remedy = (
            "To log in, set PREFECT_API_AUTH_STRING to USER:PASSWORD, or PREFECT_API_KEY for "
            "Prefect Cloud. Or correct PREFECT_API_URL"
        )
    return ResourceError(
        f"Cannot use the Prefect API at {api_url()}: {cause}. {remedy}; an empty value runs jobs "
        "without Prefect."
    )


def _check_api() -> None:
    with settings.temporary_settings({settings.PREFECT_CLIENT_MAX_RETRIES: 0}):
        try:
            with get_client({"timeout": _SECONDS_TO_ANSWER}, sync_client=True) as client:
                answer = client.hello()
        except (httpx.HTTPError, httpx.InvalidURL, ValueError, RuntimeError) as error:
            raise api_error(error) from error
    if "json" not in answer.headers.get("content-type", ""):
        raise api_error(ValueError("it is a web page, and an API's address ends in /api"))


def _set_console_level(level: int) -> None:
    # Through the environment, so that the processes of scheduled runs inherit it.
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = logging.getLevelName(level)
    setup_logging()


def _bypass_proxies() -> None:
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if direct != "*":
        os.environ["no_proxy"] = ",".join(filter(None, [direct, HOST]))
