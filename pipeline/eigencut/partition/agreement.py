"""How alike two labellings are. The scores equal scikit-learn's, which takes a second to import."""

import numpy as np

from eigencut.partition.numbering import Overlap

# Standard deviations from its mean, beyond which an overlap by chance adds nothing.
_REACH = 12


def is_chance(modularity: float, chance: float, edges: int) -> bool:
    """Both figures vary from one random graph to the next, by about the root of the edges."""
    return modularity <= chance + 0.015 + 0.3 / edges**0.5


def scores(overlap: Overlap) -> dict[str, float]:
    """Over the nodes that have a label in both."""
    first, second, cells = overlap.of_both()
    rows, columns = (np.bincount(labels, cells).astype(np.int64) for labels in (first, second))
    rows, columns, n = rows[rows > 0], columns[columns > 0], int(cells.sum())
    if len(rows) == len(columns) == len(cells):
        return {"ari": 1.0, "ami": 1.0, "nmi": 1.0}
    mean = (_entropy(rows) + _entropy(columns)) / 2
    shared, expected = max(2 * mean - _entropy(cells), 0), _expected_information(rows, columns, n)
    both, left, right = (float(np.sum(each * (each - 1.0))) for each in (cells, rows, columns))
    by_chance = left * right / (n * (n - 1.0))
    return {
        "ari": (both - by_chance) / ((left + right) / 2 - by_chance),
        "ami": (shared - expected) / (mean - expected),
        "nmi": shared / mean,
    }


def _entropy(sizes: np.ndarray) -> float:
    shares = sizes / sizes.sum()
    return float(-shares @ np.log(shares))


def _expected_information(rows: np.ndarray, columns: np.ndarray, n: int) -> float:
    """Of random labellings with these cluster sizes. Clusters of one size count alike."""
    expected, (b, times_b) = 0.0, np.unique_counts(columns)
    for a, times_a in zip(*np.unique_counts(rows), strict=True):
        mean = a * (b / n)
        reach = _REACH * (np.sqrt(mean) + 3)
        low = np.maximum(np.maximum(a + b - n, 1), mean - reach).astype(np.int64)
        lengths = np.minimum(np.minimum(a, b), mean + reach).astype(np.int64) - low + 1
        # One entry for each size of column, and each overlap that it may have.
        shared = np.arange(lengths.sum()) + np.repeat(low - np.cumsum(lengths) + lengths, lengths)
        size, times = np.repeat(b, lengths), np.repeat(times_b, lengths)
        margins = _log_factorials(a, size, n - a, n - size)
        cells = _log_factorials(n, shared, a - shared, size - shared, n - a - size + shared)
        information = shared / n * np.log(shared / a * (n / size))
        expected += times_a * np.sum(times * np.exp(margins - cells) * information)
    return float(expected)


def _log_factorials(*counts: np.ndarray | int) -> np.ndarray:
    from scipy.special import gammaln  # It is slow to import, and most runs have no truth.

    return np.asarray(sum(gammaln(each + 1.0) for each in counts))
