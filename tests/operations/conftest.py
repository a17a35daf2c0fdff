import shutil
import sys

import pytest

from tests.operations.processes import ROOT, Api, environment, free_port, running, wait_for


@pytest.fixture
def configs(tmp_path):
    """A copy of the examples, whose results and store then land in `tmp_path`."""
    return shutil.copytree(ROOT / "configs", tmp_path / "configs")


@pytest.fixture(scope="session")
def api(tmp_path_factory):
    home, port = tmp_path_factory.mktemp("prefect"), free_port()
    start = ["server", "start", "--host", "127.0.0.1", "--port", str(port), "--no-ui"]
    env = environment(home)
    with running([sys.executable, "-m", "prefect", *start], home / "log", env=env) as server:
        found = Api(f"http://127.0.0.1:{port}/api")
        wait_for(found.is_up, server)
        yield found
