"""The map of the clusters, as an SVG that needs no style sheet."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup, escape

from eigencut.results.palette import INK, colour, ink_on
from eigencut.results.report.charts import Chart
from eigencut.results.report.clusters import Cluster, Links
from eigencut.results.report.text import clip, percent, plural

_WIDTH, _GREATEST_HEIGHT, _MARGIN, _GREATEST_RADIUS = 760, 600, 34, 84
_FEW_LINKS, _LINKS_EACH = 30, 3
_MOST_NAMES, _LEAST_NAMED_RADIUS = 24, 6
_POSITIVE, _NEGATIVE = 'stroke="#8d99ab"', 'stroke="#d43d2a" stroke-dasharray="7 4"'
# A phone shows the map at half its size, so it gets fewer and larger labels.
_WIDE_TYPE, _NARROW_TYPE = 14, 25


class _Discs(NamedTuple):
    """In the picture's own units, from the largest down."""

    centres: np.ndarray
    radii: np.ndarray
    height: float

    @classmethod
    def fitted(cls, centres: np.ndarray, sizes: np.ndarray) -> "_Discs":
        centres, radii = centres * [1, -1], np.sqrt(sizes)
        low, high = (centres - radii[:, None]).min(axis=0), (centres + radii[:, None]).max(axis=0)
        room = np.array([_WIDTH, _GREATEST_HEIGHT]) - 2 * _MARGIN
        scale = min(*(room / (high - low)), _GREATEST_RADIUS / radii[0])
        height = scale * (high - low)[1] + 2 * _MARGIN
        centres = scale * (centres - (low + high) / 2) + [_WIDTH / 2, height / 2]
        return cls(centres, np.maximum(scale * radii, 2), height)


def cluster_map(
    clusters: Sequence[Cluster], sizes: np.ndarray, centres: np.ndarray, links: Links
) -> Chart:
    """All is by falling size. Those with a centre are drawn, and `clusters` get labels."""
    discs = _Discs.fitted(centres, sizes[: len(centres)])
    clusters, strongest = clusters[: len(centres)], _strongest(links)
    parts = [
        f'<svg class="map" xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} '
        f'{discs.height:.0f}" role="img" aria-label="Map of the clusters" text-anchor="middle" '
        'font-family="system-ui, sans-serif"><rect width="100%" height="100%" fill="#fff"/>',
        *_lines(discs, strongest),
        *_circles(discs, clusters),
        f'<g class="wide" font-size="{_WIDE_TYPE}" pointer-events="none">',
        *_labels(discs, clusters, _WIDE_TYPE),
        f'</g><g class="narrow" font-size="{_NARROW_TYPE}" pointer-events="none" display="none">',
        *_labels(discs, clusters, _NARROW_TYPE),
        "</g></svg>",
    ]
    caption = _caption(sizes, len(centres), links, strongest)
    return Chart("Map", Markup("".join(parts)), caption)


def _caption(sizes: np.ndarray, drawn: int, links: Links, shown: Links) -> str:
    text = "A disc's area is its cluster's size, and its name is that of its most central node."
    if len(shown.weight) < len(links.weight):
        text += " Lines show each cluster's heaviest links."
    elif len(shown.weight):
        text += " Lines show the weight between clusters."
    if (shown.weight < 0).any():
        text += " Red dashes are negative on balance."
    if drawn < len(sizes):
        share = percent(sizes[:drawn].sum() / sizes.sum())
        text += f" Shown are the {drawn:,} largest of {len(sizes):,}, with {share} of the nodes."
    return text


def _strongest(links: Links) -> Links:
    """Each cluster's few heaviest links. With all of them, a map would be a grey mat."""
    if (count := len(links.weight)) <= _FEW_LINKS:
        return links
    ends = np.append(links.source, links.target)
    order = np.lexsort((-np.tile(np.abs(links.weight), 2), ends))
    rank = np.arange(len(ends)) - ends[order].searchsorted(ends[order])
    return links.where(np.unique(order[rank < _LINKS_EACH] % count))


