"""Choosing the number of clusters from the gaps in the spectrum."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# On a path, the shape whose eigenvalues rise fastest, one is at most 4 times the one before.
_APART = 6
# A gap is compared with the range of this many eigenvalues behind it, or of twice as many as lie
# before it: equal clusters repeat one another's eigenvalues, which then come in groups.
_FOLLOWING = 8
_FEWEST_FOLLOWING = 4
# A graph is one cluster if its first gap is this many times that range.
_FEATURELESS = 3


class Choice(NamedTuple):
    candidates: list[tuple[int, float]]  # k and its gap, best first
    clear: bool
    clusters_found: bool


class _Gap(NamedTuple):
    k: int
    width: float
    above: float  # the eigenvalue behind it
    prominence: float  # its width over the range of the eigenvalues that follow
    has_tiny_clusters: bool = False  # whether all its clusters but one are tiny

    @property
    def is_clear(self) -> bool:
        is_wide = self.prominence >= 1 or self.width > (1 - 1 / _APART) * self.above
        return is_wide and not self.has_tiny_clusters

    @property
    def rank(self) -> tuple[bool, float]:
        # Along a smooth shape gaps grow as the root of the eigenvalue, so that is divided out.
        return self.is_clear, self.width if self.is_clear else self.width / (self.above**0.5 or 1)


def choose_k(
    values: np.ndarray,
    constant_share: np.ndarray | None,
    least: int,
    most: int,
    complete: bool = False,
    usual_share: np.ndarray | None = None,
) -> Choice:
    """Rank the numbers of clusters from `least` to `most` by the gaps that follow them.

    A gap is clear if the eigenvalue behind it is six times the one before, as it is behind separate
    components, or if it is wider than the range of the next several eigenvalues. The widest clear
    gap wins. One that only sets small pieces apart is not clear: `usual_share[j]` is the share of
    the graph in a typical node's cluster, by the first j + 1 eigenvectors.

    K groups with negative edges between them give only K - 1 low eigenvalues, as the constant
    vector is then not among them. For a signed graph, `constant_share[j]` is the part of that
    vector which the first j + 1 eigenvectors span. `complete` says that `values` are all there are.
    """
    gaps = sorted(
        _gaps(values, constant_share, most, complete, usual_share), key=lambda gap: gap.rank
    )
    by_k = {gap.k: gap for gap in gaps}
    allowed = (by_k.get(k, _Gap(k, 0.0, 0.0, 0.0)) for k in range(least, most + 1))
    ranked = sorted(allowed, key=lambda gap: gap.rank, reverse=True)
    clear = ranked[0].is_clear
    is_one = 1 in by_k and by_k[1].prominence >= _FEATURELESS
    found = not is_one or any(gap.is_clear for gap in gaps if gap.k > 1)
    return Choice([(gap.k, gap.width) for gap in ranked], clear, found)


def _gaps(
    values: np.ndarray,
    constant_share: np.ndarray | None,
    most: int,
    complete: bool,
    usual_share: np.ndarray | None,
) -> Iterator[_Gap]:
    # What is this far below the last eigenvalue is rounding error.
    noise = 1e-12 * float(values[-1])
    for count in range(constant_share is None, min(most + 1, len(values))):
        above = float(values[count])
        width = above - (float(values[count - 1]) if count else 0.0)
        lacks_constant = constant_share is not None and constant_share[:count].max(initial=0) < 0.5
        if width > noise:
            spread = _range_behind(values, count, complete)
            # A tiny cluster has under a tenth of the mean size, as under the rule for components.
            is_tiny = False
            if count > 1 and usual_share is not None and not lacks_constant:
                is_tiny = bool(usual_share[count - 1] > 1 - (count - 1) / (10 * count))
            prominence = width / max(spread, noise)
            yield _Gap(count + int(lacks_constant), width, above, prominence, is_tiny)


def _range_behind(values: np.ndarray, count: int, complete: bool) -> float:
    """Of the eigenvalues behind the first `count`. Where too few are known, it is extrapolated."""
    following = values[count:][: max(_FOLLOWING, 2 * count) + 1]
    spread, steps = float(following[-1] - following[0]), len(following) - 1
    if complete or steps >= _FOLLOWING:
        return spread
    return spread * _FOLLOWING / steps if steps >= _FEWEST_FOLLOWING else np.inf
