import tracemalloc
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

from benchmarks.graphs import geometric, planted, planted_signed
from eigencut import progress
from eigencut.methods.coarse_spectrum import coarse_spectrum
from eigencut.methods.multilevel import hierarchy_for, multilevel_cut, refine_with_starts
from eigencut.partition.numbering import Overlap, completed
from eigencut.refinement.refinement import Effort
from tests.oracles import (
    cut_value,
    eigenvalues,
    labels_of,
    level_of,
    optimum,
    pencil,
    random_graph,
    state_of,
)

WHOLE = 10**9
AUTO = Effort(None, WHOLE)


def cut(W, runtime, k, effort=AUTO, normalized=True, **layout):
    state, trace = multilevel_cut(level_of(W, runtime, normalized=normalized, **layout), k, effort)
    return SimpleNamespace(labels=labels_of(state), **vars(trace))


def grid(side):
    path = sp.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
    return sp.csr_array(sp.kronsum(path, path))


def core_with_cliques(cliques):
    graph = nx.random_regular_graph(6, 8000, seed=0)
    for clique in range(cliques):
        nodes = range(8000 + 8 * clique, 8008 + 8 * clique)
        graph.add_edges_from([*nx.complete_graph(nodes).edges, (nodes[0], clique)])
    W = nx.to_scipy_sparse_array(graph, range(len(graph)), dtype=float)
    return W, np.append(np.zeros(8000, int), 1 + np.arange(8 * cliques) // 8)


@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("negative", [0, 0.3])
@pytest.mark.parametrize("k", [1, 3, 8])
def test_small_graphs_get_their_optimum(runtime, k, negative, normalized):
    W = random_graph(k, 8, negative=negative)
    labels = cut(W, runtime, k, normalized=normalized).labels
    assert cut_value(W, labels, normalized) == pytest.approx(optimum(W, k, normalized), abs=1e-12)


@pytest.mark.parametrize("window", [WHOLE, 20_000])
@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("negative", [0, 0.2])
def test_each_level_lowers_the_true_cut(runtime, negative, normalized, window):
    W = random_graph(0, 8000, degree=2, negative=negative)
    with progress.collecting() as diagnostics:
        result = cut(W, runtime, 12, Effort(None, window), normalized, blocks=2)
    assert set(result.labels) == set(range(12))
    assert len(result.values) == len(result.level_nodes) > 1
    assert np.all(np.diff([min(result.starts.values()), *result.values]) < 1e-9)
    assert result.values[-1] == pytest.approx(cut_value(W, result.labels, normalized))
    assert any("in boundary bands" in text for text in diagnostics.warnings) == (window < WHOLE)


@pytest.mark.parametrize("layout", [{}, {"blocks": 3, "resident": False}])
def test_a_grid_is_cut_about_as_well_as_by_squares(runtime, layout):
    W, (rows, columns) = grid(120), np.divmod(np.arange(120**2), 120)
    effort = Effort(None, 30_000 if layout else WHOLE)
    labels = cut(W, runtime, 16, effort, **layout).labels
    assert cut_value(W, labels, True) < 1.15 * cut_value(W, rows // 30 * 4 + columns // 30, True)


@pytest.mark.parametrize("signed", [False, True])
def test_planted_groups_are_found(runtime, signed):
    W, groups = planted_signed(8000, 40, 4, 0.03) if signed else planted(8000, 100_000, 8)
    assert adjusted_rand_score(groups, cut(W, runtime, groups.max() + 1).labels) > 0.95


def test_small_loose_groups_survive_coarsening(runtime):
    W, groups = core_with_cliques(15)
    assert cut_value(W, cut(W, runtime, 16).labels, True) <= cut_value(W, groups, True) + 1e-12


def test_the_multilevel_start_mends_a_poor_rounding(runtime):
    W, groups = core_with_cliques(15)
    state = state_of(level_of(W, runtime), np.arange(len(groups)) % 16)
    refine_with_starts(state, [], Effort(1, WHOLE))
    assert state.value <= cut_value(W, groups, True) + 1e-12


def test_many_clusters_need_no_square_matrix(runtime):
    k, size = 10_000, 4
    chain = sp.diags_array([np.full(k * size - 1, 0.1)] * 2, offsets=[-1, 1])
    W = sp.csr_array(sp.kron(sp.eye_array(k), 1 - np.eye(size), "csr") + chain)
    W.eliminate_zeros()
    cut(W[:2000, :2000], runtime, 500)  # Compiling takes memory too.
    tracemalloc.start()
    labels = cut(W, runtime, k).labels
    planned = np.arange(k * size) // size
    aligned = Overlap.of(labels, planned).matching(k)[labels]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.mean(aligned == planned) > 0.99
    assert peak < k * k / 2


def test_a_seed_fixes_the_answer(runtime):
    W = geometric(7000)
    first, again, other = (cut(W, runtime, 9, Effort(None, WHOLE, seed=s)) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.labels, again.labels)
    assert not np.array_equal(first.labels, other.labels)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_star_gives_every_cluster_a_node(runtime, sign):
    W = sign * nx.to_scipy_sparse_array(nx.star_graph(6000), dtype=float)
    assert set(cut(W, runtime, 20).labels) == set(range(20))


@pytest.mark.parametrize("negative", [0, 0.5])
def test_coarse_eigenpairs_are_ritz_pairs_of_the_graph(runtime, negative):
    W = random_graph(3, 500, negative=negative)
    level, (L, mass) = level_of(W, runtime, 2), pencil(W, True)
    hierarchy = hierarchy_for(level, 5, AUTO)
    spectrum = coarse_spectrum(hierarchy, 5, nodes=60)
    Z = spectrum.vectors[level.layout.fetch(spectrum.group)]
    assert len(spectrum.mass) == 60
    np.testing.assert_allclose(Z.T @ (Z * mass[:, None]), np.eye(5), atol=1e-10)
    np.testing.assert_allclose(Z.T @ L @ Z, np.diag(spectrum.values), atol=1e-10)
    assert np.all(spectrum.values >= eigenvalues(W, True)[:5] - 1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_matching_keeps_as_many_numbers_as_a_dense_assignment(seed):
    from scipy.optimize import linear_sum_assignment

    random = np.random.default_rng(seed)
    labels, earlier = random.integers(-1, 12, 30), random.integers(-1, 15, 30)
    shared = np.array(
        [[np.sum((earlier == a) & (labels == b)) for b in range(12)] for a in range(12)]
    )
    both = Overlap.of(earlier, labels)
    order = completed(both.where(both.first < 12).matching(12))
    assert sorted(order) == list(range(12))
    assert shared[range(12), order].sum() == shared[linear_sum_assignment(shared, True)].sum()
