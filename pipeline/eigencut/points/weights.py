"""The edges that lists of neighbours, and copies of a point, give to the graph."""

import math
from typing import NamedTuple

import numpy as np

from eigencut.errors import InputError
from eigencut.points.search import Lists

_USUAL_NEIGHBOURS = 15
# Edges between groups are mostly those of a stray point to neighbours that do not choose it back.
_ONE_SIDED = 0.2


class Edges(NamedTuple):
    """Directed. The weight of a pair is the sum of its two directions."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray


def neighbour_count(wanted: int | None, distinct: int, points: int) -> int:
    if distinct < 2:
        raise InputError(
            f"There are not two different points to tell apart (n_samples = {points:,}). Check "
            "the table, its columns and the metric."
        )
    return min(wanted or min(_USUAL_NEIGHBOURS, math.isqrt(distinct - 1) + 1), distinct - 1)


def affinities(lists: Lists) -> np.ndarray:
    """A Gaussian kernel with a width for each point, which is 1 at its nearest neighbour.

    The nearest distance is taken off first. In many dimensions, and around an outlier, all
    neighbours are about equally far, and only the excess tells them apart.
    """
    excess = lists.distances - lists.distances[:, :1]
    width = excess.mean(axis=1, keepdims=True)
    return np.exp(-excess / np.where(width > 0, width, 1))


def neighbour_edges(rows: np.ndarray, lists: Lists, radii: np.ndarray) -> Edges:
    """`radii` has, for every row of the input, the distance of its last neighbour."""
    is_mutual = lists.distances <= radii[lists.rows] * (1 + 1e-9)
    weight = affinities(lists) * np.where(is_mutual, 0.5, 0.5 * _ONE_SIDED)
    return Edges(np.repeat(rows, lists.rows.shape[1]), lists.rows.ravel(), weight.ravel())


def first_copies(codes: np.ndarray) -> np.ndarray:
    """For each row, the first that has its code."""
    _, first, kinds = np.unique(codes, return_index=True, return_inverse=True)
    return first.astype(np.int32)[kinds]


def distinct_rows(first: np.ndarray) -> np.ndarray:
    return np.flatnonzero(first == np.arange(len(first))).astype(np.int32)


def copy_edges(first: np.ndarray) -> Edges:
    """Copies hang on the first of them, by one unit of weight in all.

    As one another's neighbours they would cut themselves off, and as heavy nodes they would draw a
    cluster around themselves.
    """
    copies = np.flatnonzero(first != np.arange(len(first))).astype(np.int32)
    originals = first[copies]
    return Edges(copies, originals, 1 / np.bincount(originals)[originals])
