"""What the report shows of the clusters and of the embedding."""

from typing import Any

import dask.array as da
import numpy as np

from eigencut.blocked.layout import Layout
from eigencut.job.records import Answer, Description
from eigencut.job.workspace import Workspace
from eigencut.partition.cuts import weights_between
from eigencut.rounding import yu_shi
from eigencut.rounding.embedding import Embedding
from eigencut.spectral.components import count_pieces

_CENTRAL = 5
_HEAT_MAP = 64
_POINTS = 4000


def describe(
    space: Workspace, answer: Answer, Z: da.Array | None, rescale: bool, publish: bool
) -> Description:
    """Z is the embedding, if there is one. With `publish`, it is stored with the description."""
    k, labels = answer.partition.k, space.from_input(answer.partition.labels)
    between, own_weight = weights_between(space.graph, labels, min(k, _HEAT_MAP))
    described = Description(
        distance=None,
        angle=None,
        pieces=count_pieces(space.graph, labels, k).tolist(),
        between=between.tolist(),
        central=[space.order[nodes].tolist() for nodes in _central(labels, own_weight)],
        scatter=None,
    )
    if Z is not None:
        embedding, rounded = Embedding.of(space.graph.layout, Z), answer.candidates
        start = space.from_input(rounded.array(rounded.ranked[0])) if rounded else labels
        rounding = embedding.tally(start)
        Q = yu_shi.fit_transform(embedding, rounding, rescale)
        described.distance = yu_shi.distance(embedding, rounding, Q)
        described.angle = yu_shi.largest_angle(embedding, rounding)
        described.scatter = _scatter(space, embedding.Z, labels)
        described.vectors = embedding.Z if publish else None
    return described


def _members(labels: np.ndarray) -> list[np.ndarray]:
    by_cluster = np.argsort(labels.astype(np.min_scalar_type(labels.max())), kind="stable")
    return np.split(by_cluster, np.cumsum(np.bincount(labels))[:-1])


def _central(labels: np.ndarray, own_weight: np.ndarray) -> list[np.ndarray]:
    """In each cluster, the nodes with the most weight to the rest of it."""
    found = []
    for nodes in _members(labels):
        top = nodes[np.argpartition(-own_weight[nodes], min(_CENTRAL, len(nodes) - 1))[:_CENTRAL]]
        found.append(top[np.lexsort((top, -own_weight[top]))])
    return found


def _scatter(space: Workspace, Z: da.Array, labels: np.ndarray) -> dict[str, Any]:
    """Two coordinates of a sample of nodes, with a few from even the smallest cluster."""
    random, k = np.random.default_rng(0), Z.shape[1]
    sizes = np.bincount(labels)
    chance = _POINTS * (0.8 / len(labels) + 0.2 / k / sizes)
    chosen = np.flatnonzero(random.random(len(labels)) < chance[labels])
    sample = Layout(space.runtime, (0, len(chosen)))
    rows = sample.fetch(sample.take(Z, chosen))
    first = 0 if space.graph.signed else 1
    axes = {f"eigenvector {column + 1}": rows[:, column] for column in range(first, k)[:2]}
    axes["log10 degree"] = np.log10(space.degrees[chosen])
    (across, x), (up, y) = list(axes.items())[:2]
    return {
        "x": x.tolist(),
        "y": y.tolist(),
        "cluster": labels[chosen].tolist(),
        "axes": [across, up],
    }
