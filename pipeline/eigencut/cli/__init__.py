"""The command line. Results go to standard output, and everything else to standard error."""

import json
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from typing import Any

from eigencut.errors import INTERRUPTED, STOPS, EigencutError, HeldBackError, ResourceError
from eigencut.garbage import collecting_seldom
from eigencut.redaction import RedactingStream, redacting_faults, remember_secrets, without_secrets


def main() -> None:
    remember_secrets(sys.argv)
    errors = RedactingStream(sys.stderr)
    with (
        _reporting_failure(sys.argv[1:]),
        collecting_seldom(),
        interruptible(),
        redacting_faults(),
        redirect_stderr(errors),
    ):
        try:
            from eigencut.cli.app import app

            app(prog_name="eigencut")
        except EigencutError as error:
            _fail(error)
        except MemoryError:
            remedy = "Set compute.memory_limit to what this machine has free."
            _fail(ResourceError(f"Out of memory. {remedy}"))


def _fail(error: EigencutError) -> None:
    from eigencut.cli.display import say

    say(f"Error: {error}")
    raise SystemExit(error.exit_status) from error


@contextmanager
def _reporting_failure(words: list[str]) -> Iterator[None]:
    """Under `--json`, a clustering prints one object however it ends, even on a misspelt flag."""
    try:
        yield
    except BaseException as stop:
        status = stop.code if isinstance(stop, SystemExit) else 1
        if status and words[:1] in (["run"], ["cluster"]) and "--json" in words:
            # An exit is raised while its reason is being handled.
            error = stop.__cause__ or stop.__context__ if isinstance(stop, SystemExit) else stop
            message = error.format_message() if hasattr(error, "format_message") else str(error)  # type: ignore[union-attr]
            report = {
                "status": "held_back" if isinstance(error, HeldBackError) else "failed",
                "exit_status": status,
                "error": "Interrupted." if status == INTERRUPTED else message,
                **getattr(error, "details", {}),
            }
            print(json.dumps(without_secrets(report), indent=2))
        raise


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C and SIGTERM end a command with its clean-up and status 130, wherever they land."""
    # Containers and schedulers stop a job this way; it deserves the same clean-up as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    earlier_hook, sys.unraisablehook = sys.unraisablehook, _repeat_lost_interrupt
    try:
        yield
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        sys.unraisablehook = earlier_hook
        # An interrupt inside a library's `exec` counts as unhandled even once it is caught, and
        # `python -m` would then die by the signal. The next `exec` clears that mark.
        exec("")


def _repeat_lost_interrupt(unraisable: Any) -> None:
    """Python drops an interrupt that lands in a finalizer or in a callback of the compiler."""
    error = unraisable.exc_value
    # During a flow, Prefect's own handler raises an exception that names the signal.
    if isinstance(error, KeyboardInterrupt) or getattr(error, "signal", None) in STOPS:
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
    else:
        sys.__unraisablehook__(unraisable)
