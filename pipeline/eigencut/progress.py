"""How long steps say where they are and what they chose, without knowing who listens."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from eigencut.redaction import without_secrets


class Listener:
    """Receives the events of a run. This base class ignores them all."""

    def started(self, stage: str) -> None:
        pass

    def advanced(self, fraction: float, detail: str) -> None:
        pass

    def chose(self, what: str, choice: str, reason: str) -> None:
        pass

    def noticed(self, text: str) -> None:
        pass

    def finished(self, stage: str, seconds: float, cached: bool) -> None:
        pass


@dataclass
class Diagnostics:
    """What one stage said while it computed. They are stored with its output."""

    choices: list[dict[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_diagnostics: ContextVar[Diagnostics | None] = ContextVar("diagnostics", default=None)


def listener() -> Listener:
    return _listener.get() or Listener()


def advance(fraction: float, detail: str = "") -> None:
    """Report that the running stage is about `fraction` done."""
    listener().advanced(min(max(fraction, 0.0), 1.0), detail)


def chose(what: str, choice: object, reason: str) -> None:
    """Report an automatic choice, for `--verbose` and for the summary."""
    remark = without_secrets({"what": what, "choice": str(choice), "reason": reason})
    listener().chose(*remark.values())
    if (diagnostics := _diagnostics.get()) and remark not in diagnostics.choices:
        diagnostics.choices.append(remark)


def warn(text: str) -> None:
    """Add a warning to the summary of every run that uses the running stage's output."""
    text = without_secrets(text)
    if (diagnostics := _diagnostics.get()) and text not in diagnostics.warnings:
        diagnostics.warnings.append(text)


def repeat(diagnostics: Diagnostics) -> None:
    """Say here what a task said on a worker."""
    for choice in diagnostics.choices:
        chose(**choice)
    for text in diagnostics.warnings:
        warn(text)


def notice(text: str) -> None:
    """Tell whoever is waiting, at once. It is not kept."""
    listener().noticed(text)


@contextmanager
def listening(new: Listener) -> Iterator[None]:
    token = _listener.set(new)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def muted() -> Iterator[Diagnostics]:
    """For an inner step, whose progress, choices and warnings are not the job's."""
    with listening(Listener()), collecting() as diagnostics:
        yield diagnostics


@contextmanager
def collecting() -> Iterator[Diagnostics]:
    """Gather the choices and warnings made inside, apart from those of any outer step."""
    diagnostics = Diagnostics()
    token = _diagnostics.set(diagnostics)
    try:
        yield diagnostics
    finally:
        _diagnostics.reset(token)
