"""The relaxed solution Z on the workers, and the K x K sums that roundings need of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from eigencut.blocked.layout import Layout
from eigencut.kernels import tall
from eigencut.kernels.tally import add_rows, leftmost_largest
from eigencut.kernels.threads import in_parallel
from eigencut.workers.runtime import Runtime

# Up to this many entries, the sample that the driver holds is all of Z.
_WHOLE_SAMPLE = 500_000
# Beyond, it has enough rows to place each cluster's centre, and never so few that chance matters.
_ROWS_A_CLUSTER = 24
_LEAST_SAMPLE = 4096


class Rule(NamedTuple):
    """Sends row z to the leftmost largest entry of `z @ Q + bias`."""

    Q: np.ndarray
    bias: np.ndarray | float = 0.0


class Indicator(NamedTuple):
    labels: np.ndarray
    sums: np.ndarray  # Z'X for the 0/1 matrix X of the labels, rows weighted
    sizes: np.ndarray  # the diagonal of X'X, likewise


@dataclass(frozen=True, eq=False)
class Embedding:
    layout: Layout
    Z: da.Array
    weights: da.Array  # of the rows
    held: tuple[np.ndarray, np.ndarray] | None = None  # both, if this process has them whole

    @classmethod
    def of(cls, layout: Layout, Z: da.Array) -> "Embedding":
        return cls(layout, *layout.runtime.persist(Z, layout.map(_ones, Z, dtype=np.float64)))

    @classmethod
    def in_memory(cls, Z: np.ndarray, weights: np.ndarray) -> "Embedding":
        Z, weights = np.ascontiguousarray(Z), np.ascontiguousarray(weights)
        layout = Layout(Runtime(processes=1, threads=1, memory=0), (0, len(Z)))
        return cls(layout, layout.spread(Z), layout.spread(weights), (Z, weights))

    @property
    def k(self) -> int:
        return int(self.Z.shape[1])

    @cached_property
    def gram(self) -> np.ndarray:
        return np.sum(self._each(_gram), axis=0)

    def _each(self, function: Callable[..., Any], *args: Any) -> tuple[Any, ...]:
        """`function(Z, weights, *args)` for each block. On a sample, a task would cost the most."""
        if self.held:
            return (function(*self.held, *args),)
        return self.layout.each(function, self.Z, self.weights, *args)

    def assign(self, rule: Rule) -> Indicator:
        """Apply the rule, then fill any empty cluster."""
        bias = np.broadcast_to(rule.bias, self.k).astype(self.Z.dtype)
        parts = self._each(_assign, rule.Q.astype(self.Z.dtype), bias)
        labels, sums = np.concatenate([p[0] for p in parts]), np.sum([p[1] for p in parts], 0)
        if not sums[:, -1].all():
            return self.tally(fill_empty(labels, self.k))
        return Indicator(labels, sums[:, :-1].T, sums[:, -1])

    def tally(self, labels: np.ndarray) -> Indicator:
        sums = self.layout.total(_tally, self.Z, self.weights, self.layout.split(labels))
        return Indicator(labels, sums[:, :-1].T, sums[:, -1])

    def sample(self, mass: np.ndarray, random: np.random.Generator) -> "Sample":
        """A bounded set of rows for the driver, weighted to stand for all.

        Half are drawn by leverage. Each cluster has about the same total leverage however small
        it is, so none is missed.
        """
        rows, size = self.layout.rows, max(_LEAST_SAMPLE, _ROWS_A_CLUSTER * self.k)
        if rows <= size or rows * self.k <= _WHOLE_SAMPLE:
            return Sample(self.layout.fetch(self.Z), np.ones(rows), mass)
        leverage = mass * np.concatenate(self.layout.each(_squared_lengths, self.Z))
        chance = np.minimum(size / 2 * (1 / rows + leverage / leverage.sum()), 1)
        chosen = np.flatnonzero(random.random(rows) < chance)
        one_block = Layout(self.layout.runtime, (0, len(chosen)))
        return Sample(
            one_block.fetch(one_block.take(self.Z, chosen)), 1 / chance[chosen], mass[chosen]
        )


@dataclass(frozen=True, eq=False)
class Sample:
    Z: np.ndarray
    weights: np.ndarray  # how many rows each stands for
    mass: np.ndarray


def fill_empty(labels: np.ndarray, k: int) -> np.ndarray:
    """Give each empty cluster the first node of the leftmost largest one."""
    labels, sizes = labels.copy(), np.bincount(labels, minlength=k)
    for empty in np.flatnonzero(sizes == 0):
        donor = sizes.argmax()
        labels[np.argmax(labels == donor)] = empty
        sizes[donor] -= 1
    return labels


def unit_rows(Z: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(_squared_lengths(Z))
    return Z / np.where(lengths > 0, lengths, 1)[:, None]


def _gram(Z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return tall.gram([Z], [Z], weights)


def _ones(Z: np.ndarray) -> np.ndarray:
    return np.ones(len(Z))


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
