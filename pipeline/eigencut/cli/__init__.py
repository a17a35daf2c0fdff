"""The command line. Results go to standard output, and everything else to standard error."""

import sys
from contextlib import redirect_stderr

from eigencut.cli.interrupts import interruptible
from eigencut.errors import EigencutError, ResourceError
from eigencut.garbage import collecting_seldom
from eigencut.redaction import RedactingStream, redacting_faults, remember_secrets


def main() -> None:
    remember_secrets(sys.argv)
    errors = RedactingStream(sys.stderr)
    with collecting_seldom(), interruptible(), redacting_faults(), redirect_stderr(errors):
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
    sys.exit(error.exit_status)
