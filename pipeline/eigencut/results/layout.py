"""Where the clusters lie on the map: a drawing of least energy of the graph that they form.

A cluster of n nodes is a disc of radius sqrt(n). Points are complex numbers.
"""

import warnings

import numpy as np

from eigencut.kernels.traversal import empty_forest, number_sets, unite_rows
from eigencut.partition.links import Links
from eigencut.results.report.packing import shelve

# The largest clusters are always drawn, and further ones while they are of a like size.
_ALWAYS_DRAWN, _MOST_DRAWN, _LIKE_SIZE = 100, 5000, 0.1
# Up to this many are solved for densely, and kept from overlapping.
_FEW = 300
_ROUNDS, _STEPS, _ITERATIONS = 40, 10, 300
# The discs cover about this share of a drawing, which leaves room for links and names.
_COVERED = 0.16
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def place_clusters(sizes: np.ndarray, links: Links) -> np.ndarray:
    """The centres of those that the map shows. Clusters must be numbered by falling size."""
    alike = np.count_nonzero(sizes >= _LIKE_SIZE * sizes[0])
    sizes = sizes[: np.clip(alike, _ALWAYS_DRAWN, _MOST_DRAWN)]
    links = links.where(links.target < len(sizes))
    component, radii = _components(links, len(sizes)), np.sqrt(sizes)
    centres = np.zeros(len(sizes), complex)
    for number in np.flatnonzero(np.bincount(component) > 1):
        members = np.flatnonzero(component == number)
        own = links.where(component[links.source] == number)
        source, target = members.searchsorted([own.source, own.target])
        own = own._replace(source=source, target=target)
        points, areas = _least_energy(own, sizes[members]), sizes[members]
        points = points - np.average(points, weights=areas)
        if len(sizes) > _FEW:
            centres[members] = points * np.sqrt(areas.sum() / _COVERED) / np.abs(points).max()
        else:
            centres[members] = _apart(_evened(points, areas), radii[members])
    return _side_by_side(centres, radii, component)


def place_nodes(labels: np.ndarray, degrees: np.ndarray, links: Links) -> np.ndarray:
    """Each node in its cluster's disc, with those of the highest degree in the middle.

    The clusters that the map leaves out lie in rows below it, and last the nodes labelled -1.
    """
    sizes = np.bincount(labels + 1)
    centres = place_clusters(sizes[1:], links)
    sizes = np.roll(sizes, -1)
    radii = np.sqrt(sizes)
    others = shelve(np.tile(2 * radii[len(centres) :, None] + 2, 2)) @ [1, 1j]
    top = (others.imag + radii[len(centres) :]).max()
    bottom = (centres.imag - radii[: len(centres)]).min() - radii[0]
    centres = np.append(centres, others + centres.real.mean() + 1j * (bottom - top))
    order = np.lexsort((-degrees, labels))
    rank = np.arange(len(labels)) - labels[order].searchsorted(labels[order])
    return centres[labels] + _sunflower(rank[np.argsort(order)])


def _sunflower(places: np.ndarray) -> np.ndarray:
    """Points of which the first n fill a disc of radius sqrt(n) evenly."""
    return np.sqrt(places + 0.5) * np.exp(1j * _GOLDEN_ANGLE * places)


def _components(links: Links, k: int) -> np.ndarray:
    forest, none = empty_forest(k, signed=False), np.empty(0, np.int32)
    unite_rows(*links.matrix(k), 0, none, none, 0, forest)
    return number_sets(forest.parent, forest.flipped, k)[0] >> 1


