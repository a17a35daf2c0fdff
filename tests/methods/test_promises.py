"""Random mixes of all constraints on untidy graphs. Each promise is checked by itself."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from eigencut import InputError, SpectralCut
from tests import oracles
from tests.methods.checks import METHODS, groups, is_connected, matrix
from tests.results import cliques


@dataclass
class Job:
    W: sp.csr_array
    weight: np.ndarray | None
    fixed: np.ndarray | None
    parameters: dict

    def fit(self):
        model = SpectralCut(**self.parameters, refine_cycles=1, n_jobs=1)
        return model.fit(self.W, node_weight=self.weight, fixed=self.fixed)


def untidy_graph(random, seed):
    main = [
        groups(random.integers(8, 25, 4), 0.5, 0.03, seed)[0],
        matrix(nx.grid_2d_graph(random.integers(4, 9), 7)),
        matrix(nx.karate_club_graph()),
        oracles.random_graph(seed, 50, 4, negative=0.3),
    ][random.integers(4)]
    small = [matrix(nx.path_graph(n)) for n in random.integers(1, 5, random.choice([0, 2, 6]))]
    return sp.block_diag([main, *small], "csr")


def random_job(seed):
    random = np.random.default_rng(seed)

    def either(*options):
        return options[random.integers(len(options))]

    W, k = untidy_graph(random, seed), either(None, None, 2, 3, 5, 9)
    nodes, clusters = W.shape[0], k or 4
    weight, fixed = either(None, random.integers(1, 6, nodes)), np.full(nodes, -1)
    known = np.append(random.choice(nodes, 4), nodes - 1 - random.choice(4, either(0, 3)))
    fixed[known] = random.integers(min(clusters, 3), size=len(known))
    parameters = {
        "n_clusters": k,
        "method": either(*METHODS) if k else "communities",
        "objective": either("ncut", "ncut", "rcut"),
        "components": either("set_aside", "keep"),
        "connected": either("auto", True, False),
        "min_size": either(None, round(random.uniform(0.2, 0.9) / clusters, 3)),
        "max_size": either(None, round(random.uniform(1.2, 1.9) / clusters, 3)),
        "levels": either(None, "auto", [2, 12]),
        "random_state": seed,
    }
    return Job(W, weight, either(None, fixed), parameters)


def figures_of(job, labels):
    """The value and the pieces of each cluster, on the graph of the labelled nodes alone."""
    own = np.flatnonzero(labels >= 0)
    W, X = job.W[own][:, own].toarray(), labels[own, None] == np.unique(labels[own])
    degrees, mass = abs(W).sum(axis=1), np.ones(len(own)) if job.weight is None else job.weight[own]
    mass = degrees if job.parameters["objective"] == "ncut" else mass
    value = np.sum(np.diag(X.T @ (np.diag(degrees) - W) @ X) / (mass @ X))
    return value, [connected_components(W[x][:, x] != 0)[0] for x in X.T]


def check_constraints(job, labels):
    asked, is_in = job.parameters, labels >= 0
    weight = np.ones(len(labels)) if job.weight is None else job.weight
    loads = np.array([weight[labels == cluster].sum() for cluster in np.unique(labels[is_in])])
    assert asked["n_clusters"] in (None, len(loads))
    assert (asked["min_size"] or 0) * loads.sum() <= loads.min() + 1e-9
    assert (asked["max_size"] or 1) * loads.sum() >= loads.max() - 1e-9
    assert job.fixed is None or np.all((job.fixed < 0) | (job.fixed == labels))
    assert asked["connected"] is not True or is_connected(job.W, labels)
    assert asked["components"] != "keep" or is_in[np.diff(job.W.indptr) > 0].all()


def check_figures(job, model):
    labels, result, edges = model.labels_, model.result_, job.W.tocoo()
    (value, pieces), summary = figures_of(job, labels), result.summary
    assert model.value_ == pytest.approx(value) and (model.lower_bound_ or 0) <= value + 1e-9
    assert result.clusters["pieces"].tolist() == pieces
    assert summary["sizes"] == np.unique_counts(labels[labels >= 0]).counts.tolist()
    assert summary["set_aside"] == np.sum(labels < 0)
    is_cut = (labels[edges.row] > labels[edges.col]) & (labels[edges.col] >= 0)
    assert summary["cut_weight"] == pytest.approx(abs(edges.data[is_cut]).sum())
    assert result.links["weight"].sum() == pytest.approx(edges.data[is_cut].sum())
    if job.weight is not None:
        assert summary["weight_set_aside"] == job.weight[labels < 0].sum()


def check_levels(job, model):
    levels, result = model.levels_, model.result_
    for own, figures in zip(levels.T, result.summary["levels"], strict=True):
        assert figures["k"] == len(set(own) - {-1})
        assert figures["value"] == pytest.approx(figures_of(job, own)[0])
    for above, below in zip(levels.T, levels.T[1:], strict=False):
        assert len(set(zip(above, below, strict=True))) == len(set(below))
    counts = [figures["k"] for figures in result.summary["levels"]]
    assert counts == sorted(set(counts))
    assert job.parameters["levels"] == "auto" or {2, 12} <= set(counts)
    for column in result.clusters.filter(like="level_"):
        of_nodes = result.nodes[model.labels_ >= 0].groupby("cluster")[column].first()
        assert result.clusters[column].tolist() == of_nodes.tolist()


def check(seed):
    """Returns the reason if the job is refused."""
    job = random_job(seed)
    asked = job.parameters
    try:
        model = job.fit()
    except InputError as error:
        # One cluster would meet a least size alone.
        assert (
            asked["max_size"]
            or asked["connected"] is True
            or job.fixed is not None
            or asked["n_clusters"]
        )
        return str(error)
    check_constraints(job, model.labels_)
    check_figures(job, model)
    if asked["levels"]:
        check_levels(job, model)


def test_every_promise_holds_in_every_job_that_is_not_refused():
    assert sum(check(seed) is None for seed in range(40)) >= 28


@pytest.mark.parametrize("k", [12, None])
@pytest.mark.parametrize("seed", range(3))
def test_paths_between_fixed_nodes_may_take_a_whole_cluster(k, seed):
    W, fixed = matrix(nx.karate_club_graph()), {28: 0, 19: 0, 21: 1, 26: 1}
    model = SpectralCut(k, connected=True, resolution=4, refine_cycles=1, random_state=seed)
    labels = model.fit(W, fixed=fixed).labels_
    assert labels[list(fixed)].tolist() == [0, 0, 1, 1] and is_connected(W, labels)
    assert k in (None, len(set(labels)))


def test_small_components_are_pooled_to_meet_a_least_size():
    W, group = groups([30] * 4, 0.4, 0.01)
    W = sp.block_diag([W, cliques(*[2] * 31)], "csr")
    labels = SpectralCut(None, min_size=6, components="keep").fit_predict(W)
    assert len(set(zip(labels[:120], group, strict=True))) == len(set(labels[:120])) == 4
    assert not set(labels[:120]) & set(labels[120:]) and np.bincount(labels).min() >= 6


@pytest.mark.parametrize("connected", [True, "auto"])
@pytest.mark.parametrize("seed", range(4))
def test_without_a_k_fewer_clusters_meet_a_least_weight(connected, seed):
    W, weight = groups([10] * 5, 0.8, 0.03, seed)[0], np.where(np.arange(50) < 2, 200, 1)
    model = SpectralCut(None, min_size=100, connected=connected)
    labels = model.fit(W, node_weight=weight, fixed={0: 0}).labels_
    assert np.bincount(labels, weight).min() >= 100


def test_pooling_leaves_as_many_clusters_as_a_greatest_size_needs():
    labels = SpectralCut(None, min_size=10, max_size=20, components="keep").fit_predict(
        cliques(20, 20, 3)
    )
    assert 10 <= np.bincount(labels).min() <= np.bincount(labels).max() <= 20


def test_weight_that_is_set_aside_under_limits_is_named():
    W = sp.block_diag([matrix(nx.grid_2d_graph(12, 12)), cliques(2)], "csr")
    model = SpectralCut(4, method="multilevel", max_size=0.26)
    with pytest.warns(UserWarning, match="A weight of 10 out of 154 is in no cluster"):
        model.fit(W, node_weight=np.append(np.ones(144), [5, 5]))
