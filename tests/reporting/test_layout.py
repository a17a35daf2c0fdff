import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.neighbors import NearestNeighbors

from eigencut import SpectralCut
from eigencut.partition.links import Links, Listing
from eigencut.results.layout import drawn_count, place_clusters, place_nodes
from eigencut.results.palette import assign_colours, colour
from tests.oracles import random_graph
from tests.survey import G1


def links_of(W):
    upper = sp.triu(sp.csr_array(W, dtype=float), 1, "csr").tocoo()
    ends = upper.row.astype(np.int32), upper.col.astype(np.int32)
    return Links(*ends, np.maximum(upper.data, 0), np.maximum(-upper.data, 0))


def distances(points):
    return np.abs(points[:, None] - points) + np.diag(np.full(len(points), np.inf))


@pytest.mark.parametrize("k", [12, 400])
def test_a_ring_of_clusters_keeps_its_order(k):
    W = nx.to_scipy_sparse_array(nx.cycle_graph(k))
    centres = place_clusters(np.full(k, 9), links_of(W))[:-1]
    turns = np.angle(np.roll(centres - centres.mean(), 1) / (centres - centres.mean()))
    assert abs(np.sign(turns).sum()) == k and abs(turns.sum()) == pytest.approx(2 * np.pi)


def test_hostile_camps_lie_on_opposite_sides():
    x = place_clusters(np.full(9, 4), links_of(G1)).real
    assert x[[0, 1, 3, 6, 7]].max() < x[[2, 4, 5, 8]].min()


GRAPHS = {
    "random": random_graph(0, 90),
    "signed": random_graph(1, 90, negative=0.4),
    "star": nx.to_scipy_sparse_array(nx.star_graph(89)),
    "complete": 1 - np.eye(90),
    "no links": np.zeros((90, 90)),
    "components": sp.block_diag([random_graph(0, 30), 1 - np.eye(2), random_graph(1, 58)]),
    "tiny weights": random_graph(0, 90) * 1e-200,
}


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(
    "sizes", [np.full(90, 50), 10**6 // np.arange(1, 91) ** 3], ids=["even", "uneven"]
)
def test_no_two_discs_overlap(graph, sizes):
    centres, radii = place_clusters(sizes, links_of(GRAPHS[graph]))[:-1], np.sqrt(sizes)
    assert (distances(centres) >= radii[:, None] + radii).all()


def test_every_node_has_room_of_its_own_in_its_disc():
    sizes = np.array([200] + [3] * 249)
    centres = place_clusters(sizes, links_of(random_graph(0, 250)), aside=20)
    labels = np.random.default_rng(0).permutation(np.repeat(np.arange(-1, 250), [20, *sizes]))
    points = place_nodes(labels, centres)
    assert drawn_count(sizes) == 200 and distances(points).min() > 1
    assert (np.abs(points - centres[labels]) < np.sqrt([*sizes, 20])[labels]).all()


@pytest.mark.parametrize("is_large", [False, True])
def test_nodes_lie_towards_the_cluster_that_they_are_tied_to(monkeypatch, is_large):
    for module in ("stages.describe", "workflow.result") * is_large:
        monkeypatch.setattr(f"eigencut.{module}.ALL_LISTED", 10)
    nodes = SpectralCut(2, method="multilevel").fit(nx.grid_2d_graph(30, 15)).result_.nodes
    points = nodes["map_x"] + 1j * nodes["map_y"]
    centres = points.groupby(nodes["cluster"]).mean().to_numpy()
    away = np.abs(points - centres[1 - nodes["cluster"]]) - abs(centres[0] - centres[1])
    assert away[nodes["runner_up"] >= 0].mean() < -0.4 * 15 and away.abs().max() < 16


def test_the_layout_shows_the_regions_of_the_migration_graph(data):
    edges, classes = (pd.read_csv(data / "migration" / n) for n in ("edges.csv.xz", "nodes.csv"))
    nodes = SpectralCut(None).fit(edges).result_.nodes
    near = NearestNeighbors(n_neighbors=10).fit(nodes[["map_x", "map_y"]]).kneighbors()[1]
    for name, least in ("coarse", 0.9), ("fine", 0.7):
        own = classes[name].to_numpy()
        assert np.mean(own[near] == own[:, None]) > least


@pytest.mark.parametrize("graph", GRAPHS)
def test_no_cluster_has_the_colour_of_one_beside_it_or_linked_to_it(graph):
    sizes, links = np.arange(200, 110, -1), links_of(GRAPHS[graph])
    centres = place_clusters(sizes, links)[:-1]
    colours = np.array([colour(int(code)) for code in assign_colours(sizes, centres, *links[:2])])
    assert (colours[links.source] != colours[links.target]).all()
    assert (colours[np.argsort(distances(centres))[:, :4]] != colours[:, None]).all()


def test_the_most_central_nodes_of_each_cluster_are_listed_from_any_blocks():
    random = np.random.default_rng(0)
    labels, weights = random.integers(0, 4, 300), random.permutation(300) - 20.0
    listing, nodes = Listing(np.array([6, 3, 1]), 31), random.permutation(300) + 2**30
    blocks = np.array_split(listing.keys(labels, weights, nodes), 3)
    listed = listing.nodes(np.concatenate([listing.first(keys)[0] for keys in blocks]))
    for cluster, quota in enumerate([6, 3, 1, 0]):
        own = nodes[labels == cluster][np.argsort(-weights[labels == cluster])]
        assert listed[np.isin(listed, own)].tolist() == own[:quota].tolist()


def test_sampling_passes_over_most_keys_and_none_that_is_listed():
    random = np.random.default_rng(0)
    labels, weights = random.choice(4, 5000, p=[0.6, 0.29, 0.01, 0.1]), random.integers(1, 5, 5000)
    listing = Listing(np.array([20, 1, 30]), 13)
    keys = listing.keys(labels, weights, random.permutation(5000))
    candidates = listing.candidates(keys)
    assert len(candidates) < 500
    assert listing.first(candidates)[0].tolist() == listing.first(keys)[0].tolist()
