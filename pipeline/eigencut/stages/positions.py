"""The positions of a drawing with the least energy, component by component."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from eigencut.job.records import Analysis, Positions
from eigencut.job.workspace import Workspace
from eigencut.spectral import drawing
from eigencut.spectral.drawing import Drawing, Part
from eigencut.spectral.spectrum import SolverSettings


def find_positions(
    space: Workspace, analysis: Analysis, dim: int, bipartite: bool, settings: SolverSettings
) -> Positions:
    null = drawing.null_entries(space.all_components)
    positions, eigenvalues = np.zeros((len(null), dim)), np.zeros(dim)
    first = int(bipartite)
    positions[:, :first] = null[:, None]
    large = _draw_large(space, analysis, null, dim - first, settings)
    for nodes, part in chain(large, _draw_small(space, analysis, null, dim - first)):
        positions[nodes, first:] = part.positions
        eigenvalues[first:] += part.eigenvalues
    return Positions(
        dim=dim,
        bipartite=bipartite,
        energy=float(drawing.energy_matrix(space.whole.graph, positions).trace()),
        eigenvalues=eigenvalues.tolist(),
        arrays={"positions": positions},
    )


def _draw_large(
    space: Workspace, analysis: Analysis, null: np.ndarray, dim: int, settings: SolverSettings
) -> Iterator[tuple[np.ndarray, Drawing]]:
    order = np.arange(len(null)) if space.local_order is None else space.local_order
    space.whole.release()  # The components are loaded one by one, and need its room.
    component = space.all_components.label[order]
    for number in np.flatnonzero(space.all_components.sizes > drawing.DENSE_LIMIT):
        nodes = order[component == number]
        yield nodes, drawing.draw_large(_part(space, analysis, null, nodes), dim, settings)


def _draw_small(
    space: Workspace, analysis: Analysis, null: np.ndarray, dim: int
) -> Iterator[tuple[np.ndarray, Drawing]]:
    runtime = space.runtime
    component, sizes = space.all_components.label, space.all_components.sizes
    is_small = (sizes > 1) & (sizes <= drawing.DENSE_LIMIT)
    if not is_small.any():
        return
    # The threads of one process share its window.
    entries = min(int(np.sum(sizes[is_small] ** 2)), space.source.nnz)
    per_thread = max(runtime.processes, -(-entries // space.plan.window))
    count = min(per_thread * runtime.threads, int(is_small.sum()))
    # Dealing the components in turn gives each batch a like share of every size.
    batch = np.where(is_small, np.arange(len(sizes)) % count, -1)[component]
    members = [np.flatnonzero(batch == number) for number in range(count)]
    parts = [_part(space, analysis, null, nodes) for nodes in members]
    yield from zip(members, drawing.draw_small(parts, dim), strict=True)


def _part(space: Workspace, analysis: Analysis, null: np.ndarray, nodes: np.ndarray) -> Part:
    degrees, component = analysis.degrees, analysis.component
    return Part(space.whole.open(nodes), degrees[nodes], null[nodes], component[nodes])
