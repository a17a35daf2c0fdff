"""Resident values and direct messages, on real workers that share this process."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import get_worker

from eigencut import InputError
from eigencut.blocked.exchange import deliver
from eigencut.blocked.layout import Layout
from eigencut.kernels.threads import thread_count
from eigencut.workers.cluster import cluster_runtime
from tests.faults.harness import eventually
from tests.faults.test_cluster_resources import workers_in_threads

pytestmark = pytest.mark.slow

BOUNDS = tuple(range(0, 60, 10))
made = []


@pytest.fixture(scope="module", params=["tcp://", "inproc://"])
def cluster(request):
    host = {"host": None} if request.param == "inproc://" else {}
    with workers_in_threads(2, protocol=request.param, **host) as cluster:
        yield cluster


@pytest.fixture
def layout(cluster):
    with cluster_runtime(cluster.scheduler_address, 2, None, 60) as runtime:
        yield Layout(runtime, BOUNDS)


def _place():
    return get_worker().address, thread_count()


def _negated(X):
    made.append(weakref.ref(result := -X))
    return result


def _messages(X, blocks):
    return [X + receiver for receiver in range(blocks)]


def _sum(received):
    return np.sum(received, axis=0) % 1009


def _refuse(X, block):
    if block == 3:
        raise InputError("block 3 is bad") from KeyError("cause")
    return X


def mixed(layout, X):
    """An all-to-all exchange."""
    received = deliver(layout, layout.tasks(_messages, X, layout.blocks))
    return layout.keep(layout.map(_sum, received, dtype=X.dtype))


def mixed_by_numpy(times):
    X = np.arange(50).reshape(5, 10)
    for _ in range(times):
        X = (X.sum(axis=0) + 5 * np.arange(5)[:, None]) % 1009
    return X.ravel()


def test_blocks_are_dealt_in_turn_and_keep_to_their_workers_threads(layout):
    ranks = layout.runtime.monitor.ranks
    assert layout.each(_place) == tuple((ranks[block % 2], 1) for block in range(5))


def test_a_value_is_computed_once_and_freed_when_nothing_keeps_it(layout):
    made.clear()
    X = layout.spread(np.arange(50.0))
    for _ in range(3):
        X = layout.keep(layout.map(_negated, X, dtype=X.dtype))
    for _ in range(2):
        np.testing.assert_array_equal(layout.fetch(X), -np.arange(50.0))
    assert [each() is not None for each in made].count(True) == 5 and len(made) == 15
    del X
    layout.runtime.run([int])
    assert not any(each() is not None for each in made)


def test_a_fault_is_raised_where_it_is_needed_and_spoils_nothing_else(layout):
    X = layout.spread(np.arange(50))
    bad = mixed(layout, layout.map(_refuse, X, layout.numbers, dtype=X.dtype))
    good = mixed(layout, X)
    with pytest.raises(InputError, match="block 3 is bad") as raised:
        layout.fetch(bad)
    assert isinstance(raised.value.__cause__, KeyError)
    np.testing.assert_array_equal(layout.fetch(good), mixed_by_numpy(1))


def test_a_result_that_cannot_be_sent_is_an_error_and_no_hang(layout):
    with pytest.raises(TypeError, match="pickle"):
        layout.run(len, list(layout.tasks(threading.Lock)))
    np.testing.assert_array_equal(layout.fetch(layout.spread(np.arange(50))), np.arange(50))


def test_two_jobs_on_workers_of_one_thread_do_not_block_each_other(cluster):
    def job(times):
        with cluster_runtime(cluster.scheduler_address, 2, None, 60) as runtime:
            X = (layout := Layout(runtime, BOUNDS)).spread(np.arange(50))
            for _ in range(times):
                layout.fetch(X := mixed(layout, X))
            return layout.fetch(X)

    with ThreadPoolExecutor(2) as pool:
        for times, found in zip((30, 31), pool.map(job, (30, 31), timeout=120), strict=True):
            np.testing.assert_array_equal(found, mixed_by_numpy(times))


def test_a_job_leaves_nothing_on_the_workers(cluster):
    with cluster_runtime(cluster.scheduler_address, 2, None, 60) as runtime:
        layout = Layout(runtime, BOUNDS)
        X = layout.keep(layout.map(_negated, layout.spread(np.arange(50)), dtype=int))
        layout.fetch(mixed(layout, X))
    handlers = [worker.handlers for worker in cluster.workers.values()]
    eventually(lambda: gc.collect() >= 0 and "eigencut" not in str([*map(list, handlers)]))
    assert made[-1]() is None


def test_the_survivor_computes_a_lost_workers_values_again():
    with (
        workers_in_threads(2) as cluster,
        cluster_runtime(cluster.scheduler_address, 2, None, 2) as runtime,
    ):
        X = (layout := Layout(runtime, BOUNDS)).spread(np.arange(50))
        for _ in range(3):
            layout.fetch(X := mixed(layout, X))
        cluster.sync(next(iter(cluster.workers.values())).close)
        np.testing.assert_array_equal(layout.fetch(mixed(layout, X)), mixed_by_numpy(4))
