"""Python drops what is raised in a finalizer, and a signal's handler may well run inside one."""

import subprocess
import sys

import pytest

SCRIPT = """
import signal, time
from prefect.exceptions import TerminationSignal
from eigencut.cli import interruptible

class Finalized:
    def __del__(self):
        raise {error}

with interruptible():
    Finalized()
    time.sleep(60)
"""


@pytest.mark.slow
@pytest.mark.parametrize("error", ["KeyboardInterrupt", "TerminationSignal(signal.SIGTERM)"])
def test_an_interrupt_in_a_finalizer_still_ends_the_command(error):
    command = sys.executable, "-c", SCRIPT.format(error=error)
    finished = subprocess.run(command, capture_output=True, text=True)
    assert (finished.returncode, finished.stderr) == (130, "")
