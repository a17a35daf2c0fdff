from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from eigencut.config.input import Points
from eigencut.points import graph
from eigencut.points.in_memory import fit_points
from eigencut.workers.runtime import PROCESS_BYTES


def by_definition(points, count, metric="euclidean"):
    """The graph from all distances, with ties to the lower row."""
    distances = cdist(points, points, "sqeuclidean" if metric == "euclidean" else metric)
    np.fill_diagonal(distances, np.inf)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :count]
    excess = np.take_along_axis(distances, nearest, 1) - distances.min(axis=1, keepdims=True)
    W = np.zeros_like(distances)
    np.put_along_axis(W, nearest, np.exp(-excess / (excess.mean(1, keepdims=True) + 1e-300)), 1)
    W[distances > (1 + 1e-9) * np.sort(distances)[:, count - 1]] /= 5
    return (W + W.T) / 2


def weights(points, runtime, **settings):
    return fit_points(points, Points(**settings), 0, runtime)[0]


def cloud(rows, width, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, width))


SHAPES = {
    "line": lambda: cloud(1100, 1),
    "plane": lambda: cloud(1500, 2),
    "float32": lambda: cloud(1200, 40).astype(np.float32),
    "lattice": lambda: np.indices((11, 11, 11)).reshape(3, -1).T.astype(float),
    "far away": lambda: cloud(1200, 5) + 1e9,
    "tight and apart": lambda: 1e-4 * cloud(1200, 8) + 1e4 * np.repeat(cloud(40, 8, 1), 30, 0),
    "outliers": lambda: cloud(1200, 4) * np.where(np.arange(1200) % 100, 1, 1e7)[:, None],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_exact_search_gives_the_graph_of_the_definition(shape, runtime):
    points = SHAPES[shape]()
    found = weights(points, runtime, neighbours=7).toarray()
    np.testing.assert_allclose(found, by_definition(points, 7), rtol=1e-6)


@pytest.mark.parametrize("unit", [2.0**-900, 2.0**400])
def test_the_unit_of_length_changes_nothing(unit, runtime):
    points = cloud(700, 3)
    assert (weights(points * unit, runtime) != weights(points, runtime)).nnz == 0


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "correlation"])
@pytest.mark.parametrize("form", ["dense", "sparse", "wide and sparse"])
def test_every_metric_on_every_form(metric, form, runtime):
    points = cloud(600, 30) + 1
    if form == "wide and sparse":
        points = np.hstack([points, sp.random(600, 900, 0.005, random_state=0).toarray()])
    given = points if form == "dense" else sp.csr_array(points)
    found = weights(given, runtime, metric=metric).toarray()
    np.testing.assert_allclose(found, by_definition(points, 15, metric), rtol=1e-6)


@pytest.mark.parametrize("recall", [0.7, 0.93])
def test_approximate_search_reaches_the_recall_that_it_reports(recall, runtime, monkeypatch):
    monkeypatch.setattr(graph, "_CHEAP", 0)
    points = cloud(3000, 12)
    _, fitted = fit_points(points, Points(recall=recall), 0, runtime)
    new = cloud(1000, 12, seed=1)
    distances = cdist(new, points)
    found = np.take_along_axis(distances, fitted.index.nearest(new).rows, 1)
    measured = np.mean(found <= np.sort(distances)[:, 14:15])
    assert recall <= measured < 1 - (1 - recall) / 3
    assert fitted.recall == pytest.approx(measured, abs=0.025)


def test_approximate_search_does_not_tear_a_sheet_along_its_cells(runtime, monkeypatch):
    monkeypatch.setattr(graph, "_CHEAP", 0)
    points = np.random.default_rng(0).random((1500, 2))
    W, fitted = fit_points(points, Points(recall=0.8), 0, runtime)
    cells = fitted.index.cells.of(points)
    crossing = cells[:, None] != cells
    assert fitted.recall < 1
    assert W.toarray()[crossing].sum() > 0.7 * by_definition(points, 15)[crossing].sum()


def test_neither_memory_nor_threads_change_an_approximate_graph(runtime, monkeypatch):
    monkeypatch.setattr(graph, "_CHEAP", 0)
    points = np.round(3 * cloud(3000, 10))
    cramped = replace(runtime, threads=1, memory=PROCESS_BYTES + 2**20)
    (W, roomy), (same, cut_up) = (fit_points(points, Points(), 5, r) for r in (runtime, cramped))
    assert len(roomy.index.shards) == 1 < 10 < len(cut_up.index.shards)
    assert roomy.recall == cut_up.recall < 1
    assert (W - same).nnz == 0


@pytest.mark.parametrize("form", [np.asarray, lambda X: sp.csr_array(np.pad(X, ((0, 0), (0, 99))))])
def test_copies_hang_on_the_first_and_take_no_ones_place(form, runtime):
    points = np.vstack([cloud(300, 3), [[0.0, 1, 1]]])
    W = weights(form(np.vstack([points, np.tile([-0.0, 1, 1], (40, 1))])), runtime).toarray()
    np.testing.assert_allclose(W[:301, :301], by_definition(points, 15), rtol=1e-6)
    np.testing.assert_array_equal(W[301:], np.tile(np.eye(341)[300] / 40, (40, 1)))


def with_near_copies(points, sizes, noise, seed=0):
    random = np.random.default_rng(seed)
    originals = np.repeat(np.arange(len(sizes)), sizes)
    scales = 10 ** random.uniform(*noise, (len(originals), 1))
    copies = points[originals] + scales * random.normal(size=(len(originals), points.shape[1]))
    return np.vstack([points, copies])


@pytest.mark.parametrize(
    "form", [np.asarray, lambda X: sp.csr_array(np.pad(X, ((0, 0), (0, 300))))]
)
@pytest.mark.parametrize("noise", [(-6, -6), (-1.3, -1.3), (-6, -1.3)])
def test_near_copies_hang_on_one_of_them_and_take_no_ones_place(form, noise, runtime):
    points = with_near_copies(cloud(700, 20), [8, 12, 16, 40, 150], noise)
    W = weights(form(points), runtime)
    kept = np.flatnonzero(np.diff(W.indptr) > 1)
    assert len(kept) == 700
    np.testing.assert_allclose(W[kept][:, kept].toarray(), by_definition(points[kept], 15), 1e-6)
    apart = weights(form(points), runtime, near_copies=False)
    assert np.diff(apart.indptr).min() >= 15


def test_near_copies_are_found_in_any_shards(runtime, monkeypatch):
    monkeypatch.setattr(graph, "_CHEAP", 0)
    points = with_near_copies(cloud(2000, 10), [30] * 9, (-3, -2))
    cramped = replace(runtime, threads=1, memory=PROCESS_BYTES + 2**20)
    W, same = (weights(points, each) for each in (runtime, cramped))
    assert (np.count_nonzero(np.diff(W.indptr) == 1), (W - same).nnz) == (270, 0)


@pytest.mark.parametrize(("size", "offset"), [(30, 40), (300, 0)])
def test_tight_groups_that_lie_apart_or_are_large_stay_clusters(size, offset, runtime):
    groups = 0.01 * cloud(3 * size, 5, 1) + np.repeat(
        cloud(3, 5, 2) + offset * np.eye(3, 5), size, 0
    )
    points = np.vstack([cloud(300, 5), groups])
    np.testing.assert_allclose(weights(points, runtime).toarray(), by_definition(points, 15), 1e-6)
