"""What the stages that end in a partition share."""

from dataclasses import replace
from typing import Any

import numpy as np

from eigencut.job.problem import Problem
from eigencut.job.records import Partition
from eigencut.job.workspace import Workspace
from eigencut.methods.communities.modularity import degree_spread, modularity
from eigencut.methods.communities.settling import settled
from eigencut.partition.cuts import Clusters, Objective, measure
from eigencut.partition.numbering import by_falling_size, renumber
from eigencut.refinement.limits import SizeLimits
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.search import Effort

# Left alone, lowering the plain cut would drain the clusters of a regularized answer until it was
# lopsided again. Each must keep this share of its volume.
_KEPT = 0.8
# Neither eigenvectors nor the gains of refinement see a node with this share of the mean degree.
_FAINT = 1e-6


def limits_of(space: Workspace, problem: Problem) -> SizeLimits:
    return SizeLimits(*problem.size_limits(space.graph.nodes))


def start_at(
    space: Workspace, problem: Problem, labels: np.ndarray, clusters: Clusters | None = None
) -> Refinement:
    clusters = clusters or measure(space.graph, labels, int(labels.max()) + 1)
    return Refinement(space.graph, Objective(problem.normalized), space.degrees, labels, clusters)


def effort_for(
    space: Workspace, problem: Problem, cycles: int | None, seed: int, start: Clusters | None = None
) -> Effort:
    least = _KEPT * start.volume if problem.regularization and start else None
    return Effort(cycles, space.plan.window, 0.0, seed, least, limits_of(space, problem))


def within_limits(space: Workspace, problem: Problem, labels: np.ndarray) -> np.ndarray:
    """The labels, with as few nodes moved as the size limits call for."""
    if not limits_of(space, problem).violation(np.bincount(labels)):
        return labels
    state = start_at(space, problem, labels)
    state.run([], effort_for(space, problem, cycles=0, seed=0))
    return state.labels


def partition_of(
    space: Workspace, state: Refinement, starts: dict[str, float] | str, **fields: Any
) -> Partition:
    """`starts` has the cut of each start, the lowest first, or names a route that has none."""
    starts = {starts: state.value} if isinstance(starts, str) else starts
    method, labels = next(iter(starts)), space.to_input(state.labels)
    order = by_falling_size(labels, len(state.clusters.size))
    clusters = state.clusters.reordered(order)
    return Partition(
        value=clusters.value(state.objective),
        terms=clusters.terms(state.objective).tolist(),
        clusters=clusters.as_lists(),
        modularity=None if space.graph.signed else modularity(clusters),
        rounding={"method": method, "candidates": starts, "value": starts[method]},
        refinement={"cycles": len(state.values), "values": list(dict.fromkeys(state.values))},
        arrays={"labels": renumber(labels, order)},
        **fields,
    )


def cut_partition(
    space: Workspace,
    problem: Problem,
    state: Refinement,
    starts: dict[str, float],
    k_choice: dict[str, Any] | None,
) -> Partition:
    """The end of a search for the lowest cut, with what the choice among answers needs to know."""
    if space.source.weighted and space.degrees.min() < _FAINT * space.degrees.mean():
        labels = settled(
            space.graph, space.degrees, problem.normalized, state.labels, limits_of(space, problem)
        )
        state = replace(start_at(space, problem, labels), values=state.values)
    return partition_of(
        space,
        state,
        starts,
        k_choice=k_choice,
        whole_components="components" in starts and state.value == 0,
        regularization=problem.regularization,
        degree_spread=degree_spread(space.graph),
    )
