"""Starting vectors from the eigenvectors of a coarsened graph.

On a mesh the wanted eigenvectors are smooth, and a random start needs hundreds of products to
become so. A coarse graph has nearly the same ones and is far cheaper.
"""

from operator import getitem

import dask.array as da
import numpy as np

from eigencut.blocked.graph import single_block
from eigencut.blocked.layout import task
from eigencut.kernels.csr import Csr
from eigencut.kernels.product import Step
from eigencut.kernels.rows import absolute_degrees, contract
from eigencut.kernels.traversal import aggregate
from eigencut.spectral.chebyshev import Filter
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.schedule import SCOUTS


def coarsen(laplacian: Laplacian, seed: int) -> tuple[Laplacian, np.ndarray]:
    """The Laplacian restricted to vectors that are constant on small groups, and the groups."""
    graph, runtime = laplacian.graph, laplacian.graph.runtime
    arguments = graph.whole(), laplacian.diagonal, laplacian.mass, seed
    (result,) = runtime.persist(task(_coarsen, *arguments))
    ((groups, diagonal, mass, nnz),) = runtime.compute(task(getitem, result, 1))
    member = np.empty(len(mass), np.int64)
    member[groups] = np.arange(len(groups))
    nulls = laplacian.nulls
    coarse = single_block(task(getitem, result, 0), len(mass), nnz, like=graph)
    kept = NullSpace(nulls.group[member], nulls.sign[member], nulls.count)
    return Laplacian(coarse, diagonal, mass, kept), groups


def _coarsen(
    W: Csr, diagonal: np.ndarray, mass: np.ndarray, seed: int
) -> tuple[Csr, tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
    groups = np.arange(W.rows, dtype=np.int32)
    for _ in range(3):
        # A weakly tied node can carry a low eigenvector of its own, which a group would hide.
        weakest = 0.01 * float(np.median((diagonal / mass)[:: W.rows // 1000 + 1]))
        group, count = aggregate(*W, mass, np.zeros(W.rows, np.int32), weakest, seed)
        W, inside = contract(W, group, group, count)
        diagonal = np.maximum(np.bincount(group, diagonal) - inside, absolute_degrees(W))
        mass, groups = np.bincount(group, mass), group[groups]
    return W, (groups, diagonal, mass, W.nnz)


def prolong(
    laplacian: Laplacian, coarse: da.Array, groups: np.ndarray, top: float, seed: int
) -> da.Array:
    """Copy coarse vectors to the groups' members, and smooth out the steps between groups.

    The steps have all frequencies, the high ones most. A cascade of short filters with falling
    cutoffs removes them sooner than one long filter would. `top` is the largest coarse value.

    Coarsening raises the eigenvalues of a path far more than those of a mesh, so the coarse
    vectors can lack a wanted one altogether. Random columns are added to find it.
    """
    steps: list[Step] = []
    cutoff = laplacian.ceiling / 8
    while cutoff > 4 * top and len(steps) < 300:
        polynomial = Filter(cutoff, laplacian.ceiling)
        # The first filters are cheap, and face the bulk of the random columns.
        damping = 6 if len(steps) < 20 else 3
        steps += polynomial.steps(round(damping / polynomial.rate(0)), 0.0)
        cutoff /= 8
    layout, dtype, width = laplacian.layout, coarse.dtype, coarse.shape[1] + SCOUTS
    guesses = layout.take(coarse, groups)
    X = layout.side_by_side([guesses, laplacian.noise(SCOUTS, dtype, seed)], dtype, width)
    return laplacian.apply(X, steps) if steps else X
