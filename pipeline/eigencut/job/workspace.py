"""The graph as the stages compute on it: in blocks, without what is set aside, and reordered.

Stored outputs always follow the input's nodes. This module translates between the two orders.
"""

from functools import cached_property

import dask.array as da
import numpy as np

from eigencut import progress
from eigencut.blocked.graph import BlockedGraph, open_graph
from eigencut.blocked.layout import Layout, PerBlock
from eigencut.blocked.pieces import GraphSource
from eigencut.coarsening.levels import Hierarchy, build_hierarchy
from eigencut.config.model import Settings
from eigencut.config.types import unless_auto
from eigencut.job.memory import plan_memory
from eigencut.job.problem import Problem
from eigencut.job.records import VECTORS, Analysis, Output
from eigencut.spectral.components import Components
from eigencut.spectral.locality import local_order
from eigencut.store.draft import Draft, Receipt
from eigencut.workers.runtime import Runtime

EMBEDDING_VERSION = 1
_CHUNK_ENTRIES = 2**22


class WholeGraph:
    """Every node in the input's order, and the memory plan under which any part is opened."""

    def __init__(
        self, source: GraphSource, runtime: Runtime, settings: Settings, vectors: int
    ) -> None:
        self.source, self.runtime, self.seed = source, runtime, settings.seed
        itemsize = 8 if settings.solver.precision == "float64" else 4
        blocks = unless_auto(settings.compute.blocks)
        self.plan = plan_memory(source, min(vectors, source.nodes), itemsize, runtime, blocks)

    @cached_property
    def graph(self) -> BlockedGraph:
        return self.open(None)

    def release(self) -> None:
        vars(self).pop("graph", None)

    def open(self, order: np.ndarray | None) -> BlockedGraph:
        return open_graph(self.source, self.runtime, self.plan.blocks, order, self.plan.resident)


class Workspace:
    """The nodes that a problem keeps, or all nodes if there is no problem."""

    def __init__(self, whole: WholeGraph, analysis: Analysis, problem: Problem | None) -> None:
        self.whole, self._analysis, self._problem = whole, analysis, problem
        self.source, self.runtime, self.plan = whole.source, whole.runtime, whole.plan
        sizes = analysis.component_sizes
        self.kept_components = problem.kept_components(sizes) if problem else len(sizes)

    @cached_property
    def all_components(self) -> Components:
        found = self._analysis
        return Components(
            found.component, found.side, found.component_sizes, found.component_balanced
        )

    @cached_property
    def local_order(self) -> np.ndarray | None:
        """Of all nodes, if the graph is like a mesh and one worker can reorder it.

        It depends on this run's memory, and so is no part of a cached stage.
        """
        if not self.plan.whole:
            progress.chose("order of nodes", "as given", "one task has no room to reorder them")
            return None
        return local_order(self.whole.graph, int(np.argmax(self.all_components.label == 0)))

    @property
    def is_local(self) -> bool:
        return self.local_order is not None

    @cached_property
    def order(self) -> np.ndarray:
        """The input's node for each node here."""
        kept = self.all_components.label < self.kept_components
        if (order := self.local_order) is None:
            return np.flatnonzero(kept).astype(np.int32)
        return order[kept[order]]

    @cached_property
    def is_input_order(self) -> bool:
        return not self.is_local and len(self.order) == self.source.nodes

    @cached_property
    def graph(self) -> BlockedGraph:
        self.plan.report()
        if self.is_input_order:
            return self.whole.graph
        self.whole.release()
        return self.whole.open(self.order)

    @cached_property
    def degrees(self) -> np.ndarray:
        return self.from_input(self._analysis.degrees)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """Of the plain problem, whatever its regularization. Every route shares it."""
        normalized = self._problem is None or self._problem.normalized
        mass = self.degrees if normalized else np.ones(len(self.degrees))
        seed, memory = self.whole.seed, self.plan.hierarchy_bytes
        return build_hierarchy(self.graph, self.degrees, mass, seed=seed, memory=memory)

    @property
    def has_hierarchy(self) -> bool:
        return "hierarchy" in vars(self)

    @cached_property
    def components(self) -> Components:
        every = self.all_components
        return every if self.is_input_order else every.select(self.order)

    def from_input(self, values: np.ndarray) -> np.ndarray:
        return values if self.is_input_order else values[self.order]

    def to_input(self, values: np.ndarray, missing: float = -1) -> np.ndarray:
        if self.is_input_order:
            return values
        out = np.full((self.source.nodes, *values.shape[1:]), missing, values.dtype)
        out[self.order] = values
        return out

    def vectors(self, output: Output, width: int | None = None) -> da.Array:
        """An output's vectors, or the first `width` of them, in the graph's blocks."""
        layout = self.graph.layout
        if output.vectors is None:
            entry = output.stored
            columns = entry.shape(VECTORS)[1]
            chunks = self._chunks(columns)
            names = VECTORS, chunks.starts, PerBlock(chunks.bounds[1:])
            stored = chunks.map(entry.read, *names, dtype=entry.dtype(VECTORS), width=columns)
            output.vectors = layout.keep(layout.take(stored, self.order))
        X = output.vectors
        return X if width in (None, X.shape[1]) else layout.side_by_side([X], X.dtype, width)

    def store_vectors(self, X: da.Array, draft: Draft) -> list[Receipt]:
        """Write one row for each of the input's nodes, and zeros for those set aside."""
        chunks = self._chunks(X.shape[1])
        shape, attributes = (chunks.rows, X.shape[1]), {"format_version": EMBEDDING_VERSION}
        created = draft.create(VECTORS, shape, X.dtype, chunks.bounds[1], attributes)
        rows = chunks.take(X, self.to_input(np.arange(len(self.order), dtype=np.int32)))
        return [created, *chunks.each(draft.write_rows, VECTORS, chunks.starts, rows)]

    def _chunks(self, width: int) -> Layout:
        nodes = self.source.nodes
        rows = -(-nodes // -(-nodes * width // _CHUNK_ENTRIES))
        return Layout(self.runtime, (*range(0, nodes, rows), nodes))
