"""The multilevel method from end to end."""

from dataclasses import dataclass, field, replace

import numpy as np

from eigencut import progress
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import task
from eigencut.coarsening.grouping import Bounds
from eigencut.coarsening.levels import BlockedLevel, Hierarchy, build_hierarchy, deepen
from eigencut.coarsening.local import gathered
from eigencut.kernels.gains import Level
from eigencut.methods.multilevel.ascent import ascend
from eigencut.methods.multilevel.coarsest import CoarseSpectrum, coarse_spectrum
from eigencut.partition.cuts import Clusters, Objective, measure
from eigencut.refinement.cycles import LocalSearch, place, value_of
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.regrouping import absorb_worst
from eigencut.refinement.search import Effort
from eigencut.refinement.windows import entries_of
from eigencut.rounding import candidates as rounding
from eigencut.rounding import yu_shi
from eigencut.rounding.embedding import Embedding

# The coarsest level keeps enough nodes to show small loose groups, and to shape every cluster.
_LEAST_NODES = 3000
_NODES_A_CLUSTER = 10
# With more clusters, a dense solve takes longer than all the rest, and gains a few percent.
MOST_EIGENVECTORS = 128
# Of the bytes that a window allows for each entry, the levels may take these.
_LEVEL_BYTES = 40


@dataclass(frozen=True)
class Rounding:
    method: str = "best"
    options: yu_shi.Options = field(default_factory=yu_shi.Options)


@dataclass(frozen=True)
class Choices:
    """What the method decided by itself."""

    level_nodes: list[int]  # the graph's first
    eigenvector_nodes: int | None  # None if there are too many clusters for eigenvectors
    start: str
    candidates: dict[str, float]  # each start's cut, the lowest first
    windowed_levels: int  # that did not fit one task


@dataclass(frozen=True, eq=False)
class MultilevelCut:
    labels: np.ndarray
    clusters: Clusters
    values: list[float]  # after each level, and each cycle on the whole graph
    choices: Choices
    hierarchy: Hierarchy
    spectrum: CoarseSpectrum | None


def multilevel_cut(
    graph: BlockedGraph,
    degrees: np.ndarray,
    objective: Objective,
    k: int,
    effort: Effort,
    hierarchy: Hierarchy | None = None,
    how: Rounding | None = None,
) -> MultilevelCut:
    """Coarsen, cut the coarsest graph, and refine on the way back.

    The scheme is that of Dhillon, Guan and Kulis (2007), with the survey's relaxation and rounding
    (sections 4.3 and 4.5) on the coarsest graph, and greedy merging as a further start. Nothing of
    size N x K is held, and nothing of size K x K above a few hundred clusters.

    Parameters
    ----------
    graph : N nodes, each with an edge
    degrees : (N,) array
        Sums of absolute weights.
    k : int
        At most N.
    effort : Effort
        With `cycles` None, every level gets a local search, and small levels get cycles too. A
        number adds that many cycles on the whole graph. With 0, nodes move only to meet the limits.
    hierarchy : Hierarchy, optional
        Of the same graph and objective, if there is one already.
    """
    effort.limits.check(graph.nodes, k)
    hierarchy = hierarchy_for(graph, degrees, objective, k, effort, hierarchy)
    coarsest = hierarchy.levels[-1]
    spectrum = _spectrum(coarsest, k, effort.seed)
    rounded = _round(spectrum, how or Rounding(), effort.seed) if spectrum else {}
    ranking = task(_rank, gathered(coarsest), rounded, k, graph.signed, effort)
    ((starts, candidates),) = graph.runtime.compute(ranking)
    labels, values = ascend(hierarchy, starts, k, effort)
    state = Refinement(graph, objective, degrees, labels, measure(graph, labels, k))
    state.run([], replace(effort, cycles=effort.cycles or 0))
    choices = Choices(
        [level.graph.nodes for level in hierarchy.levels],
        len(spectrum.mass) if spectrum else None,
        next(iter(candidates)),
        candidates,
        sum(entries_of(level.graph) > effort.window for level in hierarchy.levels[:-1]),
    )
    if spectrum:
        spectrum = replace(spectrum, group=hierarchy.spread(spectrum.group))
    values += state.values
    return MultilevelCut(state.labels, state.clusters, values, choices, hierarchy, spectrum)


def hierarchy_for(
    graph: BlockedGraph,
    degrees: np.ndarray,
    objective: Objective,
    k: int,
    effort: Effort,
    shared: Hierarchy | None = None,
) -> Hierarchy:
    """Levels down to one that suits k clusters and the size limits, and fits one task if it can."""
    nodes, grain = max(_LEAST_NODES, _NODES_A_CLUSTER * k), effort.limits.grain(graph.nodes, k)
    memory = _LEVEL_BYTES * effort.window * graph.runtime.processes
    if shared is None or shared.with_at_least(nodes).levels[-1].size.max() > grain:
        shared = build_hierarchy(graph, degrees, objective.mass(degrees), smallest=graph.nodes)
    hierarchy = deepen(shared.with_at_least(nodes), Bounds(nodes, grain), effort.seed, memory)
    while entries_of(hierarchy.levels[-1].graph) > effort.window and nodes > k:
        nodes = max(nodes // 2, k)
        hierarchy = deepen(hierarchy, Bounds(nodes, grain), effort.seed, memory)
    return hierarchy


def _spectrum(coarsest: BlockedLevel, k: int, seed: int) -> CoarseSpectrum | None:
    if k > MOST_EIGENVECTORS:
        progress.chose("coarse start", "greedy merging", f"k is above {MOST_EIGENVECTORS}")
        return None
    return coarse_spectrum(Hierarchy((coarsest,), ()), k, seed)


def _round(spectrum: CoarseSpectrum, how: Rounding, seed: int) -> dict[str, np.ndarray]:
    rows = Embedding.in_memory(spectrum.vectors, np.ones(len(spectrum.mass)))
    found = rounding.candidates(rows, spectrum.mass, how.method, how.options, seed)
    return {name: labels[spectrum.group] for name, labels in found.items()}


def _rank(
    level: Level, rounded: dict[str, np.ndarray], k: int, signed: bool, effort: Effort
) -> tuple[list[np.ndarray], dict[str, float]]:
    """The roundings and the greedy starts, and their cuts, the lowest first."""
    starts = rounded | {"greedy": absorb_worst(level, k)}
    limits = effort.limits.loosened(level.size, k)
    if limits.binding:
        # A start's cut says little before it is within the limits.
        starts["greedy_even"] = absorb_worst(level, k, limits)
        local = LocalSearch(signed, np.random.default_rng(effort.seed))
        starts = {n: local.descend(level, s.copy(), k, limits).labels for n, s in starts.items()}
    values = {name: value_of(place(level, labels, k).totals) for name, labels in starts.items()}
    ranked = sorted(values, key=values.__getitem__)
    return [starts[name] for name in ranked], {name: values[name] for name in ranked}
