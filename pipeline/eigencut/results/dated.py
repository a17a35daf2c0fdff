"""What a folder of dated results tells the run that adds one to it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from eigencut.partition.numbering import Overlap


@dataclass(frozen=True)
class DatedRun:
    root: str  # the folder
    # From the summary to the folder that gets the result, which depends on the limits on change.
    choose_folder: Callable[[dict[str, Any]], str]
    # The lowest cluster number that no result has used, by a level's offset from the kept one.
    unused_numbers: dict[int, int]
    # The result that this one replaces, or else the next later one. A cluster that the previous
    # result lacks takes the number that it has there.
    successor: str | None = None
    # The run adds how nodes have moved, by the place of the result that it was compared with.
    flows: dict[str, Overlap] = field(default_factory=dict)
