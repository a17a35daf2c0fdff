import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.graphs import geometric, planted
from eigencut.blocked.weighted import Nodes
from eigencut.coarsening.grouping import Bounds, form_groups
from eigencut.coarsening.hierarchy import build_hierarchy
from eigencut.kernels.grouping import Choices
from tests.oracles import level_of, matrix_of, pencil, random_graph


def hierarchy_of(W, runtime, blocks=1, normalized=True, resident=True, **options):
    return build_hierarchy(level_of(W, runtime, blocks, normalized, resident=resident), **options)


def laplacian_of(level):
    return np.diag(level.layout.fetch(level.diagonal)) - matrix_of(level.graph).toarray()


def members(hierarchy):
    each = hierarchy.coarsest.layout.spread(np.arange(hierarchy.coarsest.rows))
    return hierarchy.levels[0].layout.fetch(hierarchy.project(each))


@pytest.mark.parametrize("blocks", [1, (0, 0, 170, 400)])
@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("negative", [0, 0.4])
def test_every_level_is_the_galerkin_product(runtime, monkeypatch, negative, normalized, blocks):
    monkeypatch.setattr("eigencut.blocked.weighted.ONE_TASK", 100)
    W = random_graph(0, 400, negative=negative)
    hierarchy = hierarchy_of(W, runtime, blocks, normalized, smallest=10)
    L, mass = pencil(W, normalized)
    assert 10 <= hierarchy.coarsest.rows < (15 if blocks == 1 else 40)
    for depth, level in enumerate(hierarchy.levels[1:], 1):
        P = np.eye(level.graph.nodes)[members(hierarchy.down_to(depth))]
        np.testing.assert_allclose(laplacian_of(level), P.T @ L @ P, atol=1e-10)
        np.testing.assert_allclose(level.layout.fetch(level.mass), mass @ P)
        np.testing.assert_array_equal(level.layout.fetch(level.nodes.item(2)), P.sum(axis=0))


def test_streaming_does_not_change_the_groups(runtime):
    W = (geometric(3000) != 0).astype(float)
    whole, streamed = (hierarchy_of(W, runtime, 4, resident=held) for held in (True, False))
    np.testing.assert_array_equal(members(whole), members(streamed))


@pytest.mark.parametrize("blocks", [1, 2])
def test_levels_that_do_not_fit_are_skipped(runtime, blocks):
    W, _ = planted(3000, 40_000, 4)
    free = hierarchy_of(W, runtime, smallest=20)
    tight = hierarchy_of(W, runtime, blocks, resident=False, smallest=20, memory=free.nbytes / 2)
    assert tight.nbytes <= free.nbytes / 2
    assert tight.levels[-1].graph.nodes < 30 * blocks
    P = np.eye(tight.levels[-1].graph.nodes)[members(tight)]
    L = sp.diags_array(W.sum(axis=1)) - W
    np.testing.assert_allclose(laplacian_of(tight.levels[-1]), P.T @ (L @ P), atol=1e-8)


def test_loosely_tied_groups_stay_apart(runtime):
    graph = nx.random_regular_graph(8, 3000, seed=0)
    for clique in range(5):
        nodes = range(3000 + 10 * clique, 3010 + 10 * clique)
        graph.add_edges_from(nx.complete_graph(nodes).edges)
        graph.add_edge(nodes[0], clique, weight=0.2)
    W = nx.to_scipy_sparse_array(graph, range(3050), dtype=float)
    group = members(hierarchy_of(W, runtime, smallest=60))
    for clique in group[3000:].reshape(5, 10):
        assert np.isin(group, clique).sum() == 10


@pytest.mark.parametrize("sign", [1, -1])
def test_a_star_coarsens_within_the_bounds(runtime, sign):
    W = sign * nx.to_scipy_sparse_array(nx.star_graph(2000), dtype=float)
    coarsest = hierarchy_of(W, runtime, smallest=50, largest=64).levels[-1]
    assert 50 <= coarsest.graph.nodes < 75
    assert coarsest.statistics.largest <= 64


def test_no_group_spans_components_or_sides(runtime):
    side = np.where(np.random.default_rng(0).random(600) < 0.5, 1, -1)
    W = sp.block_diag([random_graph(seed, 200) for seed in range(3)], "csr")
    W = sp.csr_array(sp.diags_array(side * 1.0) @ W @ sp.diags_array(side * 1.0))
    hierarchy = hierarchy_of(W, runtime, smallest=2)
    kinds = np.unique([members(hierarchy), np.arange(600) // 200, side], axis=1)
    assert kinds.shape[1] == hierarchy.levels[-1].graph.nodes < 30


def test_no_node_joins_the_halo_whose_choices_follow_its_own():
    """Each of six nodes prefers a node of the halo, and has its neighbour as a second choice."""
    own, ones = np.arange(6), np.ones(6)
    partners = np.tile(np.c_[own + 6, own ^ 1, np.full(6, -1)], (2, 1)).astype(np.int32)
    choices = Choices(partners, np.tile(np.float32([1, 0.5, 0]), (12, 1)))
    group, count = form_groups(choices, Nodes(ones, ones, ones), Bounds(), 12)
    assert (group.tolist(), count) == ([0, 0, 1, 1, 2, 2], 3)
