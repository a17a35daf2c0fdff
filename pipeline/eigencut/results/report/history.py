"""The page that shows clusters as a flow over the nights: an alluvial diagram."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from eigencut.results.palette import NO_CLUSTER, PALETTE
from eigencut.results.report.pages import render_page

_SHOWN = 60  # clusters; all others share a bar
_OTHERS = -1
# In pixels.
_WIDTH, _HEIGHT, _BAR, _GAP, _THINNEST = 940, 560, 5, 3, 0.4


class Bar(NamedTuple):
    x: float
    y: float
    height: float
    nodes: int
    name: str | None


def render_history(nights: list[dict[str, Any]], older: list[str]) -> str:
    """`nights` are as in the history's index, and `older` are names. Both have the oldest first."""
    order = _order(nights)
    colours = {number: PALETTE[number % len(PALETTE)] for number in order} | {_OTHERS: NO_CLUSTER}
    scale = _HEIGHT / max((night["clustered"] for night in nights), default=1)
    step = min(_WIDTH / max(len(nights) - 1, 1), _WIDTH / 4)
    columns = [_bars(night, order, step * place, scale) for place, night in enumerate(nights)]
    ribbons: list[tuple[int, int, int, str]] = []
    for night, left, right in zip(nights[1:], columns, columns[1:], strict=False):
        ribbons += _ribbons(night["flows"] or [], left, right, scale)
    return render_page(
        "history.html",
        headline="The clusters, night by night",
        nights=[night | {"events": _sentences(night["events"])} for night in nights],
        older=older,
        columns=columns,
        ribbons=sorted(ribbons, key=lambda ribbon: ribbon[0] != ribbon[1]),
        colours=colours,
        step=step,
        bar_width=_BAR,
        height=_HEIGHT + _GAP * max(map(len, columns), default=0),
    )


def _order(nights: list[dict[str, Any]]) -> list[int]:
    """The clusters that were ever largest. Each stands below the one that gave it most nodes."""
    peaks: Counter[int] = Counter()
    for night in nights:
        peaks |= Counter({number: size for number, size, _ in night["clusters"]})
    waiting, order = dict(peaks.most_common(_SHOWN)), list[int]()
    for night in nights:
        sources = {cluster: earlier for earlier, cluster, _ in reversed(night["flows"] or [])}
        for number, *_ in night["clusters"]:
            if waiting.pop(number, None):
                source = sources.get(number)
                order.insert(order.index(source) + 1 if source in order else len(order), number)
    return order


def _bars(night: dict[str, Any], order: list[int], x: float, scale: float) -> dict[int, Bar]:
    clusters = {number: (size, name) for number, size, name in night["clusters"] if number in order}
    if rest := night["clustered"] - sum(size for size, _ in clusters.values()):
        clusters[_OTHERS] = rest, None
    bars, y = {}, 0.0
    for number in filter(clusters.__contains__, [*order, _OTHERS]):
        size, name = clusters[number]
        bars[number] = Bar(x, y, size * scale, size, name)
        y += size * scale + _GAP
    return bars


def _ribbons(
    flows: list[list[int]], left: dict[int, Bar], right: dict[int, Bar], scale: float
) -> Iterator[tuple[int, int, int, str]]:
    """The two clusters, the nodes that they share, and the outline."""
    shared: Counter[tuple[int, int]] = Counter()
    for earlier, cluster, nodes in flows:
        source = earlier if earlier in left else _OTHERS
        shared[source, cluster if cluster in right else _OTHERS] += nodes
    starts, ends = ({number: bar.y for number, bar in side.items()} for side in (left, right))
    for a, b in sorted(shared, key=lambda pair: (left[pair[0]].y, right[pair[1]].y)):
        height, x0, x1 = shared[a, b] * scale, left[a].x + _BAR, right[b].x
        if height >= _THINNEST:
            there = _curve(x0, starts[a], x1, ends[b])
            back = _curve(x1, ends[b] + height, x0, starts[a] + height)
            outline = f"M{x0:.1f} {starts[a]:.1f}{there}V{ends[b] + height:.1f}{back}Z"
            yield a, b, shared[a, b], outline
        starts[a] += height
        ends[b] += height


def _curve(x0: float, y0: float, x1: float, y1: float) -> str:
    middle = (x0 + x1) / 2
    return f"C{middle:.1f} {y0:.1f} {middle:.1f} {y1:.1f} {x1:.1f} {y1:.1f}"


def _sentences(events: list[list[Any]]) -> list[str]:
    others = defaultdict(list)
    for event, earlier, cluster, _ in events:
        own, other = (earlier, cluster) if event in ("died", "split") else (cluster, earlier)
        others[event, own].append(str(other))
    words = {
        "born": "{0} was born",
        "died": "{0} died",
        "split": "{0} split into {1}",
        "merged": "{1} merged into {0}",
    }
    return [words[event].format(own, ", ".join(each)) for (event, own), each in others.items()]
