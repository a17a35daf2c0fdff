"""A copy of the project in a folder of its own, run by Docker Compose."""

import hashlib
import json
import os
import re
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from tests.containers.images import POSTGRES, PROXY, PYTHON, ROOT, run
from tests.operations.processes import Api, free_port
from tests.project.test_manual import blocks

# Whose folders they are. Root would own every result by default, so it plays another user.
OWNER = (os.getuid(), os.getgid()) if os.getuid() else (4321, 4321)
PATIENCE = 600
_INHERITED = (
    "PATH",
    "HOME",
    "DOCKER_HOST",
    "DOCKER_CONTEXT",
    "DOCKER_CERT_PATH",
    "DOCKER_TLS_VERIFY",
)


def wait_for(find, pause=1):
    """The first true value of `find`. Asking more often would take the cores from the stack."""
    deadline = time.monotonic() + PATIENCE
    while not (found := find()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return found


def manual(words):
    """The manual's one block of commands that has these words."""
    (block,) = [text for text in blocks(ROOT / "docs/deployment.md", "sh") if words in text]
    return block


@contextmanager
def open_stack(name, folder):
    """Nothing of it is left afterwards, nor of an earlier one whose tests were killed."""
    stack = Stack(name, folder)
    stack.remove()
    try:
        yield stack
    finally:
        stack.browser.close()
        stack.remove()


class Stack:
    def __init__(self, name, folder):
        self.name = f"eigencut-{name}-{hashlib.sha256(bytes(ROOT)).hexdigest()[:6]}"
        self.folder, self.prefect_port, dashboard_port = folder, free_port(), free_port()
        self.api = Api(f"http://127.0.0.1:{self.prefect_port}/api")
        self.dashboard = f"http://127.0.0.1:{dashboard_port}"
        self.browser = httpx.Client(trust_env=False, timeout=60, follow_redirects=True)
        self._env = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        self._env["COMPOSE_HTTP_TIMEOUT"] = str(PATIENCE)
        self._label = f"--filter=label=com.docker.compose.project={self.name}"
        self.set(COMPOSE_PROJECT_NAME=self.name, EIGENCUT_IMAGE=self.name)
        self.set(PYTHON_IMAGE=PYTHON, POSTGRES_IMAGE=POSTGRES)
        self.set(PREFECT_PORT=self.prefect_port, DASHBOARD_PORT=dashboard_port)
        for path in folder / "data", folder / "results":
            path.mkdir()
            os.chown(path, *OWNER)

    def set(self, **variables):
        with open(self.folder / ".env", "a") as file:
            file.writelines(f"{name}={value}\n" for name, value in variables.items())

    def use_proxy(self):
        """Docker hands it to every container and build."""
        own, folder = Path.home() / ".docker", self.folder / ".docker"
        folder.mkdir()
        for name in "cli-plugins", "contexts":
            if (own / name).exists():
                (folder / name).symlink_to(own / name)
        settings = {"proxies": {"default": {"httpProxy": PROXY}}}
        settings["currentContext"] = run("docker", "context", "show").strip()
        (folder / "config.json").write_text(json.dumps(settings))
        self._env["DOCKER_CONFIG"] = str(folder)

    def type(self, commands):
        """As a user does in the stack's folder."""
        if subprocess.run(["docker", "compose", "version"], capture_output=True).returncode:
            commands = commands.replace("docker compose", "docker-compose")
        as_owner = 'id() {{ [ "$1" = -u ] && echo {} || echo {}; }}'.format(*OWNER)
        return run("bash", "-ec", f"{as_owner}\n{commands}", cwd=self.folder, env=self._env)

    def containers(self, service=None):
        """As `docker inspect` describes them, in the order of their names."""
        only = [_of(service)] if service else []
        ids = run("docker", "ps", "--all", "--quiet", self._label, *only).split()
        found = json.loads(run("docker", "inspect", *ids)) if ids else []
        return sorted(found, key=lambda container: container["Name"])

    def ids(self, service=None):
        return [container["Id"] for container in self.containers(service)]

    def wait_until_healthy(self, workers=2):
        def is_healthy():
            states = [container["State"] for container in self.containers()]
            return all(each["Health"]["Status"] == "healthy" for each in states if "Health" in each)

        wait_for(lambda: len(self.workers()) == workers)
        wait_for(is_healthy)

    def workers(self):
        """Their addresses, as the dashboard lists them. Empty while it is away."""
        # Dask's identity.json fails while a worker's last heartbeat has the metrics of a task.
        with suppress(httpx.TransportError):
            page = self.browser.get(f"{self.dashboard}/info/main/workers.html").raise_for_status()
            return sorted(set(re.findall(r'<a href="[^"]*/worker/[^"]*">(tcp://[^<]+)', page.text)))
        return []

    def processes(self):
        """Changes if a container is killed, or the worker in one."""
        states = [each["State"] for each in self.containers()]
        lives = [(each["StartedAt"], each["Running"], each["OOMKilled"]) for each in states]
        return lives, wait_for(self.workers)

    def compiled_kernels(self):
        """The files of machine code that containers have written since they started."""
        find = "find", "/home/eigencut", "-name", "*.nbc", "-newer", "/etc/hostname"
        ours = self.ids("runner") + self.ids("dask-worker")
        return [name for each in ours for name in run("docker", "exec", each, *find).split()]

    @contextmanager
    def showing_logs(self):
        try:
            yield
        except Exception:
            print(self.logs())
            raise

    def log(self, service):
        return _log(run("docker", "ps", "--quiet", self._label, _of(service)).strip())

    def logs(self):
        return "\n".join(
            f"--- {each['Name']}: {each['State']}\n{_log(each['Id'], '--tail=60')}"
            for each in self.containers()
        )

    def remove(self):
        if ids := self.ids():
            run("docker", "rm", "--force", "--volumes", *ids)
        for kind in "network", "volume":
            if names := run("docker", kind, "ls", "--quiet", self._label).split():
                run("docker", kind, "rm", *names)
        if names := run("docker", "images", "--format={{.Repository}}", f"{self.name}*").split():
            run("docker", "rmi", *names)


def _of(service):
    return f"--filter=label=com.docker.compose.service={service}"


def _log(container, *options):
    command = "docker", "logs", *options, container
    return run(*command, capture_output=False, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
