import json
import subprocess
import sys

import pytest

# Run again after the command, the same jobs show which kernels they call and which they compile.
SCRIPT = """
import importlib, json, pkgutil
from eigencut import kernels
from eigencut.commands.compile import exercises

for call in exercises():
    call()
names = [f"eigencut.kernels.{module.name}" for module in pkgutil.iter_modules(kernels.__path__)]
values = [value for name in names for value in vars(importlib.import_module(name)).values()]
found = [each for each in values if hasattr(each, "py_func") and each.stats.cache_path]
print(json.dumps({k.__name__: [len(k.stats.cache_hits), len(k.stats.cache_misses)] for k in found}))
"""


@pytest.mark.slow
def test_the_command_leaves_no_kernel_to_compile():
    done = subprocess.run([sys.executable, "-m", "eigencut", "compile"], capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"The kernels are compiled.\n"), done.stderr
    counts = json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT]))
    assert len(counts) > 50
    assert [name for name, (loaded, compiled) in counts.items() if compiled or not loaded] == []


@pytest.mark.slow
def test_it_is_refused_if_the_kernels_could_not_be_kept(eigencut, monkeypatch):
    monkeypatch.setattr("eigencut.commands.compile.is_kept_on_disk", lambda: False)
    finished = eigencut("compile")
    assert finished.status and "Set NUMBA_CACHE_DIR" in finished.err
