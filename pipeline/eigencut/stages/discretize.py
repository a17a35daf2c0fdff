"""Choosing K if asked, and rounding the eigenvectors to candidate partitions."""

from typing import Any

import numpy as np

from eigencut.job.job import Job, Output
from eigencut.partition import rounding, yu_shi
from eigencut.partition.cuts import Objective, measure
from eigencut.partition.embedding import Embedding, unit_rows
from eigencut.spectral.gaps import choose_k


def discretize(job: Job, branch: str) -> Output:
    space, solved = job.workspace, job.outputs["eigensolve" + branch]
    objective = Objective(job.config.objective == "ncut")
    mass = objective.mass(space.degrees + solved.meta["regularization"])
    choice = _choose_k(job, solved, mass) if job.config.k == "auto" else None
    k = choice["candidates"][0]["k"] if choice else job.largest_k
    if job.kept_components >= k and not space.graph.signed:
        component = space.components.label
        grouped = rounding.group_components(np.bincount(component, space.degrees), k)
        candidates = {"components": grouped[component]}
    else:
        settings = job.config.rounding
        options = yu_shi.Options(settings.prepare, settings.start, settings.rescale)
        layout, Z = space.graph.layout, space.vectors(solved, k)
        if solved.meta["regularization"]:
            # A row's length now tells its degree, and only its direction its cluster (Qin and
            # Rohe, 2013).
            Z = layout.map(unit_rows, Z, dtype=Z.dtype, width=k)
        embedding = Embedding.of(layout, Z)
        candidates = rounding.candidates(embedding, mass, settings.method, options, job.config.seed)
    clusters = {name: measure(space.graph, labels, k) for name, labels in candidates.items()}
    ranked = sorted(clusters, key=lambda name: clusters[name].value(objective))
    meta = {
        "k": k,
        "k_choice": choice,
        "ranked": ranked,
        "candidates": {n: clusters[n].value(objective) for n in ranked},
        "clusters": clusters[ranked[0]].as_lists(),
    }
    return Output(meta, {name: space.to_input(candidates[name]) for name in ranked})


def _choose_k(job: Job, solved: Output, mass: np.ndarray) -> dict[str, Any]:
    space, share = job.workspace, None
    if space.graph.signed:
        layout, Z = space.graph.layout, space.vectors(solved)
        constant = layout.spread(np.full((len(mass), 1), mass.sum() ** -0.5, Z.dtype))
        share = np.cumsum(layout.gram([Z], [constant], layout.spread(mass)) ** 2)
    # The upper half of a spectrum says nothing about clusters.
    most = min(job.config.max_k, max(len(mass) // 2, 2))
    choice = choose_k(np.array(solved.meta["values"]), share, most)
    return {"clear": choice.clear, "candidates": [{"k": k, "gap": g} for k, g in choice.candidates]}