def _least_energy(links: Links, sizes: np.ndarray) -> np.ndarray:
    """The two lowest eigenvectors of a connected graph's signed Laplacian, but for a constant one.

    See Gallier's survey, "Graph Drawing and Energy Minimization" and "Signed Graph Drawing". With
    equal masses they would single out two small, loosely tied clusters, and crowd all others into
    a speck. So the mass is the degree, or less for a small cluster, and weights count by their
    roots.
    """
    k, (source, target) = len(sizes), links[:2]
    if k == 2:
        return np.array([-1, 1], complex)
    sums, weights = links.positive - links.negative, np.sqrt(links.positive + links.negative)
    weights /= weights.max()
    degrees = np.bincount(source, weights, k) + np.bincount(target, weights, k)
    usual = sizes[np.cumsum(sizes).searchsorted(0.75 * sizes.sum())]
    scale = (degrees * np.sqrt(np.minimum(sizes / usual, 1))) ** -0.5
    entries = np.where(sums < 0, weights, -weights) * scale[source] * scale[target]
    vectors = _lowest_three(degrees * scale**2, source, target, entries) * scale[:, None]
    x, y = (vectors[:, :2] if (sums < 0).any() else vectors[:, 1:]).T
    return _largest_first(x) + 1j * _largest_first(y)


def _lowest_three(
    diagonal: np.ndarray, source: np.ndarray, target: np.ndarray, entries: np.ndarray
) -> np.ndarray:
    if (k := len(diagonal)) <= _FEW:
        L = np.diag(diagonal)
        L[source, target] = L[target, source] = entries
        return np.linalg.eigh(L).eigenvectors[:, :3]
    import scipy.sparse as sp
    from scipy.sparse.linalg import lobpcg

    upper = sp.csr_array((entries, (source, target)), (k, k))
    L, start = sp.diags_array(diagonal) + upper + upper.T, np.random.default_rng(0).random((k, 5))
    # A rough picture is better than none, so the solve need not converge.
    with warnings.catch_warnings(action="ignore"):
        values, vectors = lobpcg(L, start, largest=False, tol=1e-4, maxiter=_ITERATIONS)
    return vectors[:, np.argsort(values)[:3]]


def _largest_first(coordinate: np.ndarray) -> np.ndarray:
    """An eigenvector's sign is arbitrary, and a map should not flip from one run to the next."""
    return coordinate if coordinate[0] <= 0 else -coordinate


def _evened(points: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Each keeps its direction from the middle, and moves in or out until the density is even."""
    order = np.argsort(np.abs(points), kind="stable")
    within = (np.cumsum(areas[order]) - areas[order] / 2)[np.argsort(order)]
    points = np.exp(1j * np.angle(points)) * np.sqrt(within / _COVERED)
    return 1.25 * points.real + 0.8j * points.imag  # Pages are wider than they are high.


def _apart(wanted: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Discs that are too close push each other away, against a pull back that dies down."""
    pairs, gap = np.array(np.triu_indices(len(radii), 1)), 0.9 * np.sqrt(np.mean(radii**2))
    touching = radii[pairs].sum(axis=0)
    least = touching + np.minimum(gap, 1.5 * radii[pairs].min(axis=0))
    points = wanted + 1e-3 * gap * _sunflower(np.arange(len(radii)))
    for pull in np.maximum(0.2 - 0.025 * np.arange(_ROUNDS), 0):
        distances = np.abs(points[pairs[0]] - points[pairs[1]])
        if not pull and (distances > touching + 0.7 * (least - touching)).all():
            break
        is_near = distances < least + 2 * gap
        (first, second), distance = pairs[:, is_near], least[is_near]
        # Of two discs, the smaller gives way.
        share = radii[second] / (radii[first] + radii[second])
        for _ in range(_STEPS):
            points += pull * (wanted - points)
            between = points[first] - points[second]
            push = 0.7 * between * np.maximum(distance / (np.abs(between) + 1e-9) - 1, 0)
            np.add.at(points, first, share * push)
            np.add.at(points, second, (share - 1) * push)
    return points


def _side_by_side(centres: np.ndarray, radii: np.ndarray, component: np.ndarray) -> np.ndarray:
    points, count = np.column_stack([centres.real, centres.imag]), component.max() + 1
    low, high = np.full((count, 2), np.inf), np.full((count, 2), -np.inf)
    np.minimum.at(low, component, points - radii[:, None])
    np.maximum.at(high, component, points + radii[:, None])
    boxes = high - low + np.sqrt(np.mean(radii**2)) / 2
    order = np.argsort(-boxes.max(axis=1), kind="stable")
    shifts = shelve(boxes[order])[np.argsort(order)] - (low + high) / 2
    return (points + shifts[component]) @ [1, 1j]
