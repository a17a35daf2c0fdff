"""Spectral cuts of large unsigned and signed graphs.

The names in `__all__` are the whole public interface. Everything in submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eigencut._version import __version__
from eigencut.errors import ConvergenceError, EigencutError, InputError, ResourceError

if TYPE_CHECKING:
    from eigencut.api import run
    from eigencut.estimator import SpectralCut
    from eigencut.readers.memory.graphs import incidence_matrix, laplacian
    from eigencut.results.loading import compare, load
    from eigencut.results.result import Result

__all__ = [
    "ConvergenceError",
    "EigencutError",
    "InputError",
    "ResourceError",
    "Result",
    "SpectralCut",
    "__version__",
    "compare",
    "incidence_matrix",
    "laplacian",
    "load",
    "run",
]

# These import scikit-learn and Numba, which the command line should not have to wait for.
_LAZY = {
    "Result": "results.result",
    "compare": "results.loading",
    "load": "results.loading",
    "run": "api",
    "SpectralCut": "estimator",
    "incidence_matrix": "readers.memory.graphs",
    "laplacian": "readers.memory.graphs",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'eigencut' has no attribute {name!r}")
    return getattr(import_module(f"eigencut.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
