"""Local search, V-cycles, and splitting and merging clusters, on a graph in one task."""

from dataclasses import dataclass, replace

import numpy as np

from eigencut.blocked.weighted import NODE_ENTRIES, LocalGraph
from eigencut.coarsening.grouping import STALLED, Bounds, a_member, groups_of, merged
from eigencut.kernels.csr import Csr
from eigencut.kernels.gains import COST, LEAST, MASS, MOST, Assignment, Rules
from eigencut.kernels.greedy import absorb, grow_region
from eigencut.kernels.grouping import number_groups
from eigencut.kernels.moves import fm_pass, sum_up, touches_other_half
from eigencut.kernels.threads import in_parallel
from eigencut.refinement.limits import NO_SPARES, SizeLimits, enforce

# Rounds of FM searches on a level. The first may read each entry twice, and later ones less.
_ROUNDS = 8
_FIRST_READS = 2
_LEAST_READS = 20_000
# A second thread pays from so many boundary nodes on, and from this share of all nodes, which it
# copies. With fewer clusters, most of the boundary would lie between the two halves.
_HALVED_SEEDS, _HALVED_SHARE, _HALVED_CLUSTERS = 4000, 0.04, 8
# A node of a signed graph looks at this many clusters besides those that it has an edge to.
_SPARES = 64
# A fresh start coarsens to this many nodes a cluster, and merges greedily from there.
_FRESH_NODES = 10
_GREEDY_PASSES = 8

# What a level costs beyond its entries and nodes, in entries.
_OVERHEAD = 6000
# A split takes the cheapest of this many regions.
REGIONS = 4
# The share of the clusters that one round absorbs. More would decide on outdated terms.
_ABSORBED = 1 / 6
# Merging may pass a size limit by this factor. Trimming cuts less than a poor merge would.
_OVERSIZE = 1.3


def entries_of(level: LocalGraph | Csr) -> int:
    """As `WeightedGraph.entries`."""
    return len(level.indices) + NODE_ENTRIES * (len(level.indptr) - 1)


def assign(
    level: LocalGraph, labels: np.ndarray, k: int, boundary: np.ndarray | None = None
) -> Assignment:
    """A partition with its totals. If known, `boundary` marks the nodes that have a cut edge."""
    return sum_up(level, labels, k, np.ones(len(labels), bool) if boundary is None else boundary)


def value_of(totals: np.ndarray) -> float:
    if not totals[MASS].min() > 0:  # Cancellation, among weights that span many digits.
        return np.inf
    return float(np.sum(totals[COST] / totals[MASS]))


def spare_clusters(totals: np.ndarray, signed: bool) -> np.ndarray:
    """With negative edges, a node's best cluster may be one that it has no edge to: a heavy one."""
    if not signed:
        return NO_SPARES
    return np.argsort(-totals[MASS], kind="stable")[:_SPARES].astype(np.int32)


