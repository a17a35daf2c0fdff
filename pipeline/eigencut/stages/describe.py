"""What a result says about its clusters: links, strengths, the map, and agreement with a truth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from eigencut import progress
from eigencut.blocked.edges import sample_edges
from eigencut.blocked.layout import NodeArray
from eigencut.config.input import LabelColumns
from eigencut.config.types import MAX_COARSE_VECTORS
from eigencut.errors import InputError
from eigencut.job.job import Stage
from eigencut.job.output import VECTORS, Output
from eigencut.partition.agreement import scores
from eigencut.partition.components import find_components
from eigencut.partition.links import Links, Listing, strengths, summed
from eigencut.partition.numbering import Overlap
from eigencut.readers.files import find_files, fingerprint
from eigencut.readers.lakes import current_files, folder_keys, unfinished_warnings
from eigencut.results import ALL_LISTED
from eigencut.results.layout import drawn_count, place_clusters, place_nodes
from eigencut.results.palette import assign_colours
from eigencut.rounding import yu_shi
from eigencut.rounding.embedding import Embedding, scatter
from eigencut.stages.cuts import Candidates
from eigencut.stages.eigensolve import Relaxation, coarse_relaxation
from eigencut.stages.finishing import Outside
from eigencut.stages.graph import Graph, join_tasks
from eigencut.stages.instance import Instance, InstanceStage, Partition
from eigencut.stages.levels import Tree
from eigencut.store.columns import Column

if TYPE_CHECKING:
    from eigencut.readers.joining import Classes, JoinedPart
    from eigencut.readers.labels import Labels


T = TypeVar("T")

LINK_COLUMNS = ("source", "target", "positive", "negative")
# The report of a large graph lists a node of each of so many clusters, and so many further nodes.
_MOST_LISTED, _SHARED_OUT = 30_000, 20_000
_MOST_EDGES = 250_000  # from which the nodes are laid out


@dataclass(kw_only=True, eq=False)
class Description(Output):
    """Its arrays are the `LINK_COLUMNS`, the clusters' `centres` and `colours` on the map, the
    nodes `listed` in the report, and if those are all, their `points`.

    For each node it has the strengths and the runner-up, and vectors if no relaxation holds just
    those to publish.
    """

    pieces: list[int]  # how many connected pieces each cluster has
    central: list[list[int]]  # rows of the input
    distance: float | None = None
    angle: float | None = None
    scatter: dict[str, Any] | None = None
    has_vectors: bool = False


@dataclass(frozen=True, eq=False)
class Describe(InstanceStage[Description]):
    partition: Partition
    solved: Relaxation | None
    rounded: Candidates | None

    kind, record, version = "describe", Description, 5

    def inputs(self) -> Any:
        shown = self.settings.keeps_embedding, self.settings.rounding.rescale
        return self.partition.content, self.solved and self.solved.content, shown

    def compute(self, key: str) -> Description:
        nodes, k = self.subgraph, self.partition.k
        labels = self.instance.labels(self.partition)
        # A small graph's report lists all nodes; a large one's, each cluster's share and one more.
        sizes, count = np.array(self.partition.sizes), nodes.input_nodes
        shares = 1 + sizes[:_MOST_LISTED] * _SHARED_OUT // sizes.sum()
        listing = Listing(sizes if count <= ALL_LISTED else shares, count.bit_length())
        graph, outside = nodes.graph, Outside.of(self.instance, self.partition)
        # Union-find runs on one core. A streamed graph has no room for two pieces at once.
        is_parallel = graph.layout.is_eager and graph.resident and graph.runtime.threads > 1
        with in_background(partial(find_components, graph, labels), is_parallel) as components:
            per_node, central, listed, links = strengths(graph, labels, nodes.origin, k, listing)
            links = summed([links, outside.links()]) if len(outside.rows) else links
            arrays = {**links._asdict(), **self._map(labels, links, listed)}
            described = Description(pieces=[], central=central, arrays=arrays, per_node=per_node)
            if self.solved or self.settings.keeps_embedding:
                self._add_embedding(described, labels)
            pieces = np.bincount(components().cluster, minlength=k)
        described.pieces = (pieces + outside.pieces(k) if len(outside.rows) else pieces).tolist()
        return described

    def _map(self, labels: NodeArray, links: Links, listed: np.ndarray) -> dict[str, np.ndarray]:
        nodes, sizes = self.subgraph, np.array(self.partition.sizes)
        centres = place_clusters(sizes, links, nodes.input_nodes - nodes.layout.rows)
        colours = assign_colours(sizes, centres[: drawn_count(sizes)], links.source, links.target)
        arrays = {"centres": _pairs(centres), "colours": colours, "listed": listed}
        if nodes.input_nodes <= ALL_LISTED:
            edges = sample_edges(nodes.graph, nodes.origin, _MOST_EDGES, seed=0)
            arrays["points"] = _pairs(place_nodes(nodes.to_input(labels), centres, edges))
            arrays["listed"] = np.append(listed, np.setdiff1d(np.arange(nodes.input_nodes), listed))
        return arrays

    def _add_embedding(self, described: Description, labels: NodeArray) -> None:
        space, settings, k = self.space, self.settings, self.partition.k
        embedding = Embedding.of(space.layout, embedding_of(self.instance, self.solved, k))
        start = (
            space.nodes.values(self.rounded, self.rounded.ranked[0])[0] if self.rounded else labels
        )
        rounding = embedding.tally(start)
        Q = yu_shi.fit_transform(embedding, rounding, settings.rounding.rescale)
        described.distance = yu_shi.distance(embedding, rounding, Q)
        described.angle = yu_shi.largest_angle(embedding, rounding)
        described.scatter = scatter(space.level, embedding.Z, labels, self.partition.sizes)
        # A solve for just K vectors is the embedding to publish as it is.
        is_stored = self.solved and self.solved.column(VECTORS).read(0, 0).shape[1] == k
        if settings.keeps_embedding and not is_stored:
            described.has_vectors, described.per_node[VECTORS] = True, embedding.Z


@contextmanager
def in_background(call: Callable[[], T], has_thread: bool) -> Iterator[Callable[[], T]]:
    """Gives a function that waits for the call's result. Without a thread, it makes the call."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(call).result if has_thread else call


