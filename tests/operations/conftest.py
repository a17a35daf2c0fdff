import shutil
from contextlib import closing

import pytest

from tests.operations.processes import ROOT, Server


@pytest.fixture
def configs(tmp_path):
    """A copy of the examples, whose results and store then land in `tmp_path`."""
    return shutil.copytree(ROOT / "configs", tmp_path / "configs")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with closing(Server(tmp_path_factory.mktemp("prefect"))) as server:
        server.start()
        yield server


@pytest.fixture(scope="session")
def api(server):
    return server.api