@dataclass
class LocalSearch:
    """Moves nodes and groups of nodes between clusters, and counts its work."""

    signed: bool
    random: np.random.Generator
    least: np.ndarray | None = None  # mass that each cluster must keep
    work: int = 0  # entries read so far, roughly. Unlike time, it is the same on every machine

    def seed(self) -> int:
        return int(self.random.integers(2**62))

    def forked(self) -> "LocalSearch":
        """For another thread."""
        return replace(self, random=np.random.default_rng(self.seed()), work=0)

    def v_cycle(
        self,
        level: LocalGraph,
        labels: np.ndarray,
        k: int,
        limits: SizeLimits,
        keep_apart: np.ndarray | None = None,
    ) -> Assignment:
        """Coarsen within clusters, then move groups and nodes while uncoarsening.

        Only nodes that agree in `keep_apart` are grouped, and it must refine `labels`.
        """
        apart = labels if keep_apart is None else keep_apart
        bounds = Bounds(largest=limits.largest_group(level.size.sum(), k))
        kinds = 2 * apart + level.fixed if level.fixed.size else apart
        group, count = groups_of(level, bounds, self.seed(), kinds)
        if count >= STALLED * len(labels):
            return self.descend(level, labels.copy(), k, limits)
        member, coarse = a_member(group, count), merged(level, group, count)
        self.work += entries_of(level)
        loose = limits.loosened_for(coarse.size, k)
        labels, _, costs = self.v_cycle(coarse, labels[member], k, loose, apart[member])
        return self.descend(level, labels[group], k, limits, (costs != 0)[group])

    def from_scratch(self, level: LocalGraph, k: int, limits: SizeLimits) -> Assignment:
        """A new partition: coarsen, merge greedily, and refine while uncoarsening."""
        bounds = Bounds(_FRESH_NODES * k, limits.largest_group(level.size.sum(), k))
        group, count = groups_of(level, bounds, self.seed())
        self.work += entries_of(level)
        if count >= STALLED * len(group):
            self.work += _GREEDY_PASSES * (len(level.indices) + _OVERHEAD)
            return self.descend(level, absorb_worst(level, k, limits), k, limits)
        coarse = merged(level, group, count)
        labels, _, costs = self.from_scratch(coarse, k, limits.loosened_for(coarse.size, k))
        return self.descend(level, labels[group], k, limits, (costs != 0)[group])

    def descend(
        self,
        level: LocalGraph,
        labels: np.ndarray,
        k: int,
        limits: SizeLimits,
        boundary: np.ndarray | None = None,
    ) -> Assignment:
        """Meet the limits, and run FM searches from every boundary node. Changes `labels`."""
        assignment = assign(level, labels, k, boundary)
        if self.least is not None:
            assignment.totals[LEAST] = self.least
        if limits.binding:
            limits.impose(assignment.totals)
            # Hard limits block most moves, as clusters press against them. A penalty lets sizes
            # settle while the boundaries stay smooth, and leaves little to enforce.
            self._search(level, assignment, limits.penalty_weight(value_of(assignment.totals) / k))
            enforce(level, assignment, limits)
        self._search(level, assignment)
        return assignment

    def descend_connected(
        self, level: LocalGraph, labels: np.ndarray, k: int, limits: SizeLimits
    ) -> Assignment:
        """FM searches that disconnect no cluster and break no limit. Changes `labels`."""
        assignment = assign(level, labels, k)
        limits.impose(assignment.totals)
        self._search(level, assignment, connected=True)
        return assignment

    def _search(
        self,
        level: LocalGraph,
        assignment: Assignment,
        penalty_weight: float = 0.0,
        connected: bool = False,
    ) -> None:
        """Local searches from every boundary node.

        Moves within one half of the clusters change no gain within the other, so two threads
        search the halves. The border between them comes last.
        """
        spare = spare_clusters(assignment.totals, self.signed and not connected)
        rules, seeds = Rules(penalty_weight, spare, connected), np.flatnonzero(assignment.costs > 0)
        budget = _FIRST_READS * len(level.indices) + _LEAST_READS
        self.work += _OVERHEAD
        if (half := _halves(assignment, seeds)) is not None:
            each = budget / len(seeds)
            seeds = self._search_halves(level, assignment, rules, seeds, each, half)
            budget = int(each * len(seeds))
        self.work += _rounds(level, assignment, rules, seeds, budget, self.random)

    def _search_halves(
        self,
        level: LocalGraph,
        assignment: Assignment,
        rules: Rules,
        seeds: np.ndarray,
        budget_a_seed: float,
        half: np.ndarray,
    ) -> np.ndarray:
        """Returns the seeds that are left, which lie between the halves."""
        of_node, seed = half[assignment.labels], self.seed()
        is_between = touches_other_half(level.indptr, level.indices, of_node, seeds)
        inner = seeds[~is_between]
        copies = [Assignment(*map(np.copy, assignment)) for _ in range(2)]

        def search(side: bool) -> int:
            """On a copy, in which all other nodes are fixed and their clusters full."""
            own, copy, is_member = inner[of_node[inner] == side], copies[side], of_node == side
            copy.totals[MOST, half != side] = np.nan  # which no comparison lets a node into
            fixed = ~is_member | level.fixed if level.fixed.size else ~is_member
            budget, random = int(budget_a_seed * len(own)), np.random.default_rng([seed, side])
            work = _rounds(level._replace(fixed=fixed), copy, rules, own, budget, random)
            masks = is_member, half == side, is_member
            for whole, part, mask in zip(assignment, copy, masks, strict=True):
                np.copyto(whole, part, where=mask)
            return work

        self.work += sum(in_parallel(search, [False, True]))
        return seeds[is_between]


