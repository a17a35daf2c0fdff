"""What the readers of matrices share: the checks on a shape, and entries as edges."""

import numpy as np

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.files import InputFile
from eigencut.readers.tables.columns import ignores_weights
from eigencut.readers.values import check_node_count


def check_square(file: InputFile, shape: tuple[int, ...], remedy: str = "") -> int:
    """The number of nodes of an adjacency matrix."""
    if len(shape) != 2 or shape[0] != shape[1]:
        size = " x ".join(map(str, shape)) or "a single value"
        raise InputError(
            f"{file.place}: the matrix is {size}, not square. An adjacency matrix has a row and a "
            f"column for each node. {remedy or 'Save anything else as an edge list'}"
        )
    check_node_count(shape[0], file)
    return shape[0]


def complex_error(file: InputFile) -> InputError:
    return InputError(
        f"{file.place}: the matrix is complex, and edge weights must be real. "
        "Save its real part or its magnitudes"
    )


def uses_values(file: InputFile, settings: Input) -> bool:
    """Whether entries are weights. Settings that only suit a table of edges are refused."""
    if settings.weight is not None and not ignores_weights(settings):
        raise InputError(
            f"{file.place} has no columns for input.weight to name. Leave it out, or set it to none"
        )
    check_no_endpoint_settings(file, settings)
    return settings.weight is None


def check_no_endpoint_settings(file: InputFile, settings: Input) -> None:
    if settings.source is not None or settings.target is not None or settings.bipartite:
        raise InputError(
            f"{file.place} is not an edge list, so input.source, input.target and input.bipartite "
            "do not apply. Leave them out"
        )


def stored_entries(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Where a dense matrix has entries: not at zeros, nor at blanks on the diagonal."""
    return np.flatnonzero((values != 0) & (np.isfinite(values) | (rows != columns)))
