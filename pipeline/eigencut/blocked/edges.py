"""A blocked graph as a list of edges, with each pair once."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import NodeArray
from eigencut.kernels.csr import Csr

_RUN_ENTRIES = 2**18


class Edges(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, W: Csr, first: int = 0, below: range = range(0)) -> "Edges":
        """The entries above the diagonal, of rows that start at row `first`.

        The columns `below` count as lying under it.
        """
        rows = np.repeat(np.arange(first, first + W.rows, dtype=np.int32), np.diff(W.indptr))
        weights = W.weights if W.weights.size else np.ones(W.nnz)
        is_below = (W.indices >= below.start) & (W.indices < below.stop)
        return cls(rows, W.indices, weights).select((rows < W.indices) & ~is_below)

    def select(self, which: np.ndarray | slice) -> "Edges":
        return Edges(*(column[which] for column in self))


def edge_runs(block: Block) -> Iterator[Edges]:
    """The block's edges, between its columns, in runs so short that their arrays stay small."""
    earlier = range(block.rows, block.rows + int(block.halo.searchsorted(block.start)))
    for first, W in block:
        cuts = np.searchsorted(W.indptr, np.arange(0, W.nnz, _RUN_ENTRIES))
        for start, stop in pairwise(np.union1d(cuts, [W.rows]).tolist()):
            yield Edges.of(W.between(start, stop), first + start, earlier)


def sample_edges(graph: BlockedGraph, names: NodeArray, most: int, seed: int) -> Edges:
    """Every edge, or if there are more than `most` a uniform sample of about that many.

    Its ends are given by their `names`.
    """
    chance = most / (graph.nnz // 2)
    parts = graph.layout.each(_sample, graph.blocks, graph.halo.extended(names), chance, seed)
    edges = Edges(*map(np.concatenate, zip(*(run for part in parts for run in part), strict=True)))
    if len(edges.source) <= most:
        return edges
    return edges.select(np.random.default_rng(seed).permutation(len(edges.source)) < most)


def _sample(block: Block, names: np.ndarray, chance: float, seed: int) -> list[Edges]:
    random = np.random.default_rng([seed, block.start])
    runs = (run.select(random.random(len(run.source)) < chance) for run in edge_runs(block))
    return [Edges(names[source], names[target], weight) for source, target, weight in runs]
