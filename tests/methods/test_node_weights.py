"""Node weights: what limits count, the mass of a ratio cut, and their faults."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.linalg

from benchmarks import public, quality
from eigencut import InputError, SpectralCut
from tests import oracles
from tests.methods.checks import METHODS, clusters_of, groups, matrix

GRID = matrix(nx.grid_2d_graph(20, 20))
COSTS = np.where(np.arange(400) < 80, 10, 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("blocks", [1, 3])
def test_limits_count_weights_and_the_summary_gives_the_loads(run, method, blocks):
    size = {"min": 0.24, "max": 0.2575}
    found = run(GRID, 4, blocks, COSTS, method=method, size=size, refine={"cycles": 1})
    labels, summary = clusters_of(found), found.summary
    loads, edges = np.bincount(labels, COSTS), GRID.tocoo()
    assert 0.24 * 1120 <= loads.min() <= loads.max() <= 0.2575 * 1120
    assert summary["weights"] == found.clusters["weight"].tolist() == loads.tolist()
    assert summary["imbalance"] == pytest.approx(loads.max() / 280)
    assert summary["cut_weight"] == np.sum(labels[edges.row] != labels[edges.col]) / 2


@pytest.mark.parametrize("method", METHODS)
def test_limits_without_any_slack_hold(method):
    model = SpectralCut(4, method=method, max_size=280, refine_cycles=1)
    assert np.bincount(model.fit(GRID, node_weight=COSTS).labels_, COSTS).tolist() == [280] * 4


@pytest.mark.parametrize(("method", "blocks"), [("spectral", 1), ("multilevel", 3)])
def test_parts_of_even_weight_cut_fewer_edges_than_the_lowest_normalized_cut(run, method, blocks):
    W, costs = matrix(nx.grid_2d_graph(40, 40)), np.where(np.arange(1600) < 320, 10, 1)
    settings = {"method": method, "size": {"max": 1.03 / 8}, "refine": {"cycles": 2}}
    lowest = run(W, 8, blocks, costs, lowest_cut=True, **settings).summary
    found = run(W, 8, blocks, costs, **settings)
    assert (lowest["route"], found.summary["route"]) == ("plain", "balanced")
    assert found.summary["cut_weight"] < lowest["cut_weight"] and found.summary["imbalance"] <= 1.03
    assert found.summary["value"] == pytest.approx(oracles.cut_value(W, clusters_of(found), True))


@pytest.mark.slow
def test_connected_parts_of_a_mesh_cut_no_more_edges_than_those_of_metis(data):
    W = public.load(data, "4elt").W
    for costs, metis in zip(quality.uneven_costs(W).values(), (914, 1058), strict=True):
        assert quality.cut_edges(W, quality.connected_cut(W, 16, costs, "multilevel")) <= metis


def test_communities_without_a_k_keep_weighted_limits():
    labels = SpectralCut(None, min_size=40, max_size=90).fit(GRID, node_weight=COSTS).labels_
    loads = np.bincount(labels, COSTS)
    assert 40 <= loads.min() <= loads.max() <= 90


@pytest.mark.parametrize("blocks", [1, 3])
def test_they_are_the_mass_of_the_ratio_cut_and_of_its_bound(run, blocks):
    W = groups([60] * 3)[0]
    weight, L = np.random.default_rng(0).uniform(0.5, 9, 180), oracles.pencil(W, False)[0]
    found = run(W, 3, blocks, weight, objective="rcut")
    X, summary = clusters_of(found)[:, None] == np.arange(3), found.summary
    values = scipy.linalg.eigvalsh(L, np.diag(weight))[:3]
    assert summary["value"] == pytest.approx(np.sum(np.diag(X.T @ L @ X) / (weight @ X)))
    assert summary["eigenvalues"] == pytest.approx(values, abs=1e-4)
    assert 0.95 * values.sum() < summary["lower_bound"] <= values.sum() < summary["value"]


def test_those_of_a_metis_file_count_only_on_request(cluster):
    rows = (" ".join(map(str, [COSTS[i], *GRID[[i]].indices + 1])) for i in range(400))
    Path("grid.graph").write_text("\n".join(["400 760 010", *rows, ""]))
    plain = cluster("grid.graph", 4, size__max=0.26, refine__cycles=1)
    assert plain["weights"] is None and max(plain["sizes"]) <= 104
    assert any("nodes.weight" in text for text in plain["warnings"])
    asked = cluster("grid.graph", 4, size__max=0.26, refine__cycles=1, nodes__weight="weight")
    assert sum(asked["weights"]) == 1120 and max(asked["weights"]) <= 291
    assert not asked["warnings"]


@pytest.mark.parametrize(
    ("weights", "limits", "reason"),
    [
        ([1, 1, 9, 1], {"max_size": 8}, r"Row 2 .*the weight 9 is above size.max"),
        ([3, 3, 3, 3], {"max_size": 5}, r"2 clusters x 5 in weight = 10, and 12"),
        ([3, 3, 3, 3], {"min_size": 7}, r"2 clusters x 7 in weight = 14, and only 12"),
        ([3, 3, 3, 1], {"max_size": 5}, r"sizes from 4 to 6.*do not add up"),
        ([1, -2, 1, 1], {}, r"Row 1 .*the weight is -2"),
        ([1, 1, 1, np.nan], {}, r"Row 3 .*the weight is missing"),
        ([0, 1, 1, 1], {"objective": "rcut"}, r"Row 0 .*mass of a ratio cut"),
        ({0: 1, 1: 1, 2: 1, 3: 1, 7: 1}, {}, r"has 7, which is not a node"),
    ],
)
def test_weights_that_cannot_work_are_refused_with_the_reason(weights, limits, reason):
    with pytest.raises(InputError, match=reason):
        SpectralCut(2, refine_cycles=1, **limits).fit(nx.path_graph(4), node_weight=weights)


@pytest.mark.parametrize(
    ("row", "flags", "reason"),
    [
        ("c,-1,", (), "line 4: the weight is -1"),
        ("c,,", (), "line 4: the weight is missing"),
        ("c,heavy,", (), "line 4: cost is 'heavy'"),
        ("", (), "no row for node 'c'"),
        ("c,1,\nz,1,", (), "line 5: node 'z' is not in the graph"),
        ("c,1,1.5", (), "line 4: the fixed cluster is 1.5"),
        ("c,1,2", (), "line 4: the node is fixed to cluster 2"),
        ("c,1,0\nc,1,1", (), "line 5"),
        ("c,3,0", ("--max-size", 3), "line 2: the nodes that are fixed to this cluster"),
        ("c,1,0", ("--connected",), "the clusters cannot all be connected"),
    ],
)
def test_faults_of_a_node_table_name_their_row(eigencut, row, flags, reason):
    Path("edges.csv").write_text("source,target\na,b\nb,c\nc,d\n")
    Path("nodes.csv").write_text(f"node,cost,team\na,1,0\nb,1,1\n{row}\nd,1,\n")
    columns = "--set=nodes.weight=cost", "--set=nodes.fixed=team"
    refused = eigencut("cluster", "edges.csv", "-k", 2, "--nodes", "nodes.csv", *columns, *flags)
    assert refused.status == 2
    assert reason in (said := " ".join(refused.err.split()))
    assert "nodes.csv" in said
