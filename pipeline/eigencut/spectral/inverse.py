"""Inverse iteration: the filter of last resort, for graphs whose factors are sure to fit.

A polynomial needs about sqrt(largest eigenvalue / gap) products. With weights that span many
orders of magnitude, or on a very long path, that is out of reach.
"""

import dask.array as da
import numpy as np

from eigencut.blocked.layout import Layout, PerBlock, task
from eigencut.kernels.csr import Csr
from eigencut.spectral.laplacian import Laplacian

_LARGEST_CORE = 12_000
_TURNS = 8


def cost_in_products(laplacian: Laplacian, width: int, memory: float) -> float:
    """At most what a factorization costs. Infinite if it might not fit one worker."""
    graph = laplacian.graph
    # Nodes with one or two edges are eliminated without fill, and leave at most this many.
    core = min(graph.nodes, max(graph.nnz - 2 * graph.nodes, 0) + 2 * laplacian.nulls.count + 2)
    needed = 12 * core**2 + 100 * graph.nnz + 40 * graph.nodes * width
    if core > _LARGEST_CORE or needed > memory / graph.runtime.processes:
        return np.inf
    return 1000 + core**3 / (3 * graph.nnz * width)


def inverse_filter(laplacian: Laplacian, nulls: list[da.Array], X: da.Array) -> da.Array:
    """A few rounds of subspace iteration with the inverse of A, in one task."""
    layout = laplacian.layout
    tall = [list(layout.tasks(np.asarray, block)) for block in (X, *nulls)]
    # The shift only keeps L from being singular.
    diagonal = laplacian.diagonal + 1e-14 * laplacian.ceiling * laplacian.mass
    result = task(_iterate, laplacian.graph.whole(), diagonal, laplacian.mass, *tall)
    single = Layout(layout.runtime, (0, layout.rows))
    whole = single.map(np.asarray, PerBlock([result]), dtype=X.dtype, width=X.shape[1])
    return layout.take(whole, np.arange(layout.rows))


def _iterate(
    W: Csr, diagonal: np.ndarray, mass: np.ndarray, X: list[np.ndarray], *nulls: list[np.ndarray]
) -> np.ndarray:
    import scipy.sparse as sp
    from scipy.sparse.linalg import splu

    weights = W.weights if W.weights.size else np.ones(W.nnz)
    L = sp.diags_array(diagonal) - sp.csr_array((weights, W.indices, W.indptr), (W.rows,) * 2)
    factors = splu(L.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    root = np.sqrt(mass)[:, None]
    known, Y = [np.vstack(block) * root for block in nulls], np.vstack(X) * root
    for _ in range(_TURNS):
        Y = np.linalg.qr(np.hstack([*known, root * factors.solve(root * Y)]))[0][:, -Y.shape[1] :]
    return np.ascontiguousarray(Y / root)
