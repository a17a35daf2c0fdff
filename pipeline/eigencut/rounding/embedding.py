"""The relaxed solution Z on the workers, the K x K sums that roundings need, and samples of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eigencut.blocked.layout import Layout, NodeArray, joined
from eigencut.blocked.weighted import WeightedGraph
from eigencut.kernels import tall
from eigencut.kernels.tally import add_rows, leftmost_largest
from eigencut.kernels.threads import in_parallel
from eigencut.partition.labels import uniform, without_empty
from eigencut.workers.runtime import Runtime

# Up to this many entries, the sample that the driver holds is all of Z.
_WHOLE_SAMPLE = 500_000
# Beyond, it has enough rows to place each cluster's centre, and never so few that chance matters.
_ROWS_A_CLUSTER = 24
_LEAST_SAMPLE = 4096
_POINTS = 4000


class Rule(NamedTuple):
    """Sends row z to the leftmost largest entry of `z @ Q + bias`."""

    Q: np.ndarray
    bias: np.ndarray | float = 0.0


class Indicator(NamedTuple):
    labels: NodeArray
    sums: np.ndarray  # Z'X for the 0/1 matrix X of the labels, rows weighted
    sizes: np.ndarray  # the diagonal of X'X, likewise


class Sample(NamedTuple):
    Z: np.ndarray
    weights: np.ndarray  # how many rows each stands for
    mass: np.ndarray


@dataclass(frozen=True, eq=False)
class Embedding:
    layout: Layout
    Z: NodeArray
    weights: NodeArray  # of the rows

    @classmethod
    def of(cls, layout: Layout, Z: NodeArray) -> "Embedding":
        return cls(layout, *layout.persist(Z, layout.map(np.ones, layout.sizes, dtype=np.float64)))

    @classmethod
    def in_memory(cls, Z: np.ndarray, weights: np.ndarray) -> "Embedding":
        layout = Layout(Runtime(processes=1, threads=1, memory=0), (0, len(Z)))
        return cls(layout, layout.spread(Z), layout.spread(weights))

    @property
    def k(self) -> int:
        return int(self.Z.shape[1])

    @cached_property
    def gram(self) -> np.ndarray:
        return self.layout.gram([self.Z], [self.Z], self.weights)

    def assign(self, rule: Rule) -> Indicator:
        """Apply the rule, then fill any empty cluster."""
        layout, bias = self.layout, np.broadcast_to(rule.bias, self.k).astype(self.Z.dtype)
        parts = layout.hold(_assign, self.Z, self.weights, rule.Q.astype(self.Z.dtype), bias)
        labels = layout.array(parts.item(0), np.int32)
        sums = layout.total(np.asarray, parts.item(1))
        if not sums[:, -1].all():
            return self.tally(without_empty(layout, labels, self.k))
        return Indicator(labels, sums[:, :-1].T, sums[:, -1])

    def tally(self, labels: NodeArray) -> Indicator:
        sums = self.layout.total(_tally, self.Z, self.weights, labels)
        return Indicator(labels, sums[:, :-1].T, sums[:, -1])

    def sample(self, mass: NodeArray, random: np.random.Generator) -> Sample:
        """A bounded set of rows for the driver, weighted to stand for all.

        Half are drawn by leverage. Each cluster has about the same total leverage however small
        it is, so none is missed.
        """
        layout, size = self.layout, max(_LEAST_SAMPLE, _ROWS_A_CLUSTER * self.k)
        if layout.rows <= size or layout.rows * self.k <= _WHOLE_SAMPLE:
            return Sample(layout.fetch(self.Z), np.ones(layout.rows), layout.fetch(mass))
        leverage = layout.hold(_leverage, self.Z, mass)
        totals = size, layout.rows, layout.total(np.sum, leverage)
        parts = layout.each(_drawn, self.Z, mass, leverage, uniform(layout, random), totals)
        return Sample(*map(joined, zip(*parts, strict=True)))


def unit_rows(Z: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(_squared_lengths(Z))
    return Z / np.where(lengths > 0, lengths, 1)[:, None]


def _leverage(Z: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return mass * _squared_lengths(Z)


def _drawn(
    Z: np.ndarray, mass: np.ndarray, leverage: np.ndarray, draws: np.ndarray, totals: tuple
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size, rows, total = totals
    chance = np.minimum(size / 2 * (1 / rows + leverage / total), 1)
    chosen = np.flatnonzero(draws < chance)
    return Z[chosen], 1 / chance[chosen], mass[chosen]


def _squared_lengths(Z: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", Z, Z)


def _assign(
    Z: np.ndarray, weights: np.ndarray, Q: np.ndarray, bias: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    labels = np.empty(len(Z), np.int32)

    def work(share: list[slice]) -> np.ndarray:
        sums = np.zeros((len(Q), len(Q) + 1))
        for run in share:
            leftmost_largest(Z[run] @ Q, bias, labels[run])
            add_rows(Z[run], weights[run], labels[run], sums)
        return sums

    return labels, np.sum(in_parallel(work, tall.shares(len(Z))), axis=0)


def _tally(Z: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    sums = np.zeros((Z.shape[1], Z.shape[1] + 1))
    add_rows(Z, weights, labels, sums)
    return sums


def scatter(
    level: WeightedGraph, Z: NodeArray, labels: NodeArray, sizes: list[float]
) -> dict[str, Any] | None:
    """Two coordinates of some nodes, with a few from even the smallest cluster."""
    layout, k = level.layout, Z.shape[1]
    if not (columns := list(range(0 if level.graph.signed else 1, k))[:2]):
        return None
    chance = _POINTS * (0.8 / level.rows + 0.2 / k / np.array(sizes))
    draws = uniform(layout, np.random.default_rng(0))
    parts = layout.each(_scatter_rows, Z, labels, level.diagonal, draws, chance, tuple(columns))
    rows, clusters, degrees = map(joined, zip(*parts, strict=True))
    axes = {f"eigenvector {column + 1}": rows[:, i] for i, column in enumerate(columns)}
    (across, x), (up, y) = [*axes.items(), ("log10 degree", np.log10(degrees))][:2]
    return {"x": x.tolist(), "y": y.tolist(), "cluster": clusters.tolist(), "axes": [across, up]}


def _scatter_rows(
    Z: np.ndarray,
    labels: np.ndarray,
    degrees: np.ndarray,
    draws: np.ndarray,
    chance: np.ndarray,
    columns: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    chosen = np.flatnonzero(draws < chance[labels])
    return Z[chosen][:, columns], labels[chosen], degrees[chosen]
