"""Joining the features to the graph, and measuring the joint graph's clusters on the input."""

from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.exchange import Gather
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.blocked.pieces import GraphSource, HeldPiece
from eigencut.blocked.weighted import WeightedGraph
from eigencut.config.types import unless_auto
from eigencut.job.job import Stage
from eigencut.job.output import Output
from eigencut.job.problem import Problem
from eigencut.methods.communities.method import Goal
from eigencut.partition.components import find_components
from eigencut.partition.cuts import measure
from eigencut.partition.links import links_between
from eigencut.spectral.thresholds import LANES
from eigencut.stages.analyse import Analysis
from eigencut.stages.features import Features, node_rows
from eigencut.stages.graph import Graph
from eigencut.stages.instance import Partition
from eigencut.stages.node_table import NodeTable
from eigencut.store.columns import Column
from eigencut.store.graph import graph_source, write_piece


@dataclass(kw_only=True, eq=False)
class Joint(Output):
    """A stored graph on the input's nodes, unless the weight of the features is 0."""

    figures: dict[str, Any]  # as `features` in the summary
    weighted: bool = True
    signed: bool = False
    held: list[HeldPiece] = field(default_factory=list)  # in a job without a store

    @property
    def source(self) -> GraphSource:
        if self.held:
            return GraphSource(tuple(self.held), self.weighted, self.signed)
        return graph_source(self.stored)


