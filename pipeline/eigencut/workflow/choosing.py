"""The routes' answers, and which one is kept. Each decision uses only stored figures."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from eigencut import progress
from eigencut.config.model import Settings

if TYPE_CHECKING:
    from eigencut.stages.cuts import Candidates
    from eigencut.stages.eigensolve import Relaxation
    from eigencut.stages.instance import Instance, Partition

# An answer with this share of the nodes in one cluster has only snipped off some dangling ones.
LOPSIDED = 0.98
# Signed modularity tends to merge small factions and to split off tiny ones. So its answer replaces
# the lowest cut only if no cluster is tiny, and it leaves at most this share of the frustration.
_FAR_LESS = 2 / 3
# The deviation of neighbour counts over their mean is 0.1 to 0.4 on meshes, roads and neighbour
# graphs, and mostly above 1 on social ones.
_HUBS = 0.5
# The evenness of sizes that even a perfect cut needs, and how that rises with mean conductance.
# For few clusters, that is under 0.03 on meshes and roads, and often over 0.1 among documents.
_LEAST_EVENNESS, _PER_CONDUCTANCE = 0.07, 4
# The highest modularity is not the most useful answer, so it wins only by a wide margin.
_NEAR_BEST = 0.9
# A cluster shows in eigenvectors whose eigenvalues are about its conductance. If that is this many
# times the K-th eigenvalue, a few more eigenvectors will not show it.
_OUT_OF_REACH = 10
# A greatest size within this factor of the mean asks for parts of even weight.
_EVEN = 1.25
# The settings that say how well clusters are sought, and how much a cut varies on a quiet graph.
_SEARCH, _UNCHANGED = ("k", "method", "size", "refine", "seed", "start_margin"), 0.02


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
    rejects_lowest: bool = False  # whether the lowest cut was found, and not kept
    is_replaced: bool = False  # whether a fresh answer took the place of the earlier clusters
    chance: tuple[float, float] | None = None  # its modularity at resolution 1, and as asked

    @property
    def first(self) -> Answer:
        return self.answers[0]

    def logged(self) -> Self:
        progress.chose("answer", self.kept.route, self.reason)
        return self


def why_first_stands(settings: Settings, signed: bool, first: Answer) -> str | None:
    """The reason to look for no other answer, if there is one."""
    partition = first.partition
    if first.route == "regularized":
        return "This is the cut of the regularized problem. For the lowest, set lowest_cut instead."
    if settings.asks_for_a_cut:
        return "This is the lowest cut found, as was asked."
    if partition.whole_components:
        return "The clusters are whole components, so no edge is cut."
    if not signed and partition.degree_spread < _HUBS and not _is_trivial(partition):
        return "This is the lowest cut found, which describes a graph without hubs well."
    return None


def _is_trivial(partition: Partition) -> bool:
    """Whether the sizes are too uneven for how well the clusters are separated.

    A mesh may have a clean cut far from its middle. Among documents, every cut is a poor one, and
    the lowest merely takes off a few groups at the rim.
    """
    shares, k = np.array(partition.sizes) / sum(partition.sizes), partition.k
    evenness = (1 - shares @ shares) / (1 - 1 / k)  # Gini and Simpson's index, from 0 to 1
    conductance = partition.value / k
    # Among a handful of nodes, one more or less changes the evenness a lot.
    even_enough = _NEAR_BEST * (1 - sum(partition.sizes) ** -0.5)
    return bool(evenness < min(_LEAST_EVENNESS + _PER_CONDUCTANCE * conductance, even_enough))


def is_lopsided(answer: Answer) -> bool:
    return answer.partition.largest_share >= LOPSIDED


def tiny_clusters(partition: Partition) -> int:
    """The clusters that have under a tenth of their fair share of the nodes."""
    least = sum(partition.sizes) / (10 * partition.k)
    return sum(size < least for size in partition.sizes)


def prefers_communities(settings: Settings, found: Partition) -> bool:
    """Whether communities are kept without a comparison with the lowest cut."""
    return not settings.asks_for_a_cut and found.degree_spread >= _HUBS


def asks_for_even_weights(instance: Instance, kept: Answer) -> bool:
    table, total = instance.table, sum(kept.partition.clusters["weight"])
    if not table.weights or table.fixed or instance.graph.source.signed or kept.route != "plain":
        return False
    most = instance.problem.size_limits(total, is_weighted=True)[1]
    return not instance.settings.asks_for_a_cut and most * kept.partition.k <= _EVEN * total


def fewest_cut_edges(outcome: Outcome, balanced: Answer, edges: int) -> Outcome:
    """The balanced answer, if it cuts fewer edges by more than chance: the root of their count."""
    lowest, answers = outcome.kept.partition, (*outcome.answers, balanced)
    old, new = (sum(each.clusters["cut"]) / 2 for each in (lowest, balanced.partition))
    mean_weight = sum(lowest.clusters["volume"]) / (2 * edges)
    if new >= old - (old * mean_weight) ** 0.5:
        return replace(outcome, answers=answers)
    reason = (
        f"The clusters are parts of even weight, and the edges between them weigh {new:,.6g}. With "
        f"the lowest cut found ({lowest.value:.6g}) they weigh {old:,.6g}; set lowest_cut to true "
        "for that."
    )
    outcome = Outcome(answers, balanced, reason, k_choice=outcome.k_choice, rejects_lowest=True)
    return outcome.logged()


def communities(answer: Answer, lowest: Answer | None = None) -> Outcome:
    reason = "The clusters are communities: they have the highest modularity found."
    answers = (lowest, answer) if lowest else (answer,)
    return Outcome(answers, answer, reason, by_modularity=True, rejects_lowest=bool(lowest))


def frustration_to_beat(first: Answer, edges: int) -> float:
    """Far less, and less by more than chance: on a tiny graph an edge or two prove nothing."""
    share = first.partition.frustration
    return min(_FAR_LESS * share, share - 4 * (share / edges) ** 0.5)


def least_frustrated(first: Answer, merged: Answer, to_beat: float) -> Outcome:
    plain, other = first.partition, merged.partition
    if tiny_clusters(other) or other.frustration >= to_beat:
        reason = (
            "This is the lowest cut found. Signed modularity found no factions that fit far better."
        )
        return Outcome((first, merged), first, reason).logged()
    reason = (
        f"The clusters are factions by signed modularity. They leave {other.frustration:.1%} of "
        f"the weight frustrated, and the lowest cut found {plain.frustration:.1%}. Set lowest_cut "
        "to true for that."
    )
    outcome = Outcome((first, merged), merged, reason, by_modularity=True, rejects_lowest=True)
    return outcome.logged()


def with_fixed_nodes(unguided: Outcome, guided: Answer) -> Outcome:
    reason = "The clusters hold their fixed nodes, and the other nodes follow those and the graph."
    outcome = replace(unguided, answers=(*unguided.answers, guided), kept=guided, reason=reason)
    return outcome.logged()


def after_regularizing(first: Answer, regularized: Answer) -> Outcome:
    plain, kept = first.partition, regularized.partition
    reason = (
        f"The plain cut ({plain.value:.6g}) left {plain.largest_share:.1%} of the nodes in one "
        f"cluster, so the graph was solved again with {kept.regularization:.4g} added to every "
        f"degree. The clusters given have a cut of {kept.value:.6g}, and the largest holds "
        f"{kept.largest_share:.1%}. Set lowest_cut to true to keep the plain answer."
    )
    return Outcome((first, regularized), regularized, reason, rejects_lowest=True).logged()


def is_near_best_possible(first: Answer) -> bool:
    """No K clusters have a modularity above (1 - 1/K)(1 - the second eigenvalue)."""
    solved = first.relaxation
    second = max(solved.values[1] - 2 * solved.residuals[1], 0) if solved else 0
    return _is_near(first, (1 - 1 / first.partition.k) * (1 - second))


def is_worth_more_vectors(first: Answer, merged: Answer) -> bool:
    """Not if the lowest cut will be kept, or if a few more eigenvectors would show nothing new."""
    if first.relaxation is None or _is_near(first, merged.partition.modularity):
        return False
    k = merged.partition.k
    is_in_reach = merged.partition.value / k <= _OUT_OF_REACH * first.relaxation.values[k - 1]
    if not is_in_reach:
        reason = "the low eigenvectors all lie on groups far looser than the communities"
        progress.chose("communities from eigenvectors", "no", reason)
    return is_in_reach


def most_useful(answers: list[Answer]) -> Outcome:
    """The first answer whose modularity is within a tenth of the best."""
    best = max(answer.partition.modularity for answer in answers)
    kept = next(answer for answer in answers if _is_near(answer, best))
    plain, chosen = answers[0].partition, kept.partition
    is_other = kept is not answers[0]
    if not is_other:
        reason = "This is the lowest cut found. Its modularity is within a tenth of the best found."
    else:
        reason = (
            f"The clusters are communities, with a modularity of {chosen.modularity:.3f}. The "
            f"lowest cut found ({plain.value:.6g}) has {plain.modularity:.3f}; set lowest_cut to "
            "true for that."
        )
    outcome = Outcome(tuple(answers), kept, reason, by_modularity=True, rejects_lowest=is_other)
    return outcome.logged()


def has_another_aim(settings: Settings, earlier: dict[str, Any]) -> bool:
    """Whether the settings judge clusters otherwise than those in an earlier summary did."""
    if not (config := earlier.get("config")):
        return False
    before, now = _aims(config), _aims(settings.model_dump(mode="json"))
    if changed := [key for key in now if before[key] not in (None, now[key])]:
        progress.chose("start_margin", "0", f"{changed[0]} is not that of the earlier result")
    return bool(changed)


def _aims(config: dict[str, Any]) -> dict[str, Any]:
    """The settings that say which clusters are better. None for one that its release lacked."""
    features = config.get("features") or {}
    return {
        **{key: config.get(key) for key in ("resolution", "objective")},
        "regularize or lowest_cut": 0 if config.get("lowest_cut") else config.get("regularize"),
        "features.weight": features["weight"] if features.get("path") else 0,
    }


def is_as_before(settings: Settings, earlier: dict[str, Any], continued: Partition) -> bool:
    """Whether the same search would be repeated, for clusters that cut what they did."""
    before, now = earlier.get("config") or {}, settings.model_dump(mode="json")
    is_same = all(before.get(key) == now[key] for key in _SEARCH)
    clustered = (earlier.get("features") or {}).get("joint") or earlier
    return is_same and abs(continued.value - clustered["value"]) <= _UNCHANGED * continued.value


def warm(continued: Answer) -> Outcome:
    reason = "The earlier clusters are carried on, with the changes that the graph calls for."
    return Outcome((continued,), continued, reason, by_modularity=True).logged()


def warm_or_cold(fresh: Outcome, continued: Answer, margin: float) -> Outcome:
    """The continued answer, unless the fresh one is better by the margin."""
    if fresh.by_modularity:
        measure, new, old = "modularity", fresh.kept.partition.quality, continued.partition.quality
        is_replaced = margin < 1 and new - old > margin * abs(new)
        measure += "" if new == fresh.kept.partition.modularity else " at the given resolution"
    else:
        measure, new, old = "cut", fresh.kept.partition.value, continued.partition.value
        is_replaced = old - new > margin * old
    if is_replaced and not margin:
        reason = (
            f"A fresh answer replaces the earlier clusters. Under today's settings its {measure} "
            f"is {new:.4g}, against their {old:.4g}. Set start_margin to 1 to keep them."
        )
    elif is_replaced:
        reason = (
            f"A fresh answer replaces the earlier clusters. Its {measure} is {new:.4g} against "
            f"their {old:.4g}, which is better by more than start_margin ({margin:g}). Raise "
            "start_margin to keep the earlier clusters."
        )
    else:
        reason = (
            "The earlier clusters are carried on, with the changes that the graph calls for. Their "
            f"{measure} is {old:.4g}, and that of a fresh answer {new:.4g}."
        )
    kept, answers = fresh.kept if is_replaced else continued, (*fresh.answers, continued)
    outcome = replace(fresh, answers=answers, kept=kept, reason=reason, is_replaced=is_replaced)
    return outcome.logged()


def _is_near(answer: Answer, best: float) -> bool:
    return answer.partition.modularity >= best - (1 - _NEAR_BEST) * abs(best)
