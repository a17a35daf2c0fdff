"""The searches that share a graph among threads."""

import time

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import peers
from benchmarks.graphs import geometric
from eigencut import SpectralCut
from eigencut.coarsening import grouping
from eigencut.kernels import threads
from eigencut.methods.communities import leiden
from eigencut.refinement import cycles, search
from tests import oracles

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def mesh():
    return geometric(40_000)


@pytest.fixture
def divided(monkeypatch):
    """Which modules have given work to several threads."""
    seen = set()

    def watch(module):
        def in_parallel(function, items, usual=module.in_parallel):
            seen.update([module] * (len(items) > 1))
            return usual(function, items)

        monkeypatch.setattr(module, "in_parallel", in_parallel)

    for module in leiden, cycles, search:
        watch(module)
    return seen


def labels_on(count, monkeypatch, mesh, k, **parameters):
    monkeypatch.setattr("eigencut.workers.runtime.usable_cores", lambda: count)
    return SpectralCut(k, **parameters).fit_predict(mesh)


def test_communities_ignore_the_number_of_threads(monkeypatch, mesh, divided):
    one, *others = (labels_on(count, monkeypatch, mesh, None) for count in (1, 2, 5))
    assert leiden in divided and all(np.array_equal(one, other) for other in others)
    monkeypatch.setattr(leiden, "_RANGE_ENTRIES", np.inf)
    undivided = labels_on(1, monkeypatch, mesh, None)
    assert peers.modularity(mesh, one) > peers.modularity(mesh, undivided) - 0.001


@pytest.mark.parametrize("limits", [{}, {"max_size": 1300}])
def test_cuts_ignore_the_number_of_threads(monkeypatch, mesh, divided, limits):
    monkeypatch.setattr(cycles, "_HALVED_SEEDS", 200)
    monkeypatch.setattr("eigencut.methods.multilevel._LEAST_BUDGET", 15_000_000)
    job = {"method": "multilevel", "lowest_cut": True, **limits}
    one, *others = (labels_on(count, monkeypatch, mesh, 32, **job) for count in (1, 2, 5))
    assert divided == {cycles, search} and all(np.array_equal(one, other) for other in others)
    assert np.bincount(one[one >= 0]).max() <= limits.get("max_size", len(one))
    monkeypatch.setattr(cycles, "_HALVED_SEEDS", 10**9)
    undivided = labels_on(1, monkeypatch, mesh, 32, **job)
    assert peers.ncut(mesh, one) < 1.05 * peers.ncut(mesh, undivided)


@pytest.mark.parametrize("bounds", [(1, np.inf), (13_000, np.inf), (1, 2)])
def test_groups_formed_in_ranges_are_connected_and_within_bounds(runtime, bounds):
    line = oracles.level_of(sp.csr_array(sp.eye(40_000, k=1) + sp.eye(40_000, k=-1)), runtime)
    level, found = line.local(), []
    rows, inverse = np.arange(40_000, dtype=np.int32), grouping.inverse_mass(level.mass, 40_000)
    assert len(grouping._ranges(grouping.choose(level.W, rows, inverse, 0), 40_000)) == 2
    for count in 1, 2, 5:
        with threads.limited_to(count):
            found.append(grouping.groups_of(level, grouping.Bounds(*bounds), 0)[0])
    sizes = np.bincount(found[0])
    assert all(np.array_equal(found[0], other) for other in found)
    assert set(np.diff(found[0])) == {0, 1}, "a group is a stretch of the line"
    assert len(sizes) >= bounds[0] and sizes.max() <= bounds[1]
    assert sizes.min() > 1 or bounds[1] == 2


def test_the_pool_keeps_the_order_of_nested_calls_and_passes_on_a_fault():
    def squares(count):
        time.sleep(0.001 * (count % 3))
        return threads.in_parallel(lambda number: number**2, range(count))

    with threads.limited_to(3):
        assert threads.in_parallel(squares, range(9)) == [
            [i**2 for i in range(n)] for n in range(9)
        ]
        for faulty in range(4):
            with pytest.raises(ZeroDivisionError):
                threads.in_parallel(lambda number: 1 / number, range(-faulty, 4 - faulty))
