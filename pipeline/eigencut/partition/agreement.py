"""How alike two labellings are. Importing this takes a second, for scikit-learn."""

import numpy as np
from scipy.special import gammaln
from scipy.stats import entropy
from sklearn import metrics


def scores(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    return {
        "ari": float(metrics.adjusted_rand_score(first, second)),
        "ami": _adjusted_mutual_information(first, second),
        "nmi": float(metrics.normalized_mutual_info_score(first, second)),
    }


def _adjusted_mutual_information(first: np.ndarray, second: np.ndarray) -> float:
    """Equals scikit-learn's, which visits every pair of clusters and takes minutes on many."""
    n = len(first)
    rows, columns = (np.unique_counts(labels).counts for labels in (first, second))
    if len(rows) == len(columns) and len(rows) in (1, n):
        return 1.0
    expected = _expected_information(rows, columns, n)
    most = (entropy(rows) + entropy(columns)) / 2
    return float((metrics.mutual_info_score(first, second) - expected) / (most - expected))


def _expected_information(rows: np.ndarray, columns: np.ndarray, n: int) -> float:
    """Of random labellings with these cluster sizes. Clusters of one size count alike."""
    f, expected = gammaln(np.arange(n + 1) + 1), 0.0  # logarithms of factorials
    for a, times_a in zip(*np.unique_counts(rows), strict=True):
        for b, times_b in zip(*np.unique_counts(columns), strict=True):
            shared = np.arange(max(1, a + b - n), min(a, b) + 1)
            cells = f[shared] + f[a - shared] + f[b - shared] + f[n - a - b + shared]
            chance = np.exp(f[a] + f[b] + f[n - a] + f[n - b] - f[n] - cells)
            expected += times_a * times_b * chance @ (shared / n * np.log(n * shared / (a * b)))
    return expected
