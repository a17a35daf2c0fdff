"""Lowering the cut of the best rounding, and numbering the clusters."""

from eigencut.config.model import Refine
from eigencut.config.types import unless_auto
from eigencut.job.problem import Problem
from eigencut.job.records import Candidates, Partition
from eigencut.job.workspace import Workspace
from eigencut.partition.cuts import Clusters, Objective
from eigencut.partition.numbering import by_falling_size, renumber
from eigencut.partition.refinement import Effort, Refinement

# Left alone, lowering the plain cut would drain the clusters of a regularized answer until it was
# lopsided again. Each must keep this share of its volume.
_KEPT = 0.8


def refine(
    space: Workspace,
    problem: Problem,
    rounded: Candidates,
    bound: float,
    settings: Refine,
    seed: int,
) -> Partition:
    """No partition has a lower cut than `bound`, so one that meets it is left as it is."""
    objective = Objective(problem.normalized)
    best, *others = (space.from_input(rounded.array(name)) for name in rounded.ranked)
    clusters = Clusters.from_lists(rounded.clusters)
    state = Refinement(space.graph, objective, space.degrees, best, clusters)
    least = _KEPT * clusters.volume if problem.regularization else None
    cycles = unless_auto(settings.cycles)
    if not rounded.whole_components:
        state.run(others, Effort(cycles, space.plan.window, bound * (1 + 1e-9), seed, least))
    labels = space.to_input(state.labels)
    order = by_falling_size(labels, rounded.k)
    clusters = state.clusters.reordered(order)
    return Partition(
        value=clusters.value(objective),
        terms=clusters.terms(objective).tolist(),
        clusters=clusters.as_lists(),
        largest_share=float(clusters.size[0] / clusters.size.sum()),
        mean_degree=float(space.degrees.mean()),
        refinement={"cycles": len(state.values), "values": list(dict.fromkeys(state.values))},
        arrays={"labels": renumber(labels, order)},
    )
