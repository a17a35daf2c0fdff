"""Numba's cache of machine code, made safe for upgrades and for processes that share it.

Numba stamps a kernel with its own file alone, though its code includes every helper that it calls.
It also numbers a kernel's variants in an index, so two processes can take one number. Here there is
no index: each variant has one file, named by all that its code depends on.

This rests on three private attributes of Numba, `_cache`, `_cache_file` and `_load_overload`, and
on the fields of the record that it stores.
"""

import hashlib
import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import scipy
from numba.core import event, serialize
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

from eigencut import progress

_COMPILING = "Compiling kernels for this machine. This is slow, and later runs reuse them."
_NOT_KEPT = (
    "Compiling kernels, as every run will: there is no folder to keep them in. Set "
    "NUMBA_CACHE_DIR to one that you can write to."
)
_DIGEST_LENGTH = 16


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_DIGEST_LENGTH]


def _stamp() -> str:
    """Of every source file of this package, and of the libraries that compile them."""
    sources = sorted(filter(Path.is_file, Path(__file__).parent.rglob("*.py")))
    versions = [library.__version__ for library in (numba, llvmlite, np, scipy)]
    return _digest(b"\0".join([repr(versions).encode(), *map(Path.read_bytes, sources)]))


_STAMP = _stamp()


def keep_on_disk(dispatcher: Any) -> None:
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except RuntimeError as error:
        # Numba can write neither to the package's folder nor to the user's cache.
        if "cannot cache function" not in str(error):
            raise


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
    """A file that cannot be read or written means compiling again. Any other fault is raised."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it needs to compile, which takes half a second.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _Files:
    """One kernel's variants. Each file starts with a checksum, as damaged code would crash."""

    def __init__(self, folder: Path, function: Any) -> None:
        source = Path(function.__code__.co_filename)
        self._folder, self._kernel = folder, f"{source.stem}.{function.__name__}"
        self._source = _digest(source.read_bytes())  # `_STAMP` covers only this package.

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
            checksum, body = stored[:_DIGEST_LENGTH], stored[_DIGEST_LENGTH:]
            if checksum != _digest(body).encode():
                return None
            made_for, code = pickle.loads(body)
        except (OSError, ImportError, AttributeError):  # It is absent, or names a type that is.
            return None
        return code if made_for == (key, self._source) else None

    def save(self, key: Any, code: Any) -> None:
        body = serialize.dumps(((key, self._source), _for_calls_only(code)))
        unfinished = self._path(key).with_suffix(f".nbc.{uuid.uuid4().hex}")
        try:
            unfinished.write_bytes(_digest(body).encode() + body)
            unfinished.replace(self._path(key))
        finally:
            unfinished.unlink(missing_ok=True)
        # Numba gives each folder of sources a folder of its own, so all of these are ours.
        for path in self._folder.glob("*.nb[ci]*"):
            if _STAMP not in path.name:
                path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        # A named tuple may be defined anywhere, and its type does not show the order of its fields.
        fields = [getattr(argument, "fields", None) for argument in key[0]]
        variant = _digest(repr((key, fields)).encode())
        return self._folder / f"{self._kernel}.{_STAMP}.{variant}.nbc"


def _for_calls_only(code: tuple[Any, ...]) -> tuple[Any, ...]:
    """Without what serves only to link the kernel into another, which is most of its loading time.

    That is its bitcode, its annotated source and the environments of its helpers. Numba looks for
    the entry point among the bitcode's symbols, so that one name stays.
    """
    (name, kind, (machine_code, _)), description, *fields, _, initializers, _ = code
    symbol = f'@"{description.llvm_cpython_wrapper_name}" = global i8 0'
    bitcode = llvmlite.binding.parse_assembly(symbol).as_bitcode()
    return (name, kind, (machine_code, bitcode)), description, *fields, "", initializers, ()
