"""What a user should know about an answer, each with what to do about it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.partition.agreement import is_chance
from eigencut.partition.numbering import FEW_NODES
from eigencut.results.report.text import plural
from eigencut.workflow.choosing import LOPSIDED, Answer, Outcome, tiny_clusters

if TYPE_CHECKING:
    from eigencut.stages.instance import Instance

# More than this share of the nodes, or of their weight, is set aside only with a warning.
_MUCH = 0.1
# Clusters are uneven if this share of them are tiny.
_UNEVEN = 1 / 3
# From one run to the next, a change beyond this share is more likely a fault than news.
_LARGE_CHANGE = 0.2
# A truth says little if it has so few clustered nodes for each that it lacks, or so low an AMI.
_HARDLY, _UNRELATED = 0.25, 0.02


def answer_warnings(instance: Instance, outcome: Outcome, result: dict[str, Any]) -> Iterator[str]:
    yield from _about_chance(outcome, result)
    yield from _about_the_choice(outcome, result)
    yield from _about_components(instance, result)
    yield from _about_k(result)
    yield from _about_rounding_error(outcome.first, result)


def _about_chance(outcome: Outcome, result: dict[str, Any]) -> Iterator[str]:
    quality = outcome.kept.partition.quality
    if outcome.chance and is_chance(quality, outcome.chance[1], result["edges"]):
        yield (
            f"These clusters are no better than chance: their modularity is "
            f"{result['modularity']:z.3f}, and a random graph with the same degrees gives "
            f"{outcome.chance[0]:z.3f}. Do not read them as communities. Check the edges and their "
            "weights, or set stability to 10 to see whether any cluster holds."
        )


def _about_rounding_error(first: Answer, result: dict[str, Any]) -> Iterator[str]:
    solved = first.relaxation
    # These starts need no eigenvectors.
    if not solved or first.partition.rounding["method"] in ("components", "weak_ties"):
        return
    # The solver stops in float32 only where it has resolved the eigenvalues, or says so itself.
    margin = 10 if solved.solver["precision"] == "float32" else 100
    noise, k = margin * solved.rounding_error, result["k"]
    if solved.solver["method"] == "components" or solved.values[k - 1] >= noise:
        return
    is_arbitrary = len(solved.values) > k and solved.values[k] < noise
    yield (
        "The eigenvalues are too small beside the heaviest weights to be told from rounding error, "
        f"so {'these labels cannot be trusted, and ' * is_arbitrary}the lower "
        "bound says little. Narrow the range of the weights."
    )


def _about_the_choice(outcome: Outcome, result: dict[str, Any]) -> Iterator[str]:
    kept, route = outcome.kept.partition, outcome.kept.route
    if outcome.is_replaced or (outcome.rejects_lowest and route == "regularized"):
        yield outcome.reason
    if (share := kept.largest_share) >= LOPSIDED:
        yield f"One cluster holds {share:.1%} of the clustered nodes. {_remedy(outcome, result)}"
    elif route == "plain" and (count := tiny_clusters(kept)) >= max(_UNEVEN * kept.k, 3):
        small = sorted(kept.sizes)[count - 1]
        yield (
            f"The clusters are very uneven: the largest has {max(kept.sizes):,} nodes, and "
            f"{count:,} have {small:,} or fewer. Set method to communities, or set size.min, for "
            "more even ones."
        )


def _remedy(outcome: Outcome, result: dict[str, Any]) -> str:
    if outcome.kept.partition.natural_k:
        return "Raise resolution, or set size.max, for more and smaller communities."
    if outcome.first.partition.whole_components:
        return "The clusters are whole components; raise k, or set components to set_aside."
    if result["objective"].endswith("rcut"):
        return "Set objective to ncut, or set size.max, for clusters of more even size."
    if len(outcome.answers) > 1:
        return "Set size.max for clusters of more even size."
    return "Leave out lowest_cut and regularize, or set size.max, for clusters of more even size."


def _about_components(instance: Instance, result: dict[str, Any]) -> Iterator[str]:
    nodes, aside, problem = result["nodes"], result["set_aside"], instance.problem
    left_out = instance.analysis.component_sizes[instance.kept_components :]
    remedy = " With components set to keep, only isolated nodes do." * bool(np.any(left_out > 1))
    weight = result["weight_set_aside"] or 0
    total = weight + sum(result["weights"] or [])
    # Under limits, the weight is a load that somebody has to carry.
    if weight > (0 if problem.min_size or problem.max_size else _MUCH * total):
        yield (
            f"A weight of {weight:,.10g} out of {total:,.10g} is in no cluster. It belongs to "
            f"isolated nodes or small components, where {plural(aside, 'node')} got cluster "
            f"-1.{remedy}"
        )
    elif aside > _MUCH * nodes:
        yield (
            f"{aside:,} of {nodes:,} nodes are isolated or lie in small components, and have "
            f"cluster -1.{remedy}"
        )
    elif aside and np.any(left_out > FEW_NODES) and result["value"] > 0:
        yield (
            f"A larger component was cut, while {plural(aside, 'node')} in "
            f"{plural(len(left_out), 'component')} of {'up to ' * (len(left_out) > 1)}"
            f"{left_out[0]:,} nodes got cluster -1.{remedy}"
        )


def _about_k(result: dict[str, Any]) -> Iterator[str]:
    if not (choice := result["k_choice"]) or choice["clear"]:
        return
    if not choice["clusters_found"]:
        yield (
            "No clusters found: the spectrum is that of a graph without groups, so these "
            f"{result['k']} clusters are an arbitrary split. Check the graph and its weights."
        )
        return
    k, found = result["k"], choice.get("communities")
    if choice["source"] == "earlier":
        yield f"No gap in the spectrum is clear, so k stays at the earlier result's {k}."
    elif found != k:
        key = "max_k or size.min" if found > k else "min_k or size.max"
        gap = "No gap in the spectrum is clear. " * (result["method"] != "communities")
        yield (
            f"{gap}The communities number {found:,}, but {key} makes k = {k}. Change that, or "
            "leave k out."
        )
    elif result["method"] != "communities" and not result["signed"]:
        yield (
            f"No gap in the spectrum is clear, so k = {k} is the number of communities. Other "
            "numbers may do as well: levels shows some."
        )


def change_warnings(changes: dict[str, float | None] | None, is_continued: bool) -> Iterator[str]:
    for what in ("nodes", "edges", "moved"):
        change = changes[what] if changes else None
        if change is None or abs(change) <= _LARGE_CHANGE:
            continue
        if what == "moved":
            advice = " If the graph has hardly changed, use start_from to keep them steady."
            yield (
                f"{change:.0%} of the nodes changed cluster since the earlier result. changes.csv "
                f"lists them.{advice * (not is_continued)}"
            )
        else:
            yield (
                f"The graph has {abs(change):.0%} {'more' if change > 0 else 'fewer'} {what} than "
                "that of the earlier result. Check that the input is whole."
            )


def truth_warnings(truth: dict[str, Any] | None) -> Iterator[str]:
    if not truth:
        return
    both, unclassed, unknown = truth["nodes"], truth["without_class"], truth["not_in_graph"]
    if not unknown and both < _HARDLY * unclassed:
        yield (
            f"The truth hardly overlaps the clusters: it has a class for only {both:,} of "
            f"{both + unclassed:,} clustered nodes, so its scores say little."
        )
    elif unclassed and unknown:
        yield (
            f"{unclassed:,} clustered nodes are not in the truth file, and {unknown:,} of its "
            "nodes are not in the graph. Check that both number their nodes alike: Matrix Market "
            "and METIS count from 1."
        )
    elif truth["ami"] < _UNRELATED:
        yield (
            f"The clusters and the classes hardly overlap (AMI {truth['ami']:.3f}). If they "
            "should, check that the truth has the right column, and the graph's own ids."
        )


def feature_warnings(figures: dict[str, Any]) -> Iterator[str]:
    nodes, rows = figures["without_features"], figures["without_node"]
    if nodes or rows:
        yield (
            f"Of the features' {figures['rows']:,} rows, {figures['matched']:,} match a node. "
            f"{nodes:,} nodes have no features, and are placed by their edges. {rows:,} rows have "
            "no node in the graph, and are left out."
        )
