"""Two clusters from the signs of one eigenvector, as Gallier's survey gives it."""

import numpy as np

# An entry within this many roundings of the largest one's last digit has no reliable sign.
_ROUNDING = 1e3


def two_way(z: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Label 0 for the positive side of z or -z, with zeros placed to keep ||X - z|| small.

    This is section 4.2 of the survey. z, the mass and the labels have shape (N,). Each zero is
    looked at once, in the order of the nodes, and neither side ends empty.
    """
    z = np.where(np.abs(z) > _ROUNDING * np.finfo(z.dtype).eps * np.abs(z).max(), z, 0).astype(
        np.float64
    )
    if _spread(z[z > 0]) > _spread(z[z < 0]):
        z = -z
    inside = z > 0
    count, volume = int(inside.sum()), float(mass[inside].sum())
    positive, negative, whole = float(z[inside].sum()), float(z[~inside].sum()), float(mass.sum())

    def agreement(count: int, volume: float) -> float:
        """X'z for the unit X with entries a inside and -beta a outside, mass-orthogonal to 1."""
        if not 0 < count < len(z) or volume >= whole:
            return -np.inf
        beta = volume / (whole - volume)
        return float((positive - beta * negative) / (count + beta**2 * (len(z) - count)) ** 0.5)

    for node in np.flatnonzero(z == 0).tolist():
        if agreement(count + 1, volume + mass[node]) > agreement(count, volume):
            inside[node], count, volume = True, count + 1, volume + mass[node]
    if count in (0, len(z)):
        inside[0] = not inside[0]
    return (~inside).astype(np.int32)


def _spread(values: np.ndarray) -> float:
    return float(np.linalg.norm(values - values.mean())) if len(values) else 0.0
