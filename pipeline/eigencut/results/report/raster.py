"""Shading by density, for drawings with too many edges to stroke one by one."""

import numpy as np
from matplotlib.colors import to_rgb

from eigencut.results.report.scene import NEGATIVE_COLOUR, Scene, Window

# Edges are inked at points along them. The budget of points bounds the time, however long the
# edges are, and the batch bounds the memory.
_SAMPLE_BUDGET = 16_000_000
_BATCH = 250_000
_SAMPLES_PER_PIXEL = 2.0
_DASH, _DASH_PERIOD = 9, 14
# Finer shades would mostly store sampling noise, which makes the files large.
_LEVELS = 17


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
    colour = (1 - share) * to_rgb(scene.edge_colour) + share * to_rgb(NEGATIVE_COLOUR)
    image = 1 + _opacity(ink, single=0.45)[..., None] * (colour - 1)

    inside = np.flatnonzero(window.holds(scene.points))
    colours, opacity = _node_ink(
        points[inside], strength[inside], scene.node_colours(inside), pixels
    )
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
    while (
        totals @ (rates := _SAMPLES_PER_PIXEL * np.minimum(full_edges / sizes, 1)) > _SAMPLE_BUDGET
    ):
        full_edges *= 0.8
    return rates[bundle]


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