@dataclass(frozen=True, eq=False)
class JoinFeatures(Stage[Joint]):
    graph: Graph
    analysis: Analysis
    features: Features

    kind, record = "joint", Joint

    def inputs(self) -> Any:
        settings = self.graph.job.settings
        how = settings.features.weight, unless_auto(settings.k), settings.resolution, settings.seed
        return self.graph.content, self.features.content, how

    def compute(self, key: str) -> Joint:
        rows = node_rows(self.features, self.graph)
        matched = int(np.count_nonzero(rows >= 0))
        left_over = {
            "matched": matched,
            "without_features": len(rows) - matched,
            "without_node": self.features.figures["rows"] - matched,
        }
        X, k, choice = self._smoothed(rows)
        joint = Joint(figures=self.features.figures | left_over | choice)
        if not (weight := choice["weight"]):
            return joint
        joint.signed, pairs = self.graph.source.signed and weight < 1, self._pairs(X, k)
        del X
        if not (store := self.graph.job.cache):
            joint.held = self._pieces(pairs, weight, lambda _, rows: HeldPiece(rows))
            return joint
        with store.transaction(self.kind, key) as transaction:
            manifests = self._pieces(pairs, weight, partial(write_piece, transaction))
            return Joint.of(transaction.commit(joint.meta, manifests))

    def _smoothed(self, rows: np.ndarray) -> tuple[NodeArray, int, dict[str, Any]]:
        """The vectors to compare, the number of clusters to expect, and the choice of weight."""
        from eigencut.features.smoothing import RandomWalk, principal_axes, unit_vectors
        from eigencut.features.weight import Structure, choose_weight, expected_clusters

        (nodes, plan), settings = self.graph.opened, self.graph.job.settings
        (degrees,), seed = nodes.values(self.analysis, "degree"), settings.seed
        level = WeightedGraph.of(nodes.graph, Problem.of(settings).nodes, degrees, None, 0)
        goal = Goal(None, settings.resolution, seed, memory=plan.vector_bytes / 2)
        structure = cache(partial(Structure.of, level, goal))
        walk = RandomWalk.on(nodes.graph, degrees)
        X = walk.centred(self._vectors(rows))
        homophily = walk.homophily(X, self.graph.bipartite, seed)
        k = unless_auto(settings.k) or expected_clusters(structure(), homophily)
        if settings.features.weight == "auto":
            weight, reason = choose_weight(structure, homophily, k)
        else:
            weight, reason = settings.features.weight, "It is the one that was asked for."
        choice = {"weight": weight, "reason": reason}
        if 0 < weight < 1 and homophily.significant:
            X = unit_vectors(nodes.graph, X, homophily.transform())
            X = walk.smoothed(X, weight)
        elif weight:
            X = unit_vectors(nodes.graph, X, principal_axes(nodes.graph, X, k))
        return X, k, choice

    def _vectors(self, rows: np.ndarray) -> NodeArray:
        """In the graph's blocks, with zeros for a node without features."""
        nodes, figures = self.graph.opened.subgraph, self.features.figures
        layout, dimensions = nodes.layout, figures["dimensions"]
        bounds = np.linspace(0, figures["rows"], layout.blocks + 1).astype(int)
        table = Layout(layout.runtime, tuple(bounds.tolist()))
        read = table.map(
            self.features.vectors.read, table.starts, table.stops, dtype="f4", width=dimensions
        )
        wanted = nodes.from_input(rows)
        gather = Gather(table, layout, layout.map(np.maximum, wanted, 0, dtype="i4"))
        found = gather.pull([table.keep(read)])
        width = -(-dimensions // LANES) * LANES
        return layout.map(_padded, found.item(0), wanted, width, dtype="f4", width=width)

    def _pairs(self, X: NodeArray, k: int) -> PerBlock:
        from eigencut.features.joint import similar_pairs

        nodes, seed = self.graph.opened.subgraph, self.graph.job.settings.seed
        (hashes,) = nodes.values(Output(columns={"hash": _Hashes(self.graph.ids, seed)}), "hash")
        return similar_pairs(nodes.layout, X, nodes.origin, hashes, k)

    def _pieces(self, pairs: PerBlock, weight: float, keep: Any) -> list[Any]:
        from eigencut.features.joint import joint_pieces

        nodes = self.graph.opened.subgraph
        volume = float(nodes.layout.total(np.sum, *nodes.values(self.analysis, "degree")))
        return joint_pieces(self.graph.source, volume, nodes.layout, pairs, weight, keep)


def _padded(X: np.ndarray, rows: np.ndarray, width: int) -> np.ndarray:
    if X.shape[1] < width or (rows < 0).any():
        X = np.pad(X, [(0, 0), (0, width - X.shape[1])])
        X[rows < 0] = 0
    return X


@dataclass(frozen=True)
class _Hashes:
    ids: Column
    seed: int

    def read(self, start: int, stop: int) -> np.ndarray:
        from pandas.util import hash_array

        codes = hash_array(self.ids.read(start, stop).to_numpy(False), categorize=False)
        return hash_array(codes + np.uint64(self.seed))


@dataclass(kw_only=True, eq=False)
class Measured(Output):
    """The figures of a `Partition`, and the pieces and links of a `Description`."""

    value: float
    terms: list[float]
    clusters: dict[str, list[float]]
    modularity: float
    pieces: list[int]


@dataclass(frozen=True, eq=False)
class Measure(Stage[Measured]):
    graph: Graph
    partition: Partition
    table: NodeTable

    kind, record = "measure", Measured

    def inputs(self) -> Any:
        objective = self.graph.job.settings.objective
        return self.graph.content, self.partition.content, self.table.weights, objective

    def compute(self, key: str) -> Measured:
        nodes, k = self.graph.opened.subgraph, self.partition.k
        (labels,) = nodes.values(replace(self.partition, per_node={}), "labels")
        table = replace(self.table, per_node={})
        weights = nodes.values(table, "weight")[0] if table.weights else None
        problem = replace(Problem.of(self.graph.job.settings), regularization=0)
        level = WeightedGraph.of(nodes.graph, problem.nodes, nodes.graph.degrees(), weights, 0)
        clusters = measure(level, labels, k)
        # Nodes without a cluster may have edges here, and count as one more cluster meanwhile.
        labels = nodes.layout.keep(nodes.layout.map(np.mod, labels, k + 1, dtype=np.int32))
        owners = find_components(nodes.graph, labels).cluster
        links = links_between(nodes.graph, labels, k + 1)
        return Measured(
            value=clusters.value,
            terms=clusters.terms.tolist(),
            clusters=clusters.as_lists(),
            modularity=clusters.modularity(),
            pieces=np.bincount(owners, minlength=k)[:k].tolist(),
            arrays=links.where(links.target < k)._asdict(),
        )
