"""Placing the separate drawings of a graph's components side by side."""

import numpy as np

from eigencut.results.report.scene import VIEW

# Room between components, where a component of n nodes is sqrt(n) long.
_GAP = 1.0
_RELATIVE_GAP = 0.08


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
