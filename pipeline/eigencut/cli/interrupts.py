"""Ctrl-C and SIGTERM end a command with its clean-up and status 130, wherever they land."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

INTERRUPTED = 130  # the exit status that a shell gives to Ctrl-C
_STOPS = {signal.SIGINT, signal.SIGTERM}


@contextmanager
def interruptible() -> Iterator[None]:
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
    if isinstance(error, KeyboardInterrupt) or getattr(error, "signal", None) in _STOPS:
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
    else:
        sys.__unraisablehook__(unraisable)


@contextmanager
def noting_signals() -> Iterator[Callable[[], None]]:
    """Gives a function that raises `KeyboardInterrupt` if a signal to stop has come.

    Some libraries swallow every exception while they are imported. Python also writes each signal
    to this socket, whoever's handler is in place.
    """
    reader, writer = socket.socketpair()

    def heed() -> None:
        with suppress(BlockingIOError):
            if _STOPS & set(reader.recv(4096)):
                raise KeyboardInterrupt

    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        earlier = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield heed
        finally:
            signal.set_wakeup_fd(earlier)
