"""`k: auto`, and the rule for components."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import make_blobs, make_moons
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.neighbors import kneighbors_graph

from benchmarks.graphs import planted, planted_signed
from eigencut import SpectralCut
from tests.results import cliques, labels, saved

METHODS = ["spectral", "multilevel"]


@pytest.mark.parametrize(
    ("W", "k"),
    [
        (planted(1400, 25_000, 7)[0], 7),
        (planted_signed(600, 150, 4, flipped=0.02)[0], 4),
        (cliques(20, 20, 20), 3),
    ],
)
def test_k_auto_finds_a_clear_gap(cluster, W, k):
    summary = cluster(saved(W), "auto", max_k=12)
    assert (summary["k"], summary["k_choice"]["clear"], summary["warnings"]) == (k, True, [])
    assert len(summary["k_choice"]["candidates"]) > 1
    assert len(summary["eigenvalues"]) == len(summary["sizes"]) == k


def test_k_auto_says_when_no_gap_is_clear(cluster):
    summary = cluster(saved(nx.to_scipy_sparse_array(nx.path_graph(200))), "auto", max_k=10)
    assert "No gap in the spectrum is clear" in summary["warnings"][0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("points", "k"),
    [
        (make_moons(600, noise=0.06, random_state=0)[0], 2),
        (make_blobs(900, centers=[[0, 0], [15, 0], [0, 15]], random_state=0)[0], 3),
        (make_blobs(900, centers=[[0, 0], [6.5, 0], [0, 6.5], [6.5, 6.5]], random_state=1)[0], 4),
    ],
)
def test_separate_groups_count_however_smooth_they_are_inside(points, k, method):
    model = SpectralCut("auto", method=method, max_clusters=30, refine_cycles=0)
    assert model.fit(kneighbors_graph(points, 10)).n_clusters_ == k


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_said_to_have_no_clusters(cluster, seed):
    random = np.random.default_rng(seed)
    one_speaker = cosine_similarity(random.normal(size=192) + random.normal(size=(60, 192)))
    for W in nx.to_scipy_sparse_array(nx.gnm_random_graph(350, 2800, seed=seed)), one_speaker:
        summary = cluster(saved(W), "auto", refine__cycles=0)
        assert summary["k"] == 2
        assert not summary["k_choice"]["clusters_found"] and not summary["k_choice"]["clear"]
        assert any(text.startswith("No clusters found") for text in summary["warnings"])


def test_min_k_and_the_size_limits_narrow_the_choice(cluster):
    pairs = sp.block_diag([planted(160, 2000, 2)[0]] * 3, "csr")
    assert cluster(saved(pairs), "auto", max_k=5)["k"] == 3
    assert cluster("graph.npz", "auto", min_k=4, max_k=12)["k"] == 6
    assert cluster("graph.npz", "auto", max_k=12, size__min=100)["k"] == 3


def test_an_earlier_k_stays_unless_a_gap_is_clear(cluster):
    cluster(saved(nx.to_scipy_sparse_array(nx.path_graph(200))), 7)
    assert cluster("graph.npz", "auto", start_from="out")["k"] == 7
    assert cluster(saved(planted(200, 3000, 4)[0]), "auto", start_from="out")["k"] == 4


@pytest.mark.parametrize("method", METHODS)
def test_exactly_k_components_are_the_answer_however_small(cluster, method):
    summary = cluster(saved(cliques(200, 200, 12, 3)), 3, method=method)
    assert (summary["sizes"], summary["value"], summary["warnings"]) == ([200, 200, 12], 0, [])
    assert labels()[-3:].tolist() == [-1] * 3


def test_cutting_one_component_while_another_is_set_aside_is_said(cluster):
    W = sp.block_diag([planted(500, 5000, 4)[0], cliques(12)], "csr")
    summary = cluster(saved(W), 4)
    assert summary["set_aside"] == 12
    assert "1 component of 12 nodes got cluster -1" in summary["warnings"][0]
