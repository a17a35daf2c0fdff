"""What a user should know about an answer, each with what to do about it."""

from collections.abc import Iterator
from typing import Any

from eigencut.job.records import Outcome

# An answer with this share of the nodes in one cluster has only snipped off some dangling ones.
LOPSIDED = 0.98


def answer_warnings(outcome: Outcome, nodes: int, result: dict[str, Any]) -> Iterator[str]:
    share = outcome.kept.partition.largest_share
    if plain := result["plain"]:
        yield (
            f"The plain cut ({plain['value']:.6g}) left {plain['largest_share']:.1%} of the nodes "
            f"in one cluster, so the graph was solved again with {result['regularization']:.4g} "
            f"added to every degree. The clusters given have a cut of {result['value']:.6g}, and "
            f"the largest holds {share:.1%}. Set regularize to 0 to keep the plain answer."
        )
    elif share >= LOPSIDED:
        yield f"One cluster holds {share:.1%} of the clustered nodes. {_lopsided_remedy(outcome, result)}"
    if result["set_aside"] > 0.1 * nodes:
        yield (
            f"{result['set_aside']:,} of {nodes:,} nodes are isolated or lie in small "
            "components, and have cluster -1. With components set to keep, only isolated nodes do."
        )
    if (choice := result["k_choice"]) and not choice["clear"]:
        others = ", ".join(str(candidate["k"]) for candidate in choice["candidates"][1:])
        yield (
            f"No gap in the spectrum is clear, so k = {result['k']} is a weak choice"
            f"{f' (runners-up: {others})' if others else ''}. Set k yourself, or raise max_k."
        )
    if 0 < result["eigenvalues"][-1] < 100 * outcome.lowest.relaxation.rounding_error:
        yield (
            "The eigenvalues are too small beside the heaviest weights to be told from rounding "
            "error, so the lower bound says little. Narrow the range of the weights."
        )


def _lopsided_remedy(outcome: Outcome, result: dict[str, Any]) -> str:
    if outcome.kept.candidates.whole_components:
        return "The clusters are whole components; raise k, or set components to set_aside."
    if result["objective"].endswith("rcut"):
        return "Set objective to ncut for clusters of more even size."
    return "Set regularize to auto, or to a larger number, for clusters of more even size."


def truth_warnings(truth: dict[str, Any] | None) -> list[str]:
    if not truth or not (truth["without_class"] and truth["not_in_graph"]):
        return []
    return [
        f"{truth['without_class']:,} clustered nodes are not in the truth file, and "
        f"{truth['not_in_graph']:,} of its nodes are not in the graph. Check that both number "
        "their nodes alike: Matrix Market and METIS count from 1."
    ]
