"""Lowering the cut of the best rounding, and numbering the clusters."""

from eigencut.config.types import unless_auto
from eigencut.job.job import Job, Output
from eigencut.partition.cuts import Clusters, Objective
from eigencut.partition.numbering import by_falling_size, renumber
from eigencut.partition.refinement import Effort, Refinement

# Left alone, lowering the plain cut would drain the clusters of a regularized answer until it was
# lopsided again. Each must keep this share of its volume.
_KEPT = 0.8


def refine(job: Job, branch: str) -> Output:
    space, rounded = job.workspace, job.outputs["discretize" + branch]
    objective = Objective(job.config.objective == "ncut")
    best, *others = (space.from_input(rounded.array(name)) for name in rounded.meta["ranked"])
    clusters = Clusters.from_lists(rounded.meta["clusters"])
    state = Refinement(space.graph, objective, space.degrees, best, clusters)
    least = _KEPT * clusters.volume if job.regularization(branch) else None
    floor = (job.lower_bound(rounded.meta["k"]) or 0) * (1 + 1e-9)
    cycles = unless_auto(job.config.refine.cycles)
    effort = Effort(cycles, space.plan.window, floor, job.config.seed, least)
    if rounded.meta["ranked"] != ["components"]:
        state.run(others, effort)
    labels = space.to_input(state.labels)
    order = by_falling_size(labels, rounded.meta["k"])
    clusters = state.clusters.reordered(order)
    meta = {
        "value": clusters.value(objective),
        "terms": clusters.terms(objective).tolist(),
        "clusters": clusters.as_lists(),
        "largest_share": float(clusters.size[0] / clusters.size.sum()),
        "mean_degree": float(space.degrees.mean()),
        "refinement": {"cycles": len(state.values), "values": list(dict.fromkeys(state.values))},
    }
    return Output(meta, {"labels": renumber(labels, order)})
