"""Where clusters and nodes lie on the map. Points are complex numbers.

A cluster of n nodes is a disc of radius sqrt(n), placed by a drawing of least energy of the graph
of clusters. Its nodes fill the disc, on the side of the clusters that they are tied to.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from eigencut.blocked.edges import Edges
from eigencut.kernels.traversal import empty_forest, number_sets, unite_rows
from eigencut.partition.links import Links

# The largest clusters are always drawn, and further ones while they are of a like size.
_ALWAYS_DRAWN, _MOST_DRAWN, _LIKE_SIZE = 200, 5000, 0.1
# Up to this many are solved for densely, and kept from overlapping.
_FEW = 300
_ROUNDS, _STEPS, _ITERATIONS = 40, 10, 300
# The discs cover about this share of a drawing, which leaves room for links and names.
_COVERED = 0.4
# 2^32 over the plastic number and over its square, whose multiples fill a square evenly.
_HASHES = np.uint32(3242174889), np.uint32(2447445413)
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
# Smoothing visits about this many entries of the matrix in all, in so many steps at most.
_SMOOTHING_WORK, _SMOOTHING_STEPS = 6_000_000, 50


def drawn_count(sizes: np.ndarray) -> int:
    """How many of the clusters the report's map shows. They go by falling size."""
    alike = np.count_nonzero(sizes >= _LIKE_SIZE * sizes[0])
    return min(len(sizes), int(np.clip(alike, _ALWAYS_DRAWN, _MOST_DRAWN)))


def place_clusters(sizes: np.ndarray, links: Links, aside: int = 0) -> np.ndarray:
    """The centres of clusters by falling size, and last that of the nodes set `aside`.

    Those nodes, and the clusters that the report leaves out, lie in rows below the others.
    """
    centres = _drawn_centres(sizes[: drawn_count(sizes)], links)
    drawn, others = np.split(np.sqrt(np.append(sizes, aside)), [len(centres)])
    rows = shelve(np.tile(2 * others[:, None] + 2, 2)) @ [1, 1j]
    top, bottom = (rows.imag + others).max(), (centres.imag - drawn).min() - drawn[0] / 2
    return np.append(centres, rows + centres.real.mean() + 1j * (bottom - top))


def _drawn_centres(sizes: np.ndarray, links: Links) -> np.ndarray:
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


def place_nodes(labels: np.ndarray, centres: np.ndarray, edges: Edges | None = None) -> np.ndarray:
    """Each node in its cluster's disc, near its neighbours. No two overlap."""
    wanted = 1e-3 * _scattered(np.arange(len(labels)))
    if edges is not None:
        wanted = _smoothed(wanted, labels, centres, edges.select(edges.weight > 0))
        wanted = _spread(wanted, labels + 1, range(2))
    return (centres[labels] + _filling_discs(wanted, labels + 1)).astype(np.complex64)


