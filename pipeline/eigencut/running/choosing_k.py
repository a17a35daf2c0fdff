"""Where the K of `k: auto` comes from. Each function gives `k_choice` of the summary."""

from typing import Any

from eigencut.stages.gaps import Gaps
from eigencut.stages.partition import Partition

_SHOWN = 4
# Factions leave at most this share of the weight frustrated that all nodes together, or all apart,
# would. The best partition of a graph with random signs leaves more, unless it is nearly a tree.
_FACTIONS = 0.6


def of_spectrum(gaps: Gaps, earlier_k: int | None) -> dict[str, Any] | None:
    """None if the communities are to decide."""
    allowed = [int(k) for k, _ in gaps.candidates]
    if gaps.clear:
        return _choice(gaps, allowed[0], "gap", clusters_found=True)
    if earlier_k in allowed:
        return _choice(gaps, earlier_k, "earlier", gaps.clusters_found)
    return (
        None if gaps.clusters_found else _choice(gaps, min(allowed), "min_k", clusters_found=False)
    )


def of_communities(gaps: Gaps | None, found: Partition) -> dict[str, Any]:
    return _choice(gaps, found.k, "communities", clusters_found=True) | {
        "communities": found.natural_k
    }


def has_factions(found: Partition) -> bool:
    """Many factions have eigenvalues so close to those of noise that the spectrum shows no gap."""
    sums = {name: sum(values) for name, values in found.clusters.items()}
    negative = (sums["negative_inside"] + sums["negative_cut"]) / sums["volume"]
    return found.frustration < _FACTIONS * min(negative, 1 - negative)


def _choice(gaps: Gaps | None, k: int, source: str, clusters_found: bool) -> dict[str, Any]:
    widths = {int(each): gap for each, gap in (gaps.candidates if gaps else [])}
    ranked = [k, *(each for each in widths if each != k)][:_SHOWN]
    return {
        "source": source,
        "clear": source == "gap",
        "clusters_found": clusters_found,
        "candidates": [{"k": each, "gap": widths.get(each, 0.0)} for each in ranked],
    }
