import itertools

import numpy as np
import pytest
import scipy.linalg
from sklearn.metrics import adjusted_rand_score

from benchmarks.graphs import planted
from eigencut import SpectralCut
from eigencut.blocked.layout import Layout
from eigencut.rounding import yu_shi
from eigencut.rounding.candidates import candidates, group_components, pivot_rows, two_way
from eigencut.rounding.embedding import Embedding

PREPARATIONS = ["none", "row_sums", "row_lengths", "normalize_rows"]
STARTS = ["best", "identity", "rows", "diagonal", "diagonal_rows"]


def rotated_indicators(sizes, noise=0.02, seed=0):
    random = np.random.default_rng(seed)
    truth = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = np.eye(len(sizes))[truth] + noise * random.normal(size=(len(truth), len(sizes)))
    R = np.linalg.qr(random.normal(size=(len(sizes),) * 2))[0]
    return X / np.sqrt(np.array(sizes)[truth, None]) @ R, truth


def embed(Z, runtime):
    layout = Layout(runtime, (0, 0, 11, len(Z) // 2, len(Z)))
    return Embedding.of(layout, layout.spread(Z))


def rounded(Z, runtime, method, options):
    rows = embed(Z, runtime)
    found = candidates(rows, rows.layout.spread(np.ones(len(Z))), method, options, 0)
    return {name: rows.layout.fetch(labels) for name, labels in found.items()}


@pytest.mark.parametrize(("prepare", "start"), list(itertools.product(PREPARATIONS, STARTS)))
def test_every_option_of_yu_shi_undoes_a_rotation(runtime, prepare, start):
    Z, truth = rotated_indicators([50, 40, 35, 30])
    found = rounded(Z, runtime, "yu_shi", yu_shi.Options(prepare, start))
    assert list(found) == ["yu_shi", "yu_shi_rescaled"]
    assert adjusted_rand_score(truth, found["yu_shi"]) == 1


@pytest.mark.parametrize("method", ["best", "qr", "kmeans", "yu_shi"])
def test_a_tiny_cluster_among_many_rows_is_found(runtime, method):
    Z, truth = rotated_indicators([100_000, 50_000, 30_000, 5], noise=0.001)
    found = rounded(Z, runtime, method, yu_shi.Options())
    labels = next(iter(found.values()))
    assert len(set(zip(truth.tolist(), labels.tolist(), strict=True))) == len(set(labels)) == 4


def test_distance_and_angle_equal_their_dense_definitions(runtime):
    Z, truth = rotated_indicators([30, 20, 10], noise=0.3)
    embedding = embed(Z, runtime)
    assignment = embedding.tally(embedding.layout.spread(truth.astype(np.int32)))
    X, Z = (A / np.linalg.norm(A) for A in (np.eye(3)[truth], Z))
    R = scipy.linalg.orthogonal_procrustes(Z, X)[0]
    np.testing.assert_allclose(yu_shi.fit_transform(embedding, assignment, False), R, atol=1e-12)
    Q = yu_shi.fit_transform(embedding, assignment, True)
    np.testing.assert_allclose(Q, R * np.sum(Z @ R * X, 0) / np.sum((Z @ R) ** 2, 0), atol=1e-12)
    assert yu_shi.distance(embedding, assignment, Q) == pytest.approx(np.linalg.norm(X - Z @ Q))
    angle = np.degrees(scipy.linalg.subspace_angles(X, Z).max())
    assert yu_shi.largest_angle(embedding, assignment) == pytest.approx(angle)


def test_column_scales_solve_their_least_squares_problems():
    Z = np.abs(np.random.default_rng(0).normal(size=(40, 3)))
    sums, lengths = Z / Z.sum(axis=1)[:, None], Z / np.linalg.norm(Z, axis=1)[:, None]
    for rows, prepare in ((sums, "row_sums"), (lengths, "row_lengths")):
        np.testing.assert_allclose(
            yu_shi.column_scales(rows / [2, 3, 4], np.ones(40), prepare), [2, 3, 4]
        )
    regular = np.column_stack([np.ones(40), np.tile([1, -1], 20)])
    assert yu_shi.column_scales(regular, np.ones(40), "row_sums").tolist() == [1, 1]


def test_the_most_orthogonal_rows_do_not_repeat():
    Z = np.array([[3.0, 0, 0], [0, 0.1, 0], [1, 1, 1]])
    assert np.linalg.matrix_rank(yu_shi.most_orthogonal_rows(Z)) == 3


def test_pivots_equal_lapacks():
    Z = np.random.default_rng(1).normal(size=(200, 7))
    assert pivot_rows(Z) == scipy.linalg.qr(Z.T, pivoting=True)[2][:7].tolist()


@pytest.mark.parametrize("seed", range(20))
def test_two_way_follows_the_surveys_procedure(seed):
    random = np.random.default_rng(seed)
    z, degrees = random.normal(size=14) * (np.arange(14) % 3 > 0), random.uniform(1, 5, 14)
    labels = two_way(z, degrees)
    assert labels.tolist() == two_way(-z, degrees).tolist()
    if np.var(z[z > 0]) * (z > 0).sum() > np.var(z[z < 0]) * (z < 0).sum():
        z = -z

    def distance(A):
        X = np.where(A, 1, -degrees[A].sum() / degrees[~A].sum())
        return np.linalg.norm(X * np.linalg.norm(z) / np.linalg.norm(X) - z)

    A = z > 0
    for node in np.flatnonzero(z == 0):
        A = min(A, A | (np.arange(14) == node), key=distance)
    assert (labels == 0).tolist() == A.tolist()


@pytest.mark.parametrize("method", ["best", "yu_shi", "qr", "kmeans"])
def test_each_method_finds_planted_groups_without_refinement(method):
    W, groups = planted(1500, 30_000, 5)
    labels = SpectralCut(5, rounding=method, refine_cycles=0).fit_predict(W)
    assert adjusted_rand_score(groups, labels) == 1


def test_components_are_grouped_by_volume():
    volumes = np.array([2.0, 9, 4, 5, 3, 4])
    assert np.bincount(group_components(volumes, 3), volumes).tolist() == [9, 10, 8]
