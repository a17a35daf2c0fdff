"""The map of the clusters, as an SVG that needs no style sheet, and the bands of the levels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup, escape

from eigencut.results.palette import INK, colour, pale
from eigencut.results.profiles import Details, TreeLevel
from eigencut.results.report.clusters import Cluster, Links
from eigencut.results.report.pages import Chart
from eigencut.results.report.text import clip, percent, plural
from eigencut.results.tables import numbers_of

_WIDTH, _GREATEST_HEIGHT, _MARGIN, _GREATEST_RADIUS = 760, 640, 36, 130
_FEW_LINKS, _LINKS_EACH = 30, 3
_MOST_LABELS, _MOST_NAMES, _LEAST_NAMED_RADIUS = 100, 24, 6
_MOST_DOTS = 10_000
_POSITIVE, _NEGATIVE = 'stroke="#8d99ab"', 'stroke="#d43d2a" stroke-dasharray="7 4"'
# A phone shows the map at half its size, so it gets fewer and larger labels.
_WIDE_TYPE, _NARROW_TYPE = 14, 25
# A cluster with a smaller share of the nodes would be about a pixel wide.
_NARROWEST = 0.002


class Discs(NamedTuple):
    """In the picture's own units, from the largest down."""

    centres: np.ndarray
    radii: np.ndarray
    height: float
    scale: float
    origin: complex

    @classmethod
    def fitted(cls, centres: np.ndarray, sizes: np.ndarray) -> "Discs":
        centres = np.column_stack([centres.real, -centres.imag])
        radii = np.sqrt(sizes[: len(centres)])
        low, high = (centres - radii[:, None]).min(axis=0), (centres + radii[:, None]).max(axis=0)
        room = np.array([_WIDTH, _GREATEST_HEIGHT]) - 2 * _MARGIN
        scale = min(*(room / (high - low)), _GREATEST_RADIUS / radii[0])
        height = scale * (high - low)[1] + 2 * _MARGIN
        origin = [_WIDTH / 2, height / 2] - scale * (low + high) / 2
        return cls(scale * centres + origin, scale * radii, height, scale, complex(*origin))

    def pixels(self, points: np.ndarray) -> np.ndarray:
        """NaN for the nodes of the rows below the discs, which the picture leaves out."""
        pixels = self.scale * points.conj() + self.origin
        return np.where(pixels.imag <= self.height - _MARGIN, pixels, np.nan * (1 + 1j))


