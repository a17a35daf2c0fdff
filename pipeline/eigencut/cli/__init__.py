"""The command line. Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr

from eigencut.cli.interrupts import INTERRUPTED, interruptible
from eigencut.errors import EigencutError, HeldBackError, ResourceError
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
