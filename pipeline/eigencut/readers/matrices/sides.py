"""A matrix whose rows are one kind of node and whose columns are another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from eigencut.readers.edges import EdgeBatch, Ids, Part, Reading
from eigencut.readers.values import on_side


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


def two_sided(reading: Reading, rows: range, columns: "range | Ids") -> Reading:
    """The reading with its rows as `left:1` and its columns as `right:1`."""
    sides = [
        on_side(np.arange(ids.start, ids.stop) if isinstance(ids, range) else ids, side)
        for ids, side in ((rows, "left"), (columns, "right"))
    ]
    return replace(
        reading,
        parts=tuple(map(_TwoSidedPart, reading.parts)),
        declared_nodes=pa.concat_arrays(sides),
        description=reading.description | {"bipartite": True},
    )