def _lines(discs: _Discs, links: Links) -> Iterator[str]:
    shares = np.abs(links.weight) / (np.abs(links.weight).max(initial=0) or 1)
    widest = np.clip(np.median(discs.radii[:10]) / 3, 1, 10)
    widths = np.maximum(np.round(2 * widest * shares**0.7) / 2, 0.5)
    start, stop = discs.centres[links.source], discs.centres[links.target]
    # Slightly bent, a line that passes a disc does not seem to end there.
    bend = (start + stop) / 2 + 0.09 * (stop - start)[:, ::-1] * [1, -1]
    curves = np.hstack([start, bend, stop]).round().astype(int)
    for style, has_sign in ((_POSITIVE, links.weight > 0), (_NEGATIVE, links.weight < 0)):
        for width in np.unique(widths[has_sign]):
            own = curves[has_sign & (widths == width)].tolist()
            path = "".join("M{} {}Q{} {} {} {}".format(*curve) for curve in own)
            yield f'<path {style} stroke-width="{width}" opacity=".6" fill="none" d="{path}"/>'


def _circles(discs: _Discs, clusters: Sequence[Cluster]) -> Iterator[str]:
    yield f'<g stroke="#fff" stroke-width="{min(discs.radii[0] / 20, 1.5):.1f}">'
    for rank, ((x, y), radius) in enumerate(zip(discs.centres, discs.radii, strict=True)):
        yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="{colour(rank)}">'
        if rank < len(clusters):
            own = clusters[rank]
            size = plural(own.figures["size"], "node")
            yield f"<title>Cluster {own.number}: {escape(clip(own.name))}, {size}</title>"
        yield "</circle>"
    yield "</g>"


def _labels(discs: _Discs, clusters: Sequence[Cluster], size: int) -> Iterator[str]:
    """The number in the disc, and the name in or beside it, wherever there is room."""
    taken = np.empty((0, 4))
    for rank, cluster in enumerate(clusters):
        centre, radius = discs.centres[rank], discs.radii[rank]
        number, name = str(cluster.number), clip(cluster.name, 22)
        inside = f'fill="{ink_on(cluster.colour)}"'
        if np.hypot(_half(name, size)[0], 1.2 * size) + 2 < radius:
            yield _text(centre - [0, 0.6 * size], number, f'{inside} font-weight="700"')
            yield _text(centre + np.array([0, 0.6 * size]), name, inside)
            continue
        if _half(number, size)[0] + 0.25 * size < radius:
            yield _text(centre, number, f'{inside} font-weight="700"')
        else:
            name = f"{number}: {name}"
        half = _half(name, size)
        is_named = rank < _MOST_NAMES and radius >= _LEAST_NAMED_RADIUS
        if is_named and (place := _room(discs, rank, half, taken)) is not None:
            taken = np.vstack([taken, [*place, *half]])
            halo = f'stroke="#fff" stroke-width="{size / 4}" stroke-linejoin="round"'
            yield _text(place, name, f'fill="{INK}" {halo} paint-order="stroke"')


def _half(text: str, size: int) -> np.ndarray:
    """Half the width and height, by a guess that errs on the wide side."""
    letters = sum(2 if ord(each) > 0x2E7F else 1.25 if each.isupper() else 1 for each in text)
    return size * np.array([0.29 * letters, 0.6])


def _room(discs: _Discs, rank: int, half: np.ndarray, taken: np.ndarray) -> np.ndarray | None:
    """A centre for a label beside the disc that covers no disc and no other label."""
    for direction in ([0, 1], [0, -1], [1, 0], [-1, 0]):
        place = discs.centres[rank] + direction * (discs.radii[rank] + half + 2)
        place[0] = np.clip(place[0], half[0], _WIDTH - half[0])
        to_discs = np.hypot(*np.maximum(np.abs(discs.centres - place) - half, 0).T)
        covers_label = (np.abs(taken[:, :2] - place) < taken[:, 2:] + half).all(axis=1).any()
        if (to_discs >= discs.radii).all() and not covers_label:
            return place
    return None


def _text(centre: np.ndarray, text: str, style: str) -> str:
    return f'<text x="{centre[0]:.1f}" y="{centre[1]:.1f}" dy=".35em" {style}>{escape(text)}</text>'
