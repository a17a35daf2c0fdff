from itertools import product

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from eigencut import InputError, SpectralCut
from eigencut.methods.multilevel import multilevel_cut
from eigencut.refinement.limits import SizeLimits
from eigencut.refinement.refinement import Effort
from tests.oracles import cut_value, labels_of, level_of, random_graph, rayleigh_sums, state_of

WHOLE = 10**9


def refined(W, runtime, labels, effort, normalized=True, blocks=1):
    state = state_of(level_of(W, runtime, blocks, normalized), labels)
    state.run([], effort)
    return labels_of(state)


def assert_within(labels, k, limits):
    sizes = np.bincount(labels, minlength=k)
    assert len(sizes) == k
    assert limits.fewest <= sizes.min() <= sizes.max() <= limits.most


def awkward_graph(random, seed):
    nodes, kind = int(random.integers(20, 200)), seed % 4
    if kind == 0:
        return nx.to_scipy_sparse_array(nx.star_graph(nodes), dtype=float)
    if kind == 1:
        return sp.block_diag([random_graph(seed, nodes), random_graph(seed, 5)], "csr")
    W = sp.triu(random_graph(seed, nodes, negative=0.4 * (kind == 2)), format="csr")
    W.data *= 10.0 ** random.uniform(-3, 3, W.nnz)
    return sp.csr_array(W + W.T)


@pytest.mark.parametrize("seed", range(36))
def test_any_labelling_is_brought_within_any_limits_that_can_be_met(runtime, seed):
    random = np.random.default_rng(seed)
    W, k = awkward_graph(random, seed), int(random.integers(2, 15))
    nodes = W.shape[0]
    low, high = nodes // k, -(-nodes // k)
    limits = [SizeLimits(low, high), SizeLimits(low), SizeLimits(1, high + 1)][seed % 3]
    start = np.maximum(np.arange(nodes) - (nodes - k), 0)
    cycles, window = [0, 2][random.integers(2)], [WHOLE, 300][random.integers(2)]
    effort = Effort(cycles, window, limits=limits)
    assert_within(refined(W, runtime, start, effort, random.random() < 0.5, 2), k, limits)


@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("negative", [0, 0.3])
def test_the_best_partition_within_the_limits_is_found(runtime, negative, normalized):
    W, limits = random_graph(5, 9, negative=negative), SizeLimits(3, 3)
    every = np.array(list(product(range(3), repeat=9)))
    even = every[(np.sort(every) == np.arange(9) // 3).all(axis=1)]
    labels = refined(W, runtime, np.arange(9) % 3, Effort(None, WHOLE, limits=limits), normalized)
    assert_within(labels, 3, limits)
    best = rayleigh_sums(W, even, 3, normalized).min()
    assert cut_value(W, labels, normalized) == pytest.approx(best)


@pytest.mark.parametrize(("cycles", "window"), [(None, WHOLE), (None, 30_000), (0, WHOLE)])
@pytest.mark.parametrize("blocks", [1, 2])
def test_the_multilevel_method_cuts_a_grid_into_equal_parts(runtime, cycles, window, blocks):
    W = nx.to_scipy_sparse_array(nx.grid_2d_graph(90, 90), dtype=float)
    limits, (rows, columns) = SizeLimits(900, 900), np.divmod(np.arange(8100), 90)
    effort = Effort(cycles, window, limits=limits)
    labels = labels_of(multilevel_cut(level_of(W, runtime, blocks), 9, effort)[0])
    assert_within(labels, 9, limits)
    squares = cut_value(W, rows // 30 * 3 + columns // 30, True)
    assert cut_value(W, labels, True) < (2 if cycles == 0 else 1.25) * squares


def test_floors_on_volume_hold_beside_the_limits(runtime):
    W, start = random_graph(2, 300), np.arange(300) % 5
    least = 0.9 * np.bincount(start, W.sum(axis=1))
    limits = SizeLimits(1, 70)
    labels = refined(W, runtime, start, Effort(3, WHOLE, least=least, limits=limits))
    assert_within(labels, 5, limits)
    assert np.all(np.bincount(labels, W.sum(axis=1)) >= least - 1e-9)
    assert cut_value(W, labels, True) < 0.8 * cut_value(W, start, True)


@pytest.mark.parametrize("limits", [{"min_size": 11}, {"max_size": 9}])
def test_limits_that_cannot_be_met_are_refused(limits):
    with pytest.raises(InputError, match=r"cannot be met: 3 clusters.* 30 nodes"):
        SpectralCut(3, **limits).fit(random_graph(0, 30))
