"""Clusters that follow known labels: those of a few fixed nodes, or of an earlier result.

Earlier labels are brought up to date with today's graph, moving as few nodes as will do.
"""

from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.blocked.product import recurrence
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.kernels.product import Step
from eigencut.methods.communities.directions import bytes_for, mean_field
from eigencut.partition.components import find_components
from eigencut.partition.cuts import measure
from eigencut.partition.labels import cluster_sums, filled, mapped, overlap, uniform, without_empty
from eigencut.partition.numbering import completed
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.settling import adopted
from eigencut.spectral.laplacian import Laplacian, NullSpace

# The damping factor of the random walk, and the number of its steps.
_DAMPING, _STEPS = 0.9, 20
_COLUMNS = 16  # clusters that spread at once
_FOLDS = 3
# With fewer known nodes in some cluster, spreading must win the cross-validation by a margin.
_ENOUGH_KNOWN = 3

# With fewer of the nodes known than this share, the labels serve only as hints.
_MOSTLY_KNOWN = 0.5
# New nodes form a group of their own if they are more than a few, and keep this share of their
# weight among themselves.
_FEW, _CLOSED = 10, 0.75


def with_fixed(level: WeightedGraph, known: NodeArray) -> WeightedGraph:
    """The same graph, in which the nodes with a `known` label never move."""
    return level.with_nodes(_with_fixed, known)


def _with_fixed(nodes: Nodes, known: np.ndarray) -> Nodes:
    return nodes._replace(fixed=known >= 0)


def matched(level: WeightedGraph, labels: NodeArray, known: NodeArray, k: int) -> NodeArray:
    """The k clusters, numbered to agree with the known labels as far as they can."""
    numbers = completed(overlap(level.layout, labels, known).matching(k))
    return mapped(level.layout, labels, numbers)


def guided(
    level: WeightedGraph, known: NodeArray, unguided: NodeArray, k: int, seed: int, memory: float
) -> tuple[NodeArray, bool]:
    """Labels that spread from the known ones, or the unguided clusters if those predict better.

    Known labels are below k, and -1 marks the rest. Which way predicts better is found by
    cross-validation. Also returns whether they spread.
    """
    layout, walk = level.layout, with_fixed(level, known).with_nodes(_walk)
    unguided = matched(level, unguided, known, k)
    if not _spreading_is_better(walk, known, unguided, k, seed):
        progress.chose("guidance", "the unguided clusters", "they predict the known labels as well")
        return without_empty(layout, filled(layout, known, unguided), k, walk.fixed), False
    progress.chose("guidance", "spreading", "that predicts the known labels best")
    labels, dtype = spread(walk, known, unguided, k), np.dtype(np.float32)
    if level.graph.signed or bytes_for(level.rows, k, dtype) > memory:
        return labels, True
    return mean_field(Laplacian(walk, NullSpace(None, 0)), labels, k, dtype), True


def _walk(nodes: Nodes) -> Nodes:
    return nodes._replace(mass=nodes.diagonal)


def spread(level: WeightedGraph, known: NodeArray, unguided: NodeArray, k: int) -> NodeArray:
    """Poisson learning (Calder, Cook, Thorpe and Slepcev, 2020), by a walk of a few steps.

    Each known node is a source for its own cluster and a sink for the others. The `unguided` labels
    stand where no walk arrives, and for clusters without a known node.
    """
    layout, counts = level.layout, cluster_sums(level.layout, known, k)
    best, named, degrees = None, np.flatnonzero(counts), level.diagonal
    shape: dict[str, Any] = {"dtype": np.float64, "width": _COLUMNS}
    for clusters in np.split(named, range(_COLUMNS, len(named), _COLUMNS)):
        shares = counts[clusters] / counts.sum() * (len(named) > 1)
        sources = layout.map(_sources, known, degrees, clusters, shares, **shape)
        X = sources = layout.keep(sources)
        for _ in range(_STEPS):
            moved = recurrence(level.graph, degrees, degrees, X, [Step(-_DAMPING, _DAMPING)])
            X = layout.map(np.add, moved, sources, **shape)
        best = layout.hold(_strongest, X, clusters, best)
    unnamed = mapped(layout, unguided, np.where(counts > 0, -1, np.arange(k)))
    labels = filled(layout, filled(layout, known, unnamed), best and best.item(0))
    return without_empty(layout, filled(layout, labels, unguided), k, level.fixed)


