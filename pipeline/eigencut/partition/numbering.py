"""Which cluster gets which number."""

import numpy as np


def by_falling_size(labels: np.ndarray, k: int) -> np.ndarray:
    """The clusters in their new order. Of equal ones, that with the first node comes first."""
    sizes = np.bincount(labels + 1, minlength=k + 1)[1:]
    first = np.full(k + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return np.lexsort((first[:k], -sizes))


def to_match(labels: np.ndarray, earlier: np.ndarray, k: int) -> np.ndarray:
    """The clusters in the order that keeps the most nodes' earlier numbers. -1 means none."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    known = (labels >= 0) & (earlier >= 0) & (earlier < k)
    # Only pairs that share nodes are listed. Each earlier number also has a spare column, which
    # stands for no match. All are worth one more, as the solver takes zeros for absent pairs.
    numbers = np.arange(k)
    rows, columns = np.append(earlier[known], numbers), np.append(labels[known], k + numbers)
    places = rows.astype(np.int32), columns.astype(np.int32)
    worth = csr_array((np.append(np.ones(known.sum()), np.zeros(k)), places), shape=(k, 2 * k))
    worth.data += 1
    order = min_weight_full_bipartite_matching(worth, maximize=True)[1]
    order[order >= k] = np.setdiff1d(numbers, order)
    return order


def renumber(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Cluster `order[j]` becomes j, and -1 stays."""
    return np.append(np.argsort(order), -1).astype(np.int32)[labels]
