"""The machine code that is kept on disk between runs."""

import gc
import importlib
import os
import pkgutil
import runpy
import shutil
import subprocess
import sys
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

import numba
import pytest
from numba.core import event
from numba.core.dispatcher import Dispatcher

from eigencut import kernels, progress
from eigencut.kernels import disk_cache
from eigencut.kernels.disk_cache import announcing

SOURCE = """
import numpy as np
from eigencut.kernels.compiled import kernel

@kernel
def double(x):
    return x + x

@kernel
def first(pair):
    return pair.first

@kernel
def zeros(count):
    return np.zeros(count)
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Each call gives the kernel as a new process would have it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "sample.py").write_text(SOURCE)
    monkeypatch.setitem(sys.modules, "eigencut.sample", ModuleType("eigencut.sample"))
    path = tmp_path / "sample.py"
    return lambda name="double": runpy.run_path(path, run_name="eigencut.sample")[name]


def notices(kernel):
    heard = []
    listener = progress.Listener()
    listener.noticed = heard.append
    with progress.listening(listener), announcing(), ThreadPoolExecutor(1) as pool:
        assert list(pool.map(kernel, [2, 0.25])) == [4, 0.5]
    return heard


def test_writers_that_know_nothing_of_each_other_keep_every_variant(fresh):
    one, other = fresh(), fresh()
    assert (one(2), other(0.25)) == (4, 0.5)
    assert notices(fresh()) == []


def test_a_loaded_kernel_can_allocate_and_raise_in_a_new_process(fresh, tmp_path):
    script = "from sample import zeros; print(zeros(2), len(zeros.stats.cache_hits)); zeros(-1)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for loaded in 0, 1:
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        run = subprocess.run([sys.executable, "-Bc", script], **options, check=False)
        assert run.stdout == f"[0. 0.] {loaded}\n" and "ValueError: negative" in run.stderr


def test_no_kernel_calls_another_as_their_bitcode_is_not_kept():
    names = [module.name for module in pkgutil.iter_modules(kernels.__path__, "eigencut.kernels.")]
    spaces = [vars(importlib.import_module(name)) for name in names]
    compiled = [each for space in spaces for each in space.values() if isinstance(each, Dispatcher)]
    kept = [each for each in compiled if each.stats.cache_path]
    functions = (each.py_func for each in compiled)
    used = {id(f.__globals__.get(name)) for f in functions for name in f.__code__.co_names}
    assert len(kept) > 50 and not [each for each in kept if id(each) in used]


def test_compiling_is_announced_once_and_loading_never(fresh):
    (notice,) = notices(fresh())
    assert "later runs reuse them" in notice
    assert notices(fresh()) == []


@pytest.mark.parametrize(
    "damage", [lambda data: data[:40], lambda data: data.replace(b"ELF", bytes(3)) + b" "]
)
def test_damaged_files_are_replaced(fresh, tmp_path, damage):
    notices(fresh())
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert notices(fresh()) and not notices(fresh())


@pytest.mark.parametrize("private", ["_load_overload", "_index_key"])
def test_a_change_in_numbas_internals_is_raised_and_not_hidden(fresh, monkeypatch, private):
    monkeypatch.delattr(f"numba.core.caching.Cache.{private}")
    with pytest.raises(AttributeError, match=private):
        fresh()(2)


def test_garbage_collection_pauses_while_a_kernel_compiles(fresh):
    states = []

    class Recorder(event.Listener):
        def on_start(self, started):
            states.append(gc.isenabled())

        on_end = on_start

    with event.install_listener("numba:run_pass", Recorder()):
        fresh()(2)
    assert states and not any(states) and gc.isenabled()


def test_a_tuple_type_may_be_reordered_or_moved(fresh, monkeypatch):
    for module, fields in ("old", "first second"), ("old", "second first"), ("new", "second first"):
        monkeypatch.delitem(sys.modules, "old", raising=False)
        monkeypatch.setitem(sys.modules, module, ModuleType(module))
        Pair = sys.modules[module].Pair = namedtuple("Pair", fields, module=module)
        assert fresh("first")(Pair(first=1, second=2)) == 1


@pytest.mark.parametrize("library", ["numba", "llvmlite", "numpy", "scipy"])
def test_another_version_of_a_library_compiles_again(fresh, monkeypatch, library):
    notices(fresh())
    monkeypatch.setattr(f"{library}.__version__", "0.0")
    monkeypatch.setattr(disk_cache, "_STAMP", disk_cache._stamp())
    assert notices(fresh())


@pytest.mark.slow
def test_an_upgrade_of_an_inlined_helper_applies_under_a_lasting_cache(tmp_path):
    installed = Path(disk_cache.__file__).parents[1]
    shutil.copytree(installed, tmp_path / "eigencut", ignore=shutil.ignore_patterns("__pycache__"))
    kernels = tmp_path / "eigencut/kernels"
    imports = "from eigencut.kernels.compiled import inlined, kernel\n"
    (kernels / "outer.py").write_text(
        f"{imports}from .inner import helper\n@kernel\ndef answer(): return helper()\n"
    )
    command = [sys.executable, "-Bc", "from eigencut.kernels.outer import answer; print(answer())"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value in 1, 2:
        (kernels / "inner.py").write_text(f"{imports}@inlined\ndef helper(): return {value}\n")
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == value
        assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_an_install_with_nowhere_to_write_says_so(fresh, tmp_path, monkeypatch):
    for name in "cache", "__pycache__", "home":
        (tmp_path / name).touch()  # Unlike permissions, a file in the way also stops root.
    for name in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    (notice,) = notices(fresh())
    assert "every run" in notice and "NUMBA_CACHE_DIR" in notice
