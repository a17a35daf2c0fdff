"""Lowering the cut of the best rounding, and numbering the clusters."""

from eigencut.partition.cuts import Clusters, Objective
from eigencut.partition.numbering import by_falling_size, renumber
from eigencut.partition.refinement import Effort, Refinement
from eigencut.stages.job import Job, Output, unless_auto


def refine(job: Job, branch: str) -> Output:
    space, rounded = job.workspace, job.outputs["discretize" + branch]
    plain = Objective(job.config.objective == "ncut")
    # Lowering the plain cut of a regularized answer would drift back to the lopsided one.
    objective = Objective(plain.normalized, job.regularization(branch))
    best, *others = (space.from_input(rounded.array(name)) for name in rounded.meta["ranked"])
    clusters = Clusters.from_lists(rounded.meta["clusters"])
    state = Refinement(space.graph, objective, space.degrees, best, clusters)
    floor = rounded.meta["lower_bound"] * (1 + 1e-9)
    effort = Effort(
        unless_auto(job.config.refine.cycles), space.plan.window, floor, job.config.seed
    )
    if rounded.meta["ranked"] != ["components"]:
        state.run(others, effort)
    labels = space.to_input(state.labels)
    order = by_falling_size(labels, rounded.meta["k"])
    clusters = state.clusters.reordered(order)
    meta = {
        "value": clusters.value(plain),
        "terms": clusters.terms(plain).tolist(),
        "clusters": clusters.as_lists(),
        "largest_share": float(clusters.size[0] / clusters.size.sum()),
        "mean_degree": float(space.degrees.mean()),
        "refinement": {"cycles": len(state.values), "values": list(dict.fromkeys(state.values))},
    }
    return Output(meta, {"labels": renumber(labels, order)})
