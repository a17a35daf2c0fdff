"""Changing which clusters there are: splitting one, merging two, and absorbing the worst."""

import numpy as np

from eigencut.coarsening.local import merged
from eigencut.kernels.gains import Assignment, LocalLevel
from eigencut.kernels.grouping import number_groups
from eigencut.kernels.regions import absorb, grow_region
from eigencut.refinement.limits import SizeLimits

# A split takes the cheapest of this many regions.
REGIONS = 4
# The share of the clusters that one round absorbs. More would decide on outdated terms.
_ABSORBED = 1 / 6
# Merging may pass a size limit by this factor. Trimming costs less than merging strangers.
_OVERSIZE = 1.3


def split(level: LocalLevel, assignment: Assignment, random: np.random.Generator) -> bool:
    """Make a further cluster out of the cheapest of a few regions. False if there is none."""
    labels, totals, _ = assignment
    seeds = random.integers(len(labels), size=REGIONS).tolist()
    regions = [grow_region(level, labels, totals, seed) for seed in seeds]
    region = min(regions, key=lambda grown: grown[1])[0]
    labels[region] = totals.shape[1]
    return len(region) > 0


def merge(level: LocalLevel, labels: np.ndarray, k: int) -> None:
    """Merge the two of k clusters whose union is cheapest, but not so as to undo `split`."""
    indptr, indices, weights, cost, mass, *_ = merged(level, labels, k)
    between = np.zeros((k, k))
    between[np.repeat(np.arange(k), np.diff(indptr)), indices] = weights
    ratio = cost / mass
    rise = (cost[:, None] + cost - 2 * between) / (mass[:, None] + mass) - ratio[:, None] - ratio
    rise[np.tril_indices(k)] = np.inf
    rise[between[-1, :-1].argmax(), -1] = np.inf
    kept, gone = divmod(int(rise.argmin()), k)
    labels[labels == gone] = kept
    labels[labels == k - 1] = gone


def absorb_worst(level: LocalLevel, k: int, limits: SizeLimits | None = None) -> np.ndarray:
    """Labels from merging greedily: every node starts as a cluster, and the k best remain.

    The cluster with the highest term joins the neighbour that gains most by it. So pieces of low
    conductance outlast the rest however small they are, and no K x K matrix is needed. Under
    size limits small clusters go first too, and the sizes come out roughly even.
    """
    labels = np.arange(len(level.mass), dtype=np.int32)
    even = limits is not None and limits.binding
    largest = float(_OVERSIZE * np.max(limits.most)) if limits else np.inf
    while (count := len(level.mass)) > k:
        merges = min(count - k, max(int(_ABSORBED * count), 1))
        terms = level.diagonal / level.mass
        if limits and even:
            terms = np.sqrt(terms) / np.maximum(level.size, 1e-9 * limits.unit)
        worst = np.argsort(-terms, kind="stable")
        group, count = number_groups(absorb(level, worst[: merges + 1], largest, merges))
        level, labels = merged(level, group, count), group[labels]
    return labels


def overlay(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Labels of the pieces into which two partitions cut one another."""
    pairs = first.astype(np.int64) * (int(second.max()) + 1) + second
    if pairs.max() < 4 * len(pairs):
        return (np.cumsum(np.bincount(pairs) > 0, dtype=np.int32) - 1)[pairs]
    return np.unique(pairs, return_inverse=True)[1].astype(np.int32)
