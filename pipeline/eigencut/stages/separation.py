"""Clusters that need no eigenvectors, because the graph is in pieces already, or nearly."""

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.coarsening.weak_ties import UNRESOLVED, Separation, separate
from eigencut.partition.labels import cluster_sums
from eigencut.rounding.candidates import group_components
from eigencut.stages.instance import Instance


def separate_clusters(instance: Instance, k: int) -> tuple[str, NodeArray] | None:
    """Labels that cut nothing, or next to nothing, under the name of that start."""
    space = instance.space
    if (count := len(space.components.sizes)) >= k and not space.level.graph.signed:
        component = space.components.label
        volumes = cluster_sums(space.layout, component, count, space.level.diagonal)
        return "components", space.layout.look_up(group_components(volumes, k), component)
    if not (found := _by_weak_ties(instance, k)):
        return None
    if found.parts > k:
        progress.warn(
            f"The weights span so many orders of magnitude that the graph falls into "
            f"{found.parts:,} nearly separate pieces. The lowest cut follows the weakest ties, "
            "so these labels may set outliers apart and not groups. If the weights come from a "
            "kernel, widen it, or give the points themselves."
        )
    return "weak_ties", found.labels


def unresolved_vectors(instance: Instance) -> tuple[NodeArray, float] | None:
    """Indicators of nearly separate clusters and their error, if all wanted eigenvalues are 0."""
    level = instance.space.relaxed(instance.problem)
    count, layout = min(instance.problem.eigenvectors, level.rows), level.layout
    if not (found := _by_weak_ties(instance, count)):
        return None
    progress.chose("step", "none", "all wanted eigenvalues lie below rounding error")
    heights = cluster_sums(layout, found.labels, count, level.mass) ** -0.5
    error = 2 * UNRESOLVED * level.statistics.quotient
    return layout.look_up(np.diag(heights), found.labels), error


def _by_weak_ties(instance: Instance, k: int) -> Separation | None:
    source, space = instance.graph.source, instance.space
    if not source.weighted or source.signed or instance.problem.regularization:
        return None
    return None if len(space.components.sizes) >= k else separate(space.level, k)
