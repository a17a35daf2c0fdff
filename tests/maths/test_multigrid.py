import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh, splu

from benchmarks.graphs import geometric
from eigencut import ResourceError, progress
from eigencut.coarsening.hierarchy import build_hierarchy
from eigencut.spectral import start, thresholds
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.multigrid import Multigrid
from eigencut.spectral.spectrum import SolverSettings, block_width, lower_bound
from tests.oracles import laplacian_of


def strip(length, width=4):
    return nx.to_scipy_sparse_array(nx.grid_2d_graph(length, width), dtype=float)


STRIP = strip(2500)


def problem_of(W, runtime, normalized=True, **options):
    return laplacian_of(W, runtime, normalized=normalized, **options)


def pencil_of(W, laplacian):
    diagonal, mass = map(laplacian.layout.fetch, (laplacian.level.diagonal, laplacian.mass))
    return (sp.diags_array(diagonal) - W).tocsc(), sp.diags_array(mass).tocsc()


def exact_pairs(W, laplacian, count):
    L, M = pencil_of(W, laplacian)
    values, Z = eigsh(L, count, M, sigma=-1e-9, v0=np.cos(np.arange(W.shape[0])))
    return np.sort(values), Z[:, np.argsort(values)]


@pytest.mark.parametrize("options", [{}, {"blocks": (0, 0, 3000, 10_000), "resident": False}])
def test_a_cycle_inverts_roughly_on_any_blocks(runtime, options):
    laplacian = problem_of(STRIP, runtime, **options)
    hierarchy, layout = build_hierarchy(laplacian.level), laplacian.layout
    B = np.random.default_rng(0).normal(size=(10_000, 16))
    found = layout.fetch(Multigrid.of(hierarchy, 0).cycle(layout.spread(B), 1e-6))
    assert hierarchy.levels[2].layout.blocks == layout.blocks
    L, M = pencil_of(STRIP, laplacian)
    exact = splu(L + 1e-6 * M).solve(B)
    assert np.linalg.norm(found - exact) < 0.6 * np.linalg.norm(exact)


def with_signs(W, nodes, edges):
    """Flip all edges at a share of the nodes, which keeps the spectrum, and a few edges more."""
    random = np.random.default_rng(0)
    sides = sp.diags_array(np.where(random.random(W.shape[0]) < nodes, -1.0, 1.0))
    upper = sp.triu(sides @ W @ sides, 1, "csr")
    upper.data[random.choice(upper.nnz, edges, replace=False)] *= -1
    return upper + upper.T


@pytest.mark.slow
@pytest.mark.parametrize(
    ("W", "normalized", "options"),
    [
        (STRIP, True, {"blocks": 3, "resident": False}),
        (STRIP, False, {}),
        (STRIP, True, {"added": 1e-6}),
        (with_signs(STRIP, 0, 3), True, {}),
        (with_signs(STRIP, 0.5, 0), False, {}),
        (with_signs(STRIP, 0.5, 3), True, {}),
    ],
    ids=["streamed", "ratio", "regularized", "frustrated", "balanced", "both"],
)
def test_tiny_eigenvalues_take_few_products(runtime, W, normalized, options):
    laplacian = problem_of(W, runtime, normalized, **options)
    spectrum, exact = (
        lowest_eigenpairs(laplacian, 6, SolverSettings()),
        exact_pairs(W, laplacian, 6),
    )
    np.testing.assert_allclose(spectrum.values[:6], exact[0], rtol=1e-8, atol=1e-13)
    assert spectrum.method == "lobpcg"
    # One filter alone would need about 1 / sqrt(last eigenvalue) for each digit.
    assert spectrum.products < 500


@pytest.fixture(scope="module")
def mesh():
    return geometric(15_000)


