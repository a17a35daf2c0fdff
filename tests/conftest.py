import json
import logging
import os
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

# A developer's own Prefect server must not receive the tests' runs.
os.environ["PREFECT_API_URL"] = ""
# A shell starts background jobs with Ctrl-C ignored, and the tests' processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

collect_ignore = ["containers"]  # They need a Docker engine: make test-containers


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def data():
    """The folder of public graphs, which are not part of the repository."""
    folder = os.environ.get("EIGENCUT_DATA")
    if not folder:
        pytest.skip("set EIGENCUT_DATA to the folder of public graphs")
    return Path(folder).resolve()


@pytest.fixture
def eigencut(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in an empty folder. Returns (status, out, err)."""
    from eigencut.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["eigencut", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Finished(stop.value.code or 0, *capsys.readouterr())

    handler, loggers = signal.getsignal(signal.SIGTERM), list(logging.root.handlers)
    yield run
    # If the command was the first to import Prefect, that logs to this test's closed stderr.
    logging.root.handlers = [each for each in logging.root.handlers if each in loggers]
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def cluster(eigencut):
    """Runs `eigencut cluster` into `out`, with `a__b=c` for `--set a.b=c`. Returns the summary."""

    def run(path, k, *arguments, **settings):
        overrides = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
        finished = eigencut("cluster", path, "-k", k, "-o", "out", *arguments, *overrides)
        assert finished.status == 0, finished.err
        return json.loads(Path("out/summary.json").read_text())

    return run


@pytest.fixture
def runtime(monkeypatch):
    """Threads, on which even small graphs stay in their blocks."""
    from eigencut.workers.runtime import local_runtime

    monkeypatch.setattr("eigencut.blocked.weighted.ONE_TASK", 1000)
    with local_runtime(workers=2) as threads:
        yield threads
