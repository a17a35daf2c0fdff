"""The colours of clusters, which are the same in reports, drawings and exported graphs."""

from collections import defaultdict
from functools import cache

import numpy as np

PALETTE = (
    "#2b66b1", "#ee8420", "#2f9e55", "#d43d3d", "#8a5cc2", "#1fb5c4",
    "#8c5a3c", "#e570b8", "#b3b020", "#243247", "#8fb8ee", "#f5c04a",
    "#8fd48a", "#f59f94", "#c4a8e6", "#0d6b66", "#8f1d56", "#5f6f1a",
)  # fmt: skip
NO_CLUSTER = "#9aa3b0"
INK = "#1c2430"


@cache
def colour(code: int) -> str:
    """Codes beyond the palette give further shades of its colours, all distinct. -1 is none."""
    shade, place = divmod(code, len(PALETTE))
    if shade <= 0:
        return PALETTE[place] if code >= 0 else NO_CLUSTER
    own = zip(channels(PALETTE[place]), (37, 31, 29), strict=True)
    return "#" + bytes(int(0.85 * value) + 11 * shade % prime for value, prime in own).hex()


def assign_colours(
    sizes: np.ndarray, centres: np.ndarray, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """A code for each cluster, by falling size. The first have `centres` on the map.

    Each of those takes the colour whose nearest disc is farthest away. Where a link, from a lower
    `source` to a higher `target`, would join two of one colour, the smaller gets another shade.
    """
    count, radii = len(PALETTE), np.sqrt(sizes)
    codes = np.arange(len(sizes), dtype=np.int32) % count
    for own in range(count, len(centres)):
        room = np.full(count, np.inf)
        np.minimum.at(room, codes[:own], np.abs(centres[:own] - centres[own]) - radii[:own])
        codes[own] = room.argmax()
    is_alike, rivals = codes[source] == codes[target], defaultdict(list)
    for other, own in zip(source[is_alike].tolist(), target[is_alike].tolist(), strict=True):
        rivals[own].append(other)
    for own in sorted(rivals):
        taken = set(codes[rivals[own]].tolist())
        while codes[own] in taken:
            codes[own] += count
    return codes


def channels(shade: str) -> tuple[int, ...]:
    """Red, green and blue, from 0 to 255."""
    return tuple(bytes.fromhex(shade[1:]))


@cache
def pale(code: int) -> str:
    return "#" + bytes(204 + value // 5 for value in channels(colour(code))).hex()


def ink_on(shade: str) -> str:
    red, green, blue = channels(shade)
    return INK if 0.3 * red + 0.59 * green + 0.11 * blue > 155 else "#fff"
