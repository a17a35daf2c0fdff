import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public graphs, which are not part of the repository."""
    folder = os.environ.get("EIGENCUT_DATA")
    if not folder:
        pytest.skip("set EIGENCUT_DATA to the folder of public graphs")
    return Path(folder).resolve()
