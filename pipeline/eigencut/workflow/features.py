"""A run with node features clusters the joint graph, and reports on the input's."""

from dataclasses import replace
from typing import Any

import numpy as np

from eigencut.job.problem import Problem
from eigencut.stages.analyse import Analyse
from eigencut.stages.features import Features
from eigencut.stages.graph import Graph
from eigencut.stages.joint import JoinFeatures, Measure, Measured
from eigencut.stages.node_table import NodeTable
from eigencut.stages.partition import Partition


def with_features(graph: Graph, features: Features) -> Graph:
    """The joint graph, or the graph itself if the features get no weight."""
    analysis = graph.job.run(Analyse(graph))
    Problem.of(graph.job.settings).check_scale(analysis.heaviest, graph.nodes)
    joint = graph.job.run(JoinFeatures(graph, analysis, features))
    if not joint.figures["weight"]:
        return graph
    return replace(graph, source=joint.source, made_by=joint, given=graph)


def measured_on_input(graph: Graph, partition: Partition, table: NodeTable) -> Measured | None:
    return graph.job.run(Measure(graph.given, partition, table)) if graph.given else None


def features_summary(graph: Graph, summary: dict[str, Any]) -> dict[str, Any]:
    """The fields to change in the `summary` of the graph that was clustered."""
    if not (joint := graph.job.ran.get("joint")):
        return {"features": None}
    figures = joint.output.meta["figures"] | {"joint": None}
    warnings = [*summary["warnings"], *_left_over(figures)]
    if not graph.given:
        return {"features": figures, "warnings": warnings}
    figures["joint"] = {
        name: summary[name] for name in ("components", "value", "modularity", "lower_bound")
    } | {"edges": graph.source.nnz // 2}
    measured = graph.job.ran["measure"].output.meta
    return {
        "features": figures,
        "warnings": warnings,
        "value": measured["value"],
        "modularity": measured["modularity"],
        "cut_weight": float(np.sum(measured["clusters"]["cut"]) / 2),
        "components": graph.job.ran["analyse"].output.meta["components"],
        "lower_bound": None,  # The joint graph's bounds no cut of the input.
        "reason": f"On the joint graph of edges and features: {summary['reason']}",
    }


def _left_over(figures: dict[str, Any]) -> list[str]:
    nodes, rows = figures["without_features"], figures["without_node"]
    if not nodes and not rows:
        return []
    return [
        f"Of the features' {figures['rows']:,} rows, {figures['matched']:,} match a node. "
        f"{nodes:,} nodes have no features, and are placed by their edges. {rows:,} rows have no "
        "node in the graph, and are left out."
    ]
