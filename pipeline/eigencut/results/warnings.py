"""What a user should know about an answer, each with what to do about it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eigencut.job.problem import FEW_NODES
from eigencut.job.records import Answer, Outcome
from eigencut.reporting.text import plural

# An answer with this share of the nodes in one cluster has only snipped off some dangling ones.
LOPSIDED = 0.98
# From one run to the next, a change beyond this share is more likely a fault than news.
_LARGE_CHANGE = 0.2


def is_other_than_lowest(outcome: Outcome) -> bool:
    """Whether `regularize: auto` has turned the lowest cut down."""
    return (outcome.fresh or outcome).kept is not outcome.first


def answer_warnings(
    outcome: Outcome, component_sizes: np.ndarray, result: dict[str, Any]
) -> Iterator[str]:
    yield from _about_the_choice(outcome, result)
    yield from _about_components(outcome, component_sizes, result)
    yield from _about_k(result)
    yield from _about_rounding_error(outcome.first, result)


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
    is_replaced = outcome.fresh is not None and outcome.kept.route != "continued"
    if is_replaced or (result["plain"] and not outcome.fresh):
        yield outcome.reason
    if (share := outcome.kept.partition.largest_share) >= LOPSIDED:
        yield f"One cluster holds {share:.1%} of the clustered nodes. {_remedy(outcome, result)}"


def _remedy(outcome: Outcome, result: dict[str, Any]) -> str:
    if outcome.first.partition.whole_components:
        return "The clusters are whole components; raise k, or set components to set_aside."
    if result["objective"].endswith("rcut"):
        return "Set objective to ncut, or set size.max, for clusters of more even size."
    if len(outcome.answers) > 1:
        return "Set size.max for clusters of more even size."
    return "Set regularize to auto, or set size.max, for clusters of more even size."


def _about_components(outcome: Outcome, sizes: np.ndarray, result: dict[str, Any]) -> Iterator[str]:
    nodes, aside = int(sizes.sum()), result["set_aside"]
    left_out = sizes[np.cumsum(sizes) > nodes - aside]
    if aside > 0.1 * nodes:
        yield (
            f"{aside:,} of {nodes:,} nodes are isolated or lie in small components, and have "
            "cluster -1. With components set to keep, only isolated nodes do."
        )
    elif (count := int(np.count_nonzero(left_out > FEW_NODES))) and result["value"] > 0:
        yield (
            f"A larger component was cut, while {plural(count, 'component')} of "
            f"{'up to ' * (count > 1)}{left_out[0]:,} nodes got cluster -1. Set components to keep "
            "to cluster those too."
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
    others = ", ".join(str(candidate["k"]) for candidate in choice["candidates"][1:])
    yield (
        f"No gap in the spectrum is clear, so k = {result['k']} is a weak choice"
        f"{f' (runners-up: {others})' if others else ''}. Set k yourself, or raise max_k."
    )


def change_warnings(changes: dict[str, float | None] | None) -> Iterator[str]:
    for what in ("nodes", "edges", "moved"):
        change = changes[what] if changes else None
        if change is None or abs(change) <= _LARGE_CHANGE:
            continue
        if what == "moved":
            yield (
                f"{change:.0%} of the nodes changed cluster since the earlier result. changes.csv "
                "lists them. If the graph has hardly changed, use start_from to keep them steady."
            )
        else:
            yield (
                f"The graph has {abs(change):.0%} {'more' if change > 0 else 'fewer'} {what} than "
                "that of the earlier result. Check that the input is whole."
            )


def truth_warnings(truth: dict[str, Any] | None) -> list[str]:
    if not truth or not (truth["without_class"] and truth["not_in_graph"]):
        return []
    return [
        f"{truth['without_class']:,} clustered nodes are not in the truth file, and "
        f"{truth['not_in_graph']:,} of its nodes are not in the graph. Check that both number "
        "their nodes alike: Matrix Market and METIS count from 1."
    ]
