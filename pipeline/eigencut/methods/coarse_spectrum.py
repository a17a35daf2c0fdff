"""Eigenvectors of a graph coarsened until a dense solve is quick."""

from dataclasses import dataclass

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import LocalGraph, WeightedGraph
from eigencut.coarsening.grouping import STALLED, Bounds, groups_of, merged
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.kernels.csr import Csr
from eigencut.kernels.threads import serial_blas
from eigencut.refinement.cycles import absorb_worst
from eigencut.spectral.laplacian import scaled_laplacian
from eigencut.spectral.thresholds import FAINTEST

# Nodes for each eigenvector, which leave a rounding some choice, and the bounds on their number:
# a dense solve of the least takes no time to speak of, and one of the most a few seconds.
_NODES_A_VECTOR = 8
_LEAST_NODES = 300
_MOST_NODES = 3000


@dataclass(frozen=True, eq=False)
class CoarseSpectrum:
    """The lowest eigenpairs among vectors that are constant on groups of nodes.

    Each value lies above the graph's own, and so bounds no cut. The embedding is `vectors[group]`.
    """

    values: np.ndarray
    vectors: np.ndarray  # a row for each group, orthonormal in the mass inner product
    mass: np.ndarray  # of each group
    group: NodeArray  # of each node


def coarse_spectrum(
    hierarchy: Hierarchy, count: int, seed: int = 0, nodes: int | None = None
) -> CoarseSpectrum:
    """The `count` lowest eigenpairs, by a dense solve on about `nodes` groups.

    This is the relaxation of the survey's sections 4.3 and 5.4, on the quotient graph. There are
    fewer pairs only if the graph has fewer nodes.
    """
    nodes = nodes or min(max(_NODES_A_VECTOR * count, _LEAST_NODES), _MOST_NODES)
    nodes = max(nodes, 2 * count)
    hierarchy = hierarchy.with_at_least(nodes)
    group, (values, vectors, mass) = hierarchy.coarsest.in_one_task(_solve, count, nodes, seed)
    return CoarseSpectrum(values, vectors, mass, hierarchy.project(group))


def _solve(level: WeightedGraph, count: int, nodes: int, seed: int) -> tuple[np.ndarray, tuple]:
    from scipy.linalg import eigh

    small, group = _shrunk(level.local(), nodes, seed)
    S = scaled_laplacian(Csr(*small[:3]), small.diagonal, small.mass)
    try:
        # SciPy has a BLAS of its own, which the job's limit misses if it is loaded only now. On
        # several threads it rounds differently, and labels would depend on the cores.
        with serial_blas():
            values, Y = eigh(S, subset_by_index=(0, min(count, len(S)) - 1))
    except np.linalg.LinAlgError:  # LAPACK's solver for a subset can fail on a repeated eigenvalue.
        values, Y = (each[..., :count] for each in np.linalg.eigh(S))
    vectors = Y / np.maximum(np.sqrt(small.mass)[:, None], np.sqrt(FAINTEST))
    return group, (np.maximum(values, 0), np.ascontiguousarray(vectors), small.mass)


def _shrunk(level: LocalGraph, nodes: int, seed: int) -> tuple[LocalGraph, np.ndarray]:
    """The level with at most that many nodes, and each node's group in it."""
    whole = np.arange(len(level.mass), dtype=np.int32)
    while len(level.mass) > nodes:
        group, count = groups_of(level, Bounds(nodes), seed)
        if count > max(STALLED * len(group), nodes):
            group, count = absorb_worst(level, nodes), nodes
        level, whole = merged(level, group, count), group[whole]
    return level, whole