@pytest.mark.slow
@pytest.mark.parametrize(("step", "blocks"), [(None, 1), ("lobpcg", 1), ("lobpcg", 2)])
def test_guesses_that_lack_eigenvectors_do_not_hide_them(runtime, monkeypatch, mesh, step, blocks):
    laplacian = problem_of(mesh, runtime, blocks=blocks)
    values, Z = exact_pairs(mesh, laplacian, 20)
    lacking = laplacian.layout.spread(np.delete(Z, [0, 1, 4, 7], axis=1).astype(np.float32))
    monkeypatch.setattr(start, "_coarse_vectors", lambda *_: ([lacking], values[-1]))
    monkeypatch.setattr(thresholds, "SMOOTH", 1.0)
    given = laplacian.layout.spread(Z[:, [0, 2, 3, 5, 6, 8, 9, 10]])
    with progress.collecting() as diagnostics:
        spectrum = lowest_eigenpairs(laplacian, 8, SolverSettings(step=step), start=given)
    assert [c["choice"] for c in diagnostics.choices if c["what"] == "start"] == ["given"]
    np.testing.assert_allclose(spectrum.values[:8], values[:8], rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("strict", [0, 5])
def test_loose_vectors_follow_the_strict_ones(runtime, mesh, strict):
    laplacian = problem_of(mesh, runtime)
    values = exact_pairs(mesh, laplacian, 18)[0]
    spectrum = lowest_eigenpairs(laplacian, 18, SolverSettings(), strict=strict)
    Z = laplacian.layout.fetch(spectrum.vectors)
    np.testing.assert_allclose(Z.T * mesh.sum(axis=1) @ Z, np.eye(18), atol=1e-4)
    np.testing.assert_allclose(spectrum.values[:18], values, rtol=0.02, atol=1e-12)
    np.testing.assert_allclose(spectrum.values[:strict], values[:strict], rtol=1e-5, atol=1e-12)
    bound = lower_bound(spectrum.values, spectrum.residuals, 5, spectrum.rounding_error)
    assert bound <= values[:5].sum()
    assert spectrum.products < lowest_eigenpairs(laplacian, 18, SolverSettings()).products


def test_little_memory_costs_time_and_says_so(runtime):
    W = strip(6000, 2)
    laplacian = problem_of(W, runtime)
    settings = SolverSettings(memory=12_000 * 40 * 8 * 4.5, memory_remedy="Get more.")
    with progress.collecting() as diagnostics:
        spectrum = lowest_eigenpairs(laplacian, 30, settings)
    exact = exact_pairs(W, laplacian, 30)[0]
    np.testing.assert_allclose(spectrum.values[:30], exact, rtol=1e-8, atol=1e-13)
    assert any("too little memory" in text and "Get more." in text for text in diagnostics.warnings)


def test_a_goal_that_needs_more_memory_is_refused_with_the_remedy(runtime, mesh):
    settings = SolverSettings(tol=1e-8, memory=15_000 * 16 * 4 * 3.5, memory_remedy="Get more.")
    with pytest.raises(ResourceError, match=r"needs float64.*Get more"):
        lowest_eigenpairs(problem_of(mesh, runtime), 8, settings)


def test_one_more_vector_never_doubles_a_block():
    widths = np.array([block_width(wanted) for wanted in range(1, 300)])
    assert np.all(widths > np.arange(1, 300))
    assert np.max(widths[1:] / widths[:-1]) <= 4 / 3


def test_groups_that_hang_on_one_node_give_their_eigenvalue_as_often_as_it_occurs(runtime, mesh):
    cliques, size, nodes = 20, 50, mesh.shape[0]
    W = sp.block_diag([mesh, *[np.ones((size, size)) - np.eye(size)] * cliques], "lil")
    for first in range(nodes, nodes + cliques * size, size):
        W[first, 7] = W[7, first] = 1
    # Two cliques with opposite signs leave their common neighbour at 0.
    L = np.diag(np.r_[size, np.full(size - 1, size - 1)]) - W[nodes:, nodes:][:size, :size]
    twin = np.sort(np.linalg.eigvals(L / L.diagonal().reshape(-1, 1)).real)[0]
    values = lowest_eigenpairs(problem_of(W.tocsr(), runtime), 30, SolverSettings()).values[:30]
    assert np.sum(np.abs(values / twin - 1) < 1e-5) == cliques - 1


def test_without_room_for_float64_a_solve_ends_in_float32_and_says_so(runtime):
    W = strip(1200, 25)
    laplacian = problem_of(W, runtime)
    with progress.collecting() as diagnostics:
        spectrum = lowest_eigenpairs(laplacian, 4, SolverSettings(memory=30_000 * 370))
    exact = exact_pairs(W, laplacian, 4)[0]
    np.testing.assert_allclose(spectrum.values[:4], exact, rtol=0.01, atol=1e-12)
    bound = lower_bound(spectrum.values, spectrum.residuals, 4, spectrum.rounding_error)
    assert 0.8 * exact.sum() < bound <= exact.sum()
    assert any("too little memory for float64" in text for text in diagnostics.warnings)


def test_multigrid_steps_resume_from_a_stored_checkpoint(eigencut):
    sp.save_npz("strip.npz", STRIP)

    def solve(store, *settings):
        flags = (f"--set={s}" for s in (f"store={store}", "regularize=0", *settings))
        status = eigencut("cluster", "strip.npz", "-k", 4, "-o", f"{store}-out", *flags).status
        return status or json.loads(Path(f"{store}-out/summary.json").read_text())

    whole = solve("whole")
    assert whole["solver"]["method"] == "lobpcg"
    stop = whole["solver"]["iterations"] - 1
    assert solve("cut", "solver.checkpoint_seconds=0", f"solver.max_iterations={stop}") == 3
    resumed = solve("cut")
    assert resumed["solver"]["resumed_from"] == stop
    assert resumed["eigenvalues"] == whole["eigenvalues"]
