"""Where the routes have led."""

from dataclasses import dataclass
from typing import Any

from eigencut.stages.discretize import Candidates
from eigencut.stages.eigensolve import Relaxation
from eigencut.stages.partition import Partition


@dataclass(frozen=True)
class Answer:
    """Of one route."""

    route: str
    partition: Partition
    relaxation: Relaxation | None = None  # only the spectral method has one
    candidates: Candidates | None = None


@dataclass(frozen=True)
class Outcome:
    """The answers of all routes that were taken, and the choice among them."""

    answers: tuple[Answer, ...]  # the first has the spectrum, and mostly seeks the lowest cut
    kept: Answer
    reason: str
    by_modularity: bool = False  # whether answers are judged by that, and not by their cut
    k_choice: dict[str, Any] | None = None  # as in the summary
    lowest_is_turned_down: bool = False
    is_replaced: bool = False  # whether a fresh answer took the place of the earlier clusters

    @property
    def first(self) -> Answer:
        return self.answers[0]
