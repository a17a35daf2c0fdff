"""Points moved so that their Euclidean distance is the metric."""

import numpy as np

from eigencut.errors import InputError


def in_metric(metric: str, points: np.ndarray, first_row: int = 0) -> np.ndarray:
    """Between rows of unit length, the squared distance is twice the cosine distance."""
    if metric == "euclidean":
        return points
    rows = points.astype(np.float64)
    if metric == "correlation":
        rows -= rows.min(axis=1, keepdims=True)
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    check_directions(metric, sizes.ravel() > 0, first_row)
    # This cannot overflow, and makes multiples of one vector equal to the last bit.
    rows /= sizes
    if metric == "correlation":
        rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows.astype(points.dtype, copy=False)


def check_directions(metric: str, has_direction: np.ndarray, first_row: int = 0) -> None:
    if not has_direction.all():
        raise InputError(
            f"The point in row {first_row + int(has_direction.argmin())} (from 0) has "
            f"{'only zeros' if metric == 'cosine' else 'one value throughout'}, so it has no "
            f"{metric} with any other. Leave out such rows, or set the metric to euclidean."
        )
