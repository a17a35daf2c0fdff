"""The one way in which kernels are compiled, and the helpers that they share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.compiler import Compiler

from eigencut.garbage import collection_paused
from eigencut.kernels import simd
from eigencut.kernels.disk_cache import keep_on_disk

# Widens an index, so that a variable keeps one type. To mypy it stays as good as an int.
int64: Any = np.int64


class _Compiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        with collection_paused():
            return super().compile_extra(func)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _Compiler}
    return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that only Python may call. It releases the GIL, and its code is kept on disk."""
    dispatcher = _compiled(function, nogil=True)
    keep_on_disk(dispatcher)
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels may call. It compiles sooner without a Python wrapper."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is always inlined, as a call would count references to each of its arrays."""
    return _compiled(function, inline="always")


@inlined
def weight_at(weights: Any, entry: int) -> float:
    return weights[entry] if weights.size else 1.0


@inlined
def neighbours_value(values: Any, indices: Any, entry: np.uint64) -> Any:
    """`values[indices[entry]]`. It also prefetches the value for a later entry."""
    ahead = min(entry + np.uint64(32), np.uint64(indices.size - 1))
    simd.prefetch(values, indices[ahead], (0,))
    return values[np.uint32(indices[entry])]


@inlined
def mix(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def load_numba() -> None:
    """Numba imports most of itself at its first call. This makes that call."""
    _nothing()


@kernel
def _nothing() -> None:
    pass


def is_kept_on_disk() -> bool:
    return bool(_nothing.stats.cache_path)
