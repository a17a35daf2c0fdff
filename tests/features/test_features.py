"""A graph clustered together with its nodes' features."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score as ami

from eigencut import InputError, SpectralCut
from tests.features.graphs import blobs, planted, words

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CLASSES = np.arange(800) % 4
WEAK, CLEAR, RANDOM = planted(CLASSES, 3, 4), planted(CLASSES, 10, 2), planted(CLASSES, 0, 8)


def fit(W, X, k=4, **settings):
    given = {name: settings.pop(name) for name in ("fixed", "node_weight") if name in settings}
    return SpectralCut(k, **settings).fit(W, features=X, **given)


def weight(model):
    return model.result_.summary["features"]["weight"]


@pytest.mark.parametrize(
    "settings", [{}, {"k": None}, {"k": "auto"}, {"method": "multilevel"}, {"objective": "rcut"}]
)
def test_both_together_are_better_than_either_alone(settings):
    X = blobs(CLASSES, 2.5)
    alone = SpectralCut(4).fit(WEAK).labels_, KMeans(4, n_init=5, random_state=0).fit_predict(X)
    together = ami(CLASSES, fit(WEAK, X, **settings).labels_)
    assert together > max(ami(CLASSES, labels) for labels in alone) + 0.05


@pytest.mark.parametrize("seed", range(3))
def test_features_that_are_noise_change_nothing(seed):
    unrelated = np.random.default_rng(seed).permutation(CLASSES)
    for X in blobs(CLASSES, 0, seed=seed), words(unrelated, seed):
        model = fit(CLEAR, X)
        assert weight(model) == 0 and model.lower_bound_ is not None
        assert model.labels_.tolist() == SpectralCut(4).fit(CLEAR).labels_.tolist()


def test_a_graph_that_is_noise_does_no_harm():
    X = blobs(CLASSES, 3)
    model = fit(RANDOM, X)
    assert weight(model) == 1
    assert "no communities" in model.result_.summary["features"]["reason"]
    alone = KMeans(4, n_init=5, random_state=0).fit_predict(X)
    assert ami(CLASSES, model.labels_) > ami(CLASSES, alone) - 0.05


def test_the_ends_of_the_weight_are_the_graph_and_the_features():
    others = np.arange(800) // 200
    X = blobs(others, 8)
    assert ami(CLASSES, fit(CLEAR, X, feature_weight=0).labels_) > 0.97
    assert ami(others, fit(CLEAR, X, feature_weight=1).labels_) == 1


def test_isolated_nodes_and_small_components_follow_their_features():
    classes = np.r_[CLASSES, np.arange(40) // 2 % 4]
    pairs = sp.kron(sp.eye_array(10), [[0, 1], [1, 0]])
    W = sp.block_diag([CLEAR, pairs, sp.csr_array((20, 20))], "csr")
    assert (SpectralCut(4).fit(W).labels_[800:] == -1).all()
    assert ami(classes, fit(W, blobs(classes, 8)).labels_) == 1


def test_the_figures_are_of_the_input_and_the_bound_of_the_joint_graph():
    model = fit(WEAK, words(CLASSES))
    graph, summary = nx.from_scipy_sparse_array(WEAK), model.result_.summary
    groups = [set(np.flatnonzero(model.labels_ == each).tolist()) for each in range(4)]
    cuts = [nx.cut_size(graph, own) for own in groups]
    assert model.modularity_ == pytest.approx(nx.community.modularity(graph, groups))
    assert model.value_ == pytest.approx(
        sum(cut / nx.volume(graph, own) for cut, own in zip(cuts, groups, strict=True))
    )
    assert model.result_.clusters["cut"].tolist() == cuts
    assert model.result_.links["weight"].sum() == sum(cuts) / 2 == summary["cut_weight"]
    assert summary["edges"] == graph.number_of_edges() < summary["features"]["joint"]["edges"]
    assert summary["components"] == nx.number_connected_components(graph)
    joint = summary["features"]["joint"]
    assert model.lower_bound_ is None and 0 < joint["lower_bound"] <= joint["value"]
    assert summary["features"]["scaling"] == "tf-idf"


def test_constraints_and_levels_hold():
    fixed = {0: 3, 1: 3, 2: 0}
    model = fit(WEAK, blobs(CLASSES, 3), fixed=fixed, max_size=205, levels=[2, 4, 8], stability=2)
    assert {node: model.labels_[node] for node in fixed} == fixed
    assert np.bincount(model.labels_).max() <= 205 and ami(CLASSES, model.labels_) > 0.7
    assert [len(set(level)) for level in model.levels_.T] == [2, 4, 8]
    assert model.result_.clusters["stability"].min() > 0.6
    with pytest.raises(InputError, match="leave out connected"):
        fit(WEAK, blobs(CLASSES, 3), connected=True)


def test_the_units_of_a_column_do_not_matter():
    X = blobs(CLASSES, 3)
    scaled = X * 10.0 ** np.arange(-3, 9) + 1e9
    assert ami(CLASSES, fit(WEAK, scaled).labels_) > ami(CLASSES, fit(WEAK, X).labels_) - 0.05


def test_two_coordinates_keep_their_distances():
    places = np.c_[CLASSES * 10.0, np.zeros(800)] + blobs(CLASSES, 0)[:, :2]
    assert ami(CLASSES, fit(WEAK, places).labels_) > 0.95


def test_one_side_of_a_bipartite_graph_may_have_the_features():
    B = planted(CLASSES, 6, 8)[:400, 400:]
    table = pd.DataFrame(blobs(CLASSES[400:], 4), [f"right:{i}" for i in range(400)])
    model, alone = fit(B, table, bipartite=True), SpectralCut(4, bipartite=True).fit(B)
    classes = [int(node.partition(":")[2]) % 4 for node in model.nodes_]
    assert weight(model) > 0 and ami(classes, model.labels_) > ami(classes, alone.labels_) + 0.1


def test_negative_edges_keep_their_sign():
    foes = sp.triu(RANDOM).tocoo()
    foes.data *= CLASSES[foes.row] != CLASSES[foes.col]
    model = fit(WEAK - 0.5 * (foes + foes.T), blobs(CLASSES, 2.5))
    assert model.result_.summary["objective"] == "sncut" and ami(CLASSES, model.labels_) > 0.7


def test_rows_are_matched_by_node_or_by_position():
    X, order = blobs(CLASSES, 3), np.random.default_rng(0).permutation(800)
    names = np.array([f"n{i:03}" for i in range(800)])
    graph = nx.Graph()
    graph.add_nodes_from(names[order].tolist())
    graph.add_edges_from(names[np.transpose(WEAK.nonzero())].tolist())
    table = pd.DataFrame(X, names).iloc[::-1]
    forms = (
        X[order],
        table,
        table.reset_index(names="node"),
        dict(zip(names.tolist(), X, strict=True)),
    )
    for given in forms:
        assert ami(CLASSES[order], fit(graph, given).labels_) > 0.75


def test_nodes_without_features_are_counted_and_follow_their_edges():
    table = pd.DataFrame(blobs(np.arange(900) % 4, 5)).iloc[100:]
    with pytest.warns(UserWarning, match="100 nodes have no features.*100 rows have no node"):
        model = SpectralCut(4).fit(CLEAR, features=table)
    assert ami(CLASSES[:100], model.labels_[:100]) > 0.9


@pytest.mark.parametrize(
    ("X", "complaint"),
    [
        (np.ones((799, 3)), "799 rows and no ids"),
        (np.ones((800, 3)), "no column tells"),
        (np.full((800, 3), np.nan), "features: Row 0, column 0.*NaN"),
        (pd.DataFrame(np.eye(50), range(1, 51)), "match only 50 of the 800"),
        (pd.DataFrame(np.eye(800, 3), np.arange(800) // 2), "two rows for the node 0"),
    ],
)
def test_bad_features_are_refused(X, complaint):
    with pytest.raises(InputError, match=complaint):
        fit(CLEAR, X)
