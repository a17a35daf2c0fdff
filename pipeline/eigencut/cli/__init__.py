"""The command line. Results go to standard output, and everything else to standard error."""

import signal
import sys

from eigencut.errors import EigencutError, ResourceError


def main() -> None:
    from eigencut.cli.app import app

    # Containers and schedulers stop a job this way; it deserves the same clean-up as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="eigencut")
    except EigencutError as error:
        _fail(error)
    except MemoryError:
        _fail(
            ResourceError("Out of memory. Set compute.memory_limit to what this machine has free.")
        )


def _fail(error: EigencutError) -> None:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(error.exit_status)
