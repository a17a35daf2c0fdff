"""A drawing as the viewer sees it: its components side by side, projected and framed.

One with too many edges to stroke one by one is shaded by density.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eigencut.results.layout import shelve
from eigencut.results.palette import INK, PALETTE, channels, colour

POSITIVE_COLOUR = "#2b66b1"
NEGATIVE_COLOUR = "#d43d2a"
NODE_COLOUR = INK
# Of positive edges among coloured nodes.
_QUIET_COLOUR = "#a9b1bd"

# The viewer faces the x-y plane from a little to one side and above. The rows are the page's
# right, its up, and the direction towards the viewer.
_TURN, _TILT = np.radians([-24, 17])
VIEW = np.array(
    [[1, 0, 0], [0, np.cos(_TILT), -np.sin(_TILT)], [0, np.sin(_TILT), np.cos(_TILT)]]
) @ np.array([[np.cos(_TURN), 0, np.sin(_TURN)], [0, 1, 0], [-np.sin(_TURN), 0, np.cos(_TURN)]])

_CORE_SHARE = 0.8
_LEAST_ZOOM = 5
# Room between components, where a component of n nodes is sqrt(n) long.
_GAP = 1.0
_RELATIVE_GAP = 0.08

# Edges are inked at points along them. The budget of points bounds the time, however long the
# edges are, and the batch bounds the memory.
_SAMPLE_BUDGET = 16_000_000
_BATCH = 250_000
_SAMPLES_PER_PIXEL = 2.0
_DASH, _DASH_PERIOD = 9, 14
# Finer shades would mostly store sampling noise, which makes the files large.
_LEVELS = 17


class Colouring(NamedTuple):
    labels: np.ndarray  # of each node, numbered by falling size, or -1
    names: list[str]


@dataclass(frozen=True)
class Window:
    """A square part of the page."""

    corner: np.ndarray
    side: float

    @classmethod
    def around(cls, points: np.ndarray, margin: float = 0.06) -> "Window":
        low, high = points.min(axis=0), points.max(axis=0)
        side = float((high - low).max()) * (1 + 2 * margin) or 1.0
        return cls((low + high - side) / 2, side)

    def relative(self, points: np.ndarray) -> np.ndarray:
        """Coordinates that run from 0 to 1 across the window."""
        return (points - self.corner) / self.side

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (np.abs(self.relative(points) - 0.5) < 0.5).all(axis=1)


@dataclass(frozen=True)
class Scene:
    points: np.ndarray
    depth: np.ndarray | None  # each node's distance towards the viewer; None for a flat drawing
    source: np.ndarray
    target: np.ndarray
    negative: np.ndarray
    colouring: Colouring | None = None

    @property
    def edge_colour(self) -> str:
        return _QUIET_COLOUR if self.colouring else POSITIVE_COLOUR

    def node_colours(self, nodes: np.ndarray) -> np.ndarray:
        """Red, green and blue, from 0 to 1."""
        if self.colouring is None:
            return np.tile(channels(NODE_COLOUR), (len(nodes), 1)) / 255
        labels, shades = self.colouring.labels[nodes], map(channels, (*PALETTE, colour(-1)))
        return np.array(list(shades))[np.where(labels < 0, -1, labels % len(PALETTE))] / 255

    def strength(self, window: Window) -> np.ndarray:
        """How strongly to ink each node: 1 for the nearest in the window, less further away."""
        if self.depth is None:
            return np.ones(len(self.points))
        far, near = np.quantile(self.depth[window.holds(self.points)], [0.02, 0.98])
        if near - far <= 1e-9 * window.side:
            return np.ones(len(self.points))
        return np.interp(self.depth, [far, near], [0.25, 1])


def project(
    positions: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray, np.ndarray],
    colouring: Colouring | None = None,
) -> Scene:
    """A parallel projection, which unlike perspective keeps one scale for the whole picture."""
    source, target, weight = edges
    points, depth = np.asarray(positions, dtype=np.float64), None
    if points.shape[1] == 3:
        seen = points @ VIEW.T
        points, depth = seen[:, :2], seen[:, 2]
    return Scene(points, depth, source, target, weight < 0, colouring)


def crowded_core(points: np.ndarray, whole: Window) -> Window | None:
    """A window on most of the nodes, if far outliers squeeze them into a speck of the whole."""
    distances = np.abs(points - np.median(points, axis=0)).max(axis=1)
    radius = np.quantile(distances, _CORE_SHARE, method="higher")
    # Closer than this the nodes coincide, and enlarging would show only rounding errors.
    if radius <= 1e-7 * whole.side:
        return None
    core = Window.around(points[distances <= 2 * radius], margin=0.04)
    return core if core.side * _LEAST_ZOOM < whole.side else None


def pack_components(positions: np.ndarray, component: np.ndarray) -> np.ndarray:
    """Scale each component so that its length squared follows its size, and set them apart.

    `positions` is N x 2 or N x 3, with each component about its own origin, and `component`
    numbers them from 0 by falling size. Shapes are kept, and component 0 does not move. In 3D
    they stand in the plane that faces the viewer of the picture, so that none hides another.
    """
    if not component.any():
        return positions
    sizes = np.bincount(component)
    view = VIEW if positions.shape[1] == 3 else np.eye(2)
    grouped = positions[np.argsort(component, kind="stable")] @ view.T
    starts = np.cumsum(sizes) - sizes
    low, high = np.minimum.reduceat(grouped, starts), np.maximum.reduceat(grouped, starts)
    centres, extents = (low + high) / 2, high - low

    lengths, wanted = extents.max(axis=1), np.sqrt(sizes)
    scales = wanted / np.where(lengths > 0, lengths, wanted)
    extents *= scales[:, None]
    margins = _GAP + _RELATIVE_GAP * wanted
    places = np.zeros_like(centres)
    places[:, :2] = shelve(extents[:, :2] + margins[:, None])

    factors = scales / scales[0]
    shifts = (places - places[0]) / scales[0] + centres[0] - factors[:, None] * centres
    return positions * factors[component, None] + (shifts @ view)[component]


def shade(scene: Scene, window: Window, pixels: int) -> np.ndarray:
    """A square RGB image of the window, with row 0 at the bottom."""
    points = window.relative(scene.points) * pixels
    strength = scene.strength(window)
    start, stop, kept = _clip(points[scene.source], points[scene.target], pixels)
    edge_strength = (strength[scene.source[kept]] + strength[scene.target[kept]]) / 2
    positive, negative = _edge_ink(start, stop, scene.negative[kept], edge_strength, pixels)

    # Mixing by share of the ink lets neither sign hide the other.
    ink = positive + negative
    share = np.divide(negative, ink, out=np.zeros_like(ink), where=ink > 0)[..., None]
    shades = np.array([channels(scene.edge_colour), channels(NEGATIVE_COLOUR)]) / 255
    mixed = (1 - share) * shades[0] + share * shades[1]
    image = 1 + _opacity(ink, single=0.45)[..., None] * (mixed - 1)

    inside = np.flatnonzero(window.holds(scene.points))
    colours = scene.node_colours(inside)
    colours, opacity = _node_ink(points[inside], strength[inside], colours, pixels)
    if scene.colouring:
        opacity = np.sqrt(opacity)  # Pale colours are hard to tell apart.
    image += 0.9 * opacity[..., None] * (colours - image)
    return (np.round(_LEVELS * image) * (255 // _LEVELS)).astype(np.uint8)


def _node_ink(
    points: np.ndarray, strength: np.ndarray, colours: np.ndarray, pixels: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean colour of the nodes in each pixel, and its opacity."""
    layers = np.zeros((4, pixels * pixels))
    for layer, amount in zip(layers, (1, *colours.T), strict=True):
        _deposit(layer, points[:, 0], points[:, 1], strength * amount, pixels)
    spots = np.count_nonzero(layers[0])
    width = 5 if spots < 1000 else 3 if spots < 20_000 else 2
    density, *sums = (_widen(layer.reshape(pixels, pixels), width) for layer in layers)
    means = np.dstack(sums) / np.maximum(density, 1e-9)[..., None]
    return means, _opacity(density, single=0.8 if spots < 1000 else 0.4)