@dataclass(frozen=True, eq=False)
class RoughPoints:
    """Positions that take no pass over the graph, for one too large to smooth.

    A node lies anywhere in its disc, but the more weight it has in its runner-up, the nearer to it.
    """

    centres: np.ndarray
    sizes: np.ndarray  # like the centres, with the nodes set aside last

    def of(
        self, rows: np.ndarray, labels: np.ndarray, others: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """`others` are the runners-up of those rows, which have `shares` of their weight."""
        offsets = _scattered(rows)
        centres, torn = self.centres.astype(np.complex64), np.flatnonzero(others >= 0)
        rim = _unit(centres[others[torn]] - centres[labels[torn]])
        offsets[torn] += 0.85 * np.minimum(2 * shares[torn], 1) ** 0.5 * (rim - offsets[torn])
        return centres.take(labels) + np.sqrt(self.sizes, dtype=np.float32).take(labels) * offsets


def _scattered(rows: np.ndarray) -> np.ndarray:
    """A point in the unit disc for each row number, evenly spread by multiplicative hashing."""
    rows = rows.astype(np.uint32, copy=False)
    turn, area = (2**-32 * (rows * each).astype("f4") for each in _HASHES)
    turn *= 2 * np.pi
    points, radii = np.empty(len(rows), np.complex64), np.sqrt(area)
    points.real, points.imag = radii * np.cos(turn), radii * np.sin(turn)
    return points


def _unit(points: np.ndarray) -> np.ndarray:
    return points / np.maximum(np.abs(points), 1e-9)


def _smoothed(
    noise: np.ndarray, labels: np.ndarray, centres: np.ndarray, edges: Edges
) -> np.ndarray:
    """Each node moves to the mean of its neighbours, as in Tutte's drawing, within a unit disc.

    A neighbour in another cluster counts as the point of the rim that faces that cluster.
    """
    ends, others = np.append(edges.source, edges.target), np.append(edges.target, edges.source)
    weights = np.tile(edges.weight.astype(float), 2)
    shares = weights / np.bincount(ends, weights)[ends]
    is_cut, fixed = labels[ends] != labels[others], noise.astype(complex)
    rim = _unit(centres[labels[others[is_cut]]] - centres[labels[ends[is_cut]]])
    np.add.at(fixed, ends[is_cut], shares[is_cut] * rim)
    ends, others, shares = ends[~is_cut], others[~is_cut], shares[~is_cut]
    points = fixed
    for step in range(min(_SMOOTHING_WORK // (len(ends) + 8 * len(noise)), _SMOOTHING_STEPS)):
        means = fixed.copy()
        np.add.at(means, ends, shares * points[others])
        points = 0.2 * points + 0.8 * means  # Full steps would swing on a bipartite graph.
        if step % 4 == 3:  # Smoothing alone would shrink each cluster to a line.
            points = _spread(points, labels + 1, [step // 4])
    return points


def _spread(points: np.ndarray, discs: np.ndarray, steps: Iterable[int]) -> np.ndarray:
    """More evenly over the unit disc, by sliced optimal transport.

    A step turns the points, and along both axes gives them the quantiles of a disc.
    """
    for step in steps:
        turn = np.exp(1j * _GOLDEN_ANGLE * step)
        turned = points / turn
        points = turn * (_across(turned.real, discs) + 1j * _across(turned.imag, discs))
    return points


def _filling_discs(points: np.ndarray, discs: np.ndarray) -> np.ndarray:
    """Evenly spaced places in columns, which keep the points' order across and within a column."""
    radii = np.sqrt(np.bincount(discs))
    counts = np.round(1.13 * radii).astype(int)  # of columns, as far apart as their points
    column = ((_across(points.real, discs) + 1) / 2 * counts[discs]).astype(int)
    x = (2 * column + 1) / counts[discs] - 1
    y = 2 * _quantiles(points.imag, (np.cumsum(counts) - counts)[discs] + column) - 1
    return radii[discs] * (x + 1j * y * np.sqrt(1 - x**2))


def _across(values: np.ndarray, discs: np.ndarray) -> np.ndarray:
    """In the same order, the x of points that fill a unit disc evenly."""
    x = np.linspace(-1, 1, 65)
    area_before = 0.5 + (x * np.sqrt(1 - x**2) + np.arcsin(x)) / np.pi
    return np.interp(_quantiles(values, discs), area_before, x)


def _quantiles(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of each value within its group. Values lie between -2 and 2."""
    sizes, places = np.bincount(groups), np.empty(len(values))
    places[np.argsort(4.0 * groups + values)] = np.arange(len(values)) + 0.5
    return (places - (np.cumsum(sizes) - sizes)[groups]) / sizes[groups]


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
    pairs, gap = np.array(np.triu_indices(len(radii), 1)), 0.45 * np.sqrt(np.mean(radii**2))
    touching = radii[pairs].sum(axis=0)
    least = touching + np.minimum(gap, 1.5 * radii[pairs].min(axis=0))
    points = wanted + 1e-3 * gap * _scattered(np.arange(1, len(radii) + 1))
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


def shelve(boxes: np.ndarray) -> np.ndarray:
    """Centres for boxes (width, height), in centred rows that add up to about a square."""
    widths, heights = boxes.T
    room = max(widths.max(), 1.1 * np.sqrt(widths @ heights))
    ends = np.cumsum(widths)
    middles = ends - widths / 2
    centres = np.empty_like(boxes)
    first, top = 0, 0.0
    while first < len(boxes):
        left = ends[first] - widths[first]
        stop = int(np.searchsorted(middles, left + room))
        # Far smaller boxes start a row of their own, and do not string out beside a large one.
        longest = boxes[first:stop].max(axis=1)
        small = np.flatnonzero(longest < longest[0] / 3)
        stop = first + int(small[0]) if small.size else stop
        height = heights[first:stop].max()
        centres[first:stop, 0] = middles[first:stop] - (left + ends[stop - 1]) / 2
        centres[first:stop, 1] = top - height / 2
        first, top = stop, top - height
    return centres
