"""A planner for each format of graph files, and the checks on shapes and settings that they share.

`readers.detect` chooses among the planners.
"""

import numpy as np

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edges import MAX_NODES
from eigencut.readers.files import InputFile
from eigencut.readers.messages import IF_POINTS, IF_TWO_SIDED


def check_shape(
    file: InputFile, shape: tuple[int, ...], bipartite: bool, remedy: str = ""
) -> tuple[int, int]:
    """The rows and columns of a matrix, which are the same nodes unless it is bipartite."""
    if len(shape) != 2 or (shape[0] != shape[1] and not bipartite):
        size = " x ".join(map(str, shape)) or "a single value"
        hints = [IF_POINTS, IF_TWO_SIDED] if len(shape) == 2 else []
        remedies = ". ".join([*hints, remedy or "Save anything else as an edge list"])
        raise InputError(
            f"{file.place}: the matrix is {size}, not square. An adjacency matrix has a row and a "
            f"column for each node. {remedies}"
        )
    check_node_count(sum(shape) if bipartite else shape[0], file)
    return shape[0], shape[1]


def uses_values(file: InputFile, settings: Input, has_sides: bool = False) -> bool:
    """Whether entries are weights. Settings that only suit a table of edges are refused."""
    if settings.weight is not None and not settings.ignores_weights:
        raise InputError(
            f"{file.place} has no columns for input.weight to name. Leave it out, or set it to none"
        )
    check_no_endpoint_settings(file, settings, has_sides)
    return settings.weight is None


def check_no_endpoint_settings(file: InputFile, settings: Input, has_sides: bool = False) -> None:
    """`has_sides` says that the format can be read as bipartite."""
    if settings.source is not None or settings.target is not None:
        raise InputError(
            f"{file.place} is not an edge list, so input.source and input.target do not apply. "
            "Leave them out"
        )
    if settings.bipartite and not has_sides:
        raise InputError(
            f"{file.place} has one set of nodes, so input.bipartite does not apply. Leave it out"
        )


def stored_entries(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, bipartite: bool
) -> np.ndarray:
    """Where a dense matrix has entries: not at zeros, nor at blanks on the diagonal."""
    return np.flatnonzero((values != 0) & (np.isfinite(values) | (rows != columns) | bipartite))


def check_node_count(nodes: int, file: InputFile) -> None:
    """Refuse a declared size before anything is allocated for it."""
    if nodes > MAX_NODES:
        raise InputError(
            f"{file.place} declares {nodes:,} nodes, and the limit is {MAX_NODES:,}. "
            "Check its header"
        )
    if nodes > max(10**7, 20 * file.size):
        raise InputError(
            f"{file.place} declares {nodes:,} nodes in only {file.size:,} bytes, so nearly all "
            "would be isolated. Check its header, or give the edges as an edge list"
        )
