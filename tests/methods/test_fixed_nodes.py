"""Nodes whose cluster is known."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from eigencut import SpectralCut
from tests.methods.checks import METHODS, clusters_of, factions, groups, matrix

W, GROUP = groups([40, 60, 80, 100])
FAINT, FAINT_GROUP = groups([300] * 4, 0.027, 0.0025)


def one_in_twenty(classes):
    return np.where(np.random.default_rng(0).random(len(classes)) < 0.05, classes, -1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("blocks", [1, 3])
def test_clusters_keep_the_numbers_that_fixed_nodes_name(run, method, blocks):
    wanted = np.array([2, 0, 3, 1])[GROUP]
    wanted[1] = 1  # against all its edges
    fixed = np.where(np.arange(280) % 10 < 2, wanted, -1)
    found = run(W, 4, blocks, fixed=fixed, method=method, refine={"cycles": 1})
    assert clusters_of(found).tolist() == wanted.tolist()


@pytest.mark.parametrize(("k", "number"), [(4, 3), ("auto", 3), (None, 70)])
def test_clusters_without_a_fixed_node_are_still_found(k, number):
    labels = SpectralCut(k, max_clusters=8).fit(W, fixed={0: number}).labels_
    assert set(labels[GROUP == 0]) == {number}
    assert len(set(zip(labels, GROUP, strict=True))) == len(set(labels)) == 4


def test_a_fixed_node_without_edges_ends_in_its_cluster():
    with_loner = sp.block_diag([W, sp.csr_array((2, 2))], "csr")
    labels = SpectralCut(4).fit(with_loner, fixed={0: 1, 280: 1}).labels_
    assert labels[[0, 280, 281]].tolist() == [1, 1, -1]


@pytest.mark.parametrize("method", METHODS)
def test_one_in_twenty_does_as_well_as_no_guidance_and_as_label_propagation(method):
    known, G = one_in_twenty(FAINT_GROUP), nx.from_scipy_sparse_array(FAINT)
    nx.set_node_attributes(G, {i: c for i, c in enumerate(known) if c >= 0}, "label")
    propagated = np.array(nx.algorithms.node_classification.harmonic_function(G))
    model = SpectralCut(4, method=method, refine_cycles=1)
    table = np.histogram2d(model.fit_predict(FAINT), FAINT_GROUP, np.arange(5))[0]
    right = np.sum(model.fit(FAINT, fixed=known).labels_ == FAINT_GROUP)
    assert right >= max(table.max(axis=1).sum(), np.sum(propagated == FAINT_GROUP))


def test_they_teach_classes_that_the_graph_alone_would_not_show():
    stripe = np.arange(900) % 30 // 15  # The lowest cut runs across these.
    grid = matrix(nx.grid_2d_graph(30, 30)).tocoo()
    grid.data[abs(grid.row - grid.col) == 1] = 2
    labels = SpectralCut(2, refine_cycles=1).fit(grid, fixed=one_in_twenty(stripe)).labels_
    assert np.mean(labels == stripe) > 0.9


def test_they_guide_factions():
    signed, side = factions([60] * 3, 0.2, 0)
    labels = SpectralCut(3).fit(signed, fixed={0: 2, 60: 0, 120: 1}).labels_
    assert labels.tolist() == np.array([2, 0, 1])[side].tolist()


@pytest.mark.parametrize("k", [4, None])
def test_starting_from_a_few_labels_does_not_collapse(k):
    model = SpectralCut(k, init=one_in_twenty(FAINT_GROUP), init_margin=1, refine_cycles=1)
    assert np.mean(model.fit_predict(FAINT) == FAINT_GROUP) > 0.93
