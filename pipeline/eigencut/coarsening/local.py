"""The same coarsening, on the arrays of a level that one task holds."""

import numpy as np

from eigencut.blocked.block import NO_NODES
from eigencut.blocked.weighted import Nodes
from eigencut.coarsening.grouping import Bounds, choose, form_groups, inverse_mass
from eigencut.kernels.csr import Csr
from eigencut.kernels.gains import LocalLevel
from eigencut.kernels.rows import absolute_degrees, contract


def groups_of(
    level: LocalLevel, bounds: Bounds, seed: int, labels: np.ndarray = NO_NODES
) -> tuple[np.ndarray, int]:
    """Each node's group, and their number. Only nodes that agree in `labels` are grouped."""
    nodes, count = Nodes(*level[3:]), len(level.mass)
    rows, inverse = np.arange(count, dtype=np.int32), inverse_mass(level.mass, count)
    return form_groups(choose(Csr(*level[:3]), rows, inverse, seed, labels), nodes, bounds, count)


def merged(level: LocalLevel, group: np.ndarray, count: int) -> LocalLevel:
    """The level of the groups, on which every partition of them keeps its value."""
    W, inside = contract(Csr(*level[:3]), group, group, count)
    return LocalLevel(*W, *Nodes(*level[3:]).merged(group, inside, absolute_degrees(W))[:4])


def a_member(group: np.ndarray, count: int) -> np.ndarray:
    """One node of each group."""
    member = np.empty(count, np.int32)
    member[group] = np.arange(len(group), dtype=np.int32)
    return member


def joined_sets(count: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """How many sets are left of `count` once these pairs are joined, and the set of each."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    edges = np.ones(len(first)), (first, second)
    return connected_components(coo_array(edges, shape=(count, count)), directed=False)
