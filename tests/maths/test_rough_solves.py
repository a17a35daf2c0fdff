"""The loose goal that `tol: auto` has on large graphs, here on graphs small enough to check."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from benchmarks.graphs import geometric, planted
from eigencut.kernels import tall
from eigencut.spectral import start, thresholds
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.spectrum import SolverSettings, lower_bound
from tests.maths.test_eigensolver import HARD, matrix
from tests.oracles import eigenvalues, laplacian_of


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setattr(thresholds, "ACCURACY_BY_ENTRIES", ())


def bound_of(spectrum, k):
    return lower_bound(spectrum.values, spectrum.residuals, k, spectrum.rounding_error)


def exact_pairs(W, k):
    D = sp.diags_array(W.sum(axis=1)).tocsc()
    values, Z = eigsh((D - W).tocsc(), k, D, sigma=-1e-4, v0=np.arange(W.shape[0]) + 1.0)
    return np.sort(values), Z[:, np.argsort(values)]


def check(spectrum, exact):
    np.testing.assert_allclose(spectrum.values[: len(exact)], exact, atol=0.02 * exact[-1])
    assert 0.8 * exact.sum() <= bound_of(spectrum, len(exact)) <= exact.sum()


@pytest.mark.parametrize("name", HARD)
def test_the_bound_is_true_on_hard_spectra(runtime, name):
    laplacian = laplacian_of(HARD[name], runtime, 7)
    spectrum = lowest_eigenpairs(laplacian, 7, SolverSettings(direct=False))
    assert bound_of(spectrum, 7) <= eigenvalues(HARD[name], True)[:7].sum() + 1e-12


def with_weak_pairs():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(120, 100))
    for pair, anchor in enumerate((500, 7000, 11_000)):
        grid.add_edge(anchor, f"a{pair}", weight=1e-4 * (pair + 1))
        grid.add_edge(f"a{pair}", f"b{pair}")
    return matrix(grid)


def with_a_separate_path():
    return sp.block_diag([geometric(15_000), matrix(nx.path_graph(50))], "csr")


def with_chains():
    """Most nodes have two neighbours, so the solve starts from the condensed graph."""
    ends = np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(60, 50)).edges)
    inner = 3000 + np.arange(3 * len(ends)).reshape(-1, 3)
    paths = np.column_stack([ends[:, 0], inner, ends[:, 1]])
    return matrix(nx.Graph(np.column_stack([paths[:, :-1].ravel(), paths[:, 1:].ravel()]).tolist()))


@pytest.mark.slow
@pytest.mark.parametrize("graph", [with_weak_pairs, with_a_separate_path, with_chains])
def test_no_eigenvalue_is_missed(runtime, graph):
    W = graph()
    spectrum = lowest_eigenpairs(laplacian_of(W, runtime, 12), 12, SolverSettings())
    check(spectrum, exact_pairs(W, 12)[0])


@pytest.mark.slow
@pytest.mark.parametrize("step", [None, "lobpcg"])
@pytest.mark.parametrize("roughness", [0, 0.003, 0.03])
def test_guesses_that_lack_eigenvectors_do_not_hide_them(runtime, monkeypatch, roughness, step):
    """Interpolated guesses are rough, and their residuals fall quickly whatever they lack."""
    W = geometric(8000)
    laplacian, (values, Z) = laplacian_of(W, runtime, 8), exact_pairs(W, 20)
    monkeypatch.setattr(thresholds, "SMOOTH", 1.0)
    for seed, lacking in enumerate([[1], [4], [5], [6], [7], [1, 4, 7]] * 2):
        X = np.delete(Z, [0, *lacking], axis=1)[:, :16]
        X += roughness * X.std() * np.random.default_rng(seed).normal(size=X.shape)
        guesses = [laplacian.layout.spread(X.astype(np.float32))]
        monkeypatch.setattr(start, "_coarse_vectors", lambda *_, own=guesses: (own, values[-1]))
        check(lowest_eigenpairs(laplacian, 8, SolverSettings(seed=seed, step=step)), values[:8])


def test_a_tolerance_of_the_users_is_met(runtime):
    laplacian = laplacian_of(geometric(3000), runtime, 6)
    spectrum = lowest_eigenpairs(laplacian, 6, SolverSettings(tol=1e-6))
    assert spectrum.residuals[:6].max() <= 1e-6 * spectrum.values[5]


def test_blocks_without_locality_send_fewer_digits_for_the_same_values(runtime, monkeypatch):
    W, sent, quantized = planted(1500, 20_000, 6)[0], [], tall.quantized
    monkeypatch.setattr(tall, "quantized", lambda X: sent.append(Q := quantized(X)) or Q)
    spectrum = lowest_eigenpairs(laplacian_of(W, runtime, 6, blocks=3), 6, SolverSettings())
    assert sent and all(Q.nbytes == 34 * len(Q) for Q in sent)
    check(spectrum, eigenvalues(W, True)[:6])


def test_a_quantized_row_keeps_four_digits_of_its_largest_entry():
    random = np.random.default_rng(0)
    X = (random.normal(size=(200, 16)) * 10.0 ** random.integers(-25, 25, (200, 1))).astype("f4")
    X[0], X[1], rows = 0, -1, random.permutation(200).astype(np.int32)
    tall.take_quantized(tall.quantized(X), rows, back := np.empty_like(X))
    assert np.all(abs(back - X[rows]) <= 2.0**-14 * abs(X[rows]).max(axis=1, keepdims=True))