def cluster_map(
    clusters: Sequence[Cluster], sizes: np.ndarray, discs: Discs, links: Links, details: Details
) -> Chart:
    """All is by falling size, and `clusters` get labels. The script draws into the empty groups."""
    clusters, strongest = clusters[: len(discs.radii)], _strongest(links)
    step = -(-len(details.nodes) // _MOST_DOTS)
    # Nodes are about 1.8 apart. Where only some are listed, they have more room.
    dot = np.clip(1.4 * discs.scale * np.sqrt(max(sizes.sum() / len(details.nodes), 1)), 1, 14)
    halo = 'stroke="#fff" stroke-linejoin="round" paint-order="stroke"'
    parts = [
        f'<svg class="map" xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} '
        f'{discs.height:.0f}" role="img" aria-label="Map of the clusters" text-anchor="middle" '
        'font-family="system-ui, sans-serif"><rect width="100%" height="100%" fill="#fff"/>',
        *_lines(discs, strongest),
        *_circles(discs, clusters, details.colours[details.by_size], dot / 2),
        f'<g stroke-width="{dot:.1f}" stroke-linecap="round" pointer-events="none"><g id="dots">',
        *_dots(discs, details, step),
        f'</g><g id="marks"></g></g><g pointer-events="none" fill="{INK}" {halo}>',
        f'<g class="wide" font-size="{_WIDE_TYPE}" stroke-width="4">',
        *_labels(discs, clusters, _WIDE_TYPE),
        f'</g><g class="narrow" font-size="{_NARROW_TYPE}" stroke-width="7" display="none">',
        *_labels(discs, clusters, _NARROW_TYPE),
        '</g><g id="numbers"></g></g></svg>',
    ]
    caption = _caption(sizes, len(discs.radii), links, strongest)
    return Chart("Map", Markup("".join(parts)), caption)


def _dots(discs: Discs, details: Details, step: int) -> Iterator[str]:
    """Every few nodes, for a page without scripts. Round caps on empty strokes take few bytes."""
    pixels = discs.pixels(details.points[::step])
    labels = numbers_of(details.nodes, "cluster", np.int64)[::step]
    codes = np.where(labels < 0, -1, details.colours[details.numbers.searchsorted(labels)])
    is_drawn = np.isfinite(pixels)
    for code in np.unique(codes[is_drawn]).tolist():
        own = pixels[is_drawn & (codes == code)].tolist()
        path = "".join(f"M{each.real:.1f} {each.imag:.1f}h0" for each in own)
        yield f'<path stroke="{colour(code)}" d="{path}"/>'


def _caption(sizes: np.ndarray, drawn: int, links: Links, shown: Links) -> str:
    text = "A dot is a node, and a disc a cluster, which is named after its most central node."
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
    if len(links.weight) <= _FEW_LINKS:
        return links
    source, target, weight = links.heaviest(_LINKS_EACH)
    pairs = np.minimum(source, target) << 32 | np.maximum(source, target)
    return Links(source, target, weight).where(np.unique(pairs, return_index=True)[1])


def _lines(discs: Discs, links: Links) -> Iterator[str]:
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


def _circles(
    discs: Discs, clusters: Sequence[Cluster], codes: np.ndarray, rim: float
) -> Iterator[str]:
    places = zip(discs.centres.tolist(), (discs.radii + rim).tolist(), codes.tolist(), strict=False)
    for rank, ((x, y), radius, code) in enumerate(places):
        own = clusters[rank] if rank < len(clusters) else None
        edge = f' stroke="{INK}" stroke-dasharray="4 4"' if own and own.is_weak else ""
        yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="{pale(code)}"{edge}>'
        if own:
            size = plural(own.figures["size"], "node")
            yield f"<title>Cluster {own.number}: {escape(clip(own.name))}, {size}</title>"
        yield "</circle>"


def _labels(discs: Discs, clusters: Sequence[Cluster], size: int) -> Iterator[str]:
    """The number and the name beside the disc, or else on it. Without room, only the number."""
    taken = np.empty((0, 4))
    for rank, cluster in enumerate(clusters[:_MOST_LABELS]):
        centre, radius, number = discs.centres[rank], discs.radii[rank], str(cluster.number)
        name = clip(cluster.name, 22)
        half, choices = _half(f"{number}: {name}", size), []
        if rank < _MOST_NAMES and radius >= _LEAST_NAMED_RADIUS:
            choices += [(place, half, name) for place in _beside(discs, rank, half)]
        if half[0] < 1.15 * radius and half[0] < centre[0] < _WIDTH - half[0]:
            choices.append((centre, half, name))
        if radius > 0.9 * size:
            choices.append((centre, _half(number, size), ""))
        for (x, y), box, text in choices:
            if not (np.abs(taken[:, :2] - (x, y)) < taken[:, 2:] + box).all(axis=1).any():
                taken = np.vstack([taken, [x, y, *box]])
                yield (
                    f'<text x="{x:.1f}" y="{y:.1f}" dy=".35em"><tspan font-weight="700">{number}'
                    f"</tspan>{escape(text and f': {text}')}</text>"
                )
                break


def _half(text: str, size: int) -> np.ndarray:
    """Half the width and height, by a guess that errs on the wide side."""
    letters = sum(2 if ord(each) > 0x2E7F else 1.25 if each.isupper() else 1 for each in text)
    return size * np.array([0.31 * letters, 0.6])


def _beside(discs: Discs, rank: int, half: np.ndarray) -> Iterator[np.ndarray]:
    """Centres for a label above or below the disc that cover no disc."""
    for direction in np.array([[0, -1], [0, 1]]):
        place = discs.centres[rank] + direction * (discs.radii[rank] + half + 5)
        place[0] = np.clip(place[0], half[0], _WIDTH - half[0])
        to_discs = np.hypot(*np.maximum(np.abs(discs.centres - place) - half, 0).T)
        if (to_discs >= discs.radii).all() and half[1] < place[1] < discs.height - half[1]:
            yield place


class Branch(NamedTuple):
    number: int
    size: int
    start: float  # in per cent of the band
    width: float
    colour: str


def bands(
    levels: Sequence[TreeLevel], kept: int, colours: list[np.ndarray]
) -> Iterator[list[Branch]]:
    """One for each level, in which each cluster lies under the one that it is part of."""
    starts = _starts(levels)
    nodes = levels[kept].sizes.sum()
    for depth, (numbers, sizes, _) in enumerate(levels):
        shown = sizes >= _NARROWEST * nodes
        places = (np.round(100 * each / nodes, 3) for each in (starts[depth], sizes))
        columns = (each[shown].tolist() for each in (numbers, sizes, *places))
        yield list(map(Branch, *columns, map(colour, colours[depth][shown].tolist())))


def _parent_rows(levels: Sequence[TreeLevel], depth: int) -> np.ndarray:
    """A cluster without a parent gets the row after the last."""
    numbers, parents = levels[depth - 1].numbers, levels[depth].parents
    return np.where(parents < 0, len(numbers), numbers.searchsorted(parents))


def _starts(levels: Sequence[TreeLevel]) -> list[np.ndarray]:
    """How many nodes lie to the left of each cluster. Siblings go by falling size."""
    starts: list[np.ndarray] = []
    for depth, (_, sizes, _) in enumerate(levels):
        above = np.zeros_like(sizes)
        if depth:
            above = np.append(starts[-1], np.inf)[_parent_rows(levels, depth)]
        order = np.lexsort((-sizes, above))
        starts.append((np.cumsum(sizes[order]) - sizes[order])[np.argsort(order)])
    return starts
