"""Spectral cuts of large unsigned and signed graphs.

The names in `__all__` are the whole public interface. Everything in submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eigencut._version import __version__
from eigencut.errors import ConvergenceError, EigencutError, InputError, ResourceError

if TYPE_CHECKING:
    from eigencut.estimator import SpectralCut
    from eigencut.readers.memory.laplacians import incidence_matrix, laplacian

__all__ = [
    "ConvergenceError",
    "EigencutError",
    "InputError",
    "ResourceError",
    "SpectralCut",
    "__version__",
    "incidence_matrix",
    "laplacian",
]

# These import scikit-learn and Numba, which the command line should not have to wait for.
_LAZY = {
    "SpectralCut": "estimator",
    "incidence_matrix": "readers.memory.laplacians",
    "laplacian": "readers.memory.laplacians",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'eigencut' has no attribute {name!r}")
    return getattr(import_module(f"eigencut.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
