"""A driver and two workers that share only a network, each in Linux namespaces of its own.

The namespaces have no names and no link to the host's network, and go with their processes.
"""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.faults.harness import HANG_SECONDS, SETTINGS, K, eventually

pytestmark = pytest.mark.slow

HUB = "10.77.0.1"  # has the switch, the scheduler and the S3 server
SCHEDULER, S3 = f"tcp://{HUB}:8786", f"http://{HUB}:5000"
QUIET = "--no-dashboard", "--dashboard-address=127.0.0.1:0"
# The server asks for no signature.
PUT = """
import sys, urllib.request as r
headers = {"Content-Type": "application/octet-stream"}
r.urlopen(r.Request(sys.argv[1], sys.stdin.buffer.read(), headers, method="PUT"))
"""


class Machine:
    """Its working folder, home and temporary folder are one disk that no other can see."""

    def __init__(self, stack, disk, hub=None):
        self._stack, self._disk = stack, disk
        self._env = {
            name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ
        }
        self._env |= {"HOME": str(disk), "TMPDIR": str(disk), "AWS_ENDPOINT_URL": S3}
        self._env |= dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "testing")
        self._env |= {"AWS_DEFAULT_REGION": "us-east-1", "AWS_EC2_METADATA_DISABLED": "true"}
        unshare = [*hub.enter, "unshare"] if hub else ["unshare", "--user", "--map-root-user"]
        script = 'mount -t tmpfs none "$0" && ip link set lo up && echo ready && exec cat'
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = self._start([*unshare, "--net", "--mount", "sh", "-c", script, disk], **pipes)
        if not holder.stdout.readline():
            raise OSError("unshare failed")
        self.pid = holder.pid
        self.enter = ["nsenter", f"--target={self.pid}", "--user", "--net", "--mount"]
        self.enter += ["--preserve-credentials", "env", f"--chdir={disk}"]

    def run(self, *command, check=True, **options):
        options = {"env": self._env, "capture_output": True, "timeout": HANG_SECONDS, **options}
        return subprocess.run([*self.enter, *command], check=check, **options)

    def ip(self, *commands):
        self.run("ip", "-batch", "-", input="\n".join(commands).encode())

    def serve(self, *arguments):
        self._start([*self.enter, sys.executable, "-m", *arguments])

    def put(self, path, data=b""):
        request = sys.executable, "-c", PUT, f"{S3}/{path}"
        return self.run(*request, input=data, check=False).returncode == 0

    @property
    def bytes_sent(self):
        return int(Path(f"/proc/{self.pid}/net/dev").read_text().partition("eth0:")[2].split()[8])

    def _start(self, command, **options):
        process = self._stack.enter_context(subprocess.Popen(command, env=self._env, **options))
        self._stack.callback(process.kill)
        return process


@pytest.fixture
def network(tmp_path):
    """The hub, and three machines by their addresses."""
    with ExitStack() as stack:
        try:
            hub, machines = Machine(stack, tmp_path), {}
            hub.ip("link add hub type bridge", f"addr add {HUB}/24 dev hub", "link set hub up")
            for n in 2, 3, 4:
                machine = machines[f"10.77.0.{n}"] = Machine(stack, tmp_path, hub)
                cable = f"link add port{n} type veth peer name eth0 netns {machine.pid}"
                hub.ip(cable, f"link set port{n} master hub up")
                machine.ip(f"addr add 10.77.0.{n}/24 dev eth0", "link set eth0 up")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be made here: {error}")
        yield hub, machines


def test_one_job_on_three_machines_with_a_store_on_s3(graph, reference, network):
    hub, workers = network
    _, driver = workers.popitem()
    hub.serve("moto.server", "-H", HUB, "-p", "5000")
    hub.serve("dask", "scheduler", f"--host={HUB}", "--port=8786", *QUIET)
    for address, worker in workers.items():
        worker.serve(
            "dask", "worker", SCHEDULER, f"--host={address}", "--nthreads=1", "--no-nanny", *QUIET
        )
    eventually(lambda: driver.put("bucket"))
    assert driver.put("bucket/edges.csv", graph.read_bytes())

    def cluster(store):
        compute = f"compute={{scheduler: '{SCHEDULER}', workers: 2, timeout: {HANG_SECONDS}}}"
        settings = [f"--set={setting}" for setting in (compute, *SETTINGS, f"store={store}")]
        command = sys.executable, "-m", "eigencut", "cluster", "s3://bucket/edges.csv", f"-k{K}"
        return driver.run(*command, *settings, check=False, text=True, timeout=3 * HANG_SECONDS)

    refused = cluster("folder")
    assert refused.returncode == 3 and "cannot see the store" in refused.stderr
    before = [worker.bytes_sent for worker in workers.values()]
    done = cluster("s3://bucket/store")
    assert done.returncode == 0, done.stderr
    assert driver.run("cat", "results/labels.csv").stdout == reference.labels
    summary = json.loads(driver.run("cat", "results/summary.json").stdout)
    assert summary["value"] == pytest.approx(reference.summary["value"])
    # Each sent its block's rows for every product, which is far more than its heartbeats.
    for worker, sent in zip(workers.values(), before, strict=True):
        assert worker.bytes_sent - sent > 10**6
