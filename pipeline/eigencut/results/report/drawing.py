"""Pictures of a graph whose nodes have positions in two or three dimensions."""

import io
import warnings
from collections import defaultdict
from collections.abc import Sequence

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from eigencut.results.palette import PALETTE, colour
from eigencut.results.report.scene import (
    NEGATIVE_COLOUR,
    NODE_COLOUR,
    VIEW,
    Colouring,
    Scene,
    Window,
    crowded_core,
    project,
    shade,
)
from eigencut.results.report.text import clip, number, percent, plural

MAX_EDGES = 2_000_000
"""The most edges worth passing to `render_drawing`. Of a larger graph, pass a random sample."""
MAX_NAMED_NODES = 100
"""Larger graphs are drawn without names."""

_MAX_STROKED = 4000
_DPI = 150
# In inches: the side of a panel, and the bands around it.
_PANEL, _MARGIN, _HEADER, _FOOTER, _KEY = 8.0, 0.3, 0.9, 0.6, 2.2
_SOFT, _FRAME = "#5a6575", "#d08700"
_DASHES = (0, (3.5, 2))
_STYLE = {
    "text.parse_math": False,
    # Text stays text, so a viewer's own fonts can show the scripts that the bundled one lacks.
    "svg.fonttype": "none",
    "svg.hashsalt": "eigencut",
}


def render_drawing(
    positions: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray, np.ndarray],
    total_edges: int,
    names: Sequence[object] | None,
    title: str,
    colouring: Colouring | None = None,
) -> tuple[bytes, bytes]:
    """The drawing as PNG and as SVG, with one scale in all directions.

    `edges` is (source, target, weight), with each pair once and ends that index the rows of
    `positions`. Fewer than `total_edges` are declared to be a sample. If outliers dwarf the rest,
    a second panel enlarges the crowd, so that no node is moved or left out.
    """
    scene = project(positions, edges, colouring)
    png, svg = io.BytesIO(), io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = _compose(scene, total_edges, names, title)
        figure.savefig(png, format="png", metadata={"Software": None})
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator"]))
    return png.getvalue(), svg.getvalue()


def _compose(scene: Scene, total_edges: int, names: Sequence[object] | None, title: str) -> Figure:
    named = names if len(scene.points) <= MAX_NAMED_NODES else None
    whole = Window.around(scene.points, margin=0.04 if named is None else 0.12)
    core = crowded_core(scene.points, whole)
    windows = [whole] if core is None else [whole, core]
    width, height = len(windows) * (_PANEL + _MARGIN) + _MARGIN, _HEADER + _PANEL + _FOOTER
    width += _KEY if scene.colouring else 0
    figure = Figure(figsize=(width, height), dpi=_DPI)
    inches = figure.dpi_scale_trans
    figure.text(_MARGIN, height - 0.42, clip(title, 60), size=15, transform=inches)
    figure.text(_MARGIN, height - 0.7, _caption(scene, total_edges), color=_SOFT, transform=inches)

    panels = []
    for i, window in enumerate(windows):
        left = _MARGIN + i * (_PANEL + _MARGIN)
        axes = figure.add_axes((left / width, _FOOTER / height, _PANEL / width, _PANEL / height))
        _draw_graph(axes, scene, window)
        if named is not None:
            shown = window.holds(scene.points)
            if core is not None and window is whole:
                shown &= ~core.holds(scene.points)
            _draw_names(axes, window.relative(scene.points), named, shown)
        axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
        axes.set_axis_off()
        panels.append(axes)
    if core is not None:
        _mark_enlargement(panels, whole, core, float(core.holds(scene.points).mean()))
    if scene.depth is not None:
        _draw_compass(panels[0])
    if scene.negative.any():
        _draw_legend(panels[0], scene)
    if scene.colouring:
        _draw_key(figure, scene.colouring, 1 - _KEY / width, 1 - _HEADER / height)
    return figure


def _is_dense(scene: Scene) -> bool:
    return max(len(scene.points), len(scene.source)) > _MAX_STROKED


def _caption(scene: Scene, total_edges: int) -> str:
    edges = plural(total_edges, "edge")
    if len(scene.source) < total_edges:
        edges = f"a sample of {len(scene.source):,} of {edges}"
    text = f"{plural(len(scene.points), 'node')} and {edges}."
    text += " Darker is denser." if _is_dense(scene) else ""
    return text + (" Paler is further away." if scene.depth is not None else "")


