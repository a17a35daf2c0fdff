"""The answers of the routes that a run took, and where the K of `k: auto` came from."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from eigencut.stages.discretize import Candidates
from eigencut.stages.eigensolve import Relaxation
from eigencut.stages.gaps import Gaps
from eigencut.stages.partition import Partition

_SHOWN = 4
# Real factions have at most this share of the frustration of one cluster, or of singletons. The
# best partition of a graph with random signs has more, unless the graph is nearly a tree.
_FACTIONS = 0.6


@dataclass(frozen=True)
class Answer:
    """Of one route."""

    route: str
    partition: Partition
    relaxation: Relaxation | None = None  # only the spectral method has one
    candidates: Candidates | None = None


@dataclass(frozen=True)
class Outcome:
    """The answers of all routes that were taken, and the choice among them."""

    answers: tuple[Answer, ...]  # the first has the spectrum, and mostly seeks the lowest cut
    kept: Answer
    reason: str
    by_modularity: bool = False  # whether answers are judged by that, and not by their cut
    k_choice: dict[str, Any] | None = None  # as in the summary
    lowest_is_turned_down: bool = False
    is_replaced: bool = False  # whether a fresh answer took the place of the earlier clusters
    chance: tuple[float, float] | None = None  # its modularity at resolution 1, and as asked

    @property
    def first(self) -> Answer:
        return self.answers[0]


class KChoice(NamedTuple):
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


def k_of_spectrum(gaps: Gaps, earlier_k: int | None) -> KChoice | None:
    """None if the communities are to decide."""
    allowed = [int(k) for k, _ in gaps.candidates]
    if gaps.clear:
        return KChoice(allowed[0], "gap")
    if earlier_k in allowed:
        return KChoice(earlier_k, "earlier")
    return None if gaps.clusters_found else KChoice(min(allowed), "min_k")


def k_of_communities(gaps: Gaps | None, found: Partition) -> dict[str, Any]:
    return KChoice(found.k, "communities").figures(gaps) | {"communities": found.natural_k}


def has_factions(found: Partition) -> bool:
    """Many factions have eigenvalues so close to those of noise that the spectrum shows no gap."""
    sums = {name: sum(values) for name, values in found.clusters.items()}
    negative = (sums["negative_inside"] + sums["negative_cut"]) / sums["volume"]
    return found.frustration < _FACTIONS * min(negative, 1 - negative)
