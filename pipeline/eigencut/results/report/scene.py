"""A drawing as the viewer sees it: its components side by side, projected and framed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
    depth: np.ndarray | None
    """Each node's distance towards the viewer, or None for a flat drawing."""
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
