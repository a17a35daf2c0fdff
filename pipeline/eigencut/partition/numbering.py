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
    order = _partners(labels, np.where(earlier < k, earlier, -1), k, k)
    order[order >= k] = np.setdiff1d(np.arange(k), order)
    return order


def successors(labels: np.ndarray, earlier: np.ndarray, k: int) -> np.ndarray:
    """For each node, today's cluster that is matched with its earlier one, whatever its number.

    That is -1 without an earlier cluster, and k or more if that has no match.
    """
    numbers = np.union1d(np.arange(k), earlier[earlier >= k])
    places = np.where(earlier < 0, -1, np.searchsorted(numbers, earlier))
    return np.append(_partners(labels, places, k, len(numbers), True), -1)[places]


def _partners(
    labels: np.ndarray, earlier: np.ndarray, k: int, earlier_k: int, favours_namesakes: bool = False
) -> np.ndarray:
    """Today's cluster for each earlier one, to share the most nodes. k or more is none."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    known = (labels >= 0) & (earlier >= 0)
    # Only pairs that share nodes are listed. Each earlier number also has a spare column, which
    # stands for no match. All are worth one more, as the solver takes zeros for absent pairs.
    numbers = np.arange(earlier_k)
    rows, columns = np.append(earlier[known], numbers), np.append(labels[known], k + numbers)
    places = rows.astype(np.int32), columns.astype(np.int32)
    shared = np.append(np.ones(known.sum()), np.zeros(earlier_k))
    worth = csr_array((shared, places), shape=(earlier_k, k + earlier_k))
    if favours_namesakes:  # Only among matchings that share equally many nodes.
        is_namesake = worth.indices == np.repeat(numbers, np.diff(worth.indptr))
        worth.data = worth.data * (k + 1) + (is_namesake & (worth.indices < k))
    worth.data += 1
    return min_weight_full_bipartite_matching(worth, maximize=True)[1]


def renumber(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Cluster `order[j]` becomes j, and -1 stays."""
    return np.append(np.argsort(order), -1).astype(np.int32)[labels]
