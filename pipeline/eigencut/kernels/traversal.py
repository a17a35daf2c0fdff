"""Walks over a graph: breadth-first search, and union-find with parity."""

from typing import NamedTuple

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.compiled import helper, inlined, int64, kernel, neighbours_value, weight_at


@kernel
def breadth_first(
    indptr: np.ndarray, indices: np.ndarray, columns: int, roots: np.ndarray, limit: int
) -> tuple[np.ndarray, float]:
    """Nodes in the order that searches from the roots reach them, a whole level at a time.

    Stops once `limit` are reached. Also returns the last level's share of them. Columns without a
    row are passed over.
    """
    order, seen = np.empty(len(indptr), np.int32), np.zeros(columns, np.uint8)
    seen[len(indptr) - 1 :] = 1
    head, tail = 0, 0
    for root in roots:
        if not seen[root]:
            order[tail], seen[root] = root, 1
            tail += 1
        while head < tail < limit:
            level_end = tail
            for q in range(head, level_end):
                simd.prefetch(indptr, order[min(q + 16, tail - 1)], (0,))
                simd.prefetch(indices, indptr[order[min(q + 8, tail - 1)]], (0,))
                for j in indices[indptr[order[q]] : indptr[order[q] + 1]]:
                    order[tail] = j
                    tail += 1 - int64(seen[j])
                    seen[j] = 1
            head = level_end
        if tail >= limit:
            break
    return order[:tail], (tail - head) / tail


@kernel
def mark_neighbours(
    indptr: np.ndarray, indices: np.ndarray, chosen: np.ndarray, reached: np.ndarray
) -> None:
    for row in range(len(indptr) - 1):
        if chosen[row]:
            for j in indices[indptr[row] : indptr[row + 1]]:
                reached[j] = True


class Forest(NamedTuple):
    """Disjoint sets of nodes that also know the sign of the path between any two members."""

    parent: np.ndarray
    flipped: np.ndarray  # the path to the parent has an odd number of negative edges
    odd: np.ndarray  # at a root: the set holds a cycle with an odd number of negative edges
    joined_by: np.ndarray  # at a former root: the edge that joined it; they span the graph
    conflict: np.ndarray  # the first edge to close an odd cycle, or (-1, -1)


def empty_forest(nodes: int, signed: bool) -> Forest:
    return Forest(
        np.arange(nodes, dtype=np.int32),
        np.zeros(nodes, np.uint8),
        np.zeros(nodes, np.uint8),
        np.full((nodes if signed else 0, 2), -1, np.int32),
        np.full(2, -1, np.int32),
    )


@inlined
def _find(parent: np.ndarray, flipped: np.ndarray, node: int) -> tuple[int, int]:
    """The node's root and its parity. Halves the path on the way."""
    parity = 0
    while parent[node] != node:
        up = parent[node]
        if parent[up] != up:
            flipped[node] ^= flipped[up]
            parent[node] = parent[up]
        parity ^= flipped[node]
        node = int64(parent[node])
    return node, parity


