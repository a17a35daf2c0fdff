"""What chance would give, how stable the clusters are, and a truth on every level."""

import json
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_mutual_info_score as ami

import eigencut as package
from eigencut import InputError, SpectralCut
from eigencut.blocked.pieces import GraphSource, HeldPiece, disturbed
from eigencut.kernels.csr import Csr
from tests.features.graphs import planted, write_edges


def weighted(graph, draw):
    for edge, weight in zip(graph.edges, draw(graph.number_of_edges()), strict=True):
        graph.edges[edge]["weight"] = weight
    return graph


def fit(graph, k=None, **settings):
    """The summary, and whether a warning speaks of chance."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = SpectralCut(k, **settings).fit(graph)
    return model, any("chance" in str(warning.message) for warning in caught)


RANDOM = np.random.default_rng(0)
NOISE = {
    "sparse": nx.gnm_random_graph(2000, 3000, seed=0),
    "dense": nx.gnp_random_graph(150, 0.4, seed=0),
    "hubs": nx.barabasi_albert_graph(1500, 3, seed=0),
    "sampled": nx.gnm_random_graph(8000, 60_000, seed=0),
    "weights": weighted(
        nx.gnm_random_graph(800, 5000, seed=0), lambda m: RANDOM.lognormal(0, 2, m)
    ),
    "signs": weighted(
        nx.gnm_random_graph(800, 5000, seed=0), lambda m: RANDOM.choice([-1, 1, 1], m)
    ),
}


@pytest.mark.parametrize("name", NOISE)
def test_a_random_graph_has_what_chance_gives(name):
    model, warns = fit(NOISE[name])
    assert warns
    assert model.result_.summary["chance_modularity"] == pytest.approx(model.modularity_, abs=0.02)


@pytest.mark.parametrize(
    "settings", [{"k": 4}, {"k": 4, "method": "communities"}, {"resolution": 3}, {"max_size": 20}]
)
def test_chance_is_held_to_the_same_settings(settings):
    assert fit(NOISE["hubs"], **settings)[1]
    assert not fit(nx.powerlaw_cluster_graph(600, 3, 1, seed=0), **settings)[1]


@pytest.mark.parametrize("seed", range(5))
def test_small_real_graphs_beat_chance(seed):
    for graph in nx.karate_club_graph(), nx.les_miserables_graph():
        assert not fit(graph, random_state=seed)[1]
        assert not fit(graph, random_state=seed, weight=None)[1]


def test_a_cut_has_no_figure_for_chance():
    assert (
        fit(nx.barbell_graph(6, 0), 2, lowest_cut=True)[0].result_.summary["chance_modularity"]
        is None
    )


def test_a_disturbed_graph_is_symmetric_across_pieces():
    W = planted(np.zeros(400, int), 20, 0)
    rows = (W[:150], W[150:])
    pieces = (HeldPiece(Csr(R.indptr.astype(int), R.indices.astype("i4"), R.data)) for R in rows)
    source = GraphSource(tuple(pieces), True, False)
    first, second = (
        np.concatenate([piece.load().weights for piece in disturbed(source, seed).pieces])
        for seed in (1, 2)
    )
    D = sp.csr_array((first, W.indices, W.indptr))
    assert (D != D.T).nnz == 0 and abs(np.corrcoef(first, second)[0, 1]) < 0.05
    assert (first.mean(), first.std()) == pytest.approx((1, 1), abs=0.05)


@pytest.mark.parametrize("k", [None, 7])
def test_planted_groups_are_stable_and_those_of_a_random_part_are_not(k):
    groups = np.r_[np.arange(300) // 100, np.full(600, 3)]
    W = sp.block_diag([planted(groups[:300], 14, 0), planted(groups[300:], 8, 0)], "csr")
    result = fit(W + planted(0 * groups, 0, 0.3), k, stability=6)[0].result_
    nodes, clusters = result.nodes.assign(planted=groups < 3), result.clusters.set_index("cluster")
    is_planted = nodes.groupby("cluster")["planted"].mean() > 0.5
    assert is_planted.sum() == 3
    assert clusters["stability"][is_planted].min() > 0.9
    assert clusters["stability"][~is_planted].max() < 0.6
    means = nodes.groupby("planted")["stability"].mean()
    assert means[True] > 0.95 and means[False] < 0.7


def test_a_method_that_repeats_itself_is_not_thereby_stable():
    ring = nx.cycle_graph(60)
    assert fit(ring, 3, lowest_cut=True, stability=6)[0].result_.clusters["stability"].max() < 0.8


def test_stability_leaves_the_clusters_alone_and_is_cached(eigencut, cluster):
    write_edges(
        Path("edges.csv"), sp.block_diag([planted(np.arange(300) % 3, 14, 1), [[0, 1], [1, 0]]])
    )
    cluster("edges.csv", 3)
    labels = Path("out/labels.csv").read_text()
    stages = cluster("edges.csv", 3, "--stability", 3)["stages"]
    assert [name for name, own in stages.items() if not own["cached"]] == ["stability", "export"]
    assert Path("out/labels.csv").read_text() == labels
    summary, nodes = cluster("edges.csv", 3, "--stability", 3), package.load("out").nodes
    assert summary["stages"]["stability"]["cached"]
    assert pd.read_csv("out/clusters.csv")["stability"].tolist() == pytest.approx(
        summary["stability"]
    )
    assert nodes["stability"].isna().tolist() == (nodes["cluster"] < 0).tolist()


def test_a_truth_is_scored_on_every_level(eigencut):
    fine = np.arange(400) // 50
    write_edges(Path("edges.csv"), planted(fine, 14, 0.2) + planted(fine // 4, 2, 0))
    Path("truth.csv").write_text("node,class\n" + "".join(f"{i},{i // 200}\n" for i in range(400)))
    finished = eigencut("cluster", "edges.csv", "--levels", "2,16", "--truth", "truth.csv")
    levels = json.loads(Path("results/summary.json").read_text())["levels"]
    nodes = package.load("results").nodes
    expected = [ami(nodes["node"] // 200, nodes[f"level_{i}"]) for i in range(3)]
    assert [level["truth"]["ami"] for level in levels] == pytest.approx(expected)
    assert expected[0] == 1 and "AMI by level: 1.000" in finished.out


def test_a_graph_s_own_attributes_become_the_node_table():
    import igraph

    graph = nx.karate_club_graph()
    nx.set_node_attributes(graph, {0: "text", 1: 2.5}, "mixed")
    nx.set_node_attributes(graph, {0: [1, 2]}, "nested")
    for given in graph, igraph.Graph.from_networkx(graph):
        result = SpectralCut(2).fit(given).result_
        assert result.nodes["club"].tolist() == [graph.nodes[node]["club"] for node in graph]
        assert (
            result.nodes["mixed"][:2].tolist() == ["text", "2.5"] and "nested" not in result.nodes
        )
        assert set(result.clusters["club_top"]) == {"Mr. Hi", "Officer"}


@pytest.mark.parametrize("form", ["index", "column", "position"])
def test_a_node_table_is_matched_by_node(form):
    graph = nx.les_miserables_graph()
    table = pd.DataFrame({"letters": map(len, graph), "title": map(str.upper, graph)}, list(graph))
    given = {
        "index": table[::-1],
        "column": table[::-1].reset_index(names="who"),
        "position": table.reset_index(drop=True),
    }[form]
    model = SpectralCut(None).fit(graph, nodes=given)
    nodes = model.result_.nodes
    assert (nodes["title"] == nodes["node"].str.upper()).all()
    assert model.result_.clusters["name"].str.isupper().all()
    groups = nodes.groupby("cluster")["node"].agg(set)
    assert model.modularity_ == pytest.approx(nx.community.modularity(graph, groups))
    with pytest.raises(InputError, match="names none of the graph's nodes"):
        model.fit(graph, nodes=table.rename(index=str.lower))


def test_predict_on_a_graph_says_how_to_label_new_nodes():
    model = SpectralCut(2).fit(nx.karate_club_graph())
    with pytest.raises(InputError, match="Labelling nodes that arrive later") as error:
        model.predict([[1]])
    assert not hasattr(model, "predict")
    heading = str(error.value).split("'")[1]
    assert f"## {heading}\n" in (Path(__file__).parents[2] / "docs/python.md").read_text()
