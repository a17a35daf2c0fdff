"""The agreement of the clusters with known classes."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from eigencut import progress
from eigencut.config.input import LabelColumns
from eigencut.errors import InputError
from eigencut.job.output import Output
from eigencut.job.stage import Stage
from eigencut.partition.numbering import Overlap
from eigencut.readers.files import find_files, fingerprint
from eigencut.readers.lakes import current_files, folder_keys, unfinished_warnings
from eigencut.stages.graph import Graph
from eigencut.stages.levels import Tree
from eigencut.stages.partition import Partition
from eigencut.store.columns import Column

if TYPE_CHECKING:
    import numpy as np

    from eigencut.readers.joining import Classes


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
        graph, labels = self.graph, self.partition.column("labels")
        levels = (
            [tree.column(f"level_{i}") for i in range(len(tree.figures))]
            if (tree := self.tree)
            else []
        )
        call = partial(_compare, labels, levels, graph.ids, graph.nodes, self.path, self.columns)
        agreed, warnings = graph.job.read_on_worker(call, 32 * graph.nodes)
        for text in warnings:
            progress.warn(text)
        return agreed


def _compare(
    labels: Column, levels: list[Column], ids: Column, nodes: int, path: str, columns: LabelColumns
) -> tuple[Agreement, list[str]]:
    from eigencut.partition.agreement import scores
    from eigencut.readers.joining import classes_of

    truth = classes_of(path, ids.read(0, nodes), columns)
    agreed = agreement(labels.read(0, nodes), truth, path)
    overlaps = (Overlap.of(level.read(0, nodes), truth.codes).of_both() for level in levels)
    agreed.levels = [scores(cells) if cells.nodes.size else None for cells in overlaps]
    return agreed, list(truth.warnings)


def agreement(labels: np.ndarray, truth: Classes, path: str) -> Agreement:
    """Over the nodes that have both a cluster and a class."""
    import numpy as np

    from eigencut.partition.agreement import scores

    cells = Overlap.of(labels, truth.codes).of_both()
    if not (both := int(cells.nodes.sum())):
        raise InputError(f"{path} gives no class to any clustered node. Check its node ids.")
    counts = {
        "nodes": both,
        "without_class": int(np.sum(labels >= 0)) - both,
        "not_in_graph": truth.unknown,
    }
    figures = {**scores(cells), **counts, "columns": truth.columns}
    return Agreement(figures=figures, names=truth.names, arrays={"cells": np.array(cells)})
