import doctest
import pickle

import dask
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

import eigencut
from eigencut import InputError, SpectralCut, estimator, laplacian
from eigencut.readers.memory import graphs
from tests.oracles import pencil, random_graph
from tests.survey import W1

ON_POINTS = "it passes points where a graph is expected"
NOT_APPLICABLE = {"check_clustering": ON_POINTS}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [SpectralCut(2, refine_cycles=1)], expected_failed_checks=lambda _: NOT_APPLICABLE
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_public_names_are_few_and_their_examples_run():
    assert all(hasattr(eigencut, name) for name in eigencut.__all__)
    assert len(eigencut.__all__) == 12
    for module in (estimator, graphs):
        failed, attempted = doctest.testmod(module)
        assert attempted > failed == 0


def test_clones_and_pickles_give_the_same_answer_and_touch_no_disk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    W, model = random_graph(0, 600), SpectralCut(4, random_state=3, regularize=0)
    labels = model.fit_predict(W)
    assert pickle.loads(pickle.dumps(model)).labels_.tolist() == labels.tolist()
    assert clone(model).set_params(n_jobs=1).fit_predict(W).tolist() == labels.tolist()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_networkx_nodes_keep_their_names():
    graph = nx.relabel_nodes(nx.from_numpy_array(W1), dict(enumerate("zyxwvutsr")))
    graph.add_node(("alone", 1))
    model = SpectralCut(2).fit(graph)
    found = dict(zip(model.nodes_, model.labels_.tolist(), strict=True))
    assert found == {**dict.fromkeys("xutsr", 0), **dict.fromkeys("zywv", 1), ("alone", 1): -1}
    assert model.embedding_.shape == (10, 2)


@pytest.mark.parametrize(
    "form",
    [
        np.triu,
        sp.coo_matrix,
        sp.csc_array,
        np.ndarray.tolist,
        lambda W: W > 0,
        lambda W: W + np.eye(9),
    ],
)
def test_every_form_of_a_matrix_is_the_same_graph(form):
    np.testing.assert_array_equal(laplacian(form(W1)).toarray(), pencil(W1, True)[0])


def test_directions_are_averaged_and_the_callers_matrix_is_left_alone():
    W = sp.csr_array(([1.0, 2, 1, 5, 0, 7], [2, 1, 1, 0, 2, 2], [0, 3, 5, 6]), shape=(3, 3))
    indices = W.indices.copy()
    assert (-laplacian(W).toarray()[0, 1:]).tolist() == [4, 1]
    assert W.indices.tolist() == indices.tolist()


@pytest.mark.parametrize(
    ("W", "parameters", "cause"),
    [
        (np.ones((3, 4)), {}, "square"),
        (W1 * np.nan, {}, "NaN"),
        (W1 * 1j, {}, "Complex"),
        (np.eye(3), {}, "no edges"),
        (W1, {"n_clusters": 10}, "Lower k"),
        (W1, {"objective": "cut"}, "objective"),
    ],
)
def test_bad_input_is_refused_with_its_cause(W, parameters, cause):
    with pytest.raises(InputError, match=cause):
        SpectralCut(2).set_params(**parameters).fit(W)


def test_dask_tells_fitted_models_apart_and_keeps_their_fit():
    first, second = (SpectralCut(2).fit(nx.barbell_graph(size, 0)) for size in (4, 5))
    assert dask.base.tokenize(first) != dask.base.tokenize(second)
    assert len(dask.compute(first, dask.delayed(1))[0].labels_) == 8
