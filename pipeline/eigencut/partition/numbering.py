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
    from scipy.optimize import linear_sum_assignment

    known = (labels >= 0) & (earlier >= 0) & (earlier < k)
    pairs = earlier[known].astype(np.int64) * k + labels[known]
    shared = np.bincount(pairs, minlength=k * k).reshape(k, k)
    return linear_sum_assignment(shared, maximize=True)[1]


def renumber(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Cluster `order[j]` becomes j, and -1 stays."""
    return np.append(np.argsort(order), -1).astype(np.int32)[labels]
