import copy

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from benchmarks.graphs import geometric
from eigencut import ConvergenceError
from eigencut.spectral import start
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.lanczos import Filter
from eigencut.spectral.spectrum import SolverSettings, lower_bound
from tests.oracles import eigenvalues, laplacian_of, pencil, random_graph


def reweighted(W, draw):
    upper = sp.triu(W, 1, "csr").astype(float)
    upper.data *= draw(np.random.default_rng(0), upper.nnz)
    return upper + upper.T


def wild(W):
    return reweighted(W, lambda random, size: 10 ** random.uniform(-8, 8, size))


def matrix(graph):
    return nx.to_scipy_sparse_array(graph, dtype=float)


HARD = {
    "cycle": matrix(nx.cycle_graph(900)),
    "path": matrix(nx.path_graph(900)),
    "complete": matrix(nx.complete_graph(150)),
    "complete bipartite": matrix(nx.complete_bipartite_graph(60, 110)),
    "star": matrix(nx.star_graph(500)),
    "regular": matrix(nx.random_regular_graph(3, 500, seed=0)),
    "hypercube": matrix(nx.hypercube_graph(9)),
    "disjoint copies": sp.block_diag([random_graph(0, 90)] * 4, "csr"),
    "69-fold eigenvalue": matrix(nx.windmill_graph(70, 5)),
    "wild weights": wild(random_graph(1, 400)),
    "wild path": wild(matrix(nx.path_graph(300))),
    "tiny weights": random_graph(2, 300) * 1e-8,
    "huge weights": random_graph(2, 300) * 1e8,
}


@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("step", ["lanczos", None])
def test_the_solver_matches_a_dense_one(runtime, step, name, signed, normalized):
    W, k = HARD[name], 7
    if signed:
        W = reweighted(W, lambda random, size: random.choice([-1, 1], size, p=[0.1, 0.9]))
    laplacian = laplacian_of(W, runtime, k, normalized)
    spectrum = lowest_eigenpairs(laplacian, k, SolverSettings(direct=False, step=step))
    exact = eigenvalues(W, normalized)
    noise = 2e-13 * exact[-1]
    assert spectrum.method in ((step,) if step else ("lanczos", "lobpcg"))
    np.testing.assert_allclose(spectrum.values[:k], exact[:k], rtol=1e-8, atol=noise)
    (L, mass), Z = pencil(W, normalized), laplacian.layout.fetch(spectrum.vectors)
    np.testing.assert_allclose(Z.T * mass @ Z, np.eye(k), atol=1e-9)
    errors = (L @ Z - mass[:, None] * Z * spectrum.values[:k]) / np.sqrt(mass)[:, None]
    np.testing.assert_allclose(np.linalg.norm(errors, axis=0), spectrum.residuals[:k], 0.01, noise)
    bound = lower_bound(spectrum.values, spectrum.residuals, k, spectrum.rounding_error)
    assert exact[:k].sum() * (1 - 1e-5) - 10 * k * noise <= bound <= max(exact[:k].sum(), 0)


@pytest.mark.parametrize("name", ["cycle", "star", "hypercube", "69-fold eigenvalue", "regular"])
@pytest.mark.parametrize("tol", [0.1, 0.01])
def test_the_bound_holds_for_rough_float32_solves(runtime, name, tol):
    settings = SolverSettings(tol=tol, precision="float32", direct=False)
    spectrum = lowest_eigenpairs(laplacian_of(HARD[name], runtime, 9), 9, settings)
    bound = lower_bound(spectrum.values, spectrum.residuals, 9, spectrum.rounding_error)
    exact = eigenvalues(HARD[name], True)[:9].sum()
    assert exact * (1 - 5 * tol) - 1e-5 <= bound <= exact


def test_blocks_do_not_change_the_eigenvalues(runtime):
    W = random_graph(3, 600, negative=0.1)
    laplacian = laplacian_of(W, runtime, 20, blocks=(0, 0, 1, 250, 250, 590, 600))
    values = lowest_eigenpairs(laplacian, 20, SolverSettings()).values
    np.testing.assert_allclose(values[:20], eigenvalues(W, True)[:20], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("normalized", "blocks"), [(True, 1), (False, 1), (True, 4)])
def test_a_coarse_start_misses_no_weakly_tied_node(runtime, normalized, blocks):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(200, 170))
    for pair, anchor in enumerate((5000, 17_000, 30_000)):
        grid.add_edge(anchor, f"a{pair}", weight=1e-5 * (pair + 1))
        grid.add_edge(f"a{pair}", f"b{pair}")
    W = matrix(grid)
    laplacian = laplacian_of(W, runtime, 8, normalized, blocks)
    values = lowest_eigenpairs(laplacian, 8, SolverSettings()).values
    L, M = sp.diags_array(W.sum(axis=1)) - W, sp.diags_array(laplacian.layout.fetch(laplacian.mass))
    exact = np.sort(eigsh(L.tocsc(), 8, M.tocsc(), sigma=-1e-4)[0])
    np.testing.assert_allclose(values[:8], exact, rtol=1e-3, atol=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "blocks"), [(60, 1), (64, 1), (70, 1), (64, 3)])
