"""What the features have to do with the edges, and their smoothing along them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import scipy.linalg

from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import NodeArray, like
from eigencut.blocked.product import recurrence
from eigencut.kernels.product import Step
from eigencut.rounding.embedding import unit_rows
from eigencut.spectral.thresholds import LANES

_HOPS = 4
# At a weight of one half, a node's own features count for one part and its neighbours' for so many.
_NEIGHBOURS_PARTS = 8
# With fewer nodes than this for each dimension, any features can be made to fit the edges.
_NODES_A_DIMENSION = 16
# A correlation counts if it is this many times the largest that random signs give.
_SIGNIFICANT = 1.25
# Directions with less than this share of the highest correlation are left out.
_NEGLIGIBLE = 0.05
_LARGE = 4_000_000  # entries


@dataclass(frozen=True, eq=False)
class Homophily:
    """The directions in which linked nodes have like features, the most alike first."""

    correlations: np.ndarray  # between neighbours, less what chance adds
    directions: np.ndarray  # one in each column
    significant: int  # how many are beyond chance

    def transform(self) -> np.ndarray:
        """Each direction is scaled by its correlation, the share of it that is signal."""
        kept = self.correlations > _NEGLIGIBLE * self.correlations[0]
        return self.directions[:, kept] * self.correlations[kept]


@dataclass(frozen=True, eq=False)
class RandomWalk:
    """P = (D + sI)^-1 (W + sI), where s is the mean weight of an edge."""

    graph: BlockedGraph
    degrees: NodeArray
    loops: NodeArray  # -s, which is the diagonal of the product
    mass: NodeArray

    @classmethod
    def on(cls, graph: BlockedGraph, degrees: NodeArray) -> "RandomWalk":
        layout = graph.layout
        loop = float(layout.total(np.sum, degrees)) / graph.nnz
        loops = layout.map(np.full, layout.sizes, -loop, dtype=np.float64)
        mass = layout.map(np.add, degrees, loop, dtype=np.float64)
        return cls(graph, degrees, *layout.persist(loops, mass))

    def step(self, X: NodeArray, factor: float = 1.0) -> NodeArray:
        return recurrence(self.graph, self.loops, self.mass, X, [Step(-factor)])

    def centred(self, X: NodeArray) -> NodeArray:
        """A mean other than zero would pass for something that neighbours have in common."""
        X = self.graph.layout.keep(X)
        sums = self.graph.layout.total(_weighted_sums, X, self.degrees)
        return _mapped(self.graph, X, _less, (sums[:-1] / (sums[-1] or 1)).astype(X.dtype))

    def homophily(self, X: NodeArray, bipartite: bool, seed: int) -> Homophily:
        """Maximum autocorrelation factors (Switzer and Green, 1984): X'WX v = rho X'DX v.

        With a random sign on each node's row, only what a node has with itself is left of X'PX,
        and what chance adds. One such copy is subtracted, and a second shows the size of chance.
        On a large graph that is too small to matter, and the second is spared.
        """
        layout = self.graph.layout
        variances, axes = scipy.linalg.eigh(layout.gram([X], [X], self.degrees))
        most = max(self.graph.nodes // _NODES_A_DIMENSION, 2)
        kept = np.flatnonzero(variances > 1e-6 * variances[-1])[-most:]
        if not kept.size:
            return Homophily(np.empty(0), axes[:, :0], 0)
        whitening = axes[:, kept] / np.sqrt(variances[kept])
        draws = range(1 if self.graph.nnz > _LARGE else 2)
        flipped = (_mapped(self.graph, X, _flipped, layout.starts, (seed, i)) for i in draws)
        real, *copies = (
            whitening.T @ self._form(Y, bipartite) @ whitening for Y in chain([X], flipped)
        )
        first, second = copies[0], copies[-1]
        correlations, directions = scipy.linalg.eigh(real - first)
        # On few dimensions, one draw can be small by luck.
        usual = 2 * (np.sqrt(len(kept)) + 1) / np.sqrt(self.graph.nnz)
        noise = max(np.abs(scipy.linalg.eigvalsh(second - first)).max(), usual)
        significant = int(np.count_nonzero(correlations > _SIGNIFICANT * noise))
        signal = np.sqrt(np.maximum(correlations.clip(0) ** 2 - noise**2 / 4, 0))
        return Homophily(signal[::-1], (whitening @ directions)[:, ::-1], significant)

    def _form(self, X: NodeArray, bipartite: bool) -> np.ndarray:
        """Nodes of one side are two steps apart, and the other side may have no features."""
        layout = self.graph.layout
        stepped = layout.keep(self.step(X))
        return layout.gram([stepped if bipartite else X], [stepped], self.mass)

    def smoothed(self, X: NodeArray, weight: float) -> NodeArray:
        """Personalized PageRank of the rows, which restarts more often at a higher weight."""
        restart = weight / (weight + _NEIGHBOURS_PARTS * (1 - weight))
        S = X
        for _ in range(_HOPS):
            S = _mapped(self.graph, X, _restarted, self.step(S, 1 - restart), restart)
        return S


def principal_axes(graph: BlockedGraph, X: NodeArray, k: int) -> np.ndarray:
    """K clusters differ in K - 1 directions, so all but the first few hold only noise."""
    axes = scipy.linalg.eigh(_covariance(graph, X))[1]
    return axes[:, ::-1][:, : 2 * k]


def unit_vectors(graph: BlockedGraph, X: NodeArray, transform: np.ndarray) -> NodeArray:
    """The rows of X @ transform, on the unit sphere. Rows of zeros stay so.

    Lengths mean little among many dimensions and much among few, such as places on a map. So the
    rows first get a constant coordinate, which is the smaller the more dimensions count.
    """
    layout = graph.layout
    variances = scipy.linalg.eigvalsh(transform.T @ _covariance(graph, X) @ transform)
    length = np.sqrt(variances.sum() / layout.total(count_present, X))
    dimensions = variances.sum() ** 2 / np.sum(variances**2)
    width = -(-(transform.shape[1] + 1) // LANES) * LANES
    padded = np.pad(transform / length, [(0, 0), (0, width - transform.shape[1])])
    arguments = X, padded.astype(np.float32), 1 / dimensions
    return layout.keep(layout.map(_on_sphere, *arguments, dtype=np.float32, width=width))


def _covariance(graph: BlockedGraph, X: NodeArray) -> np.ndarray:
    layout = graph.layout
    return layout.gram([X], [X], layout.map(np.ones, layout.sizes, dtype=np.float64))


def _mapped(
    graph: BlockedGraph, X: NodeArray, function: Callable[..., Any], *args: Any
) -> NodeArray:
    layout = graph.layout
    return layout.keep(layout.map(function, X, *args, **like(X)))


def _weighted_sums(X: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    scale = degrees.max(initial=0) or 1.0
    shares = (degrees / scale).astype(X.dtype)
    return scale * np.append(shares @ X, shares[X.any(axis=1)].sum()).astype(np.float64)


def _less(X: np.ndarray, mean: np.ndarray) -> np.ndarray:
    centred = X - mean
    centred[~X.any(axis=1)] = 0
    return centred


def _flipped(X: np.ndarray, start: int, seed: tuple[int, int]) -> np.ndarray:
    signs = np.random.default_rng([*seed, start]).choice(np.array([-1, 1], X.dtype), len(X))
    return X * signs[:, None]


def _restarted(X: np.ndarray, stepped: np.ndarray, restart: float) -> np.ndarray:
    S = X * np.float32(restart)
    S += stepped
    return S


def count_present(X: np.ndarray) -> int:
    """A node without features has a row of zeros."""
    return int(np.count_nonzero(X.any(axis=1)))


def _on_sphere(X: np.ndarray, transform: np.ndarray, constant: float) -> np.ndarray:
    Y = X @ transform
    Y[:, -1] = constant * X.any(axis=1)
    return unit_rows(Y)