def _sources(
    known: np.ndarray, degrees: np.ndarray, clusters: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    X, rows = np.zeros((len(known), _COLUMNS)), np.flatnonzero(known >= 0)
    X[rows, : len(clusters)] = ((known[rows, None] == clusters) - shares) / degrees[rows, None]
    return X


def _strongest(
    X: np.ndarray, clusters: np.ndarray, before: tuple | None
) -> tuple[np.ndarray, np.ndarray]:
    labels, scores = before or (np.full(len(X), -1, np.int32), np.zeros(len(X)))
    column = X[:, : len(clusters)].argmax(axis=1)
    top = X[np.arange(len(X)), column]
    labels = np.where(top > scores, clusters[column], labels).astype(np.int32)
    return labels, np.maximum(top, scores)


def _spreading_is_better(
    level: WeightedGraph, known: NodeArray, unguided: NodeArray, k: int, seed: int
) -> bool:
    layout, wins = level.layout, np.zeros(2)
    draws = layout.keep(uniform(layout, np.random.default_rng(seed)))
    counts = cluster_sums(layout, known, k)
    for fold in range(_FOLDS):
        rest = layout.keep(layout.map(_without_fold, known, draws, fold, dtype=np.int32))
        if cluster_sums(layout, rest, k).any():
            clusters = matched(level, unguided, rest, k)
            wins += layout.total(_wins, known, rest, clusters, spread(level, rest, clusters, k))
    margin = 0 if counts.min() >= _ENOUGH_KNOWN else np.sqrt(wins.sum())
    return bool(wins[1] - wins[0] > margin)


def _without_fold(known: np.ndarray, draws: np.ndarray, fold: int) -> np.ndarray:
    return np.where((draws * _FOLDS).astype(int) == fold, -1, known)


def _wins(known: np.ndarray, rest: np.ndarray, first: np.ndarray, second: np.ndarray) -> list[int]:
    """Of the nodes that were held back, how many only the first gets right, and only the second."""
    differ = (known != rest) & (first != second)
    return [int(np.sum(each[differ] == known[differ])) for each in (first, second)]


def continued(
    level: WeightedGraph,
    earlier: NodeArray,
    fresh: NodeArray,
    k: int,
    keeps_number: bool,
    seed: int,
    memory: float,
) -> tuple[NodeArray, int]:
    """Labels and their number. `earlier` is numbered by falling size, and `fresh` has k clusters.

    The fresh answer supplies what the earlier one cannot: missing clusters, and a place for nodes
    that no labelled node leads to. If the number is kept, the smallest clusters beyond it dissolve.
    Otherwise a fresh cluster of mostly new nodes is added.
    """
    layout, shared = level.layout, overlap(level.layout, fresh, earlier)
    present = np.unique(shared.of_both().second)
    known = min(len(present), k) if keeps_number else len(present)
    number = np.full(shared.second.max() + 1, -1)
    number[present[:known]] = np.arange(known)
    labels = mapped(layout, earlier, number)
    is_mostly_new = shared.of_both().nodes.sum() < _MOSTLY_KNOWN * level.rows
    if keeps_number and known and is_mostly_new:
        return guided(level, labels, fresh, k, seed, memory)[0], k
    if keeps_number:
        guide = matched(level, fresh, labels, k)
        missing = mapped(layout, guide, np.where(np.arange(k) < known, -1, range(k)))
        labels = filled(layout, missing, labels)
        return without_empty(layout, filled(layout, adopted(level, labels, k), guide), k), k
    new = shared.where(shared.second < 0)
    is_new = 2 * np.bincount(new.first, new.nodes, k) > np.bincount(shared.first, shared.nodes, k)
    own = known + np.arange(k)
    labels = filled(layout, labels, mapped(layout, fresh, np.where(is_new, own, -1)))
    labels = filled(layout, adopted(level, labels, known + k), mapped(layout, fresh, own))
    is_used = cluster_sums(layout, labels, known + k) > 0
    return mapped(layout, labels, np.cumsum(is_used) - 1), int(is_used.sum())


def unsettled(layout: Layout, earlier: NodeArray, labels: NodeArray) -> np.ndarray:
    """In each cluster, the nodes that are new, or no longer with most of their earlier cluster."""
    before, after, nodes = shared = overlap(layout, earlier, labels)
    successors = np.append(shared.majority(before.max() + 1), -1)
    return np.bincount(after, nodes * (successors[before] != after))


def new_groups(level: WeightedGraph, earlier: NodeArray, state: Refinement) -> list[int]:
    """The sizes of the groups of new nodes that are communities, and got no cluster."""
    layout = level.layout
    is_old = layout.keep(layout.map(np.clip, earlier, -1, 0, dtype=np.int32))
    if not _MOSTLY_KNOWN * level.rows <= cluster_sums(layout, is_old, 1)[0] < level.rows - _FEW:
        return []
    pieces = find_components(level.graph, is_old)
    sizes, clusters = pieces.sizes, measure(level, pieces.label, len(pieces.sizes))
    is_closed = clusters.cost < (1 - _CLOSED) * clusters.volume
    host = overlap(layout, pieces.label, state.labels).majority(len(sizes))
    is_guest = sizes < _CLOSED * state.clusters.size[host]
    return list(sizes[(pieces.cluster < 0) & (sizes > _FEW) & is_closed & is_guest].tolist())
