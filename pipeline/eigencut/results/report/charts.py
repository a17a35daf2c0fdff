"""The charts of a run's report, each with a caption that says how to read it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from markupsafe import Markup

from eigencut.results.report import svg
from eigencut.results.report.svg import Plot, Point, Scale, linear_scale, log_scale
from eigencut.results.report.text import clip, is_finite, number, plural

# The style sheet defines this many cluster colours, as the classes c0, c1 and so on.
_COLOURS = 18
_MOST_MARKS = 600


class Chart(NamedTuple):
    title: str
    picture: Markup
    caption: str


def cluster_styles(ranked: Sequence[dict[str, Any]]) -> dict[int, str]:
    """Each cluster's colour class, by rank, so that the largest clusters never share one."""
    return {row["cluster"]: f"c{rank % _COLOURS}" for rank, row in enumerate(ranked)}


def _thin(points: Sequence[Point]) -> list[Point]:
    """Evenly spaced points of a curve, with both of its ends."""
    return [*points[: -1 : 1 + len(points) // _MOST_MARKS], *points[-1:]]


def spectrum(summary: dict[str, Any]) -> Chart | None:
    k = len(summary["eigenvalues"])
    values = enumerate([*summary["eigenvalues"], *summary["next_eigenvalues"]], start=1)
    points: list[Point] = [(i, value) for i, value in values if is_finite(value)]
    used, following = [p for p in points if p[0] <= k], [p for p in points if p[0] > k]
    if not used:
        return None
    x = linear_scale([i for i, _ in points], whole=True)
    heights = [round(value, 15) for _, value in points]
    plot = Plot(x, linear_scale([0, *heights] if any(heights) else [0, 1]))
    size = 7 if len(points) <= 40 else 4
    marks = [plot.dots(_thin(following), "faint", size), plot.dots(_thin(used), "c0", size)]
    is_plain = summary["plain"] or not summary["regularization"]
    kind = "eigenvalues" if is_plain else "regularized eigenvalues"
    caption = f"The {k:,} smallest {kind}, which end at {number(used[-1][1])}."
    if following:
        last, after = used[-1][1], following[0][1]
        marks.insert(0, plot.box((x.low, last), (x.high, after), "gap"))
        caption += (
            f" The band is the gap at K, at most {number(max(after - last, 0), 3)}: the grey "
            "points are rough estimates from above. A wide gap speaks for this K."
        )
    return Chart("Spectrum", plot.render("position", "eigenvalue", marks), caption)


def sizes(ranked: Sequence[dict[str, Any]], styles: dict[int, str]) -> Chart:
    counts = [row["size"] for row in ranked]
    lopsided = counts[0] > 50 * counts[-1]
    y = log_scale(counts) if lopsided else linear_scale([0, counts[0]], whole=True)
    plot = Plot(linear_scale([0.6, len(counts) + 0.4], whole=True), y)
    if len(counts) <= 100:
        base = y.low if lopsided else 0
        marks = [
            plot.box((rank - 0.4, base), (rank + 0.4, row["size"]), styles[row["cluster"]])
            for rank, row in enumerate(ranked, start=1)
        ]
    else:
        marks = [plot.line(enumerate(counts, start=1), "c0")]
    caption = f"From {counts[0]:,} down to {plural(counts[-1], 'node')}"
    caption += ", on a logarithmic scale." if lopsided else "."
    return Chart("Cluster sizes", plot.render("rank by size", "nodes", marks), caption)


def _embedding_scale(values: Sequence[float]) -> tuple[Scale, bool]:
    """A scale on which outliers leave room for the bulk, and whether it is compressed."""
    ordered = sorted(values)
    tail = len(ordered) // 10
    bulk, extent = ordered[-1 - tail] - ordered[tail], ordered[-1] - ordered[0]
    if bulk >= extent / 5 or extent <= 1e-6 * abs(ordered[0]):
        return linear_scale(ordered), False
    spread = max(bulk / 4, extent * 1e-5)
    return svg.compressed_scale(ordered, ordered[len(ordered) // 2], spread), True


def embedding(scatter: dict[str, Any], styles: dict[int, str], clustered: int) -> Chart | None:
    groups: dict[int, list[Point]] = defaultdict(list)
    for x, y, cluster in zip(scatter["x"], scatter["y"], scatter["cluster"], strict=True):
        if is_finite(x) and is_finite(y):
            groups[cluster].append((x, y))
    points = [point for group in groups.values() for point in group]
    if not points:
        return None
    (x_scale, x_compressed), (y_scale, y_compressed) = map(
        _embedding_scale, zip(*points, strict=True)
    )
    plot = Plot(x_scale, y_scale, height=390)
    size = 8 if len(points) <= 200 else 3.5
    # Small clusters go on top, where large ones cannot hide them.
    marks = [
        plot.dots(groups[cluster], styles.get(cluster, "faint"), size)
        for cluster in sorted(groups, key=lambda cluster: -len(groups[cluster]))
    ]
    caption = f"A sample of {len(points):,} nodes" if len(points) < clustered else "Every node"
    caption += ", coloured by cluster as in the table."
    if len(styles) > _COLOURS:
        caption += f" Colours repeat after {_COLOURS} clusters."
    if len(styles) > 3:
        caption += " Clusters that overlap here may lie apart along other eigenvectors."
    if x_compressed or y_compressed:
        which = {
            (True, True): "Both axes are",
            (True, False): "The horizontal axis is",
            (False, True): "The vertical axis is",
        }[x_compressed, y_compressed]
        caption += f" {which} logarithmic away from the median, to fit far outliers."
    x_name, y_name = (clip(name, 50) for name in scatter["axes"])
    return Chart("Embedding", plot.render(x_name, y_name, marks), caption)


def between(table: dict[str, Any], k: int) -> Chart | None:
    clusters, weights = [int(cluster) for cluster in table["clusters"]], table["weights"]
    cells = [(i, j, w) for i, row in enumerate(weights) for j, w in enumerate(row) if w]
    if not cells:
        return None
    high = max(abs(w) for _, _, w in cells)
    low = max(min(abs(w) for _, _, w in cells), high * 1e-6)

    def cell(x: float, y: float, side: float, weight: float, name: str) -> str:
        depth = math.log(max(abs(weight), low) / low) / math.log(high / low) if high > low else 1
        return (
            f'<rect class="box {"plus" if weight > 0 else "minus"}" x="{x:.2f}" y="{y:.2f}" '
            f'width="{side:.2f}" height="{side:.2f}" opacity="{0.1 + 0.9 * depth**1.5:.2f}">'
            f"<title>{name}</title></rect>"
        )

    left, top, side = 52, 20, 336
    step = side / len(clusters)
    parts = [f'<path class="grid" d="M{left} {top}h{side}v{side}h-{side}z"/>']
    for i, j, w in cells:
        name = f"{clusters[i]} and {clusters[j]}: {w:,.7g}"
        parts.append(cell(left + j * step, top + i * step, step, w, name))
    room = 9 + 7 * len(str(max(clusters)))
    for i in range(0, len(clusters), math.ceil(room / step)):
        parts.append(svg.label(left + (i + 0.5) * step, top - 6, clusters[i]))
        parts.append(svg.label(left - 6, top + (i + 0.5) * step + 4, clusters[i], "end"))
    signed = any(w < 0 for _, _, w in cells)
    shades = [-high, -low, low, high] if signed else [low, math.sqrt(low * high), high]
    for i, w in enumerate(dict.fromkeys(shades)):
        parts.append(cell(left + 86 * i, top + side + 14, 13, w, number(w)))
        parts.append(svg.label(left + 86 * i + 17, top + side + 25, number(w, 3), "start"))
    caption = "Total weight between two clusters, and inside each on the diagonal."
    caption += " Blue is positive and red negative." if signed else ""
    caption += " The shades are logarithmic, and white is zero."
    if len(clusters) < k:
        caption += f" Only the {len(clusters)} largest of {k:,} clusters are shown."
    title = "Weight between clusters"
    return Chart(title, svg.picture(title, 390, parts), caption)


def convergence(history: Sequence[dict[str, Any]]) -> Chart | None:
    residuals, targets = (
        _thin([(s["products"], s[key]) for s in history if is_finite(s[key]) and s[key] > 0])
        for key in ("residual", "target")
    )
    if not residuals:
        return None
    products, heights = zip(*residuals, *targets, strict=True)
    plot = Plot(linear_scale([0, *products], whole=True), log_scale(heights))
    if len(targets) == 1:
        targets.insert(0, (0, targets[0][1]))
    marks = [
        plot.line(targets, "faint dashed"),
        plot.line(residuals, "c0"),
        plot.dots(residuals, "c0", 6 if len(residuals) <= 40 else 2),
    ]
    caption = "The residual of the eigenvectors, and in dashes the target that it has to reach."
    return Chart("Convergence", plot.render("products with the graph", "residual", marks), caption)


def refinement(summary: dict[str, Any]) -> Chart | None:
    values = [summary["rounding"]["value"], *summary["refinement"]["values"]]
    points = _thin([(i, value) for i, value in enumerate(values) if is_finite(value)])
    if len(points) < 2:
        return None
    steps, cuts = zip(*points, strict=True)
    plot = Plot(linear_scale(steps, whole=True), linear_scale(cuts))
    marks = [plot.line(points, "c0"), plot.dots(points, "c0", 6 if len(points) <= 40 else 2)]
    caption = f"Moving nodes took the cut from {number(cuts[0])} to {number(cuts[-1])}."
    return Chart("Refinement", plot.render("improvement", "cut", marks), caption)
