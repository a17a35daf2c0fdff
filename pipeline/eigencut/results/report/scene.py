"""A drawing as the viewer sees it: projected onto the page, and framed."""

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
