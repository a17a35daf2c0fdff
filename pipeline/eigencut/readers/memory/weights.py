"""The symmetric weights of a graph in memory, by the rules for files."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from eigencut.arrow import strings
from eigencut.errors import InputError
from eigencut.kernels.symmetry import is_clean, symmetric_csr
from eigencut.readers.bipartite import SIDES
from eigencut.readers.table import spell
from eigencut.readers.values import Numbers

USUAL = "weight"
_NUMBERS = Numbers(remedy="Mend it, or set weight to another name or to None.")


class Entries(NamedTuple):
    """A square matrix that need not be symmetric yet."""

    matrix: Any
    nodes: Sequence[Any] | None = None  # of each row, unless they are numbered from 0
    bipartite: bool = False


def as_id(label: Any) -> str:
    """As a file's id is spelt, where a whole float is that integer."""
    return label if isinstance(label, str) else spell(label)


def two_sided(matrix: Any, rows: Sequence[Any], columns: Sequence[Any]) -> Entries:
    """A node such as `left:1` for each row, and then one such as `right:1` for each column."""
    sides = zip(SIDES, (rows, columns), strict=True)
    nodes = [f"{side}:{as_id(label)}" for side, labels in sides for label in labels]
    if twice := [node for node, count in Counter(nodes).items() if count > 1]:
        raise InputError(f"Two rows or two columns would be the node {twice[0]!r}. Rename one.")
    B = sp.csr_array(matrix.astype(np.result_type(matrix.dtype, np.float64), copy=False))
    indptr = np.pad(B.indptr, (0, len(columns)), "edge")
    return Entries(
        sp.csr_array((B.data, B.indices + len(rows), indptr), (len(nodes),) * 2), nodes, True
    )


def symmetric_weights(matrix: Any) -> tuple[sp.csr_array, int]:
    """The weights, and the number of entries on the diagonal.

    The diagonal and zeros are dropped, and the directions that are present are averaged. The
    result may share its arrays with the caller's matrix.
    """
    if sp.issparse(matrix):
        _check(matrix, np.zeros(0, matrix.dtype))
        W = matrix = sp.csr_array(matrix.astype(np.float64, copy=False))
        if is_clean(W.indptr, W.indices, W.data):
            return W, 0
        _check(W, W.data)
        W = _averaged(W.copy())
    else:
        _check(matrix, matrix)
        W = sp.csr_array(symmetric_csr(matrix), matrix.shape)
    return W, int(np.count_nonzero(matrix.diagonal()))


def _averaged(W: sp.csr_array) -> sp.csr_array:
    W.sum_duplicates()
    W = sp.triu(W, 1, "csr") + sp.tril(W, -1, "csr")
    W.eliminate_zeros()
    if is_clean(W.indptr, W.indices, W.data):
        return sp.csr_array(W)
    present = (W != 0).astype(np.float64)
    directions = present + present.T
    directions.data = 1 / directions.data
    W = sp.csr_array(W.multiply(directions))
    W = W + W.T
    W.eliminate_zeros()
    return W


def _check(matrix: Any, values: np.ndarray) -> None:
    shape = matrix.shape
    if values.dtype.kind == "c":
        raise InputError("Complex data not supported: weights must be real.")
    if len(shape) == 2 and not shape[1]:
        raise InputError(f"Found 0 feature(s) (shape={shape}) while a minimum of 2 is required.")
    if not (np.isfinite(values.min(initial=0)) and np.isfinite(values.max(initial=0))):
        raise InputError("The weight matrix contains NaN or infinity. Replace or remove them.")
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"A weight matrix must be square, and this one has shape {shape}. For samples and "
            'features, set affinity="nearest_neighbors". For a list of edges, give a DataFrame '
            "with the columns source and target. If rows and columns are two kinds of node, set "
            "bipartite=True."
        )


def weight_setting(wanted: Hashable | None, columns: dict[int, Hashable]) -> int | str | None:
    """The parameter `weight` as `input.weight`. Only the usual name may be absent."""
    if wanted is None:
        return "none"
    index = next((index for index, name in columns.items() if name == wanted), None)
    if index is None and wanted != USUAL:
        listed = ", ".join(map(repr, [*columns.values()][:10])) or "no attributes"
        raise InputError(
            f"weight is {wanted!r}, and the edges have {listed}. Name one of those, or set "
            "weight=None to give every edge weight 1."
        )
    return index


def as_weights(values: Any, name: Hashable) -> np.ndarray:
    """From a list or a column. Text that NumPy does not take is read as a file's is."""
    try:
        weights = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        cells = strings([*map(spell, values)])
        weights = _NUMBERS.read(cells, lambda i: f"{name!r} is not a number on edge {i} (from 0)")
    is_missing = ~np.isfinite(weights) | (weights == np.iinfo(np.int64).min)  # NaT is that number.
    if is_missing.any():
        raise InputError(
            f"{name!r} is missing, NaN or infinite on edge {is_missing.argmax()} (from 0). Fill it "
            "in, drop such edges, or set weight=None."
        )
    return weights
