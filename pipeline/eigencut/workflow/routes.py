"""The ways from a graph to a partition. Each is a few stages, and `choosing` picks among them."""

from dataclasses import replace
from typing import Any, NamedTuple

from eigencut.errors import InputError
from eigencut.job.output import VECTORS
from eigencut.job.problem import Problem
from eigencut.results.earlier import EarlierClusters
from eigencut.stages.analyse import Analyse
from eigencut.stages.communities import Communities, Directions
from eigencut.stages.cuts import Balance, Discretize, Multilevel, Refine
from eigencut.stages.earlier import WarmStart, digest
from eigencut.stages.eigensolve import Eigensolve, FindGaps, Gaps, Relaxation
from eigencut.stages.finishing import Guide
from eigencut.stages.graph import Graph
from eigencut.stages.instance import Instance, Partition
from eigencut.stages.node_table import NodeTable, first_row_with
from eigencut.workflow import choosing
from eigencut.workflow.choosing import Answer, Outcome

# The eigensolver gains from about as many earlier clusters as it seeks vectors, on so many entries.
_OTHER_K, _LARGE = 4, 200_000
_K_SHOWN = 4  # of the candidates for `k: auto`
# Real factions have at most this share of the frustration of one cluster, or of singletons. The
# best partition of a graph with random signs has more, unless the graph is nearly a tree.
_FACTIONS = 0.6


def instance_of(graph: Graph, problem: Problem, table: NodeTable) -> Instance:
    """Analyse the graph, and refuse a problem that cannot be solved on it, before any work."""
    if table.numbers and not problem.is_free:
        if (highest := table.numbers[-1]) >= problem.largest_k:
            key = "k" if problem.k else "max_k"
            row = first_row_with(graph, table.column("fixed"), len(table.numbers) - 1)
            raise InputError(
                f"{row}: the node is fixed to cluster {highest:,}, and {key} "
                f"allows 0 to {problem.largest_k - 1:,}. Number the clusters from 0, or raise "
                f"{key}."
            )
        problem = replace(problem, min_k=max(problem.min_k, highest + 1))
    instance = Instance(graph, graph.job.run(Analyse(graph)), problem, table)
    problem.check_scale(instance.analysis.heaviest, graph.nodes)
    if not table.weights:
        problem.k_range(int(instance.analysis.component_sizes[: instance.kept_components].sum()))
    return instance


def find_clusters(instance: Instance, earlier: EarlierClusters | None = None) -> Outcome:
    run, margin = instance.job.run, instance.settings.start_margin
    if not earlier:
        return _cold(instance, None)
    if margin < 1 and choosing.has_another_aim(instance.settings, earlier.summary):
        margin = 0
    if margin and _needs_no_fresh_answer(instance, earlier):
        found = run(WarmStart(instance, earlier, None, True, margin))
        return choosing.warm(Answer("continued", found))
    outcome = _cold(instance, earlier)
    fresh = outcome.kept.partition
    if digest(instance, earlier.codes) == digest(instance, fresh.column("labels")):
        return outcome
    found = run(WarmStart(instance, earlier, fresh, outcome.by_modularity, margin))
    continued = Answer("continued", found, outcome.kept.relaxation)
    if margin and choosing.is_as_before(instance.settings, earlier.summary, found):
        margin = 1  # A fresh answer that is much better now is so by luck.
    return choosing.warm_or_cold(outcome, continued, margin)


def _needs_no_fresh_answer(instance: Instance, earlier: EarlierClusters) -> bool:
    """Leiden can start from the earlier clusters, unless their number or some nodes are fixed."""
    return instance.problem.is_free and not instance.table.fixed and not _repeats(instance, earlier)


def _repeats(instance: Instance, earlier: EarlierClusters) -> bool:
    """Whether the earlier result is a fresh answer for this graph, which the store may have."""
    read, summary = instance.graph.read, earlier.summary
    is_same = read and summary.get("input", {}).get("key") == read.stored.record.key
    return bool(is_same) and "carry_on" not in summary.get("stages", ())


def _helps_the_solver(instance: Instance, earlier: EarlierClusters) -> bool:
    is_alike = abs(earlier.present - instance.problem.eigenvectors) <= _OTHER_K
    return is_alike and instance.graph.source.nnz > _LARGE and not _repeats(instance, earlier)


