"""The same coarsening, for a level that one task holds."""

import numpy as np
from dask.delayed import Delayed

from eigencut.blocked.layout import task
from eigencut.coarsening.grouping import NO_LABELS, Bounds, Nodes, choose, form_groups
from eigencut.coarsening.levels import BlockedLevel
from eigencut.kernels.csr import Csr
from eigencut.kernels.gains import Level
from eigencut.kernels.rows import absolute_degrees, contract


def gathered(level: BlockedLevel) -> Delayed:
    """The `Level`, on one worker. The caller has checked that it fits."""
    return task(_level, level.graph.whole(), *level.nodes)


def _level(W: Csr, *nodes: np.ndarray) -> Level:
    return Level(*W, *nodes)


def groups_of(
    level: Level, bounds: Bounds, seed: int, labels: np.ndarray = NO_LABELS
) -> tuple[np.ndarray, int]:
    """Each node's group, and their number. Only nodes that agree in `labels` are grouped."""
    nodes, rows = Nodes(*level[3:]), np.arange(len(level.mass), dtype=np.int32)
    return form_groups(
        choose(Csr(*level[:3]), rows, nodes.inverse_mass, labels, seed), nodes, bounds
    )


def merged(level: Level, group: np.ndarray, count: int) -> Level:
    """The level of the groups, on which every partition of them keeps its value."""
    W, inside = contract(Csr(*level[:3]), group, group, count)
    return Level(*W, *Nodes(*level[3:]).merged(group, inside, absolute_degrees(W)))


def a_member(group: np.ndarray, count: int) -> np.ndarray:
    """One node of each group."""
    member = np.empty(count, np.int32)
    member[group] = np.arange(len(group), dtype=np.int32)
    return member
