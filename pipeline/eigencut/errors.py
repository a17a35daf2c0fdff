"""Faults that users can act on. Each message gives the cause, the place and the remedy."""

import signal
from typing import Any

from eigencut.redaction import without_secrets

STOPS = {signal.SIGINT, signal.SIGTERM}
INTERRUPTED = 130  # the exit status that a shell gives to Ctrl-C


class EigencutError(Exception):
    """Base of every fault that the command line reports without a traceback."""

    exit_status = 2

    def __init__(self, *args: object) -> None:
        super().__init__(*without_secrets(args))
        self.details: dict[str, Any] = {}  # further fields for `--json`


class InputError(EigencutError, ValueError):
    """A file, matrix or setting cannot be used as it is."""


class EarlierResultError(InputError):
    """The result that `start_from` or `align_to` names is missing, damaged or of other nodes."""


class HeldBackError(InputError):
    """A dated result was written, and not accepted, as it passed a limit on change."""


class ConvergenceError(EigencutError, RuntimeError):
    """The eigensolver stopped before its residuals met the tolerance."""

    exit_status = 3


class ResourceError(EigencutError, RuntimeError):
    """Memory, disk, the store or the cluster cannot carry the job."""

    exit_status = 3


class DamagedStoreError(ResourceError):
    """Stored data is missing or fails its checksum. Recomputing its stage mends it."""


def is_interrupt(error: BaseException | None) -> bool:
    """Compiled code that is interrupted raises an error of its own on top, such as SystemError."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or is_interrupt(error.__context__)
    )
