"""What the spectrum says of the number of clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eigencut.job.output import Output
from eigencut.spectral.gaps import choose_k
from eigencut.stages.eigensolve import Relaxation
from eigencut.stages.instance import InstanceStage
from eigencut.stages.multilevel import coarse_relaxation

# Eigenvalues of a coarse graph beyond `max_k`, against which the last gap is judged.
_FOLLOWING = 8
_SAMPLE_ROWS = 2000


@dataclass(kw_only=True, eq=False)
class Gaps(Output):
    candidates: list[list[float]]  # every K that is allowed, with the gap behind it; the best first
    clear: bool  # whether the first is
    clusters_found: bool


@dataclass(frozen=True, eq=False)
class FindGaps(InstanceStage[Gaps]):
    solved: Relaxation | None  # without one, those of a coarse graph

    kind, record = "gaps", Gaps

    def inputs(self) -> Any:
        return (
            self.solved and self.solved.content,
            self.instance.content,
            self.instance.settings.seed,
        )

    def compute(self, key: str) -> Gaps:
        space = self.instance.space
        level, (least, most) = space.relaxed(self.instance.problem), space.k_range
        values, sums, rows, weights = self._of_solve(self.solved) if self.solved else self._coarse()
        total = level.statistics.mass
        share = np.cumsum(sums**2 / total) if level.graph.signed else None
        # The upper half of a spectrum says nothing about clusters.
        most = min(most, max(level.rows // 2, least))
        largest = _usual_cluster_share(rows, weights, total)
        choice = choose_k(values, share, least, most, len(values) == level.rows, largest)
        candidates = [[k, gap] for k, gap in choice.candidates]
        return Gaps(candidates=candidates, clear=choice.clear, clusters_found=choice.clusters_found)

    def _of_solve(self, solved: Relaxation) -> tuple[np.ndarray, ...]:
        """The values, the vectors' inner products with a constant, and some weighted rows."""
        space = self.instance.space
        level, Z = space.relaxed(self.instance.problem), space.nodes.vectors(solved)
        chosen = np.sort(
            np.random.default_rng(0).choice(level.rows, min(level.rows, _SAMPLE_ROWS), False)
        )
        sums = level.layout.total(_inner_with_constant, level.mass, Z)
        return np.array(solved.values), sums, level.layout.rows_at(Z, chosen), np.ones(len(chosen))

    def _coarse(self) -> tuple[np.ndarray, ...]:
        spectrum = coarse_relaxation(self.instance, self.instance.problem.max_k + 1 + _FOLLOWING)
        return spectrum.values, spectrum.mass @ spectrum.vectors, spectrum.vectors, spectrum.mass


def _inner_with_constant(mass: np.ndarray, Z: np.ndarray) -> np.ndarray:
    return np.einsum("i,ij->j", mass, Z)


def _usual_cluster_share(rows: np.ndarray, weights: np.ndarray, total: float) -> np.ndarray:
    """For the first 1, 2, ... vectors: the share of the mass in the cluster of a typical node.

    If they are indicators, a row's squared length is the inverse of its cluster's mass.
    """
    lengths = np.cumsum(rows.astype(np.float64) ** 2, axis=1)
    typical = np.quantile(lengths, 0.5, axis=0, weights=weights, method="inverted_cdf")
    return 1 / np.maximum(typical * total, 1)
