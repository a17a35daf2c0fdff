"""How long steps say where they are, without knowing who listens."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Listener:
    """Receives the events of a run. This base class ignores them all."""

    def started(self, stage: str) -> None:
        pass

    def advanced(self, fraction: float, detail: str) -> None:
        pass

    def finished(self, stage: str, seconds: float, cached: bool) -> None:
        pass


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def listener() -> Listener:
    return _listener.get() or Listener()


def advance(fraction: float, detail: str = "") -> None:
    """Report that the running stage is about `fraction` done."""
    listener().advanced(min(max(fraction, 0.0), 1.0), detail)


@contextmanager
def listening(new: Listener) -> Iterator[None]:
    token = _listener.set(new)
    try:
        yield
    finally:
        _listener.reset(token)
