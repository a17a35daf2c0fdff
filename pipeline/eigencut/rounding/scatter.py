"""A sample of the embedding, to look at."""

from typing import Any

import numpy as np

from eigencut.blocked.layout import NodeArray, joined
from eigencut.blocked.weighted import WeightedGraph
from eigencut.partition.labels import uniform

_POINTS = 4000


def scatter(
    level: WeightedGraph, Z: NodeArray, labels: NodeArray, sizes: list[float]
) -> dict[str, Any] | None:
    """Two coordinates of some nodes, with a few from even the smallest cluster."""
    layout, k = level.layout, Z.shape[1]
    if not (columns := list(range(0 if level.graph.signed else 1, k))[:2]):
        return None
    chance = _POINTS * (0.8 / level.rows + 0.2 / k / np.array(sizes))
    arguments = (
        Z,
        labels,
        level.diagonal,
        uniform(layout, np.random.default_rng(0)),
        chance,
        tuple(columns),
    )
    rows, clusters, degrees = map(joined, zip(*layout.each(_drawn, *arguments), strict=True))
    axes = {
        f"eigenvector {column + 1}": values for column, values in zip(columns, rows.T, strict=True)
    }
    (across, x), (up, y) = [*axes.items(), ("log10 degree", np.log10(degrees))][:2]
    return {"x": x.tolist(), "y": y.tolist(), "cluster": clusters.tolist(), "axes": [across, up]}


def _drawn(
    Z: np.ndarray,
    labels: np.ndarray,
    degrees: np.ndarray,
    draws: np.ndarray,
    chance: np.ndarray,
    columns: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    chosen = np.flatnonzero(draws < chance[labels])
    return Z[chosen][:, columns], labels[chosen], degrees[chosen]
