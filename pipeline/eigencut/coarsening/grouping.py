"""One step of coarsening: which nodes merge."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eigencut.kernels import grouping
from eigencut.kernels.csr import Csr
from eigencut.kernels.grouping import Choices
from eigencut.kernels.threads import in_parallel, row_spans

ANY_SIZE = 2**31 - 1
NO_LABELS = np.empty(0, np.int32)
# A step that keeps more than this share of the nodes is not worth a level.
STALLED = 0.95

# A node whose own quotient is among the lowest, and well below the median, is a good cluster as it
# is and may carry an eigenvector of its own. It joins nobody. The first figure bounds how many
# such nodes there are, so that they cannot crowd the rest of the graph out of a small level.
_LOOSEST_SHARE = 0.15
_LOOSE_BELOW_MEDIAN = 0.5
# If neighbours leave this share of the nodes, hubs or enmities are in the way.
_SLOW = 0.7


class Nodes(NamedTuple):
    """What a level knows of each node: x'Lx, x'Mx and x'x for the indicator x of its members."""

    diagonal: np.ndarray
    mass: np.ndarray
    size: np.ndarray

    @property
    def inverse_mass(self) -> np.ndarray:
        """In proportion to 1 / mass, and small enough to stay in the cache."""
        mean = self.mass.mean()
        return (mean / np.maximum(self.mass, 1e-30 * mean)).astype(np.float32)

    def merged(self, group: np.ndarray, inside: np.ndarray, degrees: np.ndarray) -> "Nodes":
        """The same for groups, given the weight within each, and the absolute weight out of it."""
        whole, mass, size = (np.bincount(group, values) for values in self)
        # What a diagonal has beyond its edges is a difference, and is noise when it is this small.
        excess = whole - inside - degrees
        return Nodes(degrees + excess * (excess > 1e-13 * whole), mass, size.astype(np.int32))


@dataclass(frozen=True)
class Bounds:
    fewest: int = 1  # groups
    largest: int = ANY_SIZE  # nodes of the first level in a group


def choose(
    W: Csr, rows: np.ndarray, inverse_mass: np.ndarray, labels: np.ndarray, seed: int
) -> Choices:
    """The partners of the nodes `rows`, whose rows W holds."""
    partners, ties = choices = Choices.empty(W.rows)

    def work(s: slice) -> None:
        run = W.indptr[s.start : s.stop + 1], W.indices, W.weights
        grouping.choose_partners(*run, rows[s], inverse_mass, labels, seed, partners[s], ties[s])

    in_parallel(work, row_spans(W.indptr, 3))
    return choices


def form_groups(choices: Choices, nodes: Nodes, bounds: Bounds) -> tuple[np.ndarray, int]:
    """Each node's group, and how many groups there are."""
    count = len(nodes.mass)
    order, allowed = _joiners(nodes, bounds.fewest), max(count - bounds.fewest, 0)
    leader, left = grouping.join_partners(
        choices, order, nodes.mass, nodes.size, bounds.largest, allowed
    )
    if left and count - (allowed - left) > _SLOW * count:
        grouping.pair_siblings(choices, order, nodes.size, bounds.largest, left, leader)
    group, groups = grouping.number_groups(leader)
    return group, groups


def _joiners(nodes: Nodes, fewest: int) -> np.ndarray:
    """The nodes that seek a group. If not all may get one, the most tightly held come first."""
    quotient = nodes.diagonal / nodes.mass
    sample = np.sort(quotient[:: len(quotient) // 2000 + 1])
    loosest, median = sample[int(_LOOSEST_SHARE * len(sample))], sample[len(sample) // 2]
    order = np.flatnonzero(quotient >= min(loosest, _LOOSE_BELOW_MEDIAN * median))
    if len(quotient) < 3 * fewest:
        order = order[np.argsort(-quotient[order], kind="stable")]
    return order
