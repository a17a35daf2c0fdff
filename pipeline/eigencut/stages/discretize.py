"""Choosing K if asked, and rounding the eigenvectors to candidate partitions."""

from typing import Any

import numpy as np

from eigencut.config.model import Rounding
from eigencut.job.problem import Problem
from eigencut.job.records import Candidates, Relaxation
from eigencut.job.workspace import Workspace
from eigencut.partition.cuts import Objective, measure
from eigencut.rounding import candidates as rounding
from eigencut.rounding import yu_shi
from eigencut.rounding.embedding import Embedding, unit_rows
from eigencut.spectral.gaps import choose_k
from eigencut.stages.separation import separate_clusters


def discretize(
    space: Workspace, problem: Problem, solved: Relaxation, settings: Rounding, seed: int
) -> Candidates:
    objective, mass = Objective(problem.normalized), problem.mass(space.degrees)
    choice = None if problem.k else _choose_k(space, problem, solved, mass)
    k = choice["candidates"][0]["k"] if choice else problem.largest_k
    if separate := separate_clusters(space, problem, k):
        candidates = dict([separate])
    else:
        layout, Z = space.graph.layout, space.vectors(solved, k)
        if problem.regularization:
            # A row's length now tells its degree, and only its direction its cluster (Qin and
            # Rohe, 2013).
            Z = layout.map(unit_rows, Z, dtype=Z.dtype, width=k)
        embedding = Embedding.of(layout, Z)
        candidates = rounding.candidates(
            embedding, mass, settings.method, options_of(settings), seed
        )
    clusters = {name: measure(space.graph, labels, k) for name, labels in candidates.items()}
    ranked = sorted(clusters, key=lambda name: clusters[name].value(objective))
    return Candidates(
        k=k,
        k_choice=choice,
        ranked=ranked,
        candidates={name: clusters[name].value(objective) for name in ranked},
        clusters=clusters[ranked[0]].as_lists(),
        arrays={name: space.to_input(candidates[name]) for name in ranked},
    )


def options_of(settings: Rounding) -> yu_shi.Options:
    return yu_shi.Options(settings.prepare, settings.start, settings.rescale)


def _choose_k(
    space: Workspace, problem: Problem, solved: Relaxation, mass: np.ndarray
) -> dict[str, Any]:
    overlaps = None
    if space.graph.signed:
        layout, Z = space.graph.layout, space.vectors(solved)
        constant = layout.spread(np.full((len(mass), 1), mass.sum() ** -0.5, Z.dtype))
        overlaps = layout.gram([Z], [constant], layout.spread(mass))[:, 0]
    return k_choice(problem, len(mass), np.array(solved.values), overlaps)


def k_choice(
    problem: Problem, nodes: int, values: np.ndarray, overlaps: np.ndarray | None
) -> dict[str, Any]:
    """As in the summary. `overlaps` are those of signed eigenvectors with the constant vector."""
    least, most = problem.k_range(nodes)
    # The upper half of a spectrum says nothing about clusters.
    most = min(most, max(nodes // 2, least))
    share = None if overlaps is None else np.cumsum(overlaps**2)
    choice = choose_k(values, share, least, most, problem.earlier_k, len(values) == nodes)
    return {
        "clear": choice.clear,
        "clusters_found": choice.clusters_found,
        "candidates": [{"k": k, "gap": gap} for k, gap in choice.candidates],
    }
