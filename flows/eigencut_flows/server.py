"""A Prefect server that lives as long as one command.

Prefect's own temporary server gives up on a slow first start, writes to the user's terminal,
and outlives a parent that is killed. This one ends when its standard input closes.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from eigencut.errors import ResourceError

HOST = "127.0.0.1"
_SECONDS_TO_STOP = 5


@contextmanager
def temporary_server() -> Iterator[str]:
    """Yields the URL of its API."""
    with tempfile.TemporaryFile() as log, _start(log) as process:
        try:
            yield f"http://{HOST}:{_port(process, log)}/api"
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_STOP)
            process.kill()


def _start(log: IO[bytes]) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        # -P keeps files in the working folder from being imported.
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env=os.environ | {"PREFECT_SERVER_UI_ENABLED": "false"},
        start_new_session=True,  # Ctrl-C must not reach it before it has recorded the run's end.
    )


def _port(process: subprocess.Popen[bytes], log: IO[bytes]) -> int:
    assert process.stdout is not None
    if line := process.stdout.readline():
        return int(line)
    process.wait()
    log.seek(0)
    lines = log.read().decode(errors="replace").strip().splitlines()
    cause = next((line for line in reversed(lines) if "Error" in line), "it was stopped")
    raise ResourceError(
        f"The temporary Prefect server did not start: {cause.strip()}. Set PREFECT_HOME to an "
        "empty folder that you can write to, or run without --prefect."
    )


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _serve() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    to_parent, sys.stdout = sys.stdout, sys.stderr

    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    from eigencut.store.folders import open_folder
    from eigencut.store.leases import sole_writer

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers that set up one database at once would break it.
            with sole_writer(open_folder(str(get_current_settings().home))):
                await super().startup(sockets)
            if self.started:
                print(listener.getsockname()[1], file=to_parent, flush=True)

    listener = socket.create_server((HOST, 0))
    Server(uvicorn.Config(create_app(ephemeral=True), log_level="error")).run([listener])


if __name__ == "__main__":
    _serve()
