"""One step of coarsening within a block: which nodes merge."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from eigencut.blocked.block import NO_NODES
from eigencut.blocked.layout import joined
from eigencut.blocked.weighted import LocalGraph, Nodes
from eigencut.kernels import grouping
from eigencut.kernels.csr import Csr
from eigencut.kernels.grouping import Choices, Groups
from eigencut.kernels.rows import absolute_degrees, contract
from eigencut.kernels.threads import in_parallel, row_spans, spans

# A step that keeps more than this share of the nodes is not worth a level.
STALLED = 0.95
# A node whose own quotient is among the lowest, and well below the median, is a good cluster as it
# is and may carry an eigenvector of its own. It joins no group. The first figure bounds how many
# such nodes there are, so that they cannot crowd the rest of the graph out of a small level.
_LOOSEST_SHARE = 0.15
_LOOSE_BELOW_MEDIAN = 0.5
# If neighbours leave this share of the nodes, hubs or negative edges are in the way.
_SLOW = 0.7
# From so many nodes on, threads form groups in ranges of them: two for each so many more.
_RANGE_NODES, _PAIR_NODES = 20_000, 2_000_000
# That pays if this share of the nodes have their best partner in their own range.
_IN_RANGE = 0.8


@dataclass(frozen=True)
class Bounds:
    fewest: int = 1  # groups
    largest: float = np.inf  # size of a group


def inverse_mass(mass: np.ndarray, columns: int) -> np.ndarray:
    """In proportion to 1 / mass, and small enough to stay in the cache. The halo has zeros."""
    inverse = np.zeros(columns, np.float32)
    with np.errstate(divide="ignore", over="ignore"):
        np.divide(mass.mean(), mass, out=inverse[: len(mass)], casting="same_kind")
    return np.minimum(inverse, 1e30, out=inverse)


def choose(
    W: Csr, rows: np.ndarray, inverse: np.ndarray, seed: int, labels: np.ndarray = NO_NODES
) -> Choices:
    """The partners of the nodes `rows`, whose rows W holds."""
    partners, ties = choices = Choices.empty(W.rows)

    def work(s: slice) -> None:
        run = W.indptr[s.start : s.stop + 1], W.indices, W.weights
        grouping.choose_partners(*run, rows[s], inverse, labels, seed, partners[s], ties[s])

    in_parallel(work, row_spans(W.indptr, 3))
    return choices


def form_groups(
    choices: Choices, nodes: Nodes, bounds: Bounds, columns: int
) -> tuple[np.ndarray, int]:
    """Each node's group, and how many groups there are. Nodes of the halo join none."""
    count, largest, least = len(nodes.mass), float(bounds.largest), _least_quotient(nodes)
    groups, allowed = singletons(nodes, largest), max(count - bounds.fewest, 0)
    is_scarce = count < 3 * bounds.fewest

    def join(rows: slice) -> tuple[np.ndarray, int]:
        quotient = nodes.diagonal[rows] / nodes.mass[rows]
        order = np.flatnonzero(quotient >= least)
        if is_scarce:  # Not all may get a group, so the highest quotients come first.
            order = order[np.argsort(-quotient[order], kind="stable")]
        order += rows.start
        rules = largest, allowed * len(quotient) // count, (rows.start, rows.stop)
        return grouping.join_partners(choices, order, groups, *rules)

    ranges = [slice(0, count)] if is_scarce else _ranges(choices, count)
    waiting, merges = zip(*in_parallel(join, ranges), strict=True)
    order, made = joined(waiting), sum(merges)
    if len(ranges) > 1:
        rest = largest, allowed - made, (0, count)
        made += grouping.join_partners(choices, order, groups, *rest)[1]
    if made < allowed and count - made > _SLOW * count:
        rules = largest, allowed - made, groups.leader, columns
        grouping.pair_siblings(choices, order, nodes.size, *rules)
    group, found = grouping.number_groups(groups.leader)
    return group, found


def singletons(nodes: Nodes, largest: float) -> Groups:
    size = nodes.size.copy() if largest < np.inf else np.empty(0)
    return Groups(np.full(len(nodes.mass), -1, np.int32), nodes.mass.copy(), size)


def _least_quotient(nodes: Nodes) -> float:
    """That of a node which seeks a group."""
    every = slice(None, None, len(nodes.mass) // 2000 + 1)
    sample = np.sort(nodes.diagonal[every] / nodes.mass[every])
    loosest, median = sample[int(_LOOSEST_SHARE * len(sample))], sample[len(sample) // 2]
    return float(min(loosest, _LOOSE_BELOW_MEDIAN * median))


def _ranges(choices: Choices, count: int) -> list[slice]:
    """Of the first `count` nodes. They depend on the graph and not on the threads."""
    if count >= _RANGE_NODES:
        step, sample = ceil(count / 2 / ceil(count / _PAIR_NODES)), np.arange(0, count, 97)
        if np.mean(choices.partners[sample, 0] // step == sample // step) >= _IN_RANGE:
            return spans(count, step)
    return [slice(0, count)]


def groups_of(
    level: LocalGraph, bounds: Bounds, seed: int, labels: np.ndarray = NO_NODES
) -> tuple[np.ndarray, int]:
    """Each node's group, and their number. Only nodes that agree in `labels` are grouped."""
    nodes, count = Nodes(*level[3:]), len(level.mass)
    rows, inverse = np.arange(count, dtype=np.int32), inverse_mass(level.mass, count)
    return form_groups(choose(level.W, rows, inverse, seed, labels), nodes, bounds, count)


def merged(level: LocalGraph, group: np.ndarray, count: int) -> LocalGraph:
    """The level of the groups, on which every partition of them keeps its value."""
    W, inside = contract(level.W, group, group, count)
    degrees = absolute_degrees(W) if level.diagonal.size else level.diagonal
    return LocalGraph(*W, *Nodes(*level[3:]).merged(group, inside, degrees))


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
