"""Graphs whose sources are one kind of node, and whose targets are another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import strings
from eigencut.readers.edges import EdgeBatch, Ids, Part, Reading
from eigencut.readers.values import as_text, canonical_integers

SIDES = ("left", "right")


def on_side(ids: Ids, side: str) -> pa.StringArray:
    """Ids of one side of a bipartite graph, made distinct from the other side's."""
    return pc.binary_replace_slice(as_text(ids), 0, 0, f"{side}:")


def split_sides(ids: "pa.Array | Sequence[str]") -> tuple[pa.StringArray, Ids]:
    """The side of each node of a bipartite graph, `left` or `right`, and its id on that side."""
    pairs = pc.split_pattern(ids if isinstance(ids, pa.Array) else strings(ids), ":", max_splits=1)
    sides, bare = (as_text(pc.list_element(pairs, index)) for index in (0, 1))
    integers = canonical_integers(bare)
    return sides, bare if integers is None else integers


@dataclass(frozen=True)
class _TwoSidedPart:
    part: Part

    def batches(self) -> Iterator[EdgeBatch]:
        for batch in self.part.batches():
            yield batch._replace(
                source=on_side(batch.source, "left"),
                target=on_side(batch.target, "right"),
                lone=None if batch.lone is None else on_side(batch.lone, "left"),
            )


def two_sided(reading: Reading, *declared: "range | Ids") -> Reading:
    """The reading with ids such as `left:1` and `right:1`. Each side may declare its nodes."""
    sides = [
        on_side(np.arange(ids.start, ids.stop) if isinstance(ids, range) else ids, side)
        for ids, side in zip(declared, SIDES, strict=False)
    ]
    return replace(
        reading,
        parts=tuple(map(_TwoSidedPart, reading.parts)),
        declared_nodes=pa.concat_arrays(sides) if sides else None,
        description=reading.description | {"bipartite": True},
        may_be_two_sided=False,
    )
