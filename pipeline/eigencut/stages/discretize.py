"""Choosing K if asked, and rounding the eigenvectors to candidate partitions."""

from typing import Any

import numpy as np

from eigencut.config.model import Rounding
from eigencut.job.problem import Problem
from eigencut.job.records import Candidates, Relaxation
from eigencut.job.workspace import Workspace
from eigencut.partition import rounding, yu_shi
from eigencut.partition.cuts import Objective, measure
from eigencut.partition.embedding import Embedding, unit_rows
from eigencut.spectral.gaps import choose_k


def discretize(
    space: Workspace, problem: Problem, solved: Relaxation, settings: Rounding, seed: int
) -> Candidates:
    objective, mass = Objective(problem.normalized), problem.mass(space.degrees)
    choice = None if problem.k else _choose_k(space, problem, solved, mass)
    k = choice["candidates"][0]["k"] if choice else problem.largest_k
    whole_components = space.kept_components >= k and not space.graph.signed
    if whole_components:
        component = space.components.label
        grouped = rounding.group_components(np.bincount(component, space.degrees), k)
        candidates = {"components": grouped[component]}
    else:
        options = yu_shi.Options(settings.prepare, settings.start, settings.rescale)
        layout, Z = space.graph.layout, space.vectors(solved, k)
        if problem.regularization:
            # A row's length now tells its degree, and only its direction its cluster (Qin and
            # Rohe, 2013).
            Z = layout.map(unit_rows, Z, dtype=Z.dtype, width=k)
        embedding = Embedding.of(layout, Z)
        candidates = rounding.candidates(embedding, mass, settings.method, options, seed)
    clusters = {name: measure(space.graph, labels, k) for name, labels in candidates.items()}
    ranked = sorted(clusters, key=lambda name: clusters[name].value(objective))
    return Candidates(
        k=k,
        k_choice=choice,
        ranked=ranked,
        candidates={name: clusters[name].value(objective) for name in ranked},
        clusters=clusters[ranked[0]].as_lists(),
        whole_components=whole_components,
        arrays={name: space.to_input(candidates[name]) for name in ranked},
    )


def _choose_k(
    space: Workspace, problem: Problem, solved: Relaxation, mass: np.ndarray
) -> dict[str, Any]:
    share = None
    if space.graph.signed:
        layout, Z = space.graph.layout, space.vectors(solved)
        constant = layout.spread(np.full((len(mass), 1), mass.sum() ** -0.5, Z.dtype))
        share = np.cumsum(layout.gram([Z], [constant], layout.spread(mass)) ** 2)
    # The upper half of a spectrum says nothing about clusters.
    most = min(problem.max_k, max(len(mass) // 2, 2))
    choice = choose_k(np.array(solved.values), share, most)
    return {"clear": choice.clear, "candidates": [{"k": k, "gap": g} for k, g in choice.candidates]}