def _draw_graph(axes: Axes, scene: Scene, window: Window) -> None:
    if _is_dense(scene):
        image = shade(scene, window, round(_PANEL * _DPI))
        # With "none", browsers shrink the SVG by dropping pixels, and solid edges look dashed.
        axes.imshow(image, origin="lower", extent=(0, 1, 0, 1), interpolation="nearest")
        return
    points, strength = window.relative(scene.points), scene.strength(window)
    ends = np.column_stack([scene.source, scene.target])
    weight = float(np.clip(14 / np.sqrt(len(ends) + 1), 0.6, 1.8))
    for chosen, ink, dashes in (
        (ends[~scene.negative], scene.edge_colour, "solid"),
        (ends[scene.negative], NEGATIVE_COLOUR, _DASHES),
    ):
        near = strength[chosen].mean(axis=1)
        order = np.argsort(near, kind="stable")
        lines = LineCollection(
            list(points[chosen[order]]),
            colors=_fade(np.array(to_rgb(ink)), near[order]),
            linewidths=weight * (0.4 + 0.6 * near[order]),
            linestyles=dashes,
        )
        axes.add_collection(lines)
    order = np.argsort(strength, kind="stable")
    area = np.clip(2500 / len(points), 2.5, 50) * (2 if scene.colouring else 1)
    sizes = area if scene.depth is None else area * (0.2 + strength[order])
    colours = _fade(scene.node_colours(order), strength[order])
    axes.scatter(points[order, 0], points[order, 1], s=sizes, c=colours, linewidths=0, zorder=3)


def _fade(colours: np.ndarray, strength: np.ndarray) -> np.ndarray:
    return 1 + strength[:, None] * (colours - 1)


def _draw_names(axes: Axes, points: np.ndarray, names: Sequence[object], shown: np.ndarray) -> None:
    """Name each spot once: nodes with the same neighbours often land on the same one."""
    spots = defaultdict(list)
    close = np.linalg.norm(points[:, None] - points, axis=2) < 0.01
    for node in np.flatnonzero(shown).tolist():
        spots[int(np.argmax(close[node] & shown))].append(clip(names[node], 18))
    size = 11 if len(points) <= 30 else 8
    taken: list[np.ndarray] = []
    for node, together in spots.items():
        text = ", ".join(together[:3]) + (f" +{len(together) - 3}" if together[3:] else "")
        half = np.array([0.33 * len(text), 0.6]) * size / 72 / _PANEL
        centre = _free_place(points[node], half, points, taken)
        taken.append(np.concatenate([centre, half]))
        x, y = centre
        axes.text(x, y, text, size=size, color=NODE_COLOUR, ha="center", va="center", zorder=4)


def _free_place(
    point: np.ndarray, half: np.ndarray, nodes: np.ndarray, taken: list[np.ndarray]
) -> np.ndarray:
    """The centre for a label beside `point`: outwards, or else where it covers the least."""
    x, y = point - 0.5
    angles = np.arctan2(y, x) + np.radians([0, 45, -45, 90, -90, 135, -135, 180])
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    reach = half + 0.009
    centres = point + directions / (np.abs(directions) / reach).max(axis=1, keepdims=True)
    centres = np.clip(centres, half, 1 - half)
    boxes = np.vstack([np.hstack([nodes, np.full_like(nodes, 0.005)]), *taken])
    overlap = np.maximum(half + boxes[:, 2:] - np.abs(centres[:, None] - boxes[:, :2]), 0)
    return centres[overlap.prod(axis=2).sum(axis=1).argmin()]


def _mark_enlargement(panels: list[Axes], whole: Window, core: Window, share: float) -> None:
    # A frame of its true size can be too small to find.
    side = max(core.side / whole.side, 0.012)
    x, y = whole.relative(core.corner + core.side / 2) - side / 2
    for axes, corner, length in zip(panels, [(x, y), (0, 0)], [side, 1], strict=True):
        axes.add_patch(
            Rectangle(corner, length, length, fill=False, color=_FRAME, clip_on=False, zorder=5)
        )
    zoom = number(whole.side / core.side, 2)
    text = f"The framed part, enlarged {zoom} times, holds {percent(share)} of the nodes."
    panels[1].text(0, 1.025, text, color=_SOFT)


def _draw_compass(axes: Axes) -> None:
    origin = np.array([0.95, -0.04])
    for name, direction in zip("xyz", VIEW[:2].T, strict=True):
        line = np.array([origin, origin + 0.045 * direction])
        axes.plot(*line.T, color=_SOFT, linewidth=1, clip_on=False)
        x, y = line[1] + 0.012 * direction / np.linalg.norm(direction)
        axes.text(x, y, name, color=_SOFT, size=9, ha="center", va="center")


def _draw_key(figure: Figure, colouring: Colouring, left: float, top: float) -> None:
    """Of the largest labels, as far as each has a colour of its own."""
    labels, names = colouring
    entries = [(colour(rank), clip(name, 20)) for rank, name in enumerate(names[: len(PALETTE)])]
    if more := len(names) - len(entries):
        entries.append(("none", f"{more:,} more reuse these"))
    if labels.min() < 0:
        entries.append((colour(-1), "no label"))
    dots = [Line2D([], [], color=shade, marker="o", linestyle="") for shade, _ in entries]
    key = figure.legend(dots, ["x"] * len(dots), loc="upper left", bbox_to_anchor=(left, top))
    key.set_frame_on(False)
    # Passed to the legend itself, a name that starts with an underscore may be dropped.
    for text, (_, name) in zip(key.get_texts(), entries, strict=True):
        text.set_text(name)


def _draw_legend(axes: Axes, scene: Scene) -> None:
    handles = [
        Line2D([], [], color=scene.edge_colour, label="positive edge"),
        Line2D([], [], color=NEGATIVE_COLOUR, linestyle=_DASHES, label="negative edge"),
    ]
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(0, 0), ncols=2, frameon=False)
