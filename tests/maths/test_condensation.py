"""Graphs as sparse as roads are solved without most of their nodes."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import eigsh

from benchmarks.graphs import geometric
from eigencut import progress
from eigencut.coarsening.condensation import condensed
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.spectrum import SolverSettings, lower_bound
from tests.oracles import laplacian_of, level_of, matrix_of


def roads(nodes, spread=0.0):
    """A random spanning tree of a plane graph with some of its other edges, in a local order."""
    random, upper = np.random.default_rng(0), sp.triu(geometric(nodes, 8), format="csr")
    upper.data = 1 + random.random(upper.nnz)
    upper = sp.csr_array(((minimum_spanning_tree(upper) > 0) + (upper > 1.93)).astype(float))
    upper.data = 10 ** (spread * random.random(upper.nnz))
    order = sp.csgraph.reverse_cuthill_mckee(W := sp.csr_array(upper + upper.T), True)
    return W[order][:, order]


def with_pieces(W):
    """Also a star, a single edge, and a dead end that carries the lowest eigenvector."""
    star, pair = sp.csr_array(([1.0] * 3, ([0] * 3, [1, 2, 3])), (4, 4)), sp.eye_array(2, k=1)
    upper = sp.block_diag([star, pair, sp.eye_array(2000, k=1), sp.triu(W)], "lil")
    upper[2005, 2006] = 1
    return sp.csr_array(upper + upper.T)


ROADS = roads(45_000)


@pytest.mark.parametrize("blocks", [1, 3])
@pytest.mark.parametrize("added", [0.0, 0.01])
def test_the_kept_nodes_have_the_schur_complement(runtime, blocks, added):
    W = roads(900, spread=2)
    level = level_of(W, runtime, blocks, added=added)
    found, layout = condensed(level, 0.02), level.layout
    kept = found.level.layout.fetch(
        found.level.layout.take(layout.spread(np.arange(900)), found.kept)
    )
    gone = np.setdiff1d(np.arange(900), kept)
    assert len(gone) > 400
    L, mass = np.diag(layout.fetch(level.diagonal)) - W, layout.fetch(level.mass)
    shares = -np.linalg.solve(L[np.ix_(gone, gone)], L[np.ix_(gone, kept)])
    diagonal, lumped = map(found.level.layout.fetch, (found.level.diagonal, found.level.mass))
    expected = L[np.ix_(kept, kept)] + L[np.ix_(kept, gone)] @ shares
    np.testing.assert_allclose(
        np.diag(diagonal) - matrix_of(found.level.graph), expected, atol=1e-9
    )
    np.testing.assert_allclose(lumped, mass[kept] + mass[gone] @ shares)
    scaled = L[np.ix_(gone, gone)] / np.sqrt(np.outer(mass[gone], mass[gone]))
    assert 0.3 < found.lowest / np.linalg.eigvalsh(scaled)[0] <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("W", "options", "tol"),
    [
        (ROADS, {}, None),
        (ROADS, {"blocks": (0, 0, 20_000, 45_000)}, None),
        (ROADS, {"normalized": False}, 1e-6),
        (ROADS, {"added": 1e-5}, None),
        (roads(45_000, spread=2), {}, None),
        (with_pieces(ROADS), {"blocks": 2}, None),
    ],
)
def test_eigenvalues_are_as_accurate_as_without_it(runtime, W, options, tol):
    laplacian = laplacian_of(W, runtime, **options)
    with progress.collecting() as diagnostics:
        found = lowest_eigenpairs(laplacian, 12, SolverSettings(tol=tol))
    assert ("start", "condensed") in [
        (each["what"], each["choice"]) for each in diagnostics.choices
    ]
    diagonal, mass = map(laplacian.layout.fetch, (laplacian.level.diagonal, laplacian.mass))
    L, M = (sp.diags_array(diagonal) - W).tocsc(), sp.diags_array(mass).tocsc()
    exact = np.sort(eigsh(L, 12, M, sigma=-1e-7, v0=np.cos(np.arange(W.shape[0])))[0])
    np.testing.assert_allclose(found.values[:12], exact, rtol=0, atol=1e-6 * exact[-1])
    bound = lower_bound(found.values, found.residuals, 12, found.rounding_error)
    assert 0.99 * exact.sum() < bound <= exact.sum()
    assert found.residuals[:12].max() <= (tol or 0.01) * exact[-1]
