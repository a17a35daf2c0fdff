"""One pass over some rows, in which a node may join the cluster that holds it most strongly."""

import numpy as np

from eigencut.kernels.compiled import int64, kernel, weight_at
from eigencut.kernels.gains import (
    COST,
    COUNT,
    FEWEST,
    MASS,
    MOST,
    SIZE,
    LocalLevel,
    add_to,
    gather_links,
)

# A gain below this share of the terms that it is the difference of is rounding error.
_NOISE = 1e-9


@kernel
def settle_rows(
    level: LocalLevel,
    first: int,
    labels: np.ndarray,
    totals: np.ndarray,
    volume: np.ndarray,
    gamma: float,
    active: np.ndarray,
) -> int:
    """Move nodes that another cluster holds more strongly, where that lowers the cut.

    The move must also raise modularity, for which `gamma` is the resolution over the graph's
    volume. Every term is relative to the node's own degree, so the faintest is judged as surely as
    any. A node that no other cluster holds more strongly is not `active` until a neighbour moves.
    """
    indptr, indices, weights, degrees, mass, size, fixed = level
    link, targets, moves = np.zeros(len(volume)), np.empty(len(labels) + 1, np.int32), 0
    for v in range(len(mass)):
        if not active[first + v]:
            continue
        own, degree = int64(labels[first + v]), degrees[v]
        if fixed[v] or totals[COUNT, own] == 1 or totals[SIZE, own] - size[v] < totals[FEWEST, own]:
            continue
        found = gather_links(
            indices, weights, indptr[v], indptr[v + 1], labels, targets[:0], link, targets
        )
        held, share, rest = link[own] / degree, mass[v] / degree, totals[MASS, own] - mass[v]
        leaving = (share * totals[COST, own] / totals[MASS, own] - 1 + 2 * held) / rest
        best, lowest = own, -_NOISE * abs(leaving)
        active[first + v] = False
        for c in targets[:found]:
            pull = link[c] / degree
            active[first + v] |= pull > held
            needed = max(gamma * (volume[c] - volume[own] + degree), 0.0)
            if pull - held > needed + _NOISE and totals[SIZE, c] + size[v] <= totals[MOST, c]:
                kept = 1 - 2 * pull - share * totals[COST, c] / totals[MASS, c]
                rise = leaving + kept / (totals[MASS, c] + mass[v])
                if rise < lowest:
                    best, lowest = int64(c), rise
        # What would be left of a cluster must be more than the rounding error of its mass.
        if best != own and rest > _NOISE * totals[MASS, own]:
            add_to(totals, own, degree - 2 * link[own], mass[v], size[v], -1.0)
            add_to(totals, best, degree - 2 * link[best], mass[v], size[v], 1.0)
            volume[own] -= degree
            volume[best] += degree
            labels[first + v], moves = best, moves + 1
            for p in range(indptr[v], indptr[v + 1]):
                active[indices[p]] = True
        for c in targets[:found]:
            link[c] = 0.0
    return moves


@kernel
def adopt_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    volume: np.ndarray,
    out: np.ndarray,
) -> None:
    """Give each row with -1 in `out` the cluster of `labels` that it has most positive weight to.

    Of two that are equal, it joins the one with less volume.
    """
    link = np.zeros(len(volume))
    for v in range(len(out)):
        if out[v] >= 0:
            continue
        top, row = 0.0, range(indptr[v], indptr[v + 1])
        for p in row:
            if labels[indices[p]] >= 0:
                link[labels[indices[p]]] += weight_at(weights, p)
        for p in row:
            c = labels[indices[p]]
            if c >= 0:
                if link[c] > top or (link[c] == top > 0 and volume[c] < volume[out[v]]):
                    out[v], top = c, link[c]
                link[c] = 0.0
