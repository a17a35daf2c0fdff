"""What `regularize: auto` returns, and the figures that are given beside the cut."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

from benchmarks.graphs import geometric, planted, planted_with_whiskers
from eigencut import SpectralCut
from eigencut.methods.communities.merging import merged_communities
from eigencut.spectral.components import count_pieces
from tests import oracles
from tests.reporting.runs import Page
from tests.results import cached, cliques, labels, saved

METHODS = ["spectral", "multilevel"]
SOCIAL, GROUPS = planted_with_whiskers(1200, 4)


def networkx_modularity(W, found):
    parts = [np.flatnonzero(found == cluster).tolist() for cluster in range(found.max() + 1)]
    return nx.community.modularity(nx.from_scipy_sparse_array(W), parts)


@pytest.mark.parametrize(
    ("method", "route"), [("spectral", "communities"), ("multilevel", "merged")]
)
def test_communities_replace_a_cut_that_snips_off_whiskers(cluster, method, route):
    lowest = cluster(saved(SOCIAL), 4, method=method, regularize=0)
    assert adjusted_rand_score(GROUPS, labels()[: len(GROUPS)]) < 0.1
    summary = cluster("graph.npz", 4, method=method)
    assert adjusted_rand_score(GROUPS, labels()[: len(GROUPS)]) > 0.9
    assert summary["route"] == route
    assert summary["value"] == pytest.approx(oracles.cut_value(SOCIAL, labels(), True))
    assert summary["modularity"] == pytest.approx(networkx_modularity(SOCIAL, labels()))
    assert summary["plain"]["value"] == summary["answers"]["plain"]["value"] == lowest["value"]
    assert summary["lower_bound"] == lowest["lower_bound"]
    assert summary["warnings"] == [summary["reason"]]
    for part in (f"{lowest['value']:.6g}", f"{summary['value']:.6g}", "Set regularize to 0"):
        assert part in summary["reason"]
    report = Page(Path("out/report.html").read_text("utf-8")).text
    assert "does not mean that a better partition exists" not in report
    assert report.count("Set regularize to 0") == 1
    again = cluster("graph.npz", 4, method=method)
    assert cached(again) == set(again["stages"]) - {"export"}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "W", [geometric(1500), planted_with_whiskers(1200, 4, whiskers=0)[0]], ids=["mesh", "hubs"]
)
def test_a_lowest_cut_that_describes_the_graph_is_kept(W, method):
    plain = SpectralCut(4, method=method, regularize=0, refine_cycles=2).fit(W)
    found = SpectralCut(4, method=method, refine_cycles=2).fit_predict(W)
    assert found.tolist() == plain.labels_.tolist()


@pytest.mark.parametrize("k", [2, 7, 60, 500])
def test_merging_gives_k_communities_whatever_the_blocks(runtime, k):
    degrees = SOCIAL.sum(axis=1)
    one, three = (
        merged_communities(oracles.blocked(SOCIAL, runtime, blocks), degrees, k, 0, np.inf)
        for blocks in (1, 3)
    )
    assert set(one) == set(range(k))
    assert one.tolist() == three.tolist()


def test_merging_in_little_memory_still_finds_the_groups(runtime):
    graph = oracles.blocked(SOCIAL, runtime, 2, resident=False)
    found = merged_communities(graph, SOCIAL.sum(axis=1), 4, 0, memory=20 * SOCIAL.nnz)
    assert adjusted_rand_score(GROUPS, found[: len(GROUPS)]) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_worker_processes_find_the_same_groups(cluster, method):
    compute = {"compute__scheduler": "processes", "compute__workers": 2, "compute__blocks": 2}
    summary = cluster(saved(SOCIAL), 4, method=method, refine__cycles=1, **compute)
    assert summary["route"] != "plain"
    assert adjusted_rand_score(GROUPS, labels()[: len(GROUPS)]) > 0.9


@pytest.mark.parametrize("nodes", [80, 2000])
@pytest.mark.parametrize("seed", range(5))
def test_pieces_are_the_components_inside_each_cluster(runtime, seed, nodes):
    W = oracles.random_graph(seed, nodes, negative=0.3)
    found = np.random.default_rng(seed).integers(-1, 3, nodes)
    expected = [connected_components(W[found == c][:, found == c])[0] for c in range(3)]
    assert count_pieces(oracles.blocked(W, runtime, 3), found, 3).tolist() == expected


def test_clusters_in_pieces_are_named_wherever_the_cut_is(eigencut, cluster):
    W = cliques(30, 20, 15)
    summary = cluster(saved(W), 2)
    assert (summary["sizes"], summary["disconnected"]) == ([35, 30], [0])
    assert "Cluster 0 is not connected" in Page(Path("out/report.html").read_text("utf-8")).text
    scored = json.loads(eigencut("score", "graph.npz", "--labels", "out/labels.csv", "--json").out)
    assert scored["disconnected"] == ["0"]
    expected = networkx_modularity(W, labels())
    assert scored["modularity"] == pytest.approx(expected) == summary["modularity"]


def test_a_signed_graph_has_no_modularity(cluster):
    W = sp.lil_array(planted(60, 400, 2)[0])
    W[0, 1] = W[1, 0] = -1
    assert cluster(saved(W), 2)["modularity"] is None