def _halves(assignment: Assignment, seeds: np.ndarray) -> np.ndarray | None:
    """For each cluster, one of two halves of equal boundary. None if that would not pay.

    Clusters are sorted by the mean number of their nodes, which on a mesh follows their places.
    """
    labels, k = assignment.labels, assignment.totals.shape[1]
    if k < _HALVED_CLUSTERS or len(seeds) < max(_HALVED_SEEDS, _HALVED_SHARE * len(labels)):
        return None
    weight = np.bincount(labels[seeds], minlength=k)
    order = np.argsort(np.bincount(labels[seeds], seeds, k) / np.maximum(weight, 1), kind="stable")
    half = np.empty(k, bool)
    half[order] = np.cumsum(weight[order]) - weight[order] / 2 > len(seeds) / 2
    return half


def _rounds(
    level: LocalGraph,
    assignment: Assignment,
    rules: Rules,
    seeds: np.ndarray,
    budget: int,
    random: np.random.Generator,
) -> int:
    """Each round searches around what the one before has moved. Returns their work."""
    work = 0
    for _ in range(_ROUNDS):
        if not len(seeds):
            break
        random.shuffle(seeds)
        active, left = fm_pass(level, assignment, rules, seeds, budget)
        work += (budget - left) // 2
        seeds, budget = np.flatnonzero(active), budget * 2 // 3
    return work


def split(level: LocalGraph, assignment: Assignment, random: np.random.Generator) -> bool:
    """Make a further cluster out of the cheapest of a few regions. False if there is none."""
    labels, totals, _ = assignment
    seeds = random.integers(len(labels), size=REGIONS).tolist()
    regions = [grow_region(level, labels, totals, seed) for seed in seeds]
    region = min(regions, key=lambda grown: grown[1])[0]
    labels[region] = totals.shape[1]
    return len(region) > 0


def merge(level: LocalGraph, labels: np.ndarray, k: int) -> None:
    """Merge the two of k clusters whose union is cheapest, but not so as to undo `split`."""
    indptr, indices, weights, cost, mass, *_ = merged(level, labels, k)
    between = np.zeros((k, k))
    between[np.repeat(np.arange(k), np.diff(indptr)), indices] = weights
    ratio = cost / mass
    rise = (cost[:, None] + cost - 2 * between) / (mass[:, None] + mass) - ratio[:, None] - ratio
    rise[np.tril_indices(k)] = np.inf
    rise[between[-1, :-1].argmax(), -1] = np.inf
    kept, gone = divmod(int(rise.argmin()), k)
    labels[labels == gone] = kept
    labels[labels == k - 1] = gone


def absorb_worst(level: LocalGraph, k: int, limits: SizeLimits | None = None) -> np.ndarray:
    """Labels from merging greedily: every node starts as a cluster, and the k best remain.

    The cluster with the highest term joins the neighbour that gains most by it. So pieces of low
    conductance outlast the rest however small they are, and no K x K matrix is needed. Under
    size limits small clusters go first too, and the sizes come out roughly even.
    """
    labels = np.arange(len(level.mass), dtype=np.int32)
    even = limits is not None and limits.binding
    largest = float(_OVERSIZE * np.max(limits.most)) if limits else np.inf
    while (count := len(level.mass)) > k:
        merges = min(count - k, max(int(_ABSORBED * count), 1))
        terms = level.diagonal / level.mass
        if limits and even:
            terms = np.sqrt(terms) / np.maximum(level.size, 1e-9 * limits.unit)
        worst = np.argsort(-terms, kind="stable")
        group, count = number_groups(absorb(level, worst[: merges + 1], largest, merges))
        level, labels = merged(level, group, count), group[labels]
    return labels


def overlay(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The common refinement of two partitions."""
    pairs = first.astype(np.int64) * (int(second.max()) + 1) + second
    if pairs.max() < 4 * len(pairs):
        return (np.cumsum(np.bincount(pairs) > 0, dtype=np.int32) - 1)[pairs]
    return np.unique(pairs, return_inverse=True)[1].astype(np.int32)
