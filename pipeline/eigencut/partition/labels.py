"""Small tables about labels in blocks, and changes to a few of them."""

import numpy as np

from eigencut.blocked.layout import Layout, NodeArray
from eigencut.partition.numbering import Overlap


def cluster_sums(
    layout: Layout, labels: NodeArray, k: int, weights: NodeArray | None = None
) -> np.ndarray:
    """Each cluster's number of nodes, or the sum of their weights. -1 is left out."""
    return layout.total(_sums, labels, weights, k)


def _sums(labels: np.ndarray, weights: np.ndarray | None, k: int) -> np.ndarray:
    return np.bincount(labels + 1, weights, k + 1)[1:]


def first_nodes(layout: Layout, labels: NodeArray, k: int, origin: NodeArray) -> np.ndarray:
    """The lowest `origin` in each cluster."""
    return np.min(layout.each(_first, labels, origin, k), axis=0)


def _first(labels: np.ndarray, origin: np.ndarray, k: int) -> np.ndarray:
    first = np.full(k + 1, 2**31 - 1, np.int32)
    np.minimum.at(first, labels, origin)
    return first[:k]


def renumbered(layout: Layout, labels: NodeArray, order: np.ndarray) -> NodeArray:
    """Cluster `order[j]` becomes j, and -1 stays."""
    return mapped(layout, labels, np.argsort(order))


def without_empty(
    layout: Layout, labels: NodeArray, k: int, fixed: NodeArray | None = None
) -> NodeArray:
    """Give each empty cluster the first free node of the leftmost largest one."""
    counts = np.array(layout.each(_sums, labels, None, k))
    if (sizes := counts.sum(axis=0)).all():
        return labels
    free, moves = np.array(layout.each(_free_counts, labels, fixed, k)), []
    for empty in np.flatnonzero(sizes == 0).tolist():
        if not (spare := sizes * free.any(axis=0) * (sizes > 1)).any():
            break
        donor = int(spare.argmax())
        block = int(np.argmax(free[:, donor] > 0))
        moves.append((block, donor, empty))
        sizes[donor] -= 1
        free[block, donor] -= 1
    arguments = labels, fixed, layout.numbers, tuple(moves)
    return layout.keep(layout.map(_moved, *arguments, dtype=np.int32))


def _only_free(labels: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    return labels.copy() if fixed is None or not fixed.size else np.where(fixed, -1, labels)


def _free_counts(labels: np.ndarray, fixed: np.ndarray | None, k: int) -> np.ndarray:
    return _sums(_only_free(labels, fixed), None, k)


def _moved(labels: np.ndarray, fixed: np.ndarray | None, own: int, moves: tuple) -> np.ndarray:
    free = _only_free(labels, fixed)
    for block, donor, empty in moves:
        if block == own:
            free[np.argmax(free == donor)] = empty
    return _filled(free, labels)


def overlap(layout: Layout, first: NodeArray, second: NodeArray) -> Overlap:
    return Overlap.total(layout.each(Overlap.of, first, second))


def filled(layout: Layout, labels: NodeArray, others: NodeArray) -> NodeArray:
    """The `others` where `labels` has -1."""
    return layout.keep(layout.map(_filled, labels, others, dtype=np.int32))


def _filled(labels: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.where(labels < 0, others, labels)


def mapped(layout: Layout, labels: NodeArray, table: np.ndarray) -> NodeArray:
    """Label c becomes `table[c]`, and -1 stays."""
    return layout.look_up(np.append(table, -1).astype(np.int32), labels)


def uniform(layout: Layout, random: np.random.Generator) -> NodeArray:
    """`random.random(rows)`, with each block drawing its own stretch."""
    state = random.bit_generator.state
    random.bit_generator.advance(layout.rows)  # type: ignore[attr-defined]
    return layout.map(_stretch, state, layout.starts, layout.sizes, dtype=np.float64)


def _stretch(state: dict, start: int, rows: int) -> np.ndarray:
    bits = np.random.PCG64()
    bits.state = state  # type: ignore[assignment]
    return np.random.Generator(bits.advance(start)).random(rows)
