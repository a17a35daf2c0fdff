import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.exchange import Gather
from eigencut.blocked.layout import Layout
from eigencut.blocked.product import all_steps, recurrence
from eigencut.kernels import buffers, tall
from eigencut.kernels.product import Step
from eigencut.spectral.lanczos import Filter
from tests.oracles import blocked, matrix_of, random_graph
from tests.survey import ring

UNEVEN = (0, 0, 7, 7, 180, 299, 300, 300)


def apply(graph, diagonal, mass, X, steps):
    arrays = map(graph.layout.spread, (diagonal, mass, X))
    return graph.layout.fetch(recurrence(graph, *arrays, steps))


@pytest.mark.parametrize("blocks", [1, UNEVEN])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("dtype", "width"),
    [("f4", 1), ("f4", 16), ("f4", 20), ("f4", 48), ("f4", 80), ("f4", 96), ("f8", 5), ("f8", 32)],
)
def test_the_product_equals_scipys(runtime, blocks, weighted, dtype, width):
    W = random_graph(1, 300, negative=0.3 * weighted, weighted=weighted)
    random = np.random.default_rng(2)
    X, mass = random.normal(size=(300, width)).astype(dtype), random.uniform(1, 9, 300)
    graph = blocked(W, runtime, blocks)
    degrees = graph.layout.fetch(graph.degrees())
    np.testing.assert_allclose(degrees, abs(W).sum(axis=1))
    expected = (sp.diags_array(degrees) - W) @ X / mass[:, None]
    found = apply(graph, degrees, mass, X, [Step()])
    np.testing.assert_allclose(found, expected, atol=20 * np.finfo(dtype).eps * abs(expected).max())


@pytest.mark.parametrize(
    ("blocks", "resident"), [(1, True), (1, False), (4, True), (UNEVEN, False)]
)
def test_the_recurrence_is_a_chebyshev_polynomial(runtime, blocks, resident):
    W = random_graph(3, 300)
    degrees, X = W.sum(axis=1), np.random.default_rng(4).normal(size=(300, 16))
    values, U = np.linalg.eigh(np.diag(degrees) - W.toarray())
    polynomial = np.polynomial.Chebyshev.basis(9, domain=[3, values[-1]])
    graph, steps = blocked(W, runtime, blocks, resident=resident), Filter(3, values[-1]).steps(9, 1)
    found = apply(graph, degrees, np.ones(300), X, steps)
    np.testing.assert_allclose(found, U * polynomial(values) / polynomial(1) @ U.T @ X, atol=1e-11)


def test_a_recurrence_adds_its_source_at_every_step(runtime):
    W = random_graph(3, 300)
    degrees, (X, R) = W.sum(axis=1), np.random.default_rng(4).normal(size=(2, 300, 16))
    expected = X
    for _ in range(5):
        expected = R + W @ expected / degrees[:, None]
    found = all_steps(
        blocked(W, runtime).blocks[0], degrees, degrees, X, None, [Step(-1, 1, 1)] * 5, X.dtype, R
    )
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_graph_large_enough_for_threads_gives_the_same_product(runtime):
    W = random_graph(5, 40_000, degree=12)
    degrees, X = W.sum(axis=1), np.random.default_rng(6).normal(size=(40_000, 32))
    found = apply(blocked(W, runtime, pieces=1), degrees, degrees, X, [Step()])
    np.testing.assert_allclose(found, X - W @ X / degrees[:, None], atol=1e-12)


def test_a_block_receives_only_the_rows_that_it_touches(runtime):
    assert blocked(ring(300), runtime, (0, 100, 200, 300)).halo.rows == 3 * 2


