"""Moving rows between blocks, and the communities that start from the groups which that finds."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from eigencut.blocked.graph import open_graph
from eigencut.methods.communities import method
from eigencut.methods.repartition import repartitioned
from eigencut.partition.components import find_components
from tests import oracles


@pytest.fixture(scope="module")
def caves():
    """Loosely linked cliques, small components and isolated nodes, in a random order."""
    linked = nx.relaxed_caveman_graph(8000, 8, 0.1, seed=0)
    linked.remove_edges_from(list(nx.selfloop_edges(linked)))
    parts = nx.to_scipy_sparse_array(linked), *[1 - np.eye(3)] * 20, sp.csr_array((50, 50))
    W = sp.csr_array(sp.block_diag(parts), dtype=np.float64)
    W.eliminate_zeros()
    order = np.random.default_rng(0).permutation(W.shape[0])
    return W[order][:, order].sorted_indices()


@pytest.mark.parametrize("one_task", [400_000, 2000, 100])
def test_the_moved_graph_is_the_same_with_a_thinner_halo(runtime, monkeypatch, caves, one_task):
    """With more levels, one label would spread over the whole graph."""
    monkeypatch.setattr("eigencut.blocked.weighted.ONE_TASK", one_task)
    graph = open_graph(oracles.source(caves, 3), runtime, 4)
    moved, origin, groups = repartitioned(graph, 10**7)
    origin, groups = moved.layout.fetch(origin), moved.layout.fetch(groups)
    indptr, indices, _ = moved.layout.run(tuple, moved.whole())
    W = sp.csr_array((np.ones(len(indices)), indices, indptr), caves.shape)
    assert sorted(origin) == list(range(len(origin))) and not (caves[origin][:, origin] != W).nnz
    assert moved.halo.ratio < graph.halo.ratio / 4
    rows, columns = W.nonzero()
    assert np.mean(groups[rows] == groups[columns]) > 0.7


@pytest.mark.parametrize("sign", [1, -1])
def test_communities_from_the_groups_are_as_good_as_in_one_block(run, monkeypatch, caves, sign):
    calls, subgroups = [], method._subgroups
    monkeypatch.setattr(method, "_subgroups", lambda *args: calls.append(1) or subgroups(*args))
    W = caves.tocoo()
    W.data = np.where((W.row + W.col) % 50, 1.0, sign)
    one, three = (run(W.tocsr(), blocks=n, store=f"store-{n}").summary for n in (1, 3))
    assert len(calls) == 3 and three["modularity"] > one["modularity"] - 0.002


@pytest.mark.parametrize("seed", range(5))
def test_components_are_found_through_a_halo_larger_than_the_block(runtime, seed):
    W = sp.random_array((3000, 3000), density=(seed + 2) / 12000, rng=seed)
    W = sp.csr_array(sp.triu(W, 1) + sp.triu(W, 1).T)
    graph = oracles.blocked(W, runtime, 12)
    found, (count, expected) = find_components(graph), connected_components(W)
    pairs = set(zip(graph.layout.fetch(found.label), expected, strict=True))
    assert len(found.sizes) == len(pairs) == count
