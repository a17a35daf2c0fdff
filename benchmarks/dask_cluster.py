"""A Dask cluster on loopback, as a user starts one, and what a run costs each of its processes."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.harness import peak_bytes, run_python

# What Dask's nanny gives a worker.
_ENVIRONMENT = "MALLOC_TRIM_THRESHOLD_=65536", "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1"
_LOOPBACK = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"


@dataclass
class Cost:
    summary: dict
    wall: float
    driver: float  # CPU seconds, as are the next two
    scheduler: float
    workers: list[float]
    driver_bytes: int
    worker_bytes: int  # of the largest
    traffic: int

    @property
    def path(self) -> float:
        """No number of cores could finish sooner."""
        return self.driver + max(self.workers)


@dataclass
class Cluster:
    address: str
    scheduler: psutil.Process
    workers: list[psutil.Process]

    def run(self, path: Path, k: int | None, *settings: str) -> Cost:
        """One command, with an empty cache."""
        for worker in self.workers:
            Path(f"/proc/{worker.pid}/clear_refs").write_text("5")  # Resets the peak.
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            settings = f"store={folder}/store", f"compute.scheduler={self.address}", *settings
            options = [f"-o{folder}/out", *(f"--set={each}" for each in settings)]
            options += [f"-k{k}"] if k else []
            before = self._counters()
            run = run_python("-m", "eigencut", "cluster", path, *options)
            traffic, driver, scheduler, *workers = map(float.__sub__, self._counters(), before)
            summary = json.loads(Path(folder, "out/summary.json").read_text())
        peak = max(peak_bytes(worker.pid) for worker in self.workers)
        return Cost(summary, run.seconds, driver, scheduler, workers, run.peak_bytes, peak, traffic)

    def _counters(self) -> list[float]:
        sent = float(psutil.net_io_counters(pernic=True)["lo"].bytes_sent)
        finished = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        living = (sum(each.cpu_times()[:2]) for each in (self.scheduler, *self.workers))
        return [sent, finished, *living]


@contextmanager
def cluster_of(workers: int, memory: str = "0") -> Iterator[Cluster]:
    """Workers of one thread each. A `memory` of 0 is no limit."""
    from distributed import Client

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def dask(*arguments: str) -> psutil.Process:
            command = "env", *_ENVIRONMENT, sys.executable, "-m", "dask", *arguments, *_LOOPBACK
            process = psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        file = folder / "scheduler.json"
        scheduler = dask("scheduler", "--port=0", f"--scheduler-file={file}")
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        options = "--nthreads=1", "--no-nanny", f"--memory-limit={memory}"
        started = [dask("worker", address, *options) for _ in range(workers)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=300)
        yield Cluster(address, scheduler, started)
