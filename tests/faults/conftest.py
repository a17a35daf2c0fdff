import shutil
import sys
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from tests.faults.harness import Cluster, Run, write_planted


@pytest.fixture(scope="session")
def graph(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("these tests hold a run still through a Linux packet pipe")
    return write_planted(tmp_path_factory.mktemp("graph") / "edges.csv", 60_000)


@pytest.fixture(scope="session")
def reference(graph, tmp_path_factory):
    """An undisturbed run on threads, in one block."""
    with closing(Run(tmp_path_factory.mktemp("reference"), graph, "compute.blocks=1")) as run:
        return run.finish()


@pytest.fixture
def start(graph, tmp_path):
    """Starts runs in the test's folder, and leaves none behind."""
    with ExitStack() as stack:

        def start(*settings, graph=graph, **options):
            return stack.enter_context(closing(Run(tmp_path, graph, *settings, **options)))

        yield start


@pytest.fixture
def earlier(reference, tmp_path):
    """Puts the store and the results of a finished run into the test's folder."""
    shutil.copytree(reference.folder, tmp_path, dirs_exist_ok=True)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two workers, for tests that leave them alive."""
    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        with cluster.client() as client:
            client.wait_for_workers(2, timeout=120)
        yield cluster


@pytest.fixture
def bare_cluster(tmp_path_factory):
    """A scheduler with no workers, for one test alone."""
    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        yield cluster


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 64 GB and 16 cores. A call gives it control groups, as files of the test's."""
    monkeypatch.setattr("eigencut.workers.limits._PROC", tmp_path)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=64 * 10**9))
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 64 * 10**9)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)

    def confine(groups, files, top="/", kind="cgroup2 cgroup2 rw"):
        (tmp_path / "cgroup").write_text(f"{groups}\n")
        mounts = f"1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:2 {top} {tmp_path}/fs rw - {kind}\n"
        (tmp_path / "mountinfo").write_text(mounts)
        for name, value in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{value}\n")

    return confine
