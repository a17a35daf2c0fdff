"""The machine code that is kept on disk between runs."""

import runpy
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from types import ModuleType

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from eigencut import progress
from eigencut.kernels.disk_cache import announcing

SOURCE = """
from eigencut.kernels.compiled import kernel

@kernel
def double(x):
    return x + x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Each call gives the kernel as a new process would have it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "sample.py").write_text(SOURCE)
    monkeypatch.setitem(sys.modules, "eigencut.sample", ModuleType("eigencut.sample"))
    return lambda: runpy.run_path(tmp_path / "sample.py", run_name="eigencut.sample")["double"]


def notices(kernel):
    heard = []
    listener = progress.Listener()
    listener.noticed = heard.append
    with progress.listening(listener), announcing(), ThreadPoolExecutor(1) as pool:
        assert list(pool.map(kernel, [2, 0.25])) == [4, 0.5]
    return heard


def test_writers_at_once_keep_every_variant_apart(fresh, monkeypatch):
    def dawdle(files, load=IndexDataCacheFile._load_index):
        found = load(files)
        time.sleep(0.02)  # So that the others read the same index, if they can.
        return found

    def save(files, variant):
        start.wait()
        files.save(variant, f"code for {variant}")

    monkeypatch.setattr(IndexDataCacheFile, "_load_index", dawdle)
    start = Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(save, [fresh()._cache._cache_file for _ in range(4)], "abcd"))
    files = fresh()._cache._cache_file
    assert [files.load(variant) for variant in "abcd"] == [f"code for {v}" for v in "abcd"]


def test_compiling_is_announced_once_and_loading_never(fresh):
    (notice,) = notices(fresh())
    assert "later runs reuse them" in notice
    assert notices(fresh()) == []


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_files_cut_short_are_replaced(fresh, tmp_path, pattern):
    notices(fresh())
    for path in tmp_path.rglob(pattern):
        path.write_bytes(path.read_bytes()[:40])
    assert notices(fresh()) and not notices(fresh())


def test_an_install_with_nowhere_to_write_says_so(fresh, tmp_path, monkeypatch):
    for name in "cache", "__pycache__", "home":
        (tmp_path / name).touch()  # Unlike permissions, a file in the way also stops root.
    for name in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    (notice,) = notices(fresh())
    assert "every run" in notice and "NUMBA_CACHE_DIR" in notice
