"""The agreement of the clusters with known classes."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut import progress
from eigencut.config.input import LabelColumns
from eigencut.errors import InputError
from eigencut.job.output import Output
from eigencut.job.stage import Stage
from eigencut.partition.numbering import Overlap
from eigencut.readers.files import find_files, fingerprint
from eigencut.readers.lakes import current_files, folder_keys, unfinished_warnings
from eigencut.stages.graph import Graph, join_tasks
from eigencut.stages.levels import Tree
from eigencut.stages.partition import Partition
from eigencut.store.columns import Column

if TYPE_CHECKING:
    from eigencut.readers.joining import Classes, JoinedPart
    from eigencut.readers.labels import Labels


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
        from eigencut.partition.agreement import scores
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
    from eigencut.partition.agreement import scores

    cells = overlap.of_both()
    if not (both := int(cells.nodes.sum())):
        raise InputError(f"{path} gives no class to any clustered node. Check its node ids.")
    clustered = int(overlap.nodes[overlap.first >= 0].sum())
    counts = {"nodes": both, "without_class": clustered - both, "not_in_graph": unknown}
    figures = {**scores(cells), **counts, "columns": truth.columns}
    return Agreement(figures=figures, names=truth.names, arrays={"cells": np.array(cells)})