def _cold(instance: Instance, earlier: EarlierClusters | None) -> Outcome:
    run, outcome = instance.job.run, _afresh(instance, earlier)
    if choosing.asks_for_even_weights(instance, kept := outcome.kept):
        balanced = Answer("balanced", run(Balance(instance, kept.partition)), kept.relaxation)
        outcome = choosing.fewest_cut_edges(outcome, balanced, instance.graph.source.nnz // 2)
    if instance.table.fixed:
        guided = run(Guide(instance, outcome.kept.partition, not outcome.by_modularity))
        answer = Answer("guided", guided, outcome.kept.relaxation)
        outcome = choosing.with_fixed_nodes(outcome, answer)
    return outcome


def _afresh(instance: Instance, earlier: EarlierClusters | None) -> Outcome:
    run, problem, method = instance.job.run, instance.problem, instance.settings.method_used
    if method == "communities":
        found = Answer("merged", run(Communities(instance, problem.k)))
        is_auto = not (problem.k or problem.is_free)
        choice = _k_of_communities(None, found.partition) if is_auto else None
        return replace(choosing.communities(found), k_choice=choice)
    start = earlier if earlier and _helps_the_solver(instance, earlier) else None
    solved = run(Eigensolve(instance, start)) if method == "spectral" else None
    if problem.k:
        return _with_k(instance, solved, problem.k)
    return _choose_k(instance, solved, earlier.present if earlier else None)


def _choose_k(instance: Instance, solved: Relaxation | None, earlier_k: int | None) -> Outcome:
    """A clear gap decides. Without one the earlier K stays, or else the communities' is taken."""
    gaps = instance.job.run(FindGaps(instance, solved))
    choice = _k_of_spectrum(gaps, earlier_k)
    if choice and (not instance.graph.source.signed or choice.source == "earlier"):
        return replace(_with_k(instance, solved, choice.k), k_choice=choice.figures(gaps))
    found = instance.job.run(Communities(instance, None))
    if choice and (gaps.clear or not _has_factions(found)):
        outcome = _with_k(instance, solved, choice.k, found)
        if outcome.kept.partition.k == choice.k:  # Factions that fit far better bring their own K.
            return replace(outcome, k_choice=choice.figures(gaps))
    elif choosing.prefers_communities(instance.settings, found):
        lowest = _cut(instance, solved, found.k)
        outcome = choosing.communities(Answer("merged", found, solved), lowest)
    else:
        outcome = _with_k(instance, solved, found.k, found)
    return replace(outcome, k_choice=_k_of_communities(gaps, found))


def _with_k(
    instance: Instance, solved: Relaxation | None, k: int, communities: Partition | None = None
) -> Outcome:
    first, signed, run = _cut(instance, solved, k), instance.graph.source.signed, instance.job.run

    def merged() -> Answer:
        return Answer("merged", communities or run(Communities(instance, k)), solved)

    if reason := choosing.why_first_stands(instance.settings, signed, first):
        is_regularized = instance.problem.regularization > 0 and not signed
        return Outcome((first,), first, reason, by_modularity=is_regularized)
    if signed and choosing.is_lopsided(first):
        return choosing.after_regularizing(first, _regularized(instance, first))
    if signed:
        if (to_beat := choosing.frustration_to_beat(first, instance.graph.source.nnz // 2)) > 0:
            return choosing.least_frustrated(first, merged(), to_beat)
        return Outcome((first,), first, "This is the lowest cut found. It frustrates few edges.")
    answers = [first]
    if not choosing.is_near_best_possible(first):
        answers.append(merged())
        if solved and choosing.is_worth_more_vectors(first, answers[1]):
            answers.insert(1, Answer("communities", run(Directions(instance, solved, k)), solved))
    return choosing.most_useful(answers)


def _cut(
    instance: Instance, solved: Relaxation | None, k: int, plain: Relaxation | None = None
) -> Answer:
    """The lowest cut, or that of a regularized problem: from a solve, or else level by level."""
    run, route = instance.job.run, "regularized" if instance.problem.regularization else "plain"
    if solved is None:
        return Answer(route, run(Multilevel(instance, k)))
    rounded = run(Discretize(instance, solved, k))
    bound = (plain or solved).lower_bound(k) or 0
    return Answer(route, run(Refine(instance, rounded, bound)), solved, rounded)


def _regularized(instance: Instance, first: Answer) -> Answer:
    problem = replace(instance.problem, regularization=first.partition.mean_degree)
    instance, plain = replace(instance, problem=problem, route="regularized"), first.relaxation
    if plain:
        # Only its eigenvalues are still wanted, and the next solve needs the room.
        plain.per_node.clear()
        plain.columns.pop(VECTORS, None)
    solved = plain and instance.job.run(Eigensolve(instance))
    return _cut(instance, solved, first.partition.k, plain)


class _KChoice(NamedTuple):
    k: int
    source: str  # gap, earlier, communities, or min_k if there are no clusters

    def figures(self, gaps: Gaps | None) -> dict[str, Any]:
        """As `k_choice` in the summary."""
        widths = {int(k): gap for k, gap in (gaps.candidates if gaps else [])}
        ranked = [self.k, *(k for k in widths if k != self.k)][:_K_SHOWN]
        is_shown = self.source in ("gap", "communities")
        return {
            "source": self.source,
            "clear": self.source == "gap",
            "clusters_found": is_shown or bool(gaps and gaps.clusters_found),
            "candidates": [{"k": k, "gap": widths.get(k, 0.0)} for k in ranked],
        }


def _k_of_spectrum(gaps: Gaps, earlier_k: int | None) -> _KChoice | None:
    """None if the communities are to decide."""
    allowed = [int(k) for k, _ in gaps.candidates]
    if gaps.clear:
        return _KChoice(allowed[0], "gap")
    if earlier_k in allowed:
        return _KChoice(earlier_k, "earlier")
    return None if gaps.clusters_found else _KChoice(min(allowed), "min_k")


def _k_of_communities(gaps: Gaps | None, found: Partition) -> dict[str, Any]:
    return _KChoice(found.k, "communities").figures(gaps) | {"communities": found.natural_k}


def _has_factions(found: Partition) -> bool:
    """Many factions have eigenvalues so close to those of noise that the spectrum shows no gap."""
    sums = {name: sum(values) for name, values in found.clusters.items()}
    negative = (sums["negative_inside"] + sums["negative_cut"]) / sums["volume"]
    return found.frustration < _FACTIONS * min(negative, 1 - negative)
