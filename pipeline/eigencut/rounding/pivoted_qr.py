"""Rounding by column-pivoted QR of Z' (Damle, Minden and Ying, 2019). It needs no iteration."""

import numpy as np

from eigencut.rounding.embedding import Rule, Sample


def qr_rule(sample: Sample) -> Rule:
    """The rotation that takes the K pivot rows closest to the axes.

    The sample's Z has shape (n, K), and the rule's Q is the (K, K) polar factor of those rows.
    """
    U, _, Vt = np.linalg.svd(sample.Z[pivot_rows(sample.Z)].T.astype(np.float64))
    return Rule(U @ Vt)


def pivot_rows(Z: np.ndarray) -> list[int]:
    """Each next row is the farthest from the span of those before it."""
    remaining = np.einsum("ij,ij->i", Z, Z).astype(np.float64)
    basis, rows = np.empty((0, Z.shape[1])), list[int]()
    for _ in range(Z.shape[1]):
        rows.append(int(remaining.argmax()))
        q = Z[rows[-1]] - basis.T @ (basis @ Z[rows[-1]])
        q /= np.linalg.norm(q) or 1.0
        basis = np.vstack([basis, q])
        remaining -= (Z @ q.astype(Z.dtype)) ** 2
        remaining[rows[-1]] = -np.inf
    return rows
