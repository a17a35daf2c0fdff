import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def project(tmp_path):
    """A copy of what the first release wrote, in the folder where `eigencut` runs."""
    return shutil.copytree(Path(__file__).with_name("v1"), tmp_path, dirs_exist_ok=True)