@kernel
def unite_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first: int,
    labels: np.ndarray,
    pivots: np.ndarray,
    rows: int,
    forest: Forest,
) -> None:
    """Add the edges of these rows that lie inside a cluster. No labels mean one cluster.

    Two edges a row come first. They usually build a giant set around each cluster's pivot, whose
    edges can then be skipped if the other end is one of the `rows` that will be read (Sutton,
    Ben-Nun and Barak, 2018). A signed set must be read on until it is known to be odd. The pivots
    are those of clusters -1, 0 and so on. Without any, every edge is read once.
    """
    parent, flipped, odd, joined_by, conflict = forest
    signed = joined_by.size > 0
    for sampling in (True, False):
        for row in range(len(indptr) - 1 if pivots.size or not sampling else 0):
            i, taken = first + row, 0
            own = labels[i] if labels.size else 0
            root, skipped = _find(parent, flipped, i)[0], 0
            ignores_parity = odd[root] != 0 or not signed
            if not sampling and pivots.size and ignores_parity:
                skipped = rows * (root == _find(parent, flipped, int64(pivots[own + 1]))[0])
            for p in range(indptr[row], indptr[row + 1] * (skipped < len(parent))):
                if sampling and taken == 2:
                    break
                j = int64(indices[p])
                above = neighbours_value(parent, indices, np.uint64(p))
                if len(parent) > rows > 0 and not signed:
                    # Most of a large halo is met here for the first time, and needs no search.
                    is_new = (above == j) & (j >= rows)
                    if labels.size:
                        is_new &= neighbours_value(labels, indices, np.uint64(p)) == own
                    parent[j] = above = root if is_new else above
                is_joined = parent[np.uint32(above)] == root
                if (j < skipped) | (is_joined & ignores_parity):
                    taken += 1
                    continue
                if labels.size and labels[j] != own:
                    continue
                taken += 1
                a, parity_a = _find(parent, flipped, i)
                b, parity_b = _find(parent, flipped, j)
                parity = parity_a ^ parity_b ^ (weight_at(weights, p) < 0)
                if a != b:
                    a, b = min(a, b), max(a, b)
                    parent[b], flipped[b] = a, parity
                    root = a
                    odd[a] |= odd[b]
                    if signed:
                        joined_by[b, 0], joined_by[b, 1] = i, j
                elif parity:
                    odd[a] = 1
                    if conflict[0] < 0:
                        conflict[0], conflict[1] = i, j


@kernel
def number_sets(
    parent: np.ndarray, flipped: np.ndarray, rows: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each node twice its set's number, plus its parity. Also each set's root and size.

    Only the first `rows` nodes count, and a set without any has a negative code. A parent precedes
    its children, so one sweep does it.
    """
    codes, count = np.empty(len(parent), np.int32), 0
    roots, sizes = np.empty(rows, np.int32), np.zeros(rows, np.int64)
    for node in range(len(parent)):
        if parent[node] != node:
            codes[node] = codes[parent[node]] ^ flipped[node]
        elif node < rows:
            codes[node], roots[count] = 2 * count, node
            count += 1
        else:
            codes[node] = -2
        if node < rows:
            sizes[codes[node] >> 1] += 1
    return codes, roots[:count].copy(), sizes[:count].copy()


@helper
def is_dispensable(
    indptr: np.ndarray,
    indices: np.ndarray,
    labels: np.ndarray,
    v: int,
    marks: np.ndarray,
    queue: np.ndarray,
) -> bool:
    """Whether the node's neighbours in its cluster reach one another without it, by a short way.

    A search as long as `queue` decides. `marks` has a zero for each node, and is left so.
    """
    sought, head, tail = 0, 0, 0
    for u in indices[indptr[v] : indptr[v + 1]]:
        if labels[u] == labels[v]:
            marks[u], queue[0], sought = 1, u, sought + 1
    marks[v] = 2
    if sought:
        marks[queue[0]], tail, sought = 2, 1, sought - 1
    while sought and head < tail < len(queue):
        for u in indices[indptr[queue[head]] : indptr[queue[head] + 1]]:
            if labels[u] == labels[v] and marks[u] < 2 and tail < len(queue):
                sought -= marks[u]
                marks[u], queue[tail], tail = 2, u, tail + 1
        head += 1
    for u in queue[:tail]:
        marks[u] = 0
    for u in indices[indptr[v] : indptr[v + 1]]:
        marks[u] = 0
    marks[v] = 0
    return sought == 0


@kernel
def subtree_sums(order: np.ndarray, parent: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Add each column of `values` to those of the nodes above it. Parents come first in `order`."""
    for place in range(len(order) - 1, 0, -1):
        for row in range(len(values)):
            values[row, parent[order[place]]] += values[row, order[place]]
    return values
