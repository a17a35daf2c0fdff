"""How firmly each node sits in its cluster, and which nodes are the most central."""

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import NodeArray
from eigencut.kernels.tally import heaviest_members, tally_strength

_CENTRAL = 5


def strengths(
    graph: BlockedGraph, labels: NodeArray, k: int, origin: NodeArray
) -> tuple[dict[str, NodeArray], list[list[int]]]:
    """The columns of nodes.parquet, and the `origin` of each cluster's most central nodes."""
    layout = graph.layout
    found = layout.hold(_strengths, graph.blocks, graph.halo.extended(labels), k, origin)
    kinds = {"strength": np.float64, "runner_up": np.int32, "runner_up_strength": np.float64}
    columns = (
        layout.map(np.asarray, found.item(i), dtype=kind) for i, kind in enumerate(kinds.values())
    )
    per_node = dict(zip(kinds, layout.persist(*columns), strict=True))
    weights, nodes = map(np.hstack, zip(*layout.each(tuple, found.item(3)), strict=True))
    ranked = np.take_along_axis(nodes, np.lexsort((nodes, -weights))[:, :_CENTRAL], axis=1)
    return per_node, [[node for node in own if node >= 0] for own in ranked.tolist()]


def _strengths(block: Block, labels: np.ndarray, k: int, origin: np.ndarray) -> tuple:
    figures, runner_up = np.empty((3, block.rows)), np.empty(block.rows, np.int32)
    block.in_parallel(lambda first, W: tally_strength(*W, first, labels, k, figures, runner_up))
    central = np.full((k, _CENTRAL), -np.inf), np.full((k, _CENTRAL), -1, np.int32)
    heaviest_members(labels, figures[2], origin, *central)
    return figures[0], runner_up, figures[1], central
