"""Polynomials that stay small on the unwanted part of a spectrum and grow fast below it."""

from dataclasses import dataclass

import numpy as np

from eigencut.kernels.product import Step


@dataclass(frozen=True)
class Filter:
    """Chebyshev polynomials on the interval from `cutoff` to `upper`."""

    cutoff: float
    upper: float

    def rate(self, value: float) -> float:
        """Each degree multiplies an eigenvector of this value by about exp(rate)."""
        return float(np.arccosh(max(self._position(value), 1.0)))

    def steps(self, degree: int, unit: float) -> list[Step]:
        """The recurrence, scaled to be 1 at `unit` so that no term overflows (Zhou and Saad)."""
        centre, radius = (self.upper + self.cutoff) / 2, (self.upper - self.cutoff) / 2
        position = max(self._position(unit), 1.0)
        ratio = 1 / position  # of one polynomial's value at `unit` to the next one's
        steps = [Step(-ratio / radius, ratio * centre / radius)]
        for _ in range(degree - 1):
            before, ratio = ratio, 1 / (2 * position - ratio)
            steps.append(Step(-2 * ratio / radius, 2 * ratio * centre / radius, -before * ratio))
        return steps

    def _position(self, value: float) -> float:
        return 1 + 2 * (self.cutoff - value) / (self.upper - self.cutoff)
