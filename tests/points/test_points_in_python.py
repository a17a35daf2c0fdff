import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_digits, make_blobs, make_circles, make_moons
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from eigencut import InputError, SpectralCut

MOONS, MOON = make_moons(600, noise=0.08, random_state=0)


def on_points(k=2, **parameters):
    return SpectralCut(k, affinity="nearest_neighbors", **parameters)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([on_points(refine_cycles=1, regularize=0)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "data",
    [
        (MOONS, MOON),
        make_circles(600, noise=0.06, factor=0.5, random_state=0),
        make_blobs(
            600, centers=[[0, 0], [1, 0], [9, 0]], cluster_std=[0.05, 0.1, 1], random_state=0
        ),
        make_blobs(18, centers=[[0, 0], [9, 0], [0, 9]], random_state=0),
    ],
    ids=["moons", "circles", "densities", "few"],
)
def test_shapes_are_found_with_no_width_to_guess(data):
    points, truth = data
    assert adjusted_rand_score(truth, on_points(truth.max() + 1).fit_predict(points)) > 0.98


def test_digits_beat_scikit_learns_figure():
    points, digit = load_digits(return_X_y=True)
    assert adjusted_mutual_info_score(digit, on_points(10).fit_predict(points)) > 0.852


def test_many_copies_and_a_far_outlier_follow_their_neighbours():
    points = np.vstack([MOONS, np.repeat(MOONS[:3], 200, axis=0), [[-500, 0]]])
    truth = np.r_[MOON, np.repeat(MOON[:3], 200), 0]
    assert adjusted_rand_score(truth, on_points().fit_predict(points)) > 0.99


@pytest.mark.parametrize("noise", [1e-7, 0.08])
def test_near_copies_take_no_cluster(noise):
    random, topic = np.random.default_rng(3), np.arange(600) % 3
    points = random.normal(size=(3, 40))[topic] + random.normal(size=(600, 40))
    copies = np.repeat(np.arange(5), 30)
    points = np.r_[points, points[copies] + noise * random.normal(size=(150, 40))]
    labels = on_points(3, metric="cosine").fit_predict(points)
    assert adjusted_rand_score(np.r_[topic, topic[copies]], labels) > 0.98


def test_more_separate_groups_than_clusters_are_announced():
    points, _ = make_blobs(150, centers=50 * np.eye(5), random_state=0)
    with pytest.warns(UserWarning, match="5 separate groups"):
        on_points(3).fit(points)


def test_as_many_clusters_as_different_points():
    kinds = np.arange(120) % 4
    assert adjusted_rand_score(kinds, on_points(4).fit_predict(np.eye(4)[kinds])) == 1


@pytest.mark.parametrize("form", [np.asarray, lambda X: sp.csr_array(np.pad(X, ((0, 0), (0, 50))))])
def test_new_points_join_their_neighbours_and_fitted_ones_keep_their_labels(form):
    model = pickle.loads(pickle.dumps(on_points(5).fit(form(MOONS))))
    np.testing.assert_array_equal(model.predict(form(MOONS)), model.labels_)
    model.set_params(n_clusters=2).fit(form(MOONS))
    new, moon = make_moons(200, noise=0.05, random_state=1)
    both = np.r_[model.labels_, model.predict(form(new))]
    assert adjusted_rand_score(np.r_[MOON, moon], both) > 0.99


def test_predict_needs_a_fit_on_points():
    assert not hasattr(SpectralCut(2), "predict")
    model = on_points().fit(MOONS).set_params(affinity="precomputed").fit(nx.barbell_graph(4, 0))
    with pytest.raises(NotFittedError):
        model.set_params(affinity="nearest_neighbors").predict(MOONS)


def test_frames_give_their_labels_and_work_in_a_pipeline():
    frame = pd.DataFrame(MOONS * [1, 1000], [f"p{i}" for i in range(600)], ["x", "y"])
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), on_points())
    assert adjusted_rand_score(MOON, pipeline.fit(frame).predict(frame)) > 0.99
    assert pipeline[-1].nodes_ == list(frame.index)
    with pytest.raises(InputError, match="same order"):
        pipeline[-1].predict(frame[["y", "x"]])
    assert adjusted_rand_score(MOON, on_points().fit_predict(pd.Series(list(MOONS)))) > 0.99


FRAME = pd.DataFrame({"x": [0.0, 1, 2, 3], "y": [1, 0, 5, 2]}, index=list("abcd"))


@pytest.mark.parametrize(
    ("X", "parameters", "cause"),
    [
        (FRAME.assign(kind=list("uvuv")), {}, "Column 'kind'"),
        (FRAME.assign(z=pd.array([1, 2, None, 4], "Int64")), {}, "Row 'c', column 'z'.*missing"),
        (sp.csr_array([[1, 0], [0, 2], [0, np.inf]]), {}, "Row 2, column 1.*infinite"),
        ([[1, 2], [0, 0], [3, 1]], {"metric": "cosine"}, "row 1.*only zeros"),
        ([[1, 2, 4], [3, 1, 0], [0.1] * 3], {"metric": "correlation"}, "row 2.*one value"),
        (np.ones((9, 2)), {}, "not two different"),
        (np.eye(3)[[0, 1, 2] * 5], {"n_clusters": 4}, "only 3 different"),
        (nx.path_graph(4), {}, "precomputed"),
        (FRAME, {"metric": "manhattan"}, "euclidean, cosine or correlation"),
        (FRAME, {"n_neighbors": 0}, "neighbours"),
        (FRAME, {"affinity": "rbf"}, "nearest_neighbors"),
    ],
)
def test_bad_points_are_refused_with_their_place(X, parameters, cause):
    with pytest.raises(InputError, match=cause):
        on_points().set_params(**parameters).fit(X)