def test_a_coarse_start_misses_no_eigenvector_of_a_separate_path(runtime, length, blocks):
    W = sp.block_diag([geometric(30_000), matrix(nx.path_graph(length))], "csr")
    laplacian = laplacian_of(W, runtime, 16, blocks=blocks)
    values = lowest_eigenpairs(laplacian, 16, SolverSettings()).values[:16]
    assert np.abs(values / (1 - np.cos(np.pi / (length - 1))) - 1).min() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("n", "blocks"), [(60_000, 1), (3000, 3)])
def test_float32_gives_way_on_a_very_long_path(runtime, n, blocks):
    laplacian = laplacian_of(matrix(nx.path_graph(n)), runtime, 4, blocks=blocks)
    spectrum = lowest_eigenpairs(laplacian, 4, SolverSettings())
    exact = 1 - np.cos(np.pi * np.arange(4) / (n - 1))
    np.testing.assert_allclose(spectrum.values[:4], exact, rtol=1e-5)


@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("W", [wild(random_graph(0, 1200)), wild(matrix(nx.path_graph(1200)))])
def test_weights_too_wild_for_polynomials_are_solved(runtime, W, normalized):
    laplacian = laplacian_of(W, runtime, 6, normalized, blocks=1)
    values = lowest_eigenpairs(laplacian, 6, SolverSettings()).values
    exact = eigenvalues(W, normalized)
    np.testing.assert_allclose(values[:6], exact[:6], rtol=1e-8, atol=1e-14 * exact[-1])


@pytest.mark.slow
def test_a_block_may_end_in_a_cluster_of_eigenvalues(runtime):
    parts = random_graph(0, 40) * 1e6, matrix(nx.star_graph(450)), random_graph(1, 450, 3)
    W = sp.block_diag(parts, "csr")
    exact = eigenvalues(W, False)
    k = int(np.sum(exact < 0.999)) + 2
    values = lowest_eigenpairs(laplacian_of(W, runtime, k, False), k, SolverSettings()).values
    np.testing.assert_allclose(values[:k], exact[:k], atol=1e-7)


def heavy_tailed(nodes, negative=0.0):
    """Weights that are the product of their ends' sizes, as in trade or traffic."""
    sizes = sp.diags_array(np.random.default_rng(0).lognormal(0, 1.5, nodes))
    return sizes @ random_graph(0, nodes, 10, negative=negative) @ sizes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("W", "blocks"),
    [
        (heavy_tailed(1500), 1),
        (heavy_tailed(1500, negative=0.1), (0, 0, 700, 1500)),
        (sp.block_diag([heavy_tailed(500)] * 3, "csr"), 1),
        (heavy_tailed(1500) * 1e-100, 1),
        (heavy_tailed(1500) * 1e100, 1),
    ],
)
def test_a_ratio_cut_does_not_pay_for_its_largest_degree(runtime, W, blocks):
    laplacian = laplacian_of(W, runtime, 8, normalized=False, blocks=blocks)
    spectrum = lowest_eigenpairs(laplacian, 8, SolverSettings(direct=False))
    exact = eigenvalues(W, False)
    np.testing.assert_allclose(spectrum.values[:8], exact[:8], rtol=1e-8, atol=1e-14 * exact[-1])
    plain = lowest_eigenpairs(laplacian, 8, SolverSettings(direct=False, step="lanczos"))
    assert spectrum.products < plain.products / 2


@pytest.mark.parametrize("lowest", [0.01, 0.03])
def test_a_ratio_cut_misses_no_eigenvector_that_is_smooth_across_heavy_edges(runtime, lowest):
    path = matrix(nx.path_graph(1500)) * lowest / (2 - 2 * np.cos(np.pi / 1500))
    W = sp.block_diag([heavy_tailed(4000), path], "csr")
    settings = SolverSettings(tol=0.01, direct=False)
    values = lowest_eigenpairs(laplacian_of(W, runtime, 5, False), 5, settings).values
    assert np.abs(values[:5] / lowest - 1).min() < 1e-3


def test_too_low_an_estimate_of_the_spectrum_is_noticed(runtime, monkeypatch):
    monkeypatch.setattr(start, "first_filter", lambda *_: Filter(0.1, 1.0))
    W = HARD["regular"]
    values = lowest_eigenpairs(laplacian_of(W, runtime, 5), 5, SolverSettings()).values
    np.testing.assert_allclose(values[:5], eigenvalues(W, True)[:5], atol=1e-10)


def test_a_resumed_solve_ends_exactly_like_the_whole_one(runtime):
    laplacian, states = laplacian_of(HARD["cycle"], runtime, 5), []

    def remember(state):
        states.append(copy.copy(state))
        states[-1].history = list(state.history)
        states[-1].usual_residuals = list(state.usual_residuals)

    whole = lowest_eigenpairs(laplacian, 5, SolverSettings(), on_restart=remember)
    resumed = lowest_eigenpairs(laplacian, 5, SolverSettings(), resume=states[1])
    np.testing.assert_array_equal(resumed.vectors, whole.vectors)
    assert resumed.products == whole.products


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        (SolverSettings(max_iterations=2), "Raise solver.max_iterations"),
        (SolverSettings(precision="float32", tol=1e-9), "solver.precision to float64"),
    ],
)
def test_an_unconverged_solve_is_an_error_with_a_remedy(runtime, settings, remedy):
    with pytest.raises(ConvergenceError, match=remedy):
        lowest_eigenpairs(laplacian_of(HARD["path"], runtime, 4), 4, settings)
