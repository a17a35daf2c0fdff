"""The joint graph: the input's edges, and edges between nodes with like features.

Each node is joined to its nearest among a random pool of others, which has a few dozen nodes for
each cluster. That takes linear time. It also sees groups at the scale of the clusters, where the
nearest of all nodes would form small tight groups that a cut snips off.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.exchange import deliver
from eigencut.blocked.layout import Layout, NodeArray, joined
from eigencut.blocked.pieces import GraphSource, Piece
from eigencut.features.smoothing import count_present
from eigencut.kernels.csr import Csr
from eigencut.kernels.threads import in_parallel, spans
from eigencut.rounding.embedding import unit_rows

# More neighbours leave less to chance, and beyond so many nodes cost more than that is worth.
_NEIGHBOURS, _NEIGHBOURS_IF_LARGE, _LARGE = 10, 5, 2**18
# The neighbours are the nearest fifth of a cluster's share of the pool.
_POOL_A_NEIGHBOUR, _LARGEST_POOL = 5, 2**14
_CANDIDATES = 2**15  # in all pools, which every block is sent
_TILE = 2**17  # similarities that fit the cache


class _Pool(NamedTuple):
    nodes: np.ndarray  # rows of the input, ascending
    vectors: np.ndarray  # one in each column


def similar_pairs(
    layout: Layout, X: NodeArray, origin: NodeArray, hashes: NodeArray, k: int
) -> PerBlock:
    """For each block, two rows of the input in each column of an array.

    The pools are drawn by the `hashes` of the nodes' ids, so they depend neither on the blocks nor
    on which other nodes the graph has today.
    """
    present = int(layout.total(count_present, X))
    most = _NEIGHBOURS if present < _LARGE else _NEIGHBOURS_IF_LARGE
    neighbours = int(np.clip(present // (2 * k), 1, most))
    size = min(_POOL_A_NEIGHBOUR * most * k, _LARGEST_POOL)
    count = 1 << (max(min(present, _CANDIDATES) // size, 1).bit_length() - 1)
    chance = 1.0 if count == 1 else count * size / present
    candidates = layout.tasks(_candidates, X, origin, hashes, chance)
    pools = layout.keep(layout.task(_pools, list(candidates), count))
    return layout.hold(_nearest, X, origin, hashes, pools, neighbours)


def _candidates(
    X: np.ndarray, origin: np.ndarray, hashes: np.ndarray, chance: float
) -> tuple[np.ndarray, ...]:
    rows = np.flatnonzero((hashes >> 32 < chance * 2**32) & X.any(axis=1))
    return origin[rows], unit_rows(X[rows]), hashes[rows]


def _pools(candidates: list[tuple[np.ndarray, ...]], count: int) -> list[_Pool]:
    nodes, vectors, hashes = map(np.concatenate, zip(*candidates, strict=True))
    order = np.argsort(nodes)
    members = (order[hashes[order] % count == pool] for pool in range(count))
    return [_Pool(nodes[own], np.ascontiguousarray(vectors[own].T)) for own in members]


def _nearest(
    X: np.ndarray, origin: np.ndarray, hashes: np.ndarray, pools: list[_Pool], neighbours: int
) -> np.ndarray:
    searched = np.where(X.any(axis=1), (hashes >> 16) % len(pools), len(pools)).astype(np.int16)
    order = np.argsort(searched, kind="stable")
    shares = np.split(order, np.cumsum(np.bincount(searched, minlength=len(pools))))

    def search(number: int) -> np.ndarray:
        pool, rows = pools[number], shares[number]
        tiles = (rows[tile] for tile in spans(len(rows), _TILE // max(len(pool.nodes), 1)))
        return np.hstack([_search(X[own], origin[own], pool, neighbours) for own in tiles])

    return np.hstack(in_parallel(search, range(len(pools))))


def _search(X: np.ndarray, nodes: np.ndarray, pool: _Pool, neighbours: int) -> np.ndarray:
    similarity, rows = X @ pool.vectors, np.arange(len(X))
    found = np.empty((max(min(neighbours, len(pool.nodes) - 1), 0), len(X)), np.int32)
    if found.size:
        own = pool.nodes.searchsorted(nodes).clip(max=len(pool.nodes) - 1)
        is_member = pool.nodes[own] == nodes
        similarity[rows[is_member], own[is_member]] = -np.inf
    for nearest in found:  # A few passes of argmax take a fraction of the time of a partition.
        best = similarity.argmax(axis=1)
        nearest[:], similarity[rows, best] = pool.nodes[best], -np.inf
    return np.stack([np.tile(nodes, len(found)), found.ravel()])


def joint_pieces(
    source: GraphSource,
    volume: float,
    layout: Layout,
    pairs: PerBlock,
    weight: float,
    keep: Callable[[int, Csr], Any],
) -> list[Any]:
    """`keep(index, rows)` for each piece of the joint graph, which has the rows of the input's.

    The input's edges, whose absolute weights sum to `volume` from both ends, stay as they are. The
    new ones get the share `weight` of the whole.
    """
    count = int(layout.total(np.size, pairs))
    added = weight / (1 - weight) * volume / max(count, 1) if weight < 1 else None
    bounds = np.cumsum([0, *(piece.rows for piece in source.pieces)])
    groups = np.array_split(np.arange(len(source.pieces)), layout.blocks)
    ends = np.array([bounds[group[-1] + 1] if group.size else source.nodes for group in groups])
    messages = layout.hold(_by_owner, pairs, ends)
    received = deliver(layout, messages)
    own = PerBlock(tuple((int(i), source.pieces[i]) for i in group) for group in groups)
    kept = layout.each(_joint, own, received, bounds, added, keep)
    return [piece for group in kept for piece in group]


def _by_owner(pairs: np.ndarray, ends: np.ndarray) -> list[np.ndarray]:
    entries = np.hstack([pairs, pairs[::-1]])
    if len(ends) == 1:
        return [entries]
    owner = ends.searchsorted(entries[0], "right")
    return [entries[:, owner == block] for block in range(len(ends))]


def _joint(
    pieces: Sequence[tuple[int, Piece]],
    received: list[np.ndarray | None],
    bounds: np.ndarray,
    added: float | None,
    keep: Callable[[int, Csr], Any],
) -> list[Any]:
    if not pieces:
        return []
    top, bottom = bounds[pieces[0][0]], bounds[pieces[-1][0] + 1]
    present = [each.T for each in received if each is not None] or [np.empty((0, 2), np.int32)]
    rows, columns = joined(present).T
    entries = np.ones(len(rows), np.int8), (rows - np.int32(top), columns)
    similar = sp.csr_array(entries, (bottom - top, bounds[-1]))

    def join(numbered: tuple[int, Piece]) -> Any:
        index, piece = numbered
        W = similar[bounds[index] - top : bounds[index + 1] - top] * (added or 1.0)
        if added:
            own = piece.load()
            weights = own.weights if own.weights.size else np.ones(own.nnz)
            W += sp.csr_array((weights, own.indices, own.indptr.astype(W.indptr.dtype)), W.shape)
        return keep(index, Csr(W.indptr.astype(np.int64), W.indices.astype(np.int32), W.data))

    return in_parallel(join, pieces)
