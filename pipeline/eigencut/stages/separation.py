"""Clusters that need no eigenvectors, because the graph is in pieces already, or nearly."""

import numpy as np

from eigencut import progress
from eigencut.coarsening.weak_ties import UNRESOLVED, Separation, separate
from eigencut.job.problem import Problem
from eigencut.job.records import Relaxation
from eigencut.job.workspace import Workspace
from eigencut.rounding.candidates import group_components


def separate_clusters(space: Workspace, problem: Problem, k: int) -> tuple[str, np.ndarray] | None:
    """Labels that cut nothing, or next to nothing, under the name of that start."""
    if space.kept_components >= k and not space.graph.signed:
        component = space.components.label
        return "components", group_components(np.bincount(component, space.degrees), k)[component]
    if not (found := _by_weak_ties(space, problem, k)):
        return None
    if found.pieces > k:
        progress.warn(
            f"The weights span so many orders of magnitude that the graph falls into "
            f"{found.pieces:,} nearly separate pieces. The lowest cut follows the weakest ties, "
            "so these labels may set outliers apart and not groups. If the weights come from a "
            "kernel, widen it, or give the points themselves."
        )
    return "weak_ties", found.labels


def unresolved_relaxation(space: Workspace, problem: Problem) -> Relaxation | None:
    """Indicators of nearly separate clusters, if all wanted eigenvalues are as good as 0."""
    count, layout = min(problem.eigenvectors, space.graph.nodes), space.graph.layout
    if not (found := _by_weak_ties(space, problem, count)):
        return None
    progress.chose("step", "none", "all wanted eigenvalues lie below rounding error")
    heights = np.bincount(found.labels, problem.mass(space.degrees)) ** -0.5
    labels, error = layout.split(found.labels), 2 * UNRESOLVED * _ceiling(space, problem)
    counts = dict.fromkeys(("iterations", "resumed_from", "products"), 0)
    return Relaxation(
        values=[0.0] * count,
        residuals=[error] * count,
        rounding_error=error,
        regularization=0.0,
        solver={"method": "components", "precision": "float64", **counts, "history": []},
        vectors=layout.keep(layout.map(_indicators, labels, heights, dtype=float, width=count)),
    )


def _by_weak_ties(space: Workspace, problem: Problem, k: int) -> Separation | None:
    if not space.source.weighted or space.graph.signed or problem.regularization:
        return None
    if space.kept_components >= k:
        return None
    mass = space.degrees if problem.normalized else np.ones(space.graph.nodes)
    return separate(space.graph, mass, _ceiling(space, problem), k)


def _ceiling(space: Workspace, problem: Problem) -> float:
    return 1.0 if problem.normalized else float(space.degrees.max())


def _indicators(labels: np.ndarray, heights: np.ndarray) -> np.ndarray:
    return np.diag(heights)[labels]
