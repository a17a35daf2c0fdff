"""Choosing the number of clusters by the largest gap in the spectrum."""

from typing import NamedTuple

import numpy as np

_SHOWN = 4
_CLEAR = 1.5  # times the runner-up


class Choice(NamedTuple):
    candidates: list[tuple[int, float]]  # k and its gap, best first
    clear: bool


def choose_k(values: np.ndarray, constant_share: np.ndarray | None, most: int) -> Choice:
    """Rank the gaps that follow the first `most` eigenvalues.

    K groups with negative edges between them give only K - 1 low eigenvalues, as the constant
    vector is then not among them. For a signed graph, `constant_share[j]` is the part of that
    vector which the first j + 1 eigenvectors span.
    """
    gaps: dict[int, float] = {}
    for count, gap in enumerate(np.diff(values[: most + 1]).tolist(), 1):
        k = count + (constant_share is not None and bool(constant_share[count - 1] < 0.5))
        if 2 <= k <= most:
            gaps[k] = max(gap, gaps.get(k, 0.0))
    ranked = sorted(gaps.items(), key=lambda entry: -entry[1])[:_SHOWN] or [(2, 0.0)]
    runner_up = ranked[1][1] if ranked[1:] else 0.0
    return Choice(ranked, bool(ranked[0][1] > max(_CLEAR * runner_up, 1e-12 * values[-1])))
