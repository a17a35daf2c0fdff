"""Where the K of `k: auto` comes from."""

from typing import Any, NamedTuple

from eigencut.stages.gaps import Gaps
from eigencut.stages.partition import Partition

_SHOWN = 4
# Factions leave at most this share of the weight frustrated that all nodes together, or all apart,
# would. The best partition of a graph with random signs leaves more, unless it is nearly a tree.
_FACTIONS = 0.6


class Choice(NamedTuple):
    k: int
    source: str  # gap, earlier, communities, or min_k if there are no clusters

    def figures(self, gaps: Gaps | None) -> dict[str, Any]:
        """As `k_choice` in the summary."""
        widths = {int(k): gap for k, gap in (gaps.candidates if gaps else [])}
        ranked = [self.k, *(k for k in widths if k != self.k)][:_SHOWN]
        is_shown = self.source in ("gap", "communities")
        return {
            "source": self.source,
            "clear": self.source == "gap",
            "clusters_found": is_shown or bool(gaps and gaps.clusters_found),
            "candidates": [{"k": k, "gap": widths.get(k, 0.0)} for k in ranked],
        }


def of_spectrum(gaps: Gaps, earlier_k: int | None) -> Choice | None:
    """None if the communities are to decide."""
    allowed = [int(k) for k, _ in gaps.candidates]
    if gaps.clear:
        return Choice(allowed[0], "gap")
    if earlier_k in allowed:
        return Choice(earlier_k, "earlier")
    return None if gaps.clusters_found else Choice(min(allowed), "min_k")


def of_communities(gaps: Gaps | None, found: Partition) -> dict[str, Any]:
    return Choice(found.k, "communities").figures(gaps) | {"communities": found.natural_k}


def has_factions(found: Partition) -> bool:
    """Many factions have eigenvalues so close to those of noise that the spectrum shows no gap."""
    sums = {name: sum(values) for name, values in found.clusters.items()}
    negative = (sums["negative_inside"] + sums["negative_cut"]) / sums["volume"]
    return found.frustration < _FACTIONS * min(negative, 1 - negative)
