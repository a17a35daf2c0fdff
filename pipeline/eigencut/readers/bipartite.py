"""Graphs whose sources are one kind of node, and whose targets are another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.readers.edges import EdgeBatch, Ids, Part, Reading
from eigencut.readers.values import as_text


def on_side(ids: Ids, side: str) -> pa.StringArray:
    """Ids of one side of a bipartite graph, made distinct from the other side's."""
    return pc.binary_replace_slice(as_text(ids), 0, 0, f"{side}:")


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
        for ids, side in zip(declared, ("left", "right"), strict=False)
    ]
    return replace(
        reading,
        parts=tuple(map(_TwoSidedPart, reading.parts)),
        declared_nodes=pa.concat_arrays(sides) if sides else None,
        description=reading.description | {"bipartite": True},
        may_be_two_sided=False,
    )
