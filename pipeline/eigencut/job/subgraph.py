"""Some nodes of the input, in the blocks and the order in which they are computed on.

Everything stored has a row for each of the input's nodes, in the input's order. This module
translates between the two.
"""

from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np

from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.exchange import Gather
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import Layout, NodeArray, joined, like
from eigencut.job.output import VECTORS, Output
from eigencut.store.columns import PART_ROWS, Column
from eigencut.store.transaction import Manifest, Transaction

EMBEDDING_VERSION = 1
_CHUNK_ENTRIES = 2**22
# A large stored block is a multiple of this many rows, so that it can be cut into equal chunks.
_ROUND = 256


@dataclass(frozen=True, eq=False)
class Subgraph:
    graph: BlockedGraph
    origin: NodeArray  # the input's row for each node here
    input_nodes: int
    is_input: bool = False  # whether it has all nodes in one block, in the input's order
    groups: NodeArray | None = None  # labels that close neighbours share, left by repartitioning

    @classmethod
    def of_input(cls, graph: BlockedGraph) -> "Subgraph":
        layout = graph.layout
        return cls(graph, layout.keep(layout.arange()), graph.nodes, layout.blocks == 1)

    @property
    def layout(self) -> Layout:
        return self.graph.layout

    @cached_property
    def stored(self) -> Layout:
        """The input's nodes in equal blocks, each of which writes whole chunks."""
        nodes, blocks = self.input_nodes, self.layout.blocks
        rows = -(-nodes // blocks)
        rows += -rows % _ROUND * (rows > 16 * _ROUND)
        return Layout(self.layout.runtime, tuple(min(rows * i, nodes) for i in range(blocks + 1)))

    @cached_property
    def _gather(self) -> Gather:
        return Gather(self.stored, self.layout, self.origin)

    def selected(self, rows: PerBlock) -> "Subgraph":
        """Each block keeps those rows. See `BlockedGraph.selected`."""
        graph = self.graph.selected(rows)
        groups = None if self.groups is None else graph.layout.take(self.groups, rows)
        return Subgraph(
            graph, graph.layout.take(self.origin, rows), self.input_nodes, False, groups
        )

    def values(self, output: Output, *names: str) -> list[NodeArray]:
        """An output's values for each node, which are read from its entry if need be."""
        if missing := [name for name in names if name not in output.per_node]:
            read = self.from_stored([self._read(output.column(name)) for name in missing])
            output.per_node.update(zip(missing, read, strict=True))
        return [output.per_node[name] for name in names]

    def vectors(self, output: Output, width: int | None = None) -> NodeArray:
        """An output's vectors, or the first `width` of them."""
        (X,) = self.values(output, VECTORS)
        return X if width in (None, X.shape[1]) else self.layout.side_by_side([X], X.dtype, width)

    def _read(self, column: Column) -> NodeArray:
        stored = self.stored
        return stored.map(column.read, stored.starts, stored.stops, **like(column.read(0, 0)))

    def from_stored(self, arrays: list[NodeArray]) -> list[NodeArray]:
        if self.is_input:
            return list(self.layout.persist(*arrays))
        pulled, layout = self._gather.pull(arrays), self.layout
        parts = (layout.map(np.asarray, pulled.item(i), **like(X)) for i, X in enumerate(arrays))
        return list(layout.persist(*parts))

    def to_stored(self, arrays: list[NodeArray]) -> PerBlock:
        """For each stored block, a list of the arrays. Other nodes get -1, or 0 for a float."""
        if self.is_input:
            return PerBlock([arrays])
        return self._gather.push(arrays, tuple(-(X.dtype.kind == "i") for X in arrays))

    def from_input(self, values: np.ndarray) -> NodeArray:
        """Of an array that the driver holds."""
        return self.from_stored([self.stored.spread(values)])[0]

    def to_input(self, X: NodeArray) -> np.ndarray:
        """On the driver."""
        return joined(self.stored.each(np.asarray, self.to_stored([X]).item(0)))

    def store(self, arrays: dict[str, NodeArray], transaction: Transaction) -> list[Manifest]:
        stored, manifests = self.stored, []
        for name, X in arrays.items():
            shape = (stored.rows, *X.shape[1:])
            attributes = {"format_version": EMBEDDING_VERSION} if name == VECTORS else None
            dimensions = ("node", "vector" if name == VECTORS else f"{name}_column")[: X.ndim]
            manifests.append(
                transaction.create(
                    name, shape, X.dtype, self._chunk_rows(X), attributes, dimensions
                )
            )
        rows = self.to_stored(list(arrays.values()))
        return [*manifests, *stored.each(_write, transaction, tuple(arrays), stored.starts, rows)]

    def _chunk_rows(self, X: NodeArray) -> int:
        rows = self.stored.bounds[1]
        chunks = -(-rows * X.shape[1] // _CHUNK_ENTRIES) if X.ndim == 2 else -(-rows // PART_ROWS)
        if self.stored.blocks > 1:
            chunks = gcd(rows, 1 << (chunks - 1).bit_length())
        return -(-rows // chunks)


def _write(
    transaction: Transaction, names: tuple[str, ...], start: int, arrays: list[np.ndarray]
) -> Manifest:
    pairs = zip(names, arrays, strict=True)
    return Manifest.total([transaction.write_rows(name, start, rows) for name, rows in pairs])
