"""What reaches the terminal. Progress is bars there, and plain lines anywhere else."""

import json
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import typer

from eigencut import progress
from eigencut.errors import INTERRUPTED, STOPS, is_interrupt
from eigencut.redaction import without_secrets

_SECONDS_BETWEEN_LINES = 5
# The fields of a result that hold node ids or labels.
_IDS = ("sides", "odd_cycle", "clusters", "disconnected")


def printable(text: str) -> str:
    """Spell out line breaks, escapes and whatever else a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say(message: str) -> None:
    # In one write, so that the lines of runs that share a log do not mix.
    sys.stderr.write("".join(f"{printable(line)}\n" for line in message.split("\n")))
    sys.stderr.flush()


class _Quiet(progress.Listener):
    def __init__(self, heed_signals: Callable[[], None]) -> None:
        self._heed_signals = heed_signals

    def finished(self, stage: str, seconds: float, cached: bool) -> None:
        self._heed_signals()


class _Lines(_Quiet):
    def __init__(self, heed_signals: Callable[[], None], verbose: bool) -> None:
        super().__init__(heed_signals)
        self._verbose = verbose
        self.started("")

    def started(self, stage: str) -> None:
        self._stage, self._last = stage, time.monotonic()

    def advanced(self, fraction: float, detail: str) -> None:
        if self._verbose or time.monotonic() - self._last >= _SECONDS_BETWEEN_LINES:
            self._last = time.monotonic()
            say(f"{self._stage}: {fraction:.0%} {detail}".rstrip())

    def chose(self, what: str, choice: str, reason: str) -> None:
        if self._verbose:
            say(f"Choice in {self._stage}: {what} is {choice}: {reason}")

    def noticed(self, text: str) -> None:
        say(text)

    def finished(self, stage: str, seconds: float, cached: bool) -> None:
        say(f"{stage}: {'cached' if cached else f'{seconds:.2f} s'}")
        super().finished(stage, seconds, cached)


class _Bars(_Lines):
    """Adds a bar for the running stage below the lines."""

    def __init__(self, heed_signals: Callable[[], None]) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        self._heed_signals, self._verbose = heed_signals, False
        detail = TextColumn("{task.fields[detail]}", markup=False)
        name = TextColumn("{task.description}", markup=False)
        columns = name, BarColumn(), TimeElapsedColumn(), detail
        self.bars = Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        )

    def started(self, stage: str) -> None:
        for task in self.bars.task_ids:
            self.bars.remove_task(task)
        self._task = self.bars.add_task(stage, total=None, detail="")

    def advanced(self, fraction: float, detail: str) -> None:
        self.bars.update(self._task, total=1, completed=min(fraction, 0.99), detail=detail)


@contextmanager
def _noting_signals() -> Iterator[Callable[[], None]]:
    """Gives a function that raises `KeyboardInterrupt` if a signal to stop has come.

    Some libraries swallow every exception while they are imported. Python also writes each signal
    to this socket, whoever's handler is in place.
    """
    reader, writer = socket.socketpair()

    def heed() -> None:
        with suppress(BlockingIOError):
            if STOPS & set(reader.recv(4096)):
                raise KeyboardInterrupt

    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        earlier = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield heed
        finally:
            signal.set_wakeup_fd(earlier)


@contextmanager
def showing_progress(quiet: bool, verbose: bool) -> Iterator[None]:
    """Also turns an interrupt into a message, once everything inside has cleaned up."""
    try:
        with ExitStack() as stack:
            heed = stack.enter_context(_noting_signals())
            listener = _Quiet(heed) if quiet else _Lines(heed, verbose)
            if sys.stderr.isatty() and not (quiet or verbose):
                listener = _Bars(heed)
                stack.enter_context(listener.bars)
            stack.enter_context(progress.listening(listener))
            yield
    except BaseException as error:
        if not is_interrupt(error):
            raise
        say("Interrupted. Earlier results are whole, and a rerun resumes from the cache.")
        raise typer.Exit(INTERRUPTED) from None


def show_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def show(
    result: dict[str, Any], lines: Callable[[dict[str, Any]], Iterable[str]], as_json: bool = False
) -> None:
    """A command's warnings on standard error, and its result on standard output."""
    result = {key: part if key in _IDS else without_secrets(part) for key, part in result.items()}
    show_warnings(result["warnings"])
    if as_json:
        print(json.dumps(result, indent=2, allow_nan=False))
    else:
        print("\n".join(map(printable, lines(result))))


def aligned(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    """A table that is never wrapped, so that each row stays one line for a pipe."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def _cell(value: Any) -> str:
    from eigencut.results.report.text import clip, setting

    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.6g}"
    return clip(setting(value), 48).replace("\n", " ") if value != "" else ""
