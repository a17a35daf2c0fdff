"""Graphs with two kinds of node, and the signs that a plain edge list is one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.readers import names as known
from eigencut.readers.edges import EdgeBatch, Ids, LazyPart, Part, Reading
from eigencut.readers.values import as_text

SIDES = ("left", "right")
_LOPSIDED = 1.1  # the longer range of ids, over the shorter
_ENOUGH_ROWS = 5  # that name ids beyond the shorter range, for it to be no accident
_RARELY_ZERO = 3  # a count of chance events with this mean is zero 5% of the time


def on_side(ids: Ids, side: str) -> pa.StringArray:
    """Ids of one side of a bipartite graph, made distinct from the other side's."""
    return pc.binary_replace_slice(as_text(ids), 0, 0, f"{side}:")


def _with_sides(part: Part) -> Iterator[EdgeBatch]:
    for batch in part.batches():
        lone = None if batch.lone is None else on_side(batch.lone, "left")
        source, target = on_side(batch.source, "left"), on_side(batch.target, "right")
        yield batch._replace(source=source, target=target, lone=lone)


def two_sided(reading: Reading, *declared: range | Ids) -> Reading:
    """The reading with ids such as `left:1` and `right:1`. Each side may declare its nodes."""
    sides = [
        on_side(np.arange(ids.start, ids.stop) if isinstance(ids, range) else ids, side)
        for ids, side in zip(declared, SIDES, strict=False)
    ]
    return replace(
        reading,
        parts=tuple(LazyPart(_with_sides, part) for part in reading.parts),
        declared_nodes=pa.concat_arrays(sides) if sides else None,
        description=reading.description | {"bipartite": True},
        may_be_two_sided=False,
    )


class Tail(NamedTuple):
    """The graph on either side of the highest id that both columns reach."""

    shared: int  # nodes up to that id
    beyond: int  # rows that name a node past it


@dataclass
class Sides:
    """The range of each column of integers, and how many rows have the lower id first.

    These cover every row, since the top of a sorted file does not show two sides.
    """

    ranges: list[tuple[int, int]] = field(default_factory=list)  # of source and of target
    rising: int = 0
    rows: int = 0

    def add(self, batch: EdgeBatch) -> None:
        source, target = batch[:2]
        if isinstance(source, np.ndarray) and isinstance(target, np.ndarray) and len(source):
            ranges = [(int(ids.min()), int(ids.max())) for ids in (source, target)]
            self.merge(Sides(ranges, int(np.count_nonzero(source < target)), len(source)))

    def merge(self, other: Sides) -> None:
        pairs = zip(self.ranges or other.ranges, other.ranges or self.ranges, strict=True)
        self.ranges = [(min(a[0], b[0]), max(a[1], b[1])) for a, b in pairs]
        self.rising += other.rising
        self.rows += other.rows

    @property
    def shorter(self) -> int:
        return min(high for _, high in self.ranges)

    @property
    def is_lopsided(self) -> bool:
        """Whether both columns start near zero and one goes much further."""
        if not self.ranges:
            return False
        lows, highs = zip(*self.ranges, strict=True)
        starts_alike = min(lows) >= 0 and max(lows) <= max(1, self.shorter // 10)
        return starts_alike and max(highs) >= _LOPSIDED * self.shorter > 0


def two_sides_warning(
    sides: Sides, tail: Tail, counts: Mapping[str, int], reading: Mapping[str, Any]
) -> list[str]:
    """With two separately numbered sides, self loops and pairs listed both ways occur by chance.

    A plain graph usually lists every pair from its lower end, or from both, or has no loops.
    """
    loops, mutual = counts["self_loops"], 2 * counts["both_directions"]
    pairs = sides.rows - loops
    if not 0 < sides.rising < pairs or mutual > 0.8 * (pairs - counts["repeats"]):
        return []
    pair = reading.get("source"), reading.get("target")
    names = [name for name in pair if isinstance(name, str) and len(name) > 2]
    if known.are_one_kind(names):
        return []
    shared, beyond = tail
    is_lopsided = sides.is_lopsided and beyond >= max(_ENOUGH_ROWS, pairs / 50)
    if loops:
        is_doubtful = is_lopsided or _are_named_apart(names, sides)
    else:
        inside = pairs - beyond
        is_by_chance = inside / shared < _RARELY_ZERO and mutual <= 4 + 4 * (inside / shared) ** 2
        is_doubtful = is_lopsided and is_by_chance and beyond >= 4 * _ENOUGH_ROWS
    if not is_doubtful:
        return []
    spans = " and ".join(f"{low:,} to {high:,}" for low, high in sides.ranges)
    return [
        f"The two columns of ids, which run from {spans}, look like two kinds of node, but the "
        "same id in both was read as one node. Set input.bipartite to true if they are numbered "
        "apart"
    ]


def _are_named_apart(names: list[str], sides: Sides) -> bool:
    """Names that are no known pair count only if the ranges of the ids differ too."""
    lows, highs = zip(*sides.ranges, strict=True)
    if len(names) < 2 or max(highs) - min(lows) < _LOPSIDED * (min(highs) - max(lows)):
        return False
    return not known.endpoints(names) and not known.are_paired(*names)
