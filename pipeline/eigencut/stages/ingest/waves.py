"""Independent tasks, a few at a time, so that progress shows and finished ones free their data."""

from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from eigencut import progress
from eigencut.workers.runtime import Runtime

T = TypeVar("T")
_TASKS_PER_SLOT = 8  # In one wave: enough to hide the wait at its end.


@dataclass(frozen=True)
class Waves:
    runtime: Runtime

    def run(
        self, calls: list[partial[T]], start: float = 0, stop: float = 0, detail: str = ""
    ) -> list[T]:
        """Empties the list. Progress goes from `start` to `stop`."""
        total, width = len(calls), self.runtime.processes * self.runtime.threads * _TASKS_PER_SLOT
        results: list[T] = []
        while calls:
            if detail:
                progress.advance(stop - (stop - start) * len(calls) / total, detail)
            results += self.runtime.run(calls[:width])
            del calls[:width]
        return results
