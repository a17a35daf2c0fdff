"""Meeting size limits where single moves cannot: among uneven weights, or in connected clusters.

Either problem is NP-hard, so this is a random search with a budget.
"""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from eigencut.kernels.csr import Csr
from eigencut.kernels.gains import LocalLevel
from eigencut.kernels.traversal import subtree_sums
from eigencut.refinement.connecting import adjacency
from eigencut.refinement.limits import SizeLimits

# The search gives up after so many steps without headway, or after reading so many nodes.
_PATIENCE, _BUDGET = 600, 200_000_000
# The chance of a step that may make matters worse, which leads out of a dead end.
_DETOUR = 0.15


def repacked(
    level: LocalLevel,
    labels: np.ndarray,
    k: int,
    limits: SizeLimits,
    connected: bool,
    random: np.random.Generator,
) -> np.ndarray:
    """The labels closest to the limits that redrawing two clusters at a time comes to."""
    search, best, idle = _Pairs(level, labels.copy(), k, limits, random), labels, 0
    least = limits.violation(search.sizes)
    for _ in range(_BUDGET // (len(labels) + 10_000)):
        if not least or idle > _PATIENCE:
            break
        search.recombine() if connected else search.swap()
        idle += 1
        if (violation := limits.violation(search.sizes)) < least:
            best, least, idle = search.labels.copy(), violation, 0
    return best


class _Pairs:
    def __init__(
        self,
        level: LocalLevel,
        labels: np.ndarray,
        k: int,
        limits: SizeLimits,
        random: np.random.Generator,
    ) -> None:
        self.level, self.labels, self.k, self.random = level, labels, k, random
        self.fewest, self.most = (np.broadcast_to(b, k) for b in (limits.fewest, limits.most))
        self.fixed = level.fixed if level.fixed.size else np.zeros(len(labels), bool)
        self.graph = adjacency(Csr(*level[:3]))

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels, self.level.size, self.k)

    def swap(self) -> None:
        """Exchange a node of one cluster, or none, for one of another."""
        a = self._troubled()
        b = (a + int(self.random.integers(1, self.k))) % self.k
        (given, gives), (taken, takes) = self._offers(a), self._offers(b)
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
        a = self._troubled()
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
            options.append(
                np.where(is_allowed, excess * (1 - 1e-9 * first[3] / len(nodes)), np.inf)
            )
        if np.isfinite(excess := np.concatenate(options)).any():
            is_flipped, root = divmod(self._pick(excess), len(nodes))
            self._take(nodes, order, parent, root, (b, a) if is_flipped else (a, b), excess.min())

    def _take(
        self,
        nodes: np.ndarray,
        order: np.ndarray,
        parent: np.ndarray,
        root: int,
        pair: tuple[int, int],
        excess: float,
    ) -> None:
        sizes = self.sizes
        if excess > sum(self._excess(c, sizes[c]) for c in pair) and self.random.random() > _DETOUR:
            return
        is_below = np.arange(len(nodes)) == root
        up = np.where(parent < 0, order[0], parent)
        for _ in range(len(nodes).bit_length()):
            is_below, up = is_below | is_below[up], up[up]
        self.labels[nodes] = np.where(is_below, *pair)

    def _tree(self, nodes: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mostly it crosses between the two clusters only once, and so changes them little."""
        part = self.graph[nodes][:, nodes].tocoo()
        is_careful = self.random.random() < 0.5
        part.data = 1 + self.random.random(part.nnz) + is_careful * (own[part.row] != own[part.col])
        order, parent = breadth_first_order(minimum_spanning_tree(part), 0, directed=False)
        return order, parent

    def _offers(self, cluster: int) -> tuple[np.ndarray, np.ndarray]:
        """Some free nodes of the cluster and their sizes. The last stands for no node."""
        nodes = self.random.permutation(np.flatnonzero((self.labels == cluster) & ~self.fixed))[
            :300
        ]
        return np.append(nodes, len(self.labels)), np.append(self.level.size[nodes], 0)

    def _troubled(self) -> int:
        """Mostly a cluster outside its limits. Others may have to make room first."""
        off = np.flatnonzero(self._excess(np.arange(self.k), self.sizes) > 0)
        is_any = not len(off) or self.random.random() < 0.3
        return int(self.random.integers(self.k) if is_any else self.random.choice(off))

    def _excess(self, cluster: int | np.ndarray, size: np.ndarray) -> np.ndarray:
        """Squared, so that an excess spreads to neighbours, from where it can travel on."""
        return np.asarray((size - np.clip(size, self.fewest[cluster], self.most[cluster])) ** 2)

    def _pick(self, excess: np.ndarray) -> int:
        is_detour = self.random.random() < _DETOUR and len(excess) < 1000
        chosen = np.isfinite(excess) if is_detour else excess == excess.min()
        return int(self.random.choice(np.flatnonzero(chosen)))
