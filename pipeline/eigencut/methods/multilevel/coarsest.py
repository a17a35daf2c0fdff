"""Eigenvectors of a graph coarsened until a dense solve is quick."""

from dataclasses import dataclass, replace

import numpy as np

from eigencut.blocked.layout import task
from eigencut.coarsening.grouping import STALLED, Bounds
from eigencut.coarsening.levels import Hierarchy
from eigencut.coarsening.local import gathered, groups_of, merged
from eigencut.kernels.gains import Level
from eigencut.refinement.regrouping import absorb_worst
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
    group: np.ndarray  # of each node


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
    level = hierarchy.levels[-1]
    (spectrum,) = level.graph.runtime.compute(task(_solve, gathered(level), count, nodes, seed))
    return replace(spectrum, group=hierarchy.spread(spectrum.group))


def _solve(level: Level, count: int, nodes: int, seed: int) -> CoarseSpectrum:
    from scipy.linalg import eigh

    (indptr, indices, weights, diagonal, mass, _), group = _shrunk(level, nodes, seed)
    L, root = np.diag(diagonal), np.sqrt(mass)[:, None]
    L[np.repeat(np.arange(len(mass)), np.diff(indptr)), indices] = -weights if weights.size else -1
    values, Y = eigh(L / root / root.T, subset_by_index=(0, min(count, len(mass)) - 1))
    vectors = Y / np.maximum(root, np.sqrt(FAINTEST))
    return CoarseSpectrum(np.maximum(values, 0), np.ascontiguousarray(vectors), mass, group)


def _shrunk(level: Level, nodes: int, seed: int) -> tuple[Level, np.ndarray]:
    """The level with at most that many nodes, and each node's group in it."""
    whole = np.arange(len(level.mass), dtype=np.int32)
    while len(level.mass) > nodes:
        group, count = groups_of(level, Bounds(nodes), seed)
        if count > max(STALLED * len(group), nodes):
            group, count = absorb_worst(level, nodes), nodes
        level, whole = merged(level, group, count), group[whole]
    return level, whole
