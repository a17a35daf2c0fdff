"""Meeting size limits where single moves cannot: among uneven weights, or in connected clusters.

Either problem is NP-hard. `balance_along_paths` is quick and keeps boundaries smooth. `repacked`
is a random search for what that leaves.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, dijkstra, minimum_spanning_tree

from eigencut.blocked.weighted import LocalGraph
from eigencut.coarsening.grouping import merged
from eigencut.kernels.gains import FEWEST, MOST, SIZE, Assignment, Rules
from eigencut.kernels.moves import shift
from eigencut.kernels.traversal import subtree_sums
from eigencut.refinement.connecting import adjacency
from eigencut.refinement.limits import NO_SPARES, SizeLimits

# Balancing stops after so many paths in a row that bring the sizes no closer to the limits.
_IDLE_PATHS = 8
# The search gives up after so many steps without progress, or after reading so many nodes.
_PATIENCE, _BUDGET = 600, 200_000_000
_OVERHEAD = 10_000  # what a step costs beyond its nodes, in nodes
# The chance of an uphill step, which leads out of a local minimum.
_UPHILL = 0.15


def balance_along_paths(level: LocalGraph, assignment: Assignment, limits: SizeLimits) -> None:
    """Move weight along paths of adjacent clusters, from those above a limit or to those below.

    Diffusion stalls once all clusters around are full, though one further off has room.
    """
    sizes, least, idle = assignment.totals[SIZE], np.inf, 0
    fewest, most = (np.broadcast_to(bound, len(sizes)) for bound in (limits.fewest, limits.most))
    blocked = list[tuple[int, int]]()
    while (violation := limits.violation(sizes)) and idle < _IDLE_PATHS:
        least, idle = (violation, 0) if violation < least else (least, idle + 1)
        worst = int(np.argmax(np.maximum(sizes - most, fewest - sizes)))
        is_over = sizes[worst] > most[worst]
        sign, bound = (1, most) if is_over else (-1, fewest)
        path = _path_to_room(level, assignment.labels, worst, sign * (bound - sizes), blocked)
        for here, there in pairwise(path):
            amount = sign * (sizes[here] - bound[here])
            giver, taker = (here, there) if is_over else (there, here)
            if amount > 0 and _transfer(level, assignment, giver, taker, amount) < amount:
                blocked.append((here, there))
                break


def _path_to_room(
    level: LocalGraph,
    labels: np.ndarray,
    start: int,
    room: np.ndarray,
    blocked: list[tuple[int, int]],
) -> list[int]:
    """To the nearest cluster that can take any node, or else the one with most room.

    Clusters with a long common boundary count as close.
    """
    clusters = merged(level, labels, len(room))
    graph = adjacency(clusters.W)
    graph.data = (np.abs(clusters.weights) + 1e-300) ** -0.5
    for pair in blocked:
        if graph[pair]:
            graph[pair] = np.inf
    distance, before = dijkstra(graph, indices=start, return_predecessors=True)
    room = np.where(np.isfinite(distance), np.minimum(room, 2 * level.size.max()), -np.inf)
    path = [int(np.lexsort((distance, -room))[0])]
    while path[-1] != start:
        path.append(int(before[path[-1]]))
    return path[::-1]


def _transfer(
    level: LocalGraph, assignment: Assignment, giver: int, taker: int, amount: float
) -> float:
    """Move that much or just more, the cheapest nodes first. Returns how much has moved."""
    labels, totals, costs = assignment
    before = totals[SIZE, giver]
    totals[FEWEST], totals[MOST] = 0, totals[SIZE]
    totals[MOST, giver], totals[MOST, taker] = before - amount, 2 * totals[SIZE].sum()
    seeds = np.flatnonzero((labels == giver) & (costs != 0)).astype(np.int32)
    shift(level, assignment, Rules(0.0, NO_SPARES, True), seeds, False)
    return float(before - totals[SIZE, giver])


def repacked(
    level: LocalGraph,
    labels: np.ndarray,
    k: int,
    limits: SizeLimits,
    connected: bool,
    random: np.random.Generator,
) -> tuple[np.ndarray, int]:
    """The labels closest to the limits that were found by repartitioning two clusters at a time.

    Also the work that it took, in nodes read.
    """
    search, best, idle = _Pairs(level, labels.copy(), k, limits, random), labels, 0
    least, work = limits.violation(search.sizes), 0
    while least and k > 1 and idle <= _PATIENCE and work < _BUDGET:
        search.recombine() if connected else search.swap()
        idle, work = idle + 1, work + len(labels) + _OVERHEAD
        if (violation := limits.violation(search.sizes)) < least:
            best, least, idle = search.labels.copy(), violation, 0
    return best, work


def _in_subtree(parent: np.ndarray, top: int, root: int) -> np.ndarray:
    """Whether each node of the tree under `top` is `root` or below it, by pointer jumping."""
    is_below, up = np.arange(len(parent)) == root, np.where(parent < 0, top, parent)
    for _ in range(len(parent).bit_length()):
        is_below, up = is_below | is_below[up], up[up]
    return is_below


class _Pairs:
    def __init__(
        self,
        level: LocalGraph,
        labels: np.ndarray,
        k: int,
        limits: SizeLimits,
        random: np.random.Generator,
    ) -> None:
        self.level, self.labels, self.k, self.random = level, labels, k, random
        self.fewest, self.most = (np.broadcast_to(b, k) for b in (limits.fewest, limits.most))
        self.fixed = level.fixed if level.fixed.size else np.zeros(len(labels), bool)
        self.graph = adjacency(level.W)

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels, self.level.size, self.k)

    def swap(self) -> None:
        """Exchange a node of one cluster, or none, for one of another."""
        a = self._next_cluster()
        b = (a + int(self.random.integers(1, self.k))) % self.k
        (given, gives), (taken, takes) = self._movable(a), self._movable(b)
        totals = self.sizes[[a, b]]
        change = takes[None, :] - gives[:, None]
        excess = self._excess(a, totals[0] + change) + self._excess(b, totals[1] - change)
        i, j = np.unravel_index(self._pick(excess.ravel()), excess.shape)
        before = self.labels.copy()
        for node, to in (given[i], b), (taken[j], a):
            self.labels[node : node + 1] = to
        if not np.bincount(self.labels, minlength=self.k).all():
            self.labels = before

    def recombine(self) -> None:
        """Cut a random spanning tree of two neighbours anew (DeFord, Duchin and Solomon, 2021)."""
        a = self._next_cluster()
        around = np.setdiff1d(self.labels[self.graph[self.labels == a].indices], [a])
        if not len(around):
            return
        b = self.random.choice(around)
        nodes = np.flatnonzero((self.labels == a) | (self.labels == b))
        own, fixed = self.labels[nodes] == a, self.fixed[nodes]
        order, parent = self._tree(nodes, own)
        columns = self.level.size[nodes], fixed & own, fixed & ~own, own
        below = subtree_sums(order, parent, np.array(columns, float))
        above, options = below[:, order[:1]] - below, []
        for first, second in (below, above), (above, below):
            excess = self._excess(a, first[0]) + self._excess(b, second[0])
            is_allowed = (first[2] == 0) & (second[1] == 0) & (parent >= 0)
            # Of equal cuts, the one that keeps the most nodes where they are.
            excess *= 1 - 1e-9 * first[3] / len(nodes)
            options.append(np.where(is_allowed, excess, np.inf))
        if not np.isfinite(excess := np.concatenate(options)).any():
            return
        (is_flipped, root), sizes = divmod(self._pick(excess), len(nodes)), self.sizes
        is_uphill = excess.min() > self._excess(a, sizes[a]) + self._excess(b, sizes[b])
        if not (is_uphill and self.random.random() > _UPHILL):
            is_in_a = _in_subtree(parent, order[0], root) != is_flipped
            self.labels[nodes] = np.where(is_in_a, a, b)

    def _tree(self, nodes: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A random spanning tree. Half of them cross the boundary once, and so change it little."""
        part = self.graph[nodes][:, nodes].tocoo()
        is_careful = self.random.random() < 0.5
        part.data = 1 + self.random.random(part.nnz) + is_careful * (own[part.row] != own[part.col])
        order, parent = breadth_first_order(minimum_spanning_tree(part), 0, directed=False)
        return order, parent

    def _movable(self, cluster: int) -> tuple[np.ndarray, np.ndarray]:
        """Some free nodes of the cluster and their sizes. The last stands for no node."""
        free = np.flatnonzero((self.labels == cluster) & ~self.fixed)
        nodes = self.random.permutation(free)[:300]
        return np.append(nodes, len(self.labels)), np.append(self.level.size[nodes], 0)

    def _next_cluster(self) -> int:
        """Usually one outside its limits, but sometimes any, as it may have to make room first."""
        off = np.flatnonzero(self._excess(np.arange(self.k), self.sizes) > 0)
        is_any = not len(off) or self.random.random() < 0.3
        return int(self.random.integers(self.k) if is_any else self.random.choice(off))

    def _excess(self, cluster: int | np.ndarray, size: np.ndarray) -> np.ndarray:
        """Squared, so that sharing an excess with a neighbour counts as progress."""
        return np.asarray((size - np.clip(size, self.fewest[cluster], self.most[cluster])) ** 2)

    def _pick(self, excess: np.ndarray) -> int:
        is_uphill = self.random.random() < _UPHILL and len(excess) < 1000
        chosen = np.isfinite(excess) if is_uphill else excess == excess.min()
        return int(self.random.choice(np.flatnonzero(chosen)))
