"""`compute.scheduler: tcp://...`."""

import shutil
import signal
import socket
from contextlib import contextmanager

import numpy as np
import pytest

from eigencut import ResourceError, __version__
from eigencut.blocked.layout import Layout
from eigencut.commands.cluster import run_config
from eigencut.config.load import build_config
from eigencut.workers.cluster import cluster_runtime
from tests.faults.harness import K, eventually, kill

pytestmark = pytest.mark.slow


@contextmanager
def closed_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{reserved.getsockname()[1]}"


def worker_addresses(cluster, count):
    with cluster.client() as client:
        client.wait_for_workers(count, timeout=120)
        return sorted(client.nthreads())


def test_a_cluster_gives_the_same_answer_and_is_left_empty(start, cluster, reference):
    start(cluster.setting, "compute.blocks=3").finish().assert_same_answer(reference)
    with cluster.client() as client:
        eventually(lambda: not any(client.has_what().values()))
        assert len(client.nthreads()) == 2


def test_dask_ml_rounds_on_the_cluster(start, earlier, cluster, reference):
    run = start(cluster.setting, "rounding.method=kmeans").finish()
    run.assert_same_answer(reference)
    assert run.summary["rounding"]["method"] == "kmeans"


def test_a_workers_input_error_reaches_the_user_unchanged(start, cluster, graph, tmp_path):
    lines = graph.read_text().splitlines()
    lines[50_000] = "17"
    bad = tmp_path / "bad.csv"
    bad.write_text("\n".join(lines))
    message = start(graph=bad).fails(2, "bad.csv", "line 50")
    assert start(cluster.setting, graph=bad).fails(2) == message


def test_damage_that_a_worker_finds_is_mended(start, earlier, bare_cluster, reference, tmp_path):
    run = start(bare_cluster.setting, "solver.tol=2e-10", "compute.timeout=120")
    run.until("ingest: cached")
    next(tmp_path.glob(".eigencut/entries/ingest/*/*/pieces/0/indices/c.*")).unlink()
    bare_cluster.add_worker()
    run.finish().assert_same_answer(reference)
    assert "ingest" not in run.cached


def test_a_worker_that_cannot_see_the_store_is_named(start, cluster):
    worker = worker_addresses(cluster, 2)[0]
    run = start(cluster.setting, "store=memory://mine")
    run.fails(3, f"worker {worker} cannot see the store memory://mine", "Mount it")


def test_a_worker_that_cannot_see_the_input_is_named(start, cluster, graph, tmp_path):
    shutil.copy(graph, tmp_path)
    # This path leads each process to its own working folder.
    run = start(cluster.setting, graph="/proc/self/cwd/edges.csv")
    run.fails(3, f"worker {worker_addresses(cluster, 2)[0]} cannot see the same input", "Mount it")


def test_a_worker_of_another_version_is_named(start, bare_cluster, tmp_path):
    preload = tmp_path / "older.py"
    preload.write_text("import eigencut\neigencut.__version__ = '0.0.0'\n")
    bare_cluster.add_worker(f"--preload={preload}")
    run = start(bare_cluster.setting, "compute.timeout=120")
    (worker,) = worker_addresses(bare_cluster, 1)
    run.fails(3, f"worker {worker} has eigencut 0.0.0", f"Install eigencut {__version__}")


def test_an_unreachable_scheduler(start):
    with closed_port() as address:
        run = start(f"compute.scheduler={address}", "compute.timeout=1")
        run.fails(3, f"No Dask scheduler answered at {address}", "compute.scheduler")


def test_too_few_workers(start, cluster):
    run = start(cluster.setting, "compute.workers=3", "compute.timeout=2")
    run.fails(3, "only 2 of the 3 workers")


def test_no_workers_is_a_fault_that_may_pass(start, bare_cluster, graph, tmp_path):
    start(bare_cluster.setting, "compute.timeout=2").fails(3, "no workers", "dask worker")
    with closed_port() as closed:
        for address, cause in (bare_cluster.address, TimeoutError), (closed, ConnectionError):
            settings = {"input": {"path": str(graph)}, "k": K, "store": str(tmp_path / "store")}
            settings["compute"] = {"scheduler": address, "timeout": 1}
            with pytest.raises(ResourceError) as raised:
                run_config(build_config(settings, ()))
            assert isinstance(raised.value.__cause__, cause)


def test_the_last_worker_carries_on_and_its_loss_ends_a_run(start, bare_cluster, reference):
    first, second = bare_cluster.add_worker(), bare_cluster.add_worker()
    run = start(bare_cluster.setting, "compute.workers=2", "compute.timeout=120")
    run.until("eigensolve", 2)
    kill(first)
    run.finish().assert_same_answer(reference)

    run = start(bare_cluster.setting, "seed=1", "compute.timeout=3").until("eigensolve")
    kill(second)
    run.fails(3, "lost all its workers")


def test_a_scheduler_that_freezes_or_vanishes_ends_the_run(start, earlier, bare_cluster):
    bare_cluster.add_worker()
    worker_addresses(bare_cluster, 1)
    for fault in signal.SIGSTOP, signal.SIGKILL:
        run = start(bare_cluster.setting, "seed=1", "compute.timeout=3").until("eigensolve")
        bare_cluster.scheduler.send_signal(fault)
        run.fails(3, f"scheduler at {bare_cluster.address} has gone")
        bare_cluster.scheduler.resume()


def test_a_worker_that_comes_back_under_its_address_gets_its_values_again(bare_cluster):
    with closed_port() as address:
        port = f"--worker-port={address.rpartition(':')[2]}"
    worker = bare_cluster.add_worker(port)
    with cluster_runtime(bare_cluster.address, 1, None, 120) as runtime:
        layout = Layout(runtime, (0, 5, 10))
        X = layout.spread(np.arange(10))
        layout.fetch(X)
        kill(worker)
        eventually(lambda: not runtime.client.nthreads())
        bare_cluster.add_worker(port)
        worker_addresses(bare_cluster, 1)
        assert layout.total(np.sum, X) == 45