def _clip(
    start: np.ndarray, stop: np.ndarray, pixels: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parts of segments inside the image (Liang and Barsky), and which segments have one."""
    step = stop - start
    step[step == 0] = 1e-12
    near, far = -start / step, (pixels - start) / step
    enter = np.maximum(np.maximum(*np.minimum(near, far).T), 0)
    leave = np.minimum(np.minimum(*np.maximum(near, far).T), 1)
    kept = np.flatnonzero(enter < leave)
    start, step = start[kept], step[kept]
    return start + enter[kept, None] * step, start + leave[kept, None] * step, kept


def _edge_ink(
    start: np.ndarray, stop: np.ndarray, negative: np.ndarray, strength: np.ndarray, pixels: int
) -> np.ndarray:
    """The length of positive and of negative edges in each pixel, as two layers."""
    (x, y), (dx, dy) = start.T, (stop - start).T
    lengths = np.hypot(dx, dy)
    counts = np.ceil(lengths * _sampling_rates(start, stop, lengths, pixels)).astype(np.int64)
    counts = np.maximum(counts, 1)
    firsts = np.cumsum(counts) - counts
    # Each edge starts at its own phase, or the samples of neighbours would line up as stripes.
    phases = np.random.default_rng(0).random(len(counts)) - firsts
    # The dashes of a negative edge carry the ink of its gaps too, so both signs weigh the same.
    in_dashes = lengths // _DASH_PERIOD * _DASH + np.minimum(lengths % _DASH_PERIOD, _DASH)
    boost = np.divide(lengths, in_dashes, out=np.ones_like(lengths), where=negative & (lengths > 0))
    amounts = strength * boost * lengths / counts
    ink = np.zeros((2, pixels * pixels))
    for batch in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(firsts // _BATCH)) + 1):
        if not batch.size:
            continue
        edge = np.repeat(batch, counts[batch])
        along = (firsts[batch[0]] + np.arange(len(edge)) + phases[edge]) / counts[edge]
        amount = amounts[edge]
        xs, ys = x[edge] + along * dx[edge], y[edge] + along * dy[edge]
        solid = ~negative[edge]
        _deposit(ink[0], xs[solid], ys[solid], amount[solid], pixels)
        if not solid.all():
            dashed = ~solid & (along * lengths[edge] % _DASH_PERIOD < _DASH)
            _deposit(ink[1], xs[dashed], ys[dashed], amount[dashed], pixels)
    return ink.reshape(2, pixels, pixels)


def _sampling_rates(
    start: np.ndarray, stop: np.ndarray, lengths: np.ndarray, pixels: int
) -> np.ndarray:
    """Samples per pixel of each edge, within the budget.

    Edges that join the same two regions overlap and can share their samples. A lone edge to an
    outlier cannot, so it keeps the full rate and stays a line.
    """
    if lengths.sum() * _SAMPLES_PER_PIXEL <= _SAMPLE_BUDGET:
        return np.full(len(lengths), _SAMPLES_PER_PIXEL)
    regions = 16
    cells = (np.hstack([start, stop]) * (regions / pixels)).astype(np.int64)
    bundle = np.ravel_multi_index(tuple(cells.T), (regions,) * 4, mode="clip")
    sizes, totals = np.maximum(np.bincount(bundle), 1), np.bincount(bundle, lengths)
    full_edges = float(sizes.max())
    while True:
        rates = _SAMPLES_PER_PIXEL * np.minimum(full_edges / sizes, 1)
        if totals @ rates <= _SAMPLE_BUDGET:
            return rates[bundle]
        full_edges *= 0.8


def _deposit(
    layer: np.ndarray, x: np.ndarray, y: np.ndarray, amount: np.ndarray, pixels: int
) -> None:
    column, row = (np.clip(axis.astype(np.int64), 0, pixels - 1) for axis in (x, y))
    np.add.at(layer, row * pixels + column, amount)


def _widen(layer: np.ndarray, width: int) -> np.ndarray:
    """Spread each pixel over a square, so that a lone node can be seen."""
    size, padded = len(layer), np.pad(layer, width // 2)
    return np.sum([padded[i : i + size, j : j + size] for i, j in np.ndindex(width, width)], axis=0)


def _opacity(density: np.ndarray, single: float) -> np.ndarray:
    """`single` for a lone mark, rising with the logarithm of the density to 1 at the densest."""
    if not density.any():
        return density
    top = max(float(np.quantile(density[density > 0], 0.995)), 4)
    # Where nearly every pixel is inked many times, a lighter floor leaves room for contrast.
    floor = single if np.mean(density > 2) < 0.25 else single / 3
    crowding = np.log(np.clip(density, 1, top)) / np.log(top)
    return floor * np.minimum(density, 1) + (1 - floor) * crowding
