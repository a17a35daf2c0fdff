"""What ties groups of nodes to the rest of the graph."""

import numpy as np

from eigencut.kernels.compiled import kernel, weight_at


@kernel
def tally_ties(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: int,
    group: np.ndarray,
    cut: np.ndarray,
    heaviest: np.ndarray,
    partner: np.ndarray,
) -> None:
    """Add up the weight that leaves each group, and note where its heaviest such edge leads."""
    indptr, indices, weights = rows
    for row in range(len(indptr) - 1):
        own = group[first + row]
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            other, weight = group[np.uint32(indices[p])], weight_at(weights, p)
            if other != own:
                cut[own] += weight
                if weight > heaviest[own]:
                    heaviest[own], partner[own] = weight, other
