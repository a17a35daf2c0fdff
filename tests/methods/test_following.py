"""Continued runs take up real change, on every level, and the lower bound stays true."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

from benchmarks.graphs import planted_signed, undirected
from eigencut import SpectralCut
from eigencut.methods.communities import leiden
from eigencut.workflow import routes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def drawn(*levels, degrees=(10,), seed=0):
    """Each node draws so many neighbours from its group on each level, and one from anywhere."""
    random, ends = np.random.default_rng(seed), []
    for groups, degree in zip([*levels, 0 * levels[0]], [*degrees, 1], strict=True):
        nodes = np.argsort(groups, kind="stable")
        low, high = (
            np.repeat(groups[nodes].searchsorted(groups, s), degree) for s in ("left", "right")
        )
        ends.append([np.repeat(np.arange(len(groups)), degree), nodes[random.integers(low, high)]])
    return undirected(*np.hstack(ends), len(levels[0]))


BEFORE = np.arange(1200) // 60
AFTER = BEFORE.copy()  # One splits, two pairs merge, and nodes from many form a new one.
AFTER[:30], AFTER[BEFORE == 2], AFTER[BEFORE == 4], AFTER[300::18] = 20, 1, 3, 21


@pytest.mark.parametrize(
    ("k", "method"),
    [(None, "communities"), (20, "spectral"), (20, "multilevel"), (20, "communities")],
)
def test_a_split_a_merge_and_a_new_group_are_taken_up(k, method):
    model = SpectralCut(k, method=method, init=BEFORE, init_margin=0.3, refine_cycles=1)
    labels = model.fit_predict(drawn(AFTER))
    assert adjusted_rand_score(AFTER, labels) > 0.995
    assert model.result_.summary["route"] == "continued"
    assert np.mean(labels[300:] == BEFORE[300:]) > 0.9


@pytest.mark.parametrize("k", [None, 6])
def test_factions_are_followed(k):
    W, groups = planted_signed(600, 40, 6, 0.05)
    init = np.where(groups == 1, 0, groups)
    init[np.flatnonzero(groups == 2)[::2]] = 1
    assert adjusted_rand_score(groups, SpectralCut(k, init=init).fit_predict(W)) > 0.99


def test_a_dense_graph_is_followed_from_a_sample_of_its_edges(monkeypatch):
    monkeypatch.setattr(leiden, "_ENSEMBLE_ENTRIES", 0)
    assert adjusted_rand_score(AFTER, SpectralCut(None, init=BEFORE).fit_predict(drawn(AFTER))) == 1


def test_a_split_that_moves_no_single_node_is_clear():
    groups = np.where(np.arange(1200) < 30, 20, BEFORE)
    W = drawn(groups, degrees=[14])
    assert adjusted_rand_score(groups, SpectralCut(None, init=BEFORE).fit_predict(W)) == 1
    assert SpectralCut(None, init=BEFORE, init_margin=1).fit_predict(W).tolist() == BEFORE.tolist()


def test_a_group_that_gathers_slowly_becomes_one_cluster():
    groups = np.append(BEFORE, np.full(80, 20))
    scattered = np.append(BEFORE, np.arange(80) % 20)
    assert (
        adjusted_rand_score(groups, SpectralCut(None, init=scattered).fit_predict(drawn(groups)))
        == 1
    )


@pytest.mark.parametrize(("before", "now"), [(1, 3), (3, 1)])
def test_another_resolution_takes_effect(before, now):
    graph = nx.grid_2d_graph(25, 25)
    earlier = SpectralCut(None, resolution=before).fit(graph)
    fresh, told, bare = (
        SpectralCut(None, resolution=now, init=init).fit_predict(graph)
        for init in (None, earlier.result_, earlier.labels_)
    )
    assert len(set(told)) == pytest.approx(len(set(fresh)), rel=0.1)

    def quality(labels):
        groups = nx.utils.groups(dict(zip(graph, labels, strict=True))).values()
        return nx.community.modularity(graph, groups, resolution=now)

    # Bare labels do not tell that the resolution was another.
    assert quality(bare) > quality(fresh) - 0.01 > quality(earlier.labels_)


@pytest.mark.parametrize("levels", ["auto", [4]])
def test_coarser_levels_follow(levels):
    before, after = BEFORE // 5, BEFORE // 5
    after[BEFORE == 0] = 1
    if levels == "auto":
        after[BEFORE >= 17] = 4
    first = SpectralCut(None, levels=levels, resolution=3).fit(
        drawn(BEFORE, before, degrees=(10, 3))
    )
    model = SpectralCut(None, levels=levels, resolution=3, init=first.result_)
    model.fit(drawn(BEFORE, after, degrees=(10, 3)))
    assert model.labels_.tolist() == first.labels_.tolist()
    assert max(adjusted_rand_score(after, level) for level in model.levels_.T) == 1


@pytest.mark.parametrize("levels", ["auto", [20]])
def test_finer_levels_follow(levels):
    top, after = BEFORE // 5, BEFORE.copy()
    after[:30], after[BEFORE == 7] = 20, 6
    first = SpectralCut(4, levels=levels, method="communities").fit(
        drawn(BEFORE, top, degrees=(12, 1))
    )
    model = SpectralCut(4, levels=levels, method="communities", init=first.result_)
    model.fit(drawn(after, top, degrees=(12, 1), seed=1))
    assert adjusted_rand_score(after, model.levels_[:, -1]) > 0.99


@pytest.mark.parametrize("new", [0, 1, 3, 12, 22])
def test_a_warm_solve_misses_no_eigenvalue_of_new_groups(monkeypatch, new):
    """The new groups are loosely tied, so their eigenvalues are the lowest."""
    monkeypatch.setattr(routes, "_LARGE", 0)
    groups = np.arange(1440) // 60
    W = drawn(groups, degrees=[25])
    ties = sp.csr_array(
        (np.ones(new), (np.arange(new) * 60, np.arange(new) * 12)), (1440, 12 * new)
    )
    cliques = sp.kron(sp.eye_array(new), 1 - np.eye(12)) if new else None
    W = sp.csr_array(sp.block_array([[W, ties], [ties.T, cliques]])) if new else W
    init = np.append(groups, np.repeat(np.arange(new), 12))
    summary = SpectralCut(24, init=init, lowest_cut=True, refine_cycles=0).fit(W).result_.summary
    D = np.diag(W.sum(axis=1))
    exact = scipy.linalg.eigh(D - W.toarray(), D, eigvals_only=True, subset_by_index=[0, 23])
    assert summary["eigenvalues"] == pytest.approx(exact, abs=1e-6)
    assert summary["lower_bound"] <= exact.sum()
    is_warm = any(choice["choice"] == "earlier clusters" for choice in summary["choices"])
    assert is_warm == (new == 0) or new == 1  # The spare column may catch a single one.


def test_a_lucky_fresh_answer_does_not_replace_clusters_that_are_as_before():
    path = nx.path_graph(100)
    poor = SpectralCut(2, init=(np.arange(100) < 20).astype(int), init_margin=1).fit(path).result_
    assert SpectralCut(2, init=poor).fit(path).result_.summary["sizes"] == [50, 50]
    poor.summary["config"]["start_margin"] = 0.1
    assert SpectralCut(2, init=poor).fit(path).result_.summary["sizes"] == [80, 20]
