"""Static condensation (Guyan, 1965): eliminating the nodes that have few neighbours.

The Laplacian of the rest is a Schur complement, and its mass is lumped. Unlike merging, that keeps
the energy of smooth vectors, and so the low eigenvalues. A road network keeps one node in six.
Each block eliminates only nodes that no other block touches.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.block import NO_NODES, Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.blocked.pieces import HeldPiece
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.coarsening.contraction import coarse_columns
from eigencut.kernels import tall
from eigencut.kernels.csr import Csr
from eigencut.kernels.elimination import backward, forward, local_minima, schur_complement
from eigencut.kernels.rows import absolute_degrees, select_rows, stack_rows
from eigencut.kernels.threads import in_parallel, spans, thread_count

# With more neighbours, eliminating a node adds far more edges than it removes.
_MOST_NEIGHBOURS = 4
# A round that would remove less than this share of the nodes is not made.
_LEAST_SHARE = 0.03


class _Elimination(NamedTuple):
    """A block's eliminated nodes, in order, with the edges and the diagonal they had then."""

    W: Csr
    nodes: np.ndarray
    diagonal: np.ndarray
    kept: np.ndarray

    def solve(self, kernel: Callable[..., None], X: np.ndarray) -> np.ndarray:
        """Threads take whole cache lines of columns, as the rows depend on each other."""
        step = 16 * -(-X.shape[1] // (16 * thread_count()))
        arguments = *self.W, self.nodes, self.diagonal, X
        in_parallel(lambda s: kernel(*arguments, s.start, s.stop), spans(X.shape[1], step))
        return X


@dataclass(frozen=True, eq=False)
class Condensation:
    fine: WeightedGraph
    level: WeightedGraph  # of the kept nodes
    eliminations: PerBlock
    # With the kept nodes held at zero, the others have no eigenvalue below this.
    lowest: float

    @property
    def kept(self) -> PerBlock:
        """The rows of each fine block that are kept."""
        return self.eliminations.item(3)

    def extended(self, Z: NodeArray, B: NodeArray | None, dtype: np.dtype) -> NodeArray:
        """X with the rows Z at the kept nodes, and L X = the right side at the others.

        B is from `right_side`, and None stands for zero.
        """
        arguments = self.eliminations, Z, B, dtype
        return self.fine.layout.map(_extended, *arguments, dtype=dtype, width=Z.shape[1])

    def right_side(self, Z: NodeArray, values: np.ndarray) -> NodeArray:
        """M X diag(values) for the extended X, as the elimination leaves it. In float32."""
        layout, arguments = self.fine.layout, (self.eliminations, Z, self.fine.mass, values)
        return layout.keep(layout.map(_right_side, *arguments, dtype="f4", width=Z.shape[1]))

    def residuals(
        self, X: NodeArray, AX: NodeArray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, NodeArray]:
        """For each r = L x - value M x: r'M^-1 r, the eliminated nodes' part of r'L^-1 r, and the
        right side that is left for the kept nodes.
        """
        found = self.fine.layout.hold(_residuals, self.eliminations, X, AX, values, self.fine.mass)
        squares, energies = self.fine.layout.total(np.array, found.item(0))
        return squares, energies, self.level.layout.array(found.item(1), AX.dtype, AX.shape[1])


def condensed(level: WeightedGraph, quotient: float) -> Condensation:
    """Of an unsigned level. A node stays once its diagonal is under `quotient` times its mass."""
    graph, fine = level.graph, level.layout
    found = fine.hold(_eliminate, graph.blocks, level.nodes, quotient)
    counts, lowest = zip(*fine.each(tuple, found.item(3)), strict=True)
    layout, eliminations = Layout.of_sizes(fine.runtime, counts), found.item(2)
    numbers = graph.halo.extended(fine.keep(fine.map(_numbers, eliminations, dtype=np.int32)))
    blocks = layout.hold(_block, graph.blocks, found.item(0), numbers, fine.bounds, layout.bounds)
    rest = WeightedGraph(BlockedGraph.of(layout, blocks, signed=False), found.item(1))
    return Condensation(level, rest, eliminations, min(lowest))


class _Remainder(NamedTuple):
    """What is left of a block, with its halo as the last rows and columns."""

    W: Csr
    names: np.ndarray  # the block's column for each
    # Two rows: the excess of the diagonal over the degree, and the mass. The excess is kept apart,
    # as a difference would lose its digits.
    loads: np.ndarray

    @classmethod
    def of(cls, block: Block, nodes: Nodes) -> "_Remainder":
        indptr, indices, weights = given = block.matrix()
        weights, halo = weights if weights.size else np.ones(given.nnz), (0, len(block.halo))
        excess = np.maximum(nodes.diagonal - absolute_degrees(given), 0)
        W = Csr(np.pad(indptr, halo, "edge"), indices, weights)
        loads = np.pad([excess, nodes.mass], ((0, 0), halo))
        return cls(W, np.arange(block.columns, dtype=np.int32), loads)

    def without(self, goes: np.ndarray, diagonal: np.ndarray) -> "_Remainder":
        rest, loads = np.flatnonzero(~goes), self.loads
        most = self.W.nnz + _MOST_NEIGHBOURS * (len(goes) - len(rest))
        out = Csr(np.zeros(len(rest) + 1, np.int64), np.empty(most, np.int32), np.empty(most))
        schur_complement(self.W, goes, diagonal, loads, out)
        number, nnz = np.cumsum(~goes, dtype=np.int32) - 1, out.indptr[-1]
        W = Csr(out.indptr, tall.take(number, out.indices[:nnz]), out.weights[:nnz])
        return _Remainder(W, self.names[rest], loads.take(rest, axis=1))


def _eliminate(
    block: Block, nodes: Nodes, quotient: float
) -> tuple[Csr, Nodes, _Elimination, tuple[int, float]]:
    """The kept rows and nodes, the elimination, and the number kept with `Condensation.lowest`."""
    left, random = _Remainder.of(block, nodes), np.random.default_rng(block.start)
    is_interior = np.diff(left.W.indptr) > 0
    is_interior[np.concatenate(block.sent)] = False
    rounds = [(left.W.between(0, 0), NO_NODES, np.empty(0), np.empty(0))]
    while True:
        W, names, (excess, mass) = left
        diagonal = absolute_degrees(W) + excess
        goes = _independent(W, is_interior[names] & (diagonal >= quotient * mass), random)
        if len(gone := np.flatnonzero(goes)) <= _LEAST_SHARE * len(goes):
            break
        rounds.append((select_rows(W, gone, names), names[gone], diagonal[gone], mass[gone]))
        left = left.without(goes, diagonal)
    count, (parts, *columns) = len(names) - len(block.halo), zip(*rounds, strict=True)
    gone, pivots, loads = map(np.concatenate, columns)
    done = _Elimination(stack_rows(parts), gone, pivots, names[:count])
    kept = Nodes(diagonal[:count], mass[:count], mass[:count])
    return W.between(0, count), kept, done, (count, _lowest_eigenvalue(done, loads))


def _independent(W: Csr, may_go: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """An independent set: the candidates of lower degree than their neighbours. Ties are random."""
    lengths = np.diff(W.indptr)
    rank = np.where(may_go & (lengths <= _MOST_NEIGHBOURS), lengths, np.inf)
    goes = local_minima(W.indptr, W.indices, rank + random.random(len(rank)))
    # The centre of a star keeps its leaves, as a solver needs an edge at every node.
    leaves = np.flatnonzero(goes & (lengths == 1))
    centres = W.indices[W.indptr[leaves]]
    goes[leaves] = np.bincount(centres, minlength=len(rank))[centres] < lengths[centres]
    return goes


def _lowest_eigenvalue(done: _Elimination, loads: np.ndarray) -> float:
    """A lower bound: one over the largest entry of L^-1 M 1, as L^-1 has no negative entry."""
    X = np.zeros((len(done.nodes) + len(done.kept), 1))
    X[done.nodes, 0] = loads
    return 1 / float(done.solve(backward, X).max(initial=1e-300))


def _numbers(done: _Elimination) -> np.ndarray:
    numbers = np.zeros(len(done.nodes) + len(done.kept), np.int32)
    numbers[done.kept] = np.arange(len(done.kept))
    return numbers


def _block(
    block: Block, W: Csr, numbers: np.ndarray, fine: tuple[int, ...], coarse: tuple[int, ...]
) -> Block:
    halo = coarse_columns(block, numbers, W.rows, fine, coarse)[1]
    sent = tuple(numbers[rows] for rows in block.sent)
    return Block((HeldPiece(W),), W.rows, block.index, coarse[block.index], halo, sent)


def _extended(done: _Elimination, Z: np.ndarray, B: np.ndarray | None, dtype: Any) -> np.ndarray:
    X = tall.aligned(len(done.nodes) + len(done.kept), Z.shape[1], dtype)
    in_parallel(lambda s: np.copyto(X[s], 0 if B is None else B[s]), spans(len(X), 32 * tall.RUN))
    X[done.kept] = Z
    return done.solve(backward, X)


def _right_side(
    done: _Elimination, Z: np.ndarray, mass: np.ndarray, values: np.ndarray
) -> np.ndarray:
    X, scales = _extended(done, Z, None, np.float32), values.astype(np.float32)

    def scale(rows: slice) -> None:
        X[rows] *= np.outer(mass[rows].astype(np.float32), scales)

    in_parallel(scale, spans(len(X), tall.RUN))
    return done.solve(forward, X)


def _residuals(
    done: _Elimination, X: np.ndarray, AX: np.ndarray, values: np.ndarray, mass: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    B = done.solve(forward, tall.residuals(X, AX, values, mass, np.arange(len(values))))
    inverse = np.zeros(len(B))
    inverse[done.nodes] = 1 / done.diagonal
    energies = tall.residual_squares(B, B, np.zeros(len(values)), inverse)
    return [tall.residual_squares(X, AX, values, mass), energies], tall.take(B, done.kept)