@pytest.mark.parametrize("resident", [True, False])
def test_selected_nodes_form_the_submatrix(runtime, resident):
    W = sp.block_diag([random_graph(1, 50), random_graph(2, 250)], "csr")
    graph = blocked(W, runtime, (0, 20, 120, 300), resident=resident)
    step = -1 if resident else 1
    rows = [np.arange(*own, dtype=np.int32)[::step] for own in ((0,), (30, 100), (180,))]
    order = np.concatenate([rows[1] + 20, rows[2] + 120])
    found = matrix_of(graph.selected(PerBlock(rows)))
    np.testing.assert_array_equal(found.toarray(), W.toarray()[np.ix_(order, order)])


@pytest.mark.parametrize("blocks", [2, 3, 9])
def test_rows_are_fetched_from_any_block_and_sent_back(runtime, blocks):
    random = np.random.default_rng(blocks)
    X, rows = random.normal(size=(900, 3)), random.permutation(900)[:500].astype(np.int32)
    source, target = (
        Layout.of_sizes(runtime, random.multinomial(n, np.arange(blocks) / sum(range(blocks))))
        for n in (900, 500)
    )
    gather = Gather(source, target, target.spread(rows))
    fetched = target.array(gather.pull([source.spread(X)]).item(0), float, 3)
    np.testing.assert_array_equal(target.fetch(fetched), X[rows])
    back = source.fetch(gather.push([fetched], (0,)).item(0))
    np.testing.assert_array_equal(back, X * np.isin(np.arange(900), rows)[:, None])


def test_tall_algebra_equals_numpys(runtime):
    random, layout = np.random.default_rng(7), Layout(runtime, (0, 0, 9000, 9001, 20_000))
    A, B, C = random.normal(size=(20_000, 3)), random.normal(size=(20_000, 16)), np.eye(19)[::-1]
    mass, rows = random.random(20_000), np.sort(random.integers(20_000, size=500))
    both, spread = np.hstack([A, B]), [layout.spread(A), layout.spread(B)]
    np.testing.assert_allclose(
        layout.gram(spread, spread, layout.spread(mass)), both.T * mass @ both
    )
    np.testing.assert_allclose(layout.fetch(layout.combine(spread, C)), both @ C)
    np.testing.assert_array_equal(layout.rows_at(spread[1], rows), B[rows])


@pytest.mark.slow
def test_the_kernel_is_right_on_a_processor_without_wide_vectors(tmp_path):
    script = """
import numpy as np, scipy.sparse as sp
from eigencut.kernels.csr import Csr
from eigencut.kernels.product import Step, multiply
W = sp.random_array((99, 99), density=0.2, format="csr", rng=0)
X, ones = np.random.default_rng(0).random((99, 32), np.float32), np.ones(99)
out = np.empty_like(X)
multiply(Csr(W.indptr.astype(np.int64), W.indices, W.data), 0, ones, ones, Step(), X, X, out)
print(abs(out - (X - W @ X)).max())
"""
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": tmp_path}
    error = subprocess.check_output([sys.executable, "-c", script], env=os.environ | generic)
    assert float(error) < 1e-5


def test_float32_keeps_the_digits_of_a_smooth_vector_at_a_hub(runtime):
    W = sp.csr_array(([1.0] * 20_000, ([0] * 20_000, range(1, 20_001))), shape=(20_001,) * 2)
    W, X = W + W.T, (0.7 + 1e-4 * np.random.default_rng(0).random((20_001, 20))).astype("f4")
    degrees = W.sum(axis=1)
    found = apply(blocked(W, runtime), degrees, degrees, X, [Step()])
    np.testing.assert_allclose(found, X - W @ X.astype(float) / degrees[:, None], atol=1e-9)


def test_a_buffer_is_reused_only_once_every_view_of_it_is_gone():
    rows = 2**18
    lease = buffers.Lease(np.inf)
    view = tall.aligned(rows, 16, np.dtype("f4"))[5:]
    address = view.ctypes.data
    other = tall.aligned(rows, 16, np.dtype("f4"))
    assert not np.shares_memory(other, view)
    del view
    assert tall.aligned(rows, 16, np.dtype("f4"))[5:].ctypes.data == address
    del lease
