"""Runs of the command line, and Dask clusters, as real processes that a test can disturb."""

import json
import os
import select
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

K = 4
NODES = 6000
PROCESSES = ("compute.scheduler=processes", "compute.workers=2")
# Strict enough that a solve takes several restarts.
SETTINGS = ("solver.tol=1e-10", "refine.cycles=1")
# Left to itself, a run gives so small a graph to one worker.
SETTINGS += ("compute.blocks=2",)
MODULE = (sys.executable, "-m", "eigencut")
SCRIPT = (str(Path(sys.executable).with_name("eigencut")),)
# Not a measure of speed: only a hang should ever reach it.
HANG_SECONDS = 120


def write_planted(path, edges):
    """Node i belongs to group i mod K, and three edges in ten ignore the groups."""
    random = np.random.default_rng(0)
    source = random.integers(0, NODES, edges)
    inside = random.integers(0, NODES // K, edges) * K + source % K
    target = np.where(random.random(edges) < 0.3, random.integers(0, NODES, edges), inside)
    np.savetxt(path, np.column_stack([source, target]), fmt="%d", delimiter=",")
    return path


def files_in(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def eventually(condition):
    deadline = time.monotonic() + HANG_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def kill(process):
    with suppress(psutil.NoSuchProcess):
        process.kill()
    eventually(lambda: is_gone(process))


class Run:
    """`eigencut cluster --verbose` in a folder, which goes only as far as the test has read.

    Its standard error is a pipe with room for one message. So once the test has seen a line, the
    run can write the next one, and stands still at the one after that.
    """

    def __init__(self, folder, graph, *settings, command=MODULE, output="results", **options):
        import fcntl

        self.folder, self.err, self.children = folder, "", []
        self._pipe, writer = os.pipe2(os.O_DIRECT | os.O_CLOEXEC)
        fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 1)
        arguments = ["cluster", str(graph), "-k", str(K), "-o", output, "--verbose"]
        arguments += [f"--set={setting}" for setting in (*SETTINGS, *settings)]
        self.process = subprocess.Popen(
            [*command, *arguments],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=writer,
            start_new_session=True,
            **options,
        )
        os.close(writer)

    def until(self, start, times=1):
        """Read up to a line that starts so."""
        while sum(line.startswith(start) for line in self.err.splitlines()) < times:
            assert self._read(), f"the run ended before {start!r}:\n{self.err}"
        self.children = psutil.Process(self.process.pid).children(recursive=True)
        return self

    def finish(self, status=0):
        """Read to the end, which comes only when the run's own workers have ended too."""
        while self._read():
            pass
        assert self.process.wait(HANG_SECONDS) == status, self.err
        assert "Traceback" not in self.err, self.err
        return self

    def fails(self, status, *phrases):
        message = self.finish(status).err.splitlines()[-1]
        assert message.startswith("Error: "), self.err
        for phrase in phrases:
            assert phrase in message
        return message

    def has_news(self):
        return bool(select.select([self._pipe], [], [], 0)[0])

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self._pipe)

    @property
    def summary(self):
        return json.loads((self.folder / "results" / "summary.json").read_text())

    @property
    def labels(self):
        return (self.folder / "results" / "labels.csv").read_bytes()

    @property
    def cached(self):
        return {name for name, stage in self.summary["stages"].items() if stage["cached"]}

    def assert_same_answer(self, other):
        assert self.labels == other.labels
        ours, theirs = (run.summary["eigenvalues"][:K] for run in (self, other))
        np.testing.assert_allclose(ours, theirs, atol=1e-9)

    def _read(self):
        assert select.select([self._pipe], [], [], HANG_SECONDS)[0], f"it hangs:\n{self.err}"
        text = os.read(self._pipe, 2**16).decode()
        self.err += text
        return bool(text)


class Cluster:
    """`dask scheduler` and `dask worker` on loopback, as a user starts them."""

    def __init__(self, folder):
        self._folder, self._started = folder, []
        file = folder / "scheduler.json"
        self.scheduler = self._dask("scheduler", "--port=0", f"--scheduler-file={file}")
        eventually(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.setting = f"compute.scheduler={self.address}"

    def add_worker(self, *arguments):
        return self._dask("worker", self.address, "--nthreads=1", "--no-nanny", *arguments)

    def client(self):
        from distributed import Client

        return Client(self.address, set_as_default=False)

    def close(self):
        for process in self._started:
            kill(process)
            process.wait()

    def _dask(self, *arguments):
        loopback = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
        with open(self._folder / "log", "a") as log:
            command = [sys.executable, "-m", "dask", *arguments, *loopback]
            self._started.append(psutil.Popen(command, cwd=self._folder, stdout=log, stderr=log))
        return self._started[-1]
