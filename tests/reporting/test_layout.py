import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from eigencut.partition.links import Links
from eigencut.results.layout import place_clusters, place_nodes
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
    centres = place_clusters(np.full(k, 9), links_of(W))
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
    centres, radii = place_clusters(sizes, links_of(GRAPHS[graph])), np.sqrt(sizes)
    assert (distances(centres) >= radii[:, None] + radii).all()


def test_a_long_tail_is_left_off_the_map_and_its_nodes_still_get_places():
    sizes = np.array([200] + [3] * 149)
    links = links_of(random_graph(0, 150))
    centres = place_clusters(sizes, links)
    labels = np.random.default_rng(0).permutation(np.repeat(np.arange(-1, 150), [20, *sizes]))
    points = place_nodes(labels, np.arange(len(labels)), links)
    assert len(centres) == 100 and distances(points).min() > 1.5
    assert np.abs(points[labels == 0] - centres[0]).argmin() == 199
    assert np.abs(points[labels == 0] - centres[0]).max() < 200**0.5