def _pairs(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])


def embedding_of(instance: Instance, solved: Relaxation | None, k: int) -> NodeArray:
    """N x K: the eigenvectors of the solve, or else those of a coarse graph."""
    space = instance.space
    if solved:
        return space.nodes.vectors(solved, k)
    if k > MAX_COARSE_VECTORS:
        raise InputError(
            f"embedding: the graph has {k:,} communities, and at most {MAX_COARSE_VECTORS:,} "
            "eigenvectors are found without a solve. Leave embedding out."
        )
    spectrum = coarse_relaxation(instance, k)
    return space.layout.look_up(spectrum.vectors, spectrum.group)


@dataclass(kw_only=True, eq=False)
class Agreement(Output):
    """Its array `cells` has the cluster, the class and the number of nodes of each pair."""

    figures: dict[str, Any]  # as `truth` in the summary
    names: list[str]  # of the classes
    levels: list[dict[str, float] | None] = field(default_factory=list)  # the scores of each


@dataclass(frozen=True)
class Compare(Stage[Agreement]):
    graph: Graph
    partition: Partition
    path: str
    columns: LabelColumns
    tree: Tree | None = None

    kind, record, version = "compare", Agreement, 3

    def inputs(self) -> Any:
        files = current_files(self.path, find_files(self.path))
        folders = folder_keys(files), unfinished_warnings(self.path, files)
        clusters = self.partition.content, self.tree and self.tree.content
        return clusters, fingerprint(files), folders, self.columns.model_dump()

    def compute(self, key: str) -> Agreement:
        from eigencut.readers.joining import join_labels

        graph, columns = self.graph, [self.partition.column("labels")]
        if tree := self.tree:
            columns += [tree.column(f"level_{i}") for i in range(len(tree.figures))]
        with join_tasks(graph.job, self.path, graph.nodes) as tasks:
            truth, found = join_labels(
                self.path, graph.ids, graph.nodes, tasks, self.columns, "truth_columns"
            )
            by_part = tasks.run([partial(_overlaps, part, columns) for part in found.parts])
        own, *levels = map(Overlap.total, zip(*by_part, strict=True))
        agreed = _agreement(own, truth, sum(block.rows for block in found.unknown), self.path)
        agreed.levels = [scores(c) if c.nodes.size else None for c in map(Overlap.of_both, levels)]
        for text in truth.warnings:
            progress.warn(text)
        return agreed


def _overlaps(part: JoinedPart, columns: list[Column]) -> list[Overlap]:
    classes = part.values("class")
    return [Overlap.of(labels.read(part.start, part.stop), classes) for labels in columns]


def agreement(labels: np.ndarray, truth: Classes, path: str) -> Agreement:
    return _agreement(Overlap.of(labels, truth.codes), truth, truth.unknown, path)


def _agreement(overlap: Overlap, truth: Classes | Labels, unknown: int, path: str) -> Agreement:
    """Over the nodes that have both a cluster and a class."""
    cells = overlap.of_both()
    if not (both := int(cells.nodes.sum())):
        raise InputError(f"{path} gives no class to any clustered node. Check its node ids.")
    clustered = int(overlap.nodes[overlap.first >= 0].sum())
    counts = {"nodes": both, "without_class": clustered - both, "not_in_graph": unknown}
    figures = {**scores(cells), **counts, "columns": truth.columns}
    return Agreement(figures=figures, names=truth.names, arrays={"cells": np.array(cells)})
