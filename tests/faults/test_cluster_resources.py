"""Getting and keeping a cluster's workers, and what may be planned on them."""

import time
from contextlib import contextmanager
from threading import Timer

import dask
import pytest
from distributed import LocalCluster, get_worker
from distributed.batched import BatchedSend

from eigencut.kernels.threads import thread_count
from eigencut.workers.cluster import cluster_runtime
from eigencut.workers.processes import send_at_once
from eigencut.workers.runtime import PROCESS_BYTES
from tests.faults.harness import eventually

pytestmark = pytest.mark.slow


@contextmanager
def workers_in_threads(count, **options):
    """A real scheduler and real workers, which start quickly as they share this process."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    options = {"threads_per_worker": 1, "memory_limit": 0, **loopback, **options}
    with LocalCluster(n_workers=count, processes=False, **options) as cluster:
        yield cluster


@pytest.mark.parametrize(("wanted", "threads"), [(None, 1), (3, 2)])
def test_an_adaptive_cluster_grows_for_a_job_and_shrinks_only_after_it(wanted, threads):
    with workers_in_threads(0, threads_per_worker=threads) as cluster:
        cluster.adapt(minimum=0, maximum=8, interval="100ms")
        with cluster_runtime(cluster.scheduler_address, wanted, None, 60) as runtime:
            assert runtime.processes == (wanted or 1)
            time.sleep(1.5)  # Long enough for idle workers to be retired several times over.
            assert tuple(sorted(cluster.scheduler.workers)) == runtime.monitor.ranks
            assert runtime.run([int]) == [0]
        eventually(lambda: not cluster.scheduler.workers and not cluster.scheduler.tasks)


def test_workers_that_arrive_after_the_first_get_ranks():
    with workers_in_threads(1) as cluster:
        Timer(1, cluster.scale, [2]).start()
        with cluster_runtime(cluster.scheduler_address, None, None, 60) as runtime:
            assert runtime.processes == 2
            cluster.scale(3)
            cluster.wait_for_workers(3)
            assert runtime.with_new_workers().processes == len(set(runtime.monitor.ranks)) == 3


def test_an_idle_worker_does_not_steal_a_blocks_tasks():
    def slow(_):
        time.sleep(0.1)
        return get_worker().address

    with (
        dask.config.set({"distributed.scheduler.work-stealing-interval": "20ms"}),
        workers_in_threads(2) as cluster,
        cluster_runtime(cluster.scheduler_address, 2, None, 60) as runtime,
    ):
        block = dask.delayed(int)(dask_key_name=("block", 0))
        tasks = [dask.delayed(slow)(block, dask_key_name=("slow", 0, n)) for n in range(12)]
        with runtime.as_default():
            assert set(dask.compute(*tasks, optimize_graph=False)) == {runtime.monitor.ranks[0]}


@pytest.mark.parametrize(
    ("thresholds", "setting", "expected", "blamed"),
    [
        ({}, None, 0.6 * 8e9 + PROCESS_BYTES, "worker tcp://127.0.0.1"),
        ({"target": 0.69}, None, 0.7 * 8e9, "worker tcp://127.0.0.1"),
        ({"target": False, "spill": False}, 7e9, 0.8 * 8e9, "worker tcp://127.0.0.1"),
        ({}, 1e9, 1e9, "compute.memory_limit"),
    ],
)
def test_the_plan_stays_below_the_point_where_a_worker_spills(
    machine, thresholds, setting, expected, blamed
):
    with (
        dask.config.set({f"distributed.worker.memory.{k}": v for k, v in thresholds.items()}),
        workers_in_threads(1, memory_limit=8e9) as cluster,
        cluster_runtime(cluster.scheduler_address, 1, setting, 60) as runtime,
    ):
        assert runtime.memory == pytest.approx(expected) and blamed in runtime.memory_source
        assert ("compute.memory_limit" in runtime.memory_remedy) == (setting == expected)


def test_workers_share_their_control_group(machine):
    machine("0::/job", {"job/memory.max": 5 * 10**9})
    with (
        workers_in_threads(2, memory_limit=8e9) as cluster,
        cluster_runtime(cluster.scheduler_address, 2, None, 60) as runtime,
    ):
        assert runtime.memory == 2e9 and "job at the worker" in runtime.memory_source


def test_the_kernels_of_workers_on_one_machine_share_its_cores(machine):
    with (
        workers_in_threads(2, threads_per_worker=16) as cluster,
        cluster_runtime(cluster.scheduler_address, 2, None, 60) as runtime,
    ):
        eventually(lambda: runtime.run([thread_count] * 2) == [8, 8])


def test_dask_still_batches_messages_by_the_attribute_that_we_set():
    """It is private, and setting one that Dask no longer has would raise nothing."""
    with workers_in_threads(1) as cluster, cluster.get_client() as client:
        (worker,) = cluster.workers.values()
        to_worker = cluster.scheduler.stream_comms[worker.address]
        for stream in client.scheduler_comm, worker.batched_stream, to_worker:
            assert isinstance(stream, BatchedSend) and stream.interval > 0
            send_at_once(stream)
            assert stream.interval == 0
        assert client.submit(int).result() == 0


def test_a_workers_timers_are_slowed_only_while_a_job_runs():
    with workers_in_threads(1) as cluster:
        timers = next(iter(cluster.workers.values())).periodic_callbacks
        usual = timers["tick"].callback_time
        with cluster_runtime(cluster.scheduler_address, 1, None, 60) as runtime:
            runtime = runtime.with_new_workers()
            eventually(lambda: timers["tick"].callback_time > usual)
        del runtime
        eventually(lambda: timers["tick"].callback_time == usual)
