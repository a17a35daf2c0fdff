"""The weight between each pair of clusters, and between each node and the clusters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import NodeArray
from eigencut.kernels.csr import Csr
from eigencut.kernels.rows import contract, offsets, select_rows
from eigencut.kernels.tally import heaviest_members, tally_strength

_CENTRAL = 5
_FEW = 0.25  # Below this share of the rows, copying those out beats a pass over all.
_SAMPLED = 8  # One key in so many bounds those that need sorting.


class Links(NamedTuple):
    """Each pair of clusters that has an edge, once, with the lower number first and ascending."""

    source: np.ndarray
    target: np.ndarray
    positive: np.ndarray
    negative: np.ndarray  # as an absolute value

    def where(self, chosen: np.ndarray) -> "Links":
        return Links(*(column[chosen] for column in self))

    def matrix(self, k: int) -> Csr:
        """Of the signed sums."""
        rows, columns = np.append(self.source, self.target), np.append(self.target, self.source)
        order, weights = np.argsort(rows, kind="stable"), np.tile(self.positive - self.negative, 2)
        return Csr(offsets(np.bincount(rows, minlength=k)), columns[order], weights[order])


def links_between(graph: BlockedGraph, labels: NodeArray, k: int) -> Links:
    arguments = graph.blocks, graph.halo.extended(labels), k, graph.signed
    return summed(graph.layout.each(_links, *arguments))


def _links(
    block: Block, labels: np.ndarray, k: int, signed: bool, is_boundary: np.ndarray | None = None
) -> Links:
    """`is_boundary` may tell which rows have an edge to another cluster."""
    parts = []
    for first, W in block:
        own, theirs = labels[first:][: W.rows], labels
        if is_boundary is not None and is_boundary[first:][: W.rows].sum() < _FEW * W.rows:
            chosen = np.flatnonzero(is_boundary[first:][: W.rows])
            W, own = select_rows(W, chosen, labels), own[chosen]
            theirs = np.arange(k, dtype=np.int32)
        signs = (
            [W._replace(weights=np.maximum(s * W.weights, 0)) for s in (1, -1)] if signed else [W]
        )
        between, *negative = (contract(each, own, theirs, k)[0] for each in signs)
        rows = np.repeat(np.arange(k, dtype=np.int32), np.diff(between.indptr))
        weights = between.weights, negative[0].weights if signed else np.zeros(between.nnz)
        parts.append(
            [column[rows < between.indices] for column in (rows, between.indices, *weights)]
        )
    return summed(parts)


def summed(parts: list | tuple) -> Links:
    """Each part has the columns of `Links`, and may repeat a pair."""
    none = [np.empty(0, np.int32)] * 4
    source, target, *weights = map(np.concatenate, zip(none, *parts, strict=True))
    pairs, place = np.unique(source.astype(np.int64) << 32 | target, return_inverse=True)
    ends = (pairs >> 32).astype(np.int32), (pairs & 0xFFFFFFFF).astype(np.int32)
    return Links(*ends, *(np.bincount(place, each, len(pairs)).astype(float) for each in weights))


@dataclass(frozen=True, eq=False)
class Listing:
    """Picks the nodes with most weight inside their cluster, up to a quota for each cluster.

    Cluster, weight and node are packed into one integer, as sorting those is ten times as quick.
    """

    quotas: np.ndarray  # for the first clusters
    node_bits: int

    @property
    def _shift(self) -> int:
        """Of the cluster."""
        return min(63 - len(self.quotas).bit_length(), 31 + self.node_bits)

    def keys(self, labels: np.ndarray, inside: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        # The bits of a positive float sort as it does.
        bits = np.clip(inside, 1e-38, 1e38).astype(np.float32).view(np.int32)
        keys = np.minimum(labels, len(self.quotas), dtype=np.int64)
        keys <<= self._shift - self.node_bits
        keys |= (2**31 - 1 - bits) >> (31 + self.node_bits - self._shift)
        keys <<= self.node_bits
        keys |= nodes
        return keys

    def candidates(self, keys: np.ndarray) -> np.ndarray:
        """No key is within a quota if a sample fills that with lower ones."""
        sample, ranks = self.first(keys[::_SAMPLED])
        last = sample[ranks + 1 == self.quotas[sample >> self._shift]]
        bounds = np.append(np.full(len(self.quotas), 2**63 - 1), -1)
        bounds[last >> self._shift] = last
        return keys[keys <= bounds[keys >> self._shift]]

    def first(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The keys within the quotas, and the rank of each in its cluster."""
        keys = np.sort(keys)
        starts = keys.searchsorted(np.arange(len(self.quotas) + 1) << self._shift)
        counts = np.minimum(np.diff(starts), self.quotas)
        ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return keys[np.repeat(starts[:-1], counts) + ranks], ranks

    def nodes(self, keys: np.ndarray) -> np.ndarray:
        """In an order of which any first part has a like share of each cluster's quota."""
        keys, ranks = self.first(keys)
        order = np.argsort(ranks / self.quotas[keys >> self._shift], kind="stable")
        return keys[order] & (2**self.node_bits - 1)


def strengths(
    graph: BlockedGraph, labels: NodeArray, origin: NodeArray, k: int, listing: Listing
) -> tuple[dict[str, NodeArray], list[list[int]], np.ndarray, Links]:
    """The columns of nodes.parquet, each cluster's five most central nodes, those listed, and
    the links. Nodes are given by their `origin`.
    """
    layout = graph.layout
    arguments = graph.blocks, graph.halo.extended(labels), k, graph.signed, origin, listing
    found = layout.hold(_strengths, *arguments)
    kinds = {"strength": np.float64, "runner_up": np.int32, "runner_up_strength": np.float64}
    columns = (
        layout.map(np.asarray, found.item(i), dtype=kind) for i, kind in enumerate(kinds.values())
    )
    per_node = dict(zip(kinds, layout.persist(*columns), strict=True))
    links, *tops = zip(*layout.each(tuple, found.item(3)), strict=True)
    weights, nodes, keys = map(np.hstack, tops)
    ranked = np.take_along_axis(nodes, np.lexsort((nodes, -weights))[:, :_CENTRAL], axis=1)
    central = [[node for node in own if node >= 0] for own in ranked.tolist()]
    return per_node, central, listing.nodes(keys), summed(links)


def _strengths(
    block: Block, labels: np.ndarray, k: int, signed: bool, origin: np.ndarray, listing: Listing
) -> tuple:
    figures, runner_up = np.empty((3, block.rows)), np.empty(block.rows, np.int32)
    block.in_parallel(lambda first, W: tally_strength(*W, first, labels, k, figures, runner_up))
    central = np.full((k, _CENTRAL), -np.inf), np.full((k, _CENTRAL), -1, np.int32)
    heaviest_members(labels, figures[2], origin, *central)
    keys = listing.candidates(listing.keys(labels[: block.rows], figures[2], origin))
    links = _links(block, labels, k, signed, None if signed else runner_up >= 0)
    return figures[0], runner_up, figures[1], (links, *central, listing.first(keys)[0])
