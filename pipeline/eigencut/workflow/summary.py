"""The summary of a graph, and of the answer that was kept."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.partition.numbering import is_small_component
from eigencut.redaction import without_secrets
from eigencut.results.tables import FORMAT_VERSION
from eigencut.stages.graph import Graph
from eigencut.store.columns import Column
from eigencut.workflow.choosing import Outcome
from eigencut.workflow.warnings import answer_warnings, feature_warnings

if TYPE_CHECKING:  # These import Numba, which a cached `inspect` need not wait for.
    from eigencut.stages.eigensolve import Relaxation
    from eigencut.stages.instance import Instance, Partition


def graph_summary(graph: Graph) -> dict[str, Any]:
    """What every command says about its input."""
    reading, counts = (graph.read.reading, graph.read.counts) if graph.read else ({}, {})
    return {
        "format_version": FORMAT_VERSION,
        "nodes": graph.nodes,
        "edges": graph.source.nnz // 2,
        "signed": graph.source.signed,
        "input": {
            "files": without_secrets(list(graph.files)),
            "partitions": without_secrets(list(graph.partitions)),
            "reading": reading,
            "counts": counts,
        },
    }


def stage_warnings(graph: Graph) -> list[str]:
    """What reading the input and the stages so far have warned of."""
    read = graph.read.warnings if graph.read else []
    if graph.job.ran.get("nodes") and graph.job.ran["nodes"].output.meta["weights"]:
        read = [text for text in read if "node weights of the METIS file" not in text]
    computed = [text for ran in graph.job.ran.values() for text in ran.output.diagnostics.warnings]
    return list(dict.fromkeys(read + computed))


def answer_summary(instance: Instance, outcome: Outcome, order: np.ndarray) -> dict[str, Any]:
    """Lists have the clusters in that `order`."""
    settings, kept, first = instance.settings, outcome.kept.partition, outcome.first.partition
    clusters = {name: np.array(values)[order] for name, values in kept.clusters.items()}
    result = {
        **graph_summary(instance.graph.given or instance.graph),
        "k": kept.k,
        "method": settings.method_used,
        "objective": "s" * instance.graph.source.signed + settings.objective,
        "value": kept.value,
        "modularity": kept.modularity,
        "chance_modularity": outcome.chance and outcome.chance[0],
        "chosen_by": "modularity" if outcome.by_modularity else "value",
        **_spectrum(outcome.first.relaxation, kept),
        "sizes": clusters["size"].tolist(),
        "weights": clusters["weight"].tolist() if instance.table.weights else None,
        "imbalance": float(clusters["weight"].max() / (clusters["weight"].mean() or 1)),
        "cut_weight": float(clusters["cut"].sum() / 2),
        "signs": _signs(clusters) if instance.graph.source.signed else None,
        "set_aside": instance.graph.nodes - int(clusters["size"].sum()),
        "weight_set_aside": _weight_set_aside(instance, kept),
        "small_components": _small_components(instance, clusters),
        "components": instance.analysis.components,
        "route": outcome.kept.route,
        "reason": outcome.reason,
        "answers": {each.route: _figures(each.partition) for each in outcome.answers},
        "regularization": kept.regularization,
        "regularized_eigenvalues": None,
        "plain": _figures(first) if outcome.rejects_lowest else None,
        "k_choice": outcome.k_choice,
    }
    if kept.regularization and outcome.kept.relaxation:
        result["regularized_eigenvalues"] = outcome.kept.relaxation.values[: kept.k]
    warnings = answer_warnings(instance, outcome, result)
    result["warnings"] = [*stage_warnings(instance.graph), *warnings]
    return result | _features(instance.graph, result)


def _weight_set_aside(instance: Instance, kept: Partition) -> float | None:
    if not instance.table.weights:
        return None
    if sum(kept.sizes) == instance.graph.nodes:
        return 0.0
    columns = [instance.table.column("weight"), kept.column("labels")]
    columns += [instance.table.column("fixed")] if instance.table.fixed else []
    return float(sum(instance.job.each_part(_unlabelled_weight, instance.graph.nodes, *columns)))


def _unlabelled_weight(start: int, stop: int, weights: Column, *labels: Column) -> float:
    is_aside = np.all([each.read(start, stop) < 0 for each in labels], axis=0)
    return float(weights.read(start, stop)[is_aside].sum())


def _small_components(instance: Instance, clusters: dict[str, np.ndarray]) -> int:
    """The clusters that are small and have no edge to another."""
    is_small = is_small_component(clusters["size"], instance.analysis.component_sizes[0])
    return int(np.sum(is_small & (clusters["cut"] == 0)))


def _signs(clusters: dict[str, np.ndarray]) -> dict[str, float]:
    """The shares of the negative weight that lie between clusters, and of the positive inside."""
    names = "volume", "cut", "negative_inside", "negative_cut"
    volume, cut, inside, between = (clusters[name].sum() for name in names)
    positive = volume - inside - between
    kept = 1 - (cut - between) / positive if positive > 1e-12 * volume else 1
    return {
        "negative_between": float(between / (inside + between)) if inside + between else 1.0,
        "positive_inside": float(np.clip(kept, 0, 1)),
    }


def _spectrum(solved: Relaxation | None, kept: Partition) -> dict[str, Any]:
    """Eigenvalues of a coarse graph lie above the true ones and bound nothing, so none is given."""
    if solved is None:
        names = "lower_bound", "eigenvalues", "residuals", "next_eigenvalues", "converged", "solver"
        return dict.fromkeys(names)
    k, bound = kept.k, solved.lower_bound(kept.k)
    if bound and kept.nodes_outside:  # Each may add an eigenvalue of 0 to those that were found.
        bound = solved.lower_bound(k - kept.nodes_outside) if k > kept.nodes_outside else 0.0
    return {
        "lower_bound": bound,
        "eigenvalues": solved.values[:k],
        "residuals": solved.residuals[:k],
        "next_eigenvalues": solved.values[k : k + 8],
        "converged": True,
        "solver": solved.solver,
    }


def _figures(partition: Partition) -> dict[str, Any]:
    return {name: getattr(partition, name) for name in ("value", "modularity", "largest_share")}


def _features(graph: Graph, summary: dict[str, Any]) -> dict[str, Any]:
    """The fields to change in the `summary` of the graph that was clustered."""
    if not (joint := graph.job.ran.get("joint")):
        return {"features": None}
    figures = joint.output.meta["figures"] | {"joint": None}
    warnings = [*summary["warnings"], *feature_warnings(figures)]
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
