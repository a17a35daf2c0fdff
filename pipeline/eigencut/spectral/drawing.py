"""Orthogonal drawings of least energy: the lowest eigenvectors of each component's Laplacian.

A balanced component, as every unsigned one is, has a null vector that is constant on each of its
two sides. That one is known beforehand, and is left out of the coordinates here.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.edges import Edges, edge_runs
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.kernels.csr import Csr
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.spectrum import SolverSettings

# Up to this many nodes, a dense solve takes less time than the tasks of an iterative one.
DENSE_LIMIT = 1000
_STACK_ENTRIES = 2**20


class Part(NamedTuple):
    """Some whole components of a graph. The arrays have an entry for each of their nodes."""

    graph: BlockedGraph
    degrees: np.ndarray
    null: np.ndarray  # from `null_entries`
    component: np.ndarray  # numbered by falling size


class Drawing(NamedTuple):
    """Where there are several components, each eigenvalue is the sum of theirs."""

    positions: np.ndarray
    eigenvalues: np.ndarray


def null_entries(
    component: np.ndarray, side: np.ndarray, sizes: np.ndarray, balanced: np.ndarray
) -> np.ndarray:
    """Each node's entry in the unit null vector of its component, or 0 if there is none."""
    return side * (balanced / np.sqrt(sizes))[component]


def energy_matrix(graph: BlockedGraph, R: np.ndarray) -> np.ndarray:
    """R'LR, summed edge by edge so that nothing cancels. Its trace is the drawing's energy."""
    ghosts = graph.halo.extended(graph.layout.spread(R))
    return graph.layout.total(_energy_matrix, graph.blocks, ghosts)


def _energy_matrix(block: Block, R: np.ndarray) -> np.ndarray:
    total = np.zeros((R.shape[1], R.shape[1]))
    for source, target, weight in edge_runs(block):
        stretch = R.take(source, axis=0) - np.sign(weight)[:, None] * R.take(target, axis=0)
        total += (stretch.T * np.abs(weight)) @ stretch
    return total


def draw_large(part: Part, dim: int, settings: SolverSettings) -> Drawing:
    """Draw one component with the iterative solver.

    Returns (N, dim) positions with orthonormal columns, and their `dim` eigenvalues. The stopping
    rule is that of `lowest_eigenpairs`. See Gallier's survey, "Graph Drawing and Energy
    Minimization" and "Signed Graph Drawing".
    """
    graph, null = part.graph, part.null
    known = int(null.any())
    nulls = NullSpace(graph.layout.spread(np.sign(null).astype(np.int32)), known)
    laplacian = Laplacian(WeightedGraph.of(graph, _unit_masses, graph.degrees()), nulls)
    spectrum = lowest_eigenpairs(laplacian, known + dim, settings)
    # The solver may have worked in float32. A last Rayleigh-Ritz step in float64 makes the
    # columns orthonormal, and the values their energies, to every digit that is written.
    R = graph.layout.fetch(spectrum.vectors)[:, known:].astype(np.float64)
    R = np.linalg.qr(R - np.outer(null, null @ R)).Q
    values, rotation = np.linalg.eigh(energy_matrix(graph, R))
    return Drawing(R @ rotation, np.maximum(values, 0))


def _unit_masses(degrees: np.ndarray) -> Nodes:
    return Nodes(degrees, ones := np.ones(len(degrees)), ones)


def draw_small(parts: Sequence[Part], dim: int) -> tuple[Drawing, ...]:
    """Draw batches of small components, each batch in one task."""
    layout = parts[0].graph.layout
    return layout.compute(*(layout.task(_draw_batch, p.graph.whole(), *p[1:], dim) for p in parts))


def _draw_batch(
    W: Csr, degrees: np.ndarray, null: np.ndarray, component: np.ndarray, dim: int
) -> Drawing:
    order = np.argsort(component, kind="stable")
    place = np.argsort(order)
    edges = Edges.of(W)
    edges = Edges(place[edges.source], place[edges.target], edges.weight)
    edges = edges.select(np.argsort(edges.source))
    positions, eigenvalues = np.zeros((W.rows, dim)), np.zeros(dim)
    for start, count, size in _stacks(np.unique_counts(component).counts):
        stop = start + count * size
        nodes = order[start:stop].reshape(count, size)
        source, target, weight = edges.select(slice(*np.searchsorted(edges.source, [start, stop])))
        which, row = np.divmod(source - start, size)
        column = (target - start) % size
        L = degrees[nodes][:, None] * np.eye(size)
        L[which, row, column] = L[which, column, row] = -weight
        vectors, values = _lowest_dense(L, null[nodes], dim)
        positions[nodes, : values.shape[1]] = vectors
        eigenvalues[: values.shape[1]] += values.sum(axis=0)
    return Drawing(positions, eigenvalues)


def _stacks(sizes: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Runs of components of one size: the first node, the number of components, and the size."""
    start = 0
    distinct, counts = np.unique_counts(sizes)
    for size, total in zip(distinct[::-1].tolist(), counts[::-1].tolist(), strict=True):
        step = max(_STACK_ENTRIES // size**2, 1)
        for done in range(0, total, step):
            yield start + done * size, min(step, total - done), size
        start += total * size


def _lowest_dense(L: np.ndarray, null: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest pairs of a stack of Laplacians, without the null vectors. Zeros fill in."""
    # Lifted above the spectrum, a null vector comes last and cannot mix with a weak tie's vector.
    lift = 3 * L.max(axis=(1, 2), keepdims=True)
    values, vectors = np.linalg.eigh(L + lift * null[:, :, None] * null[:, None, :])
    balanced = null.any(axis=1)
    values[balanced, -1], vectors[balanced, :, -1] = 0, 0
    return vectors[:, :, :dim], np.maximum(values[:, :dim], 0)
