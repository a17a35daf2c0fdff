"""The numbers that Gallier's survey prints, and the optima of its examples."""

import numpy as np
import pytest

from eigencut import SpectralCut, laplacian
from eigencut.blocked.layout import Layout
from eigencut.partition.labels import without_empty
from eigencut.rounding import yu_shi
from eigencut.rounding.embedding import Embedding, Rule
from tests.survey import G1, G2, W1, W2, buckyball, ring

COMPLETE = 1 - np.eye(12)


def clusters(labels):
    return {frozenset(np.flatnonzero(labels == c) + 1) for c in set(labels.tolist())}


def sets(*digits):
    return {frozenset(map(int, str(number))) for number in digits}


@pytest.mark.parametrize(
    ("W", "objective", "printed"),
    [
        (COMPLETE, "ncut", [0] + [12 / 11] * 11),
        (ring(12), "rcut", [0, 0.2679, 0.2679]),
        (buckyball(), "rcut", [0, 0.2434, 0.2434, 0.2434]),
        (G1, "rcut", [0, 1.4790, 1.7513, 2.7883, 4.3570, 4.8815, 6.2158, 7.2159, 7.3112]),
        (G2, "rcut", [0.5175, 1.5016, 1.7029, 2.7058, 3.7284, 4.9604, 5.6026, 7.0888, 8.1921]),
    ],
)
def test_eigenvalues(W, objective, printed):
    model = SpectralCut(len(printed), objective=objective).fit(W)
    np.testing.assert_allclose(model.eigenvalues_, printed, atol=6e-5)
    L = laplacian(W, "symmetric" if objective == "ncut" else "plain").toarray()
    np.testing.assert_allclose(np.linalg.eigvalsh(L)[: len(printed)], printed, atol=6e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("W", "k", "lowest"),
    [
        *((W1, k, value) for k, value in enumerate([2 / 9, 7 / 9, 5 / 3, 83 / 30], 2)),
        (W2, 2, 36 / 35),
        (G1, 2, 0.675),
        (G1, 3, 1.625),
        (G2, 2, 0.875),
        (G2, 3, 1.627747),
    ],
)
def test_defaults_reach_the_exhaustive_optimum(W, k, lowest, seed):
    assert SpectralCut(k, random_state=seed).fit(W).value_ == pytest.approx(lowest, abs=1e-6)


@pytest.mark.parametrize("rounding", ["two_way", "best"])
@pytest.mark.parametrize(("W", "sides"), [(W1, (1245, 36789)), (W2, (13, 24)), (G1, (12478, 3569))])
def test_bipartitions_need_no_refinement(W, sides, rounding):
    labels = SpectralCut(2, rounding=rounding, refine_cycles=0).fit_predict(W)
    assert clusters(labels) == sets(*sides)


def test_the_worked_example_with_four_clusters():
    Z = np.array(
        [
            [-21.3146, 0, 19.4684, -15.4303],
            [-4.1289, 0, 16.7503, -15.4303],
            [-21.3146, 32.7327, -19.4684, -15.4303],
            [-4.1289, 0, 16.7503, -15.4303],
            [19.7150, 0, 9.3547, -15.4303],
            [-4.1289, 23.1455, -16.7503, -15.4303],
            [-21.3146, -32.7327, -19.4684, -15.4303],
            [-4.1289, -23.1455, -16.7503, -15.4303],
            [19.7150, 0, -9.3547, -15.4303],
        ]
    )
    first = [
        [0, 0.6109, -0.3446, -0.7128],
        [-1, 0, 0, 0],
        [0, 0.5724, 0.8142, 0.0969],
        [0, 0.5470, -0.4672, 0.6947],
    ]
    second = [
        [-0.0803, 0.8633, -0.4518, -0.2102],
        [-0.6485, 0.1929, 0.1482, 0.7213],
        [-0.5424, 0.0876, 0.5546, -0.6250],
        [-0.5281, -0.4581, -0.6829, -0.2119],
    ]
    embedding = Embedding.in_memory(Z, np.ones(9))
    start = embedding.assign(Rule(np.array(first)))
    assert start.labels.tolist() == [2, 2, 3, 2, 1, 2, 0, 0, 0]
    np.testing.assert_allclose(yu_shi.fit_transform(embedding, start, False), second, atol=1e-4)
    end, rule = yu_shi.alternate(embedding, start, rescale=False)
    assert clusters(end.labels) == sets(124, 36, 59, 78)
    np.testing.assert_allclose(Z[0] @ rule.Q, [3.3532, -8.5296, 31.2440, 3.3532], atol=1e-3)
    rescaled, _ = yu_shi.alternate(embedding, end, rescale=True)
    assert clusters(rescaled.labels) == sets(124, 36, 59, 78)


def test_the_repair_of_an_empty_cluster(runtime):
    printed = np.array([2, 0, 1, 2, 0, 0, 4, 4, 0])
    layout = Layout(runtime, (0, 1, 3, 9))
    repaired = without_empty(layout, layout.spread(printed.astype(np.int32)), 5)
    assert layout.fetch(repaired).tolist() == [2, 3, 1, 2, 0, 0, 4, 4, 0]


def test_a_singular_lambda_is_skipped():
    embedding = Embedding.in_memory(np.array([[1.0, 1], [1, 0], [1, -1]]), np.ones(3))
    Q = yu_shi.fit_transform(embedding, embedding.tally(np.array([0, 1, 0], np.int32)), True)
    assert abs(np.linalg.det(Q)) > 0.1
