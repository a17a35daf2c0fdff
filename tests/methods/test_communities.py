"""What a run with a K returns by default, and the figures that are given beside the cut."""

import json
from pathlib import Path
from unittest.mock import Mock

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

from benchmarks.graphs import geometric, planted_with_whiskers
from eigencut import InputError, SpectralCut
from eigencut.blocked.weighted import WeightedGraph
from eigencut.methods.communities import method as leiden_in_blocks
from eigencut.methods.communities.method import Goal, find_communities, with_volumes
from eigencut.partition.components import find_components
from tests import oracles
from tests.methods.checks import groups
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
    lowest = cluster(saved(SOCIAL), 4, method=method, lowest_cut=True)
    assert adjusted_rand_score(GROUPS, labels()[: len(GROUPS)]) < 0.1
    summary = cluster("graph.npz", 4, method=method)
    assert adjusted_rand_score(GROUPS, labels()[: len(GROUPS)]) > 0.9
    assert summary["route"] == route
    assert summary["value"] == pytest.approx(oracles.cut_value(SOCIAL, labels(), True))
    assert summary["modularity"] == pytest.approx(networkx_modularity(SOCIAL, labels()))
    assert summary["plain"]["value"] == summary["answers"]["plain"]["value"] == lowest["value"]
    assert summary["lower_bound"] == lowest["lower_bound"]
    assert not summary["warnings"]
    for part in (
        f"{lowest['value']:.6g}",
        f"{summary['modularity']:.3f}",
        "set lowest_cut to true",
    ):
        assert part in summary["reason"]
    report = Page(Path("out/report.html").read_text("utf-8")).text
    assert "does not mean that a better partition exists" not in report
    assert report.count("set lowest_cut to true") == 1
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


def with_side_groups(W, count, size, ties):
    """Cliques, each of whose nodes has about so many edges to random nodes of W."""
    nodes = W.shape[0]
    links = np.random.default_rng(0).random((count * size, nodes)) < ties / nodes
    return sp.block_array([[W, links.T], [links, cliques(*[size] * count)]], format="csr")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [12, 16])
def test_communities_replace_a_poor_and_uneven_cut_of_a_graph_without_hubs(method, size):
    W, topic = groups([250] * 4, 0.05, 0.005)
    W, model = with_side_groups(W, 3, size, 1.5), SpectralCut(4, method=method, refine_cycles=1)
    assert adjusted_rand_score(topic, model.fit_predict(W)[:1000]) > 0.9
    assert 0.9 < model.result_.summary["plain"]["largest_share"] < 0.98


@pytest.mark.parametrize("method", METHODS)
def test_a_clean_and_uneven_cut_of_a_mesh_is_kept(method):
    G = nx.disjoint_union(nx.grid_2d_graph(30, 30), nx.grid_2d_graph(7, 7))
    G.add_edge(0, 900)
    assert SpectralCut(2, method=method).fit_predict(G).tolist() == [0] * 900 + [1] * 49


@pytest.mark.parametrize("method", METHODS)
def test_regularize_0_still_asks_for_the_lowest_cut(method):
    old, new, default = (
        SpectralCut(4, method=method, refine_cycles=1, **how).fit_predict(SOCIAL).tolist()
        for how in ({"regularize": 0}, {"lowest_cut": True}, {})
    )
    assert old == new != default


@pytest.mark.parametrize(
    "other", [{"n_clusters": None}, {"method": "communities"}, {"regularize": 2}]
)
def test_the_lowest_cut_is_refused_beside_a_setting_that_rules_it_out(other):
    with pytest.raises(InputError, match=r"key, .*lowest_cut"):
        SpectralCut(lowest_cut=True, **other).fit(SOCIAL)


def communities(level, goal):
    return level.layout.fetch(find_communities(with_volumes(level), goal)[0])


@pytest.mark.parametrize("k", [2, 7, 60, 500])
def test_merging_gives_k_communities_whatever_the_blocks(runtime, k):
    one, three = (communities(oracles.level_of(SOCIAL, runtime, n), Goal(k)) for n in (1, 3))
    assert set(one) == set(three) == set(range(k))
    assert networkx_modularity(SOCIAL, three) > networkx_modularity(SOCIAL, one) - 0.1


@pytest.mark.parametrize("blocks", [1, 3])
def test_the_resolution_is_fitted_as_often_whatever_the_blocks(runtime, monkeypatch, blocks):
    level = oracles.level_of(nx.adjacency_matrix(nx.grid_2d_graph(60, 60)), runtime, blocks)
    fitted = Mock(wraps=leiden_in_blocks.fitted_resolution)
    monkeypatch.setattr("eigencut.blocked.weighted.ONE_TASK", 1000)
    monkeypatch.setattr(leiden_in_blocks, "fitted_resolution", fitted)
    monkeypatch.setattr(leiden_in_blocks, "_ITERATION_ENTRIES", 2 * level.entries)
    assert set(communities(level, Goal(4))) == set(range(4))
    assert fitted.call_count == 2


def test_merging_in_little_memory_still_finds_the_groups(runtime):
    level = oracles.level_of(SOCIAL, runtime, 2, resident=False)
    found = communities(level, Goal(4, memory=20 * SOCIAL.nnz))
    assert adjusted_rand_score(GROUPS, found[: len(GROUPS)]) > 0.8


@pytest.mark.parametrize("blocks", [2, 3])
def test_in_little_memory_one_task_gets_less_than_a_coarse_block(runtime, monkeypatch, blocks):
    handed, in_one_task = [], WeightedGraph.in_one_task

    def spy(level, *args):
        handed.append(level.entries)
        return in_one_task(level, *args)

    monkeypatch.setattr(WeightedGraph, "in_one_task", spy)
    W = geometric(20_000)
    memory = 10 * W.nnz
    communities(oracles.level_of(W, runtime, blocks, resident=False), Goal(None, memory=memory))
    assert 0 < 36 * max(handed) <= memory / blocks, "an entry takes 36 bytes in one task"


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
    for graph in (oracles.blocked(W, runtime, blocks) for blocks in (1, 3)):
        pieces = find_components(graph, graph.layout.spread(found.astype(np.int32)))
        assert np.bincount(pieces.cluster + 1)[1:].tolist() == expected


def test_clusters_in_pieces_are_named_wherever_the_cut_is(eigencut, cluster):
    W = cliques(30, 20, 15)
    summary = cluster(saved(W), 2)
    assert (summary["sizes"], summary["disconnected"]) == ([35, 30], [0])
    assert "Cluster 0 is not connected" in Page(Path("out/report.html").read_text("utf-8")).text
    scored = json.loads(eigencut("score", "graph.npz", "--labels", "out/labels.csv", "--json").out)
    assert scored["disconnected"] == ["0"]
    expected = networkx_modularity(W, labels())
    assert scored["modularity"] == pytest.approx(expected) == summary["modularity"]


def test_a_signed_graph_has_the_signed_modularity(cluster):
    W = oracles.random_graph(0, 60, 6, negative=0.3)
    found = cluster(saved(W), 2)["modularity"]
    positive, negative = W.maximum(0), (-W).maximum(0)
    parts = [sign.sum() * networkx_modularity(sign, labels()) for sign in (positive, negative)]
    assert found == pytest.approx((parts[0] - parts[1]) / abs(W).sum())
