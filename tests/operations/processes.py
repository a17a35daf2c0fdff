"""Starting eigencut and servers as real processes, on this machine's loopback only."""

import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import httpx
import psutil

ROOT = Path(__file__).parents[2]
EIGENCUT = [sys.executable, "-m", "eigencut"]


def environment(home, api=""):
    """Nothing of the developer's own Prefect set-up, and this Python's scripts first."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "DASK_"))}
    return inherited | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": api,
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
        "no_proxy": "127.0.0.1",
    }


def command(*arguments, env, cwd):
    return subprocess.run(
        [*EIGENCUT, *map(str, arguments)],
        env=env,
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=300,
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def running(arguments, log, **options):
    """A process with its output in `log`. It and its children are ended afterwards."""
    with open(log, "w") as file:
        process = subprocess.Popen(
            arguments, stdout=file, stderr=file, start_new_session=True, **options
        )
    try:
        yield process
    except BaseException:
        print(f"--- {log}\n{Path(log).read_text()[-4000:]}")
        raise
    finally:
        members = family(process) if process.poll() is None else []
        process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(10)
        kill(members)
        process.wait()


def family(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    wait_for(lambda: not alive(processes))


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def listening_hosts(processes):
    hosts = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
            hosts |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
    return hosts


def wait_for(find, *processes, seconds=240):
    """The first true value of `find`, for as long as the processes live."""
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert all(process.poll() is None for process in processes), "a process has ended"
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.3)
    return found


class Api:
    def __init__(self, url):
        self.url = url

    def is_up(self):
        with suppress(httpx.TransportError):
            return httpx.get(f"{self.url}/health", trust_env=False).is_success
        return False

    def post(self, path, **body):
        def ask():
            answer = httpx.post(f"{self.url}/{path}", json=body, trust_env=False, timeout=60)
            return answer.status_code != 503 and answer  # The server's SQLite is busy.

        return wait_for(ask).raise_for_status().json()

    def runs(self, flow):
        """Those that have begun or ended, the newest first."""
        begun = {"state": {"type": {"not_any_": ["SCHEDULED"]}}}
        named = {"name": {"any_": [flow]}}
        return self.post("flow_runs/filter", flows=named, flow_runs=begun, sort="START_TIME_DESC")

    def deployment(self, name):
        found = self.post("deployments/filter", deployments={"name": {"any_": [name]}})
        return found[0] if found else None

    def runs_of(self, deployment, *states):
        """In the order in which they were due."""
        wanted = {"deployment_id": {"any_": [deployment["id"]]}}
        wanted["state"] = {"type": {"any_": states} if states else {"not_any_": ["SCHEDULED"]}}
        return self.post("flow_runs/filter", flow_runs=wanted, sort="EXPECTED_START_TIME_ASC")

    def new_run(self, deployment, **state):
        state = {"type": "SCHEDULED", **state}
        return self.post(f"deployments/{deployment['id']}/create_flow_run", state=state)

    def of_run(self, kind, run):
        return self.post(f"{kind}/filter", flow_runs={"id": {"any_": [run["id"]]}})


class Server:
    """`prefect server start` with its defaults. It can be killed, and started on the same data."""

    def __init__(self, home):
        self._home, self._port, self._stack = home, free_port(), ExitStack()
        self.api = Api(f"http://127.0.0.1:{self._port}/api")

    def start(self):
        start = ["server", "start", "--host", "127.0.0.1", "--port", str(self._port), "--no-ui"]
        arguments, env = [sys.executable, "-m", "prefect", *start], environment(self._home)
        self.process = self._stack.enter_context(running(arguments, self._home / "log", env=env))
        wait_for(self.api.is_up, self.process)

    def alter(self, run, **columns):
        """Gives a run a past, which the API does not allow."""
        values = [f"{v:%F %T.%f}" if isinstance(v, datetime) else v for v in columns.values()]
        update = f"update flow_run set {', '.join(f'{name} = ?' for name in columns)} where id = ?"
        with closing(sqlite3.connect(self._home / "prefect.db", timeout=60)) as database, database:
            assert database.execute(update, [*values, run["id"]]).rowcount == 1

    def close(self):
        self._stack.close()
