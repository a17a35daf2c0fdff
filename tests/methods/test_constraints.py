"""Size limits, node weights, fixed nodes and connected clusters, alone and all together."""

from dataclasses import dataclass
from itertools import product

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.graphs import geometric, planted_with_whiskers
from eigencut import InputError, SpectralCut
from tests import oracles
from tests.methods.checks import METHODS, clusters_of, is_connected, matrix
from tests.results import cliques


@dataclass
class Demands:
    W: sp.csr_array
    k: int
    weight: np.ndarray
    fixed: np.ndarray
    fewest: int | None
    most: int | None
    connected: bool

    def are_met_by(self, labels):
        loads = np.bincount(labels, self.weight)
        return (
            set(labels) == set(range(self.k))
            and (self.fewest or 0) <= loads.min() <= loads.max() <= (self.most or np.inf)
            and np.all((self.fixed < 0) | (self.fixed == labels))
            and (not self.connected or is_connected(self.W, labels))
        )

    def fit(self, **parameters):
        limits = {"min_size": self.fewest, "max_size": self.most}
        model = SpectralCut(self.k, connected=self.connected, **limits, **parameters)
        return model.fit(self.W, node_weight=self.weight, fixed=self.fixed)

    def every_answer(self):
        every = np.array(list(product(*([c] if c >= 0 else range(self.k) for c in self.fixed))))
        X = every[:, :, None] == np.arange(self.k)
        loads, is_sound = self.weight @ X, X.any(axis=1)
        is_sound &= ((self.fewest or 0) <= loads) & (loads <= (self.most or np.inf))
        if self.connected:
            reached = X & (X.cumsum(axis=1) == 1)
            for _ in self.fixed:
                reached |= X & (abs(self.W.toarray()) @ reached > 0)
            is_sound &= (reached == X).all(axis=1)
        return every[is_sound.all(axis=1)]


def tiny_demands(seed):
    """Some of these cannot be met."""
    random, nodes = np.random.default_rng(seed), 8
    W = oracles.random_graph(seed, nodes, 2, negative=0.3 * (seed % 4 == 3))
    k, weight = int(random.integers(2, 4)), random.integers(1, 6, nodes)
    fixed = np.where(random.random(nodes) < random.choice([0, 0.3]), random.integers(k, size=8), -1)
    mean, has = weight.sum() / k, random.random(3) < 0.6
    fewest, most = max(int(mean) - 2, 2), int(mean + random.integers(1, 4))
    limits = fewest if has[0] else None, most if has[1] else None
    return Demands(W, k, weight, fixed, *limits, bool(has[2]))


@pytest.mark.parametrize("seed", range(45))
def test_demands_are_refused_only_if_exhaustive_search_cannot_meet_them(seed):
    demands, method = tiny_demands(seed), METHODS[seed % 3]
    if len(demands.every_answer()):
        assert demands.are_met_by(demands.fit(method=method, refine_cycles=2).labels_)
    else:
        with pytest.raises(InputError, match=r"size|connected|fixed"):
            demands.fit(method=method, refine_cycles=2)


@pytest.mark.parametrize(
    "seed", [s for s in range(100, 116) if len(tiny_demands(s).every_answer())]
)
def test_the_cut_is_the_lowest_that_meets_the_demands(seed):
    demands, is_ratio = tiny_demands(seed), seed % 2
    L, degrees = oracles.pencil(demands.W, True)
    X = (demands.every_answer()[:, :, None] == np.arange(demands.k)).astype(float)
    masses = (demands.weight if is_ratio else degrees) @ X
    lowest = (np.einsum("pik,ij,pjk->pk", X, L, X) / masses).sum(axis=1).min()
    model = demands.fit(objective="rcut" if is_ratio else "ncut", regularize=0)
    assert model.lower_bound_ <= lowest
    # Tight limits on uneven weights can call for swaps, and the search moves one node at a time.
    needs_swaps = (demands.fewest or demands.most) and not demands.connected
    assert model.value_ == pytest.approx(lowest, rel=0.02 if needs_swaps else 1e-6)


