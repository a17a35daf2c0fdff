"""The charts of a run's report, each with a caption that says how to read it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from eigencut.results.palette import PALETTE
from eigencut.results.report.pages import Chart, Plot, Point, Scale, linear_scale
from eigencut.results.report.text import clip, is_finite, number, plural

_MOST_MARKS = 600


def _thin(points: Sequence[Point]) -> list[Point]:
    """Evenly spaced points of a curve, with both of its ends."""
    return [*points[: -1 : 1 + len(points) // _MOST_MARKS], *points[-1:]]


def _log_scale(values: Sequence[float]) -> Scale:
    """A scale over whole decades, for positive values."""
    first = math.floor(math.log10(min(values)) - 0.05)
    last = math.ceil(math.log10(max(values)))
    ticks = [10.0**e for e in range(last, first - 1, -math.ceil((last - first) / 5))]
    return Scale(10.0**first, 10.0**last, ticks, math.log10)


def _compressed_scale(values: Sequence[float], centre: float, spread: float) -> Scale:
    """A scale that is linear within `spread` of `centre` and logarithmic beyond."""

    def warp(value: float) -> float:
        return math.asinh((value - centre) / spread)

    start, stop = warp(min(values)), warp(max(values))
    low, *ticks, high = (
        centre + spread * math.sinh(start + share * (stop - start))
        for share in (-0.04, 0.05, 0.35, 0.65, 0.95, 1.04)
    )
    return Scale(low, high, [float(f"{tick:.2g}") for tick in ticks], warp)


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
            "points are rough estimates from above."
        )
        if _gap_stands_out([value for _, value in points], len(used), summary):
            caption += " It stands out, which speaks for this K."
    return Chart("Spectrum", plot.render("position", "eigenvalue", marks), caption)


def _gap_stands_out(values: list[float], k: int, summary: dict[str, Any]) -> bool:
    """As `k: auto` found, or else by being twice as wide as any other but that after 0."""
    if choice := summary["k_choice"]:
        return bool(choice["clear"]) and choice["candidates"][0]["k"] == k
    gaps = [after - before for before, after in pairwise(values)]
    others = [gap for place, gap in enumerate(gaps, 1) if place not in (1, k)]
    return bool(others) and gaps[k - 1] > 2 * max(others) + 1e-9


def sizes(counts: Sequence[int], styles: dict[int, str]) -> Chart | None:
    """Both go from the largest cluster down."""
    if len(counts) < 3:
        return None
    lopsided = counts[0] > 50 * counts[-1]
    y = _log_scale(counts) if lopsided else linear_scale([0, counts[0]], whole=True)
    x = linear_scale([-0.4, len(counts) - 0.6], whole=True)
    ranks = range(len(counts))
    ticks = ranks if len(ranks) <= 12 else [tick for tick in x.ticks if tick in ranks]
    plot = Plot(replace(x, ticks=ticks, names=list(styles)), y)
    if len(counts) <= 100:
        base = y.low if lopsided else 0
        marks = [
            plot.box((rank - 0.4, base), (rank + 0.4, counts[rank]), style)
            for rank, style in enumerate(styles.values())
        ]
    else:
        marks = [plot.line(_thin(list(enumerate(counts))), "c0")]
    caption = f"From {counts[0]:,} down to {plural(counts[-1], 'node')}"
    caption += ", on a logarithmic scale." if lopsided else "."
    return Chart("Cluster sizes", plot.render("cluster, largest first", "nodes", marks), caption)


def _embedding_scale(values: Sequence[float]) -> tuple[Scale, bool]:
    """A scale on which outliers leave room for the bulk, and whether it is compressed."""
    ordered = sorted(values)
    tail = len(ordered) // 10
    bulk, extent = ordered[-1 - tail] - ordered[tail], ordered[-1] - ordered[0]
    if bulk >= extent / 5 or extent <= 1e-6 * abs(ordered[0]):
        return linear_scale(ordered), False
    spread = max(bulk / 4, extent * 1e-5)
    return _compressed_scale(ordered, ordered[len(ordered) // 2], spread), True


def embedding(scatter: dict[str, Any], styles: dict[int, str], clustered: int) -> Chart | None:
    groups: dict[int, list[Point]] = defaultdict(list)
    for x, y, cluster in zip(scatter["x"], scatter["y"], scatter["cluster"], strict=True):
        if is_finite(x) and is_finite(y):
            groups[cluster].append((x, y))
    points = [point for group in groups.values() for point in group]
    if not points:
        return None
    scales = map(_embedding_scale, zip(*points, strict=True))
    (x_scale, x_compressed), (y_scale, y_compressed) = scales
    plot = Plot(x_scale, y_scale, height=390)
    size = 8 if len(points) <= 200 else 3.5
    # Small clusters go on top, where large ones cannot hide them.
    marks = [
        plot.dots(groups[cluster], styles.get(cluster, "faint"), size)
        for cluster in sorted(groups, key=lambda cluster: -len(groups[cluster]))
    ]
    caption = f"A sample of {len(points):,} nodes" if len(points) < clustered else "Every node"
    caption += ", coloured by cluster as on the map."
    if len(styles) > len(PALETTE):
        caption += f" There are only {len(PALETTE)} colours here."
    if len(styles) > 3:
        caption += " Clusters that overlap here may lie apart along other eigenvectors."
    if x_compressed or y_compressed:
        one = "The horizontal axis is" if x_compressed else "The vertical axis is"
        which = "Both axes are" if x_compressed and y_compressed else one
        caption += f" {which} logarithmic away from the median, to fit far outliers."
    x_name, y_name = (clip(name, 50) for name in scatter["axes"])
    return Chart("Embedding", plot.render(x_name, y_name, marks), caption)


def convergence(history: Sequence[dict[str, Any]]) -> Chart | None:
    residuals, targets = (
        _thin([(s["products"], s[key]) for s in history if is_finite(s[key]) and s[key] > 0])
        for key in ("residual", "target")
    )
    if not residuals:
        return None
    products, heights = zip(*residuals, *targets, strict=True)
    plot = Plot(linear_scale([0, *products], whole=True), _log_scale(heights))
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
    if len({number(value) for _, value in points}) < 2:
        return None
    steps, cuts = zip(*points, strict=True)
    plot = Plot(linear_scale(steps, whole=True), linear_scale(cuts))
    marks = [plot.line(points, "c0"), plot.dots(points, "c0", 6 if len(points) <= 40 else 2)]
    caption = f"Moving nodes took the cut from {number(cuts[0])} to {number(cuts[-1])}."
    return Chart("Refinement", plot.render("improvement", "cut", marks), caption)
