import shutil
from pathlib import Path

import pytest


@pytest.fixture
def project(tmp_path, release):
    """A copy of what a release wrote, in the folder where `eigencut` runs."""
    return shutil.copytree(Path(__file__).with_name(release), tmp_path, dirs_exist_ok=True)