def demands_with_a_witness(seed):
    """Drawn around a partition into connected regions, so that they can be met."""
    random = np.random.default_rng(seed)
    nodes, k = int(random.integers(150, 400)), int(random.integers(2, 7))
    W = [
        matrix(nx.grid_2d_graph(nodes // 12, 12)),
        planted_with_whiskers(nodes // 4 * 4, 4)[0],
        oracles.random_graph(seed, nodes),
        oracles.random_graph(seed, nodes, 6, negative=0.3),
    ][seed % 4]
    nodes = W.shape[0]
    centres = random.choice(nodes, k, replace=False)
    nearest = sp.csgraph.dijkstra(abs(W), indices=centres, min_only=True, return_predecessors=True)
    region, weight = np.unique(nearest[2], return_inverse=True)[1], random.choice([1, 10], nodes)
    fixed, loads = np.full(nodes, -1), np.bincount(region, weight)
    known = random.choice(nodes, k + 2, replace=False)
    fixed[known] = region[known]
    return Demands(
        W, k, weight, fixed, max(int(0.9 * loads.min()), 2), int(1.05 * loads.max()), True
    )


@pytest.mark.parametrize("seed", range(12))
def test_all_demands_hold_together(seed):
    demands = demands_with_a_witness(seed)
    assert demands.are_met_by(demands.fit(method=METHODS[seed % 3], refine_cycles=2).labels_)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12, 18))
def test_all_demands_hold_in_several_blocks(run, seed):
    demands = demands_with_a_witness(seed)
    settings = {
        "method": METHODS[seed % 3],
        "size": {"min": demands.fewest, "max": demands.most},
        "refine": {"cycles": 1},
    }
    found = run(demands.W, demands.k, 3, demands.weight, demands.fixed, connected=True, **settings)
    assert demands.are_met_by(clusters_of(found))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18, 24))
def test_all_demands_hold_from_earlier_labels_that_break_them(seed):
    demands = demands_with_a_witness(seed)
    earlier = np.arange(len(demands.fixed)) % demands.k
    model = demands.fit(method=METHODS[seed % 3], refine_cycles=1, init=earlier, init_margin=1)
    assert demands.are_met_by(model.labels_)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [2, 9])
def test_connected_gives_exactly_k_clusters_of_even_size(method, k):
    W = geometric(600, 6)
    model = SpectralCut(k, method=method, connected=True, max_size=1.05 / k, refine_cycles=2)
    labels = model.fit_predict(W)
    assert is_connected(W, labels) and labels.max() + 1 == k
    assert np.bincount(labels[labels >= 0]).max() <= 1.05 * 600 / k


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("W", "limit", "fixed", "reason"),
    [
        (cliques(9, 9, 9), None, None, "2 connected clusters cannot cover the 3 components"),
        (matrix(nx.star_graph(9)), 6, None, "could not be met by 2 connected clusters"),
        (
            matrix(nx.path_graph(5)),
            None,
            {0: 0, 2: 1, 4: 0},
            r"Row [04] .* no path between them avoids",
        ),
    ],
    ids=["components", "star", "fixed"],
)
def test_connected_clusters_that_cannot_be_are_refused(method, W, limit, fixed, reason):
    model = SpectralCut(2, method=method, connected=True, max_size=limit, refine_cycles=1)
    with pytest.raises(InputError, match=reason):
        model.fit(W, fixed=fixed)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_star_of_20000_nodes_is_cut_within_limits(method):
    labels = SpectralCut(8, method=method, max_size=0.13).fit_predict(matrix(nx.star_graph(19_999)))
    assert labels.max() == 7 and np.bincount(labels).max() <= 2600


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_faint_star_with_its_repeated_eigenvalue_is_cut(sign):
    W = matrix(nx.star_graph(75)) * sign * 2.0**-40
    model = SpectralCut(4, method="multilevel", objective="rcut", n_jobs=1).fit(W)
    assert set(model.labels_) == set(range(4))
