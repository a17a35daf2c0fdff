"""Weights that span more orders of magnitude than floating point resolves."""

import warnings
from itertools import product

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import make_blobs, make_moons
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import rbf_kernel

from eigencut import EigencutError, InputError, SpectralCut
from eigencut.coarsening.weak_ties import separate
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
METHODS = ["spectral", "multilevel"]


def kernel(points, gamma):
    W = rbf_kernel(points, gamma=gamma)
    np.fill_diagonal(W, 0)
    return W


def exact_cut(W, labels, normalized):
    """From positive terms alone, so that a tiny cut keeps its digits."""
    W, total = sp.csr_array(W), 0.0
    for cluster in range(labels.max() + 1):
        rows, inside = W[labels == cluster], labels == cluster
        cost = abs(rows[:, ~inside]).sum() - 2 * rows[:, inside].minimum(0).sum()
        total += cost / (abs(rows).sum() if normalized else inside.sum())
    return total


@pytest.mark.parametrize(("method", "gamma", "seed"), [*product(METHODS, (3000, 4000), range(3))])
def test_a_narrow_kernel_is_cut_at_its_weakest_ties(method, gamma, seed):
    points, moons = make_moons(300, noise=0.06, random_state=seed)
    W = kernel(points, gamma)
    model = SpectralCut(2, method=method).fit(W)
    assert adjusted_rand_score(moons, model.labels_) == 1
    assert model.value_ == pytest.approx(exact_cut(W, moons, True), rel=1e-9, abs=0)


def test_more_pieces_than_clusters_are_said_to_make_the_labels_doubtful():
    with pytest.warns(UserWarning, match="nearly separate pieces.*these labels"):
        model = SpectralCut(2).fit(kernel(make_moons(300, noise=0.06, random_state=0)[0], 4000))
    assert model.lower_bound_ == 0


@pytest.mark.parametrize("blocks", [1, 3])
def test_pieces_are_joined_in_the_order_of_their_ties(runtime, blocks):
    W = sp.block_diag([1 - np.eye(5)] * 5, "lil")
    for clique, weight in enumerate([1e-20, 1e-200, 1e-30, 1e-100]):
        W[5 * clique + 4, 5 * clique + 5] = W[5 * clique + 5, 5 * clique + 4] = weight
    level = oracles.level_of(W.tocsr(), runtime, blocks)
    found = {k: separate(level, k) for k in range(2, 7)}
    assert found[6] is None
    for k, cliques in {2: "aabbb", 3: "aabbc", 4: "aabcd", 5: "abcde"}.items():
        assert (
            adjusted_rand_score(np.repeat([*cliques], 5), level.layout.fetch(found[k].labels)) == 1
        )
        assert found[k].parts == 5


@pytest.mark.parametrize(("method", "size"), [*product(METHODS, (20, 150))])
def test_a_subnormal_degree_follows_its_neighbour(method, size):
    graph = nx.connected_caveman_graph(3, size)
    graph.add_edge(size + 5, "far", weight=1e-315)
    labels = SpectralCut(3, method=method).fit_predict(graph)
    assert adjusted_rand_score(np.append(np.arange(3 * size) // size, 1), labels) == 1


@pytest.mark.parametrize(("method", "distance"), [*product(METHODS, (10, 5))])
def test_faint_nodes_belong_with_their_neighbours(method, distance):
    centres = np.array([[0, 0], [1, 0], [0, 1]]) * distance
    outliers = centres + np.array([[-15, -1.5], [15, 0], [0, 15]])
    W = kernel(np.vstack([make_blobs(450, centers=centres, random_state=0)[0], outliers]), 1)
    labels = SpectralCut(3, method=method).fit_predict(W)
    for node in (450, 451, 452):
        assert W[node, labels == labels[node]].sum() > 0.99 * W[node].sum()


@pytest.mark.parametrize(("objective", "scale"), [("ncut", 1e-310), ("rcut", 1e200)])
def test_weights_beyond_arithmetic_are_refused(objective, scale):
    with pytest.raises(InputError, match="Scale all weights"):
        SpectralCut(2, objective=objective).fit(oracles.random_graph(0, 30) * scale)


@pytest.mark.parametrize(
    ("method", "objective", "signed"), [*product(METHODS, ("ncut", "rcut"), (False, True))]
)
@pytest.mark.parametrize("seed", [*range(8), 60, 112])  # The last two reach the edge of overflow.
def test_any_weights_end_in_a_valid_answer_or_our_error(method, objective, signed, seed):
    random = np.random.default_rng(seed)
    upper = sp.triu(oracles.random_graph(seed, [12, 60, 450, 450][seed % 4]), format="coo")
    low, high = [(-320, 300), (-320, 0), (-320, 100), (-30, 30)][seed // 2 % 4]
    exponents = random.uniform(low, high, upper.nnz)
    if seed % 2:  # Whole nodes are faint, and not only edges.
        scale = random.uniform(low / 2, high / 2, upper.shape[0])
        exponents = scale[upper.row] + scale[upper.col]
    upper.data = 10.0**exponents * np.where(signed & (random.random(upper.nnz) < 0.3), -1, 1)
    W, k = sp.csr_array(upper + upper.T), int(random.integers(2, 6))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            model = SpectralCut(k, method=method, objective=objective, components="keep").fit(W)
    except EigencutError as error:
        assert "weights" in str(error)
        return
    assert set(model.labels_[abs(W).sum(axis=1) > 0]) == set(range(k))
    value = exact_cut(W, model.labels_, objective == "ncut")
    assert model.value_ == pytest.approx(value, rel=1e-6, abs=1e-300)
    assert (model.lower_bound_ or 0) <= value * (1 + 1e-9)
