"""Identities of the survey, on seeded random graphs."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_mutual_info_score

from eigencut import SpectralCut, incidence_matrix, laplacian
from eigencut.partition.agreement import scores
from eigencut.partition.components import find_components, odd_cycle
from eigencut.partition.numbering import Overlap
from tests import oracles
from tests.oracles import blocked, random_graph

pytestmark = pytest.mark.parametrize("seed", range(12))


def some_graph(seed, nodes, degree=2):
    return random_graph(seed, nodes, degree, negative=0.3 * (seed % 2), weighted=seed % 3 > 0)


def test_the_laplacians_and_the_incidence_matrix(seed):
    W = some_graph(seed, 25)
    (L, degrees), B = oracles.pencil(W, True), incidence_matrix(W)
    assert B.shape == (25, W.nnz // 2)
    for found, expected in [
        (B @ B.T, L),
        (laplacian(W), L),
        (laplacian(W, "symmetric"), L / np.sqrt(np.outer(degrees, degrees))),
        (laplacian(W, "random_walk"), L / degrees[:, None]),
    ]:
        np.testing.assert_allclose(found.toarray(), expected, atol=1e-12)


@pytest.mark.parametrize("normalized", [True, False])
def test_a_cut_is_its_sum_of_rayleigh_quotients(runtime, seed, normalized):
    W, labels = some_graph(seed, 60), np.random.default_rng(seed).permutation(60).astype("i4") % 5
    value = oracles.state_of(
        oracles.level_of(W, runtime, (0, 0, 13, 59, 60), normalized), labels
    ).value
    assert value == pytest.approx(oracles.rayleigh_sums(W, labels[None], 5, normalized)[0])
    assert value == pytest.approx(oracles.cut_value(W, labels, normalized))


@pytest.mark.parametrize("objective", ["ncut", "rcut"])
@pytest.mark.parametrize("k", [2, 3, 4])
def test_the_bound_is_below_the_optimum_and_the_value_reaches_it(seed, k, objective):
    W, normalized = some_graph(seed, 9), objective == "ncut"
    model, lowest = SpectralCut(k, objective=objective).fit(W), oracles.optimum(W, k, normalized)
    assert model.lower_bound_ <= lowest
    assert model.value_ == pytest.approx(lowest)
    assert model.value_ == pytest.approx(oracles.cut_value(W, model.labels_, normalized))


def test_the_laplacian_is_definite_exactly_on_unbalanced_components(runtime, seed):
    parts = [random_graph(9 * seed + i, 4 + 3 * i, 1, negative=0.2) for i in range(6)]
    signs = sp.diags_array(np.random.default_rng(seed).choice([-1.0, 1.0], 80))
    W = sp.block_diag([*parts, signs @ random_graph(seed, 80, 8) @ signs], "csr")
    shuffle = np.random.default_rng(seed).permutation(W.shape[0])
    W = W[shuffle][:, shuffle]
    graph, (count, label) = blocked(W, runtime, 1 + seed % 4), connected_components(W)
    found = find_components(graph)
    number, side = map(graph.layout.fetch, (found.label, found.side))
    assert found.sizes.tolist() == np.bincount(number).tolist() == sorted(found.sizes)[::-1]
    assert len(found.sizes) == len(set(zip(label, number, strict=True))) == count
    for component, balanced in enumerate(found.balanced):
        nodes = number == component
        part = W[nodes][:, nodes]
        assert balanced == (oracles.eigenvalues(part, False)[0] < 1e-9)
        assert balanced == np.allclose(laplacian(part) @ side[nodes], 0)
    if not found.balanced.all():
        cycle = odd_cycle(oracles.source(W))
        assert len(set(cycle)) == len(cycle)
        assert np.prod(np.sign(W[cycle, np.roll(cycle, 1)])) == -1


def test_adjusted_mutual_information_equals_scikit_learns(seed):
    random = np.random.default_rng(seed)
    first = random.integers(1 + 3 * seed, size=200)
    second = np.where(random.random(200) < 0.5, first, random.integers(4, size=200))
    expected = adjusted_mutual_info_score(first, second)
    assert scores(Overlap.of(first, second))["ami"] == pytest.approx(expected, abs=1e-10)
