"""Numba's cache of machine code, made safe for processes that compile at the same time.

Numba gives a kernel's variants the next free number, and writes the index before the code. So two
processes can take one number, and a killed one can leave an entry that names stale code. Either
way a later run loads the code of other argument types.
"""

import hashlib
import os
import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher

from eigencut import progress

_COMPILING = "Compiling kernels for this machine. This is slow, and later runs reuse them."
_NOT_KEPT = (
    "Compiling kernels, as every run will: there is no folder to keep them in. Set "
    "NUMBA_CACHE_DIR to one that you can write to."
)
_DAMAGE = (OSError, EOFError, ValueError, pickle.UnpicklingError)


def keep_on_disk(dispatcher: Any) -> None:
    # Numba raises if it can write neither to the package's folder nor to the user's cache.
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(dispatcher.py_func)


@contextmanager
def announcing() -> Iterator[None]:
    """Say once if kernels have to be compiled, in whichever thread that happens."""
    with event.install_listener("numba:compile", _Announcer(progress.listener())):
        yield


class _Announcer(event.Listener):
    def __init__(self, listener: progress.Listener) -> None:
        self._listener, self._has_spoken = listener, False

    def on_start(self, started: Any) -> None:
        dispatcher: Dispatcher = started.data["dispatcher"]
        if not self._has_spoken and dispatcher.py_func.__module__.startswith("eigencut."):
            self._has_spoken = True
            self._listener.noticed(_COMPILING if dispatcher.stats.cache_path else _NOT_KEPT)

    def on_end(self, ended: Any) -> None:
        pass


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)


class _Files(IndexDataCacheFile):
    """One kernel's index and code. What cannot be read or written is compiled again."""

    def save(self, key: Any, data: Any) -> None:
        # With a name of its own for each variant, a folder without locks at worst loses an entry.
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        name = f"{self._index_name.removesuffix('.nbi')}.{variant}.nbc"
        with suppress(OSError), _locked(self._cache_path):
            self._save_data(name, data)
            self._save_index({**self._load_index(), key: name})

    def load(self, key: Any) -> Any:
        with suppress(*_DAMAGE):
            return super().load(key)
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(*_DAMAGE):
            return dict(super()._load_index())
        return {}


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(ImportError, OSError):  # Windows, and some network file systems
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
