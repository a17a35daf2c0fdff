"""The positions of a drawing with the least energy, component by component."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.job.output import Output
from eigencut.job.stage import Stage
from eigencut.stages.analyse import Analysis
from eigencut.stages.eigensolve import solver_settings
from eigencut.stages.graph import Graph

if TYPE_CHECKING:
    from eigencut.job.subgraph import Subgraph
    from eigencut.spectral.drawing import Drawing, Part


@dataclass(kw_only=True, eq=False)
class Positions(Output):
    """Its array `positions` has a row for each node."""

    dim: int
    bipartite: bool
    energy: float
    eigenvalues: list[float]


@dataclass(frozen=True)
class Position(Stage[Positions]):
    graph: Graph
    analysis: Analysis
    dim: int
    bipartite: bool

    kind, record, version = "positions", Positions, 3

    def inputs(self) -> Any:
        solver, seed = self.graph.job.settings.solver, self.graph.job.settings.seed
        return (self.analysis.content, solver.tol, solver.precision, seed), self.dim, self.bipartite

    def compute(self, key: str) -> Positions:
        from eigencut.spectral.drawing import energy_matrix, null_entries

        found, first, whole = self.analysis, int(self.bipartite), self.graph.opened.subgraph
        null = null_entries(
            *map(found.array, ("component", "side", "component_sizes", "component_balanced"))
        )
        positions, eigenvalues = np.zeros((len(null), self.dim)), np.zeros(self.dim)
        positions[:, :first] = null[:, None]
        for nodes, part in chain(
            self._large(null, self.dim - first), self._small(null, self.dim - first)
        ):
            positions[nodes, first:] = part.positions
            eigenvalues[first:] += part.eigenvalues
        return Positions(
            dim=self.dim,
            bipartite=self.bipartite,
            energy=float(
                energy_matrix(whole.graph, positions[whole.layout.fetch(whole.origin)]).trace()
            ),
            eigenvalues=eigenvalues.tolist(),
            arrays={"positions": positions},
        )

    def _large(self, null: np.ndarray, dim: int) -> Iterator[tuple[np.ndarray, Drawing]]:
        from eigencut.spectral.drawing import DENSE_LIMIT, draw_large
        from eigencut.spectral.locality import local_order

        (whole, plan), sizes = self.graph.opened, self.analysis.component_sizes
        order = local_order(whole.graph, self._component(whole)) if plan.reorders else None
        for number in np.flatnonzero(sizes > DENSE_LIMIT):
            nodes, part = self._part(np.arange(len(sizes)) == number, order, null)
            yield nodes, draw_large(part, dim, solver_settings(self.graph.job.settings, plan))

    def _small(self, null: np.ndarray, dim: int) -> Iterator[tuple[np.ndarray, Drawing]]:
        from eigencut.spectral.drawing import DENSE_LIMIT, draw_small

        sizes, plan = self.analysis.component_sizes, self.graph.opened.plan
        is_small = (sizes > 1) & (sizes <= DENSE_LIMIT)
        if not is_small.any():
            return
        entries = min(int(np.sum(sizes[is_small] ** 2)), self.graph.source.nnz)
        count = min(max(plan.blocks, -(-entries // plan.task_entries)), int(is_small.sum()))
        # Dealing the components in turn gives each batch a like share of every size.
        batch = np.where(is_small, np.arange(len(sizes)) % count, -1)
        members, parts = zip(
            *(self._part(batch == number, None, null) for number in range(count)), strict=True
        )
        yield from zip(members, draw_small(parts, dim), strict=True)

    def _part(self, is_chosen: np.ndarray, order: Any, null: np.ndarray) -> tuple[np.ndarray, Part]:
        """The nodes of the chosen components, and their graph."""
        from eigencut.spectral.drawing import Part

        whole = self.graph.opened.subgraph
        part = whole.selected(
            whole.layout.hold(_chosen_rows, order, self._component(whole), is_chosen)
        )
        nodes = part.layout.fetch(part.origin)
        degrees, component = (self.analysis.array(name)[nodes] for name in ("degree", "component"))
        return nodes, Part(part.graph, degrees, null[nodes], component)

    def _component(self, whole: Subgraph) -> Any:
        return whole.values(self.analysis, "component")[0]


def _chosen_rows(
    order: np.ndarray | None, component: np.ndarray, is_chosen: np.ndarray
) -> np.ndarray:
    order = np.arange(len(component), dtype=np.int32) if order is None else order
    return order[is_chosen[component[order]]]
