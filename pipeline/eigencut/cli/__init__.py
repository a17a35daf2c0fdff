"""The command line. Results go to standard output, and everything else to standard error."""

import os
import signal
import sys
import threading
from typing import Any

from eigencut.errors import EigencutError, ResourceError

INTERRUPTED = 130  # the exit status that a shell gives to Ctrl-C


def main() -> None:
    # Containers and schedulers stop a job this way; it deserves the same clean-up as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    earlier_hook, sys.unraisablehook = sys.unraisablehook, _repeat_lost_interrupt
    try:
        from eigencut.cli.app import app

        app(prog_name="eigencut")
    except EigencutError as error:
        _fail(error)
    except MemoryError:
        _fail(
            ResourceError("Out of memory. Set compute.memory_limit to what this machine has free.")
        )
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        sys.unraisablehook = earlier_hook


def _repeat_lost_interrupt(unraisable: Any) -> None:
    """Python drops an interrupt that lands in a finalizer or in a callback of the compiler."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
    else:
        sys.__unraisablehook__(unraisable)


def _fail(error: EigencutError) -> None:
    from eigencut.cli.display import say

    say(f"Error: {error}")
    sys.exit(error.exit_status)
