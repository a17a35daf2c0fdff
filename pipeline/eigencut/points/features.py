"""What is done to a table's columns before the search: scaling, PCA and the metric."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.config.points import Points
from eigencut.errors import InputError
from eigencut.points.blocks import SAMPLE_NUMBERS, Blocks, Segment, SpillStore, draw
from eigencut.points.metrics import in_metric

TOPIC = "features"
_PCA_COPIES = 8  # of its sample, at the peak
_FULL_SVD_WIDTH = 500


@dataclass(frozen=True)
class Projection:
    shift: np.ndarray | float = 0.0
    scale: np.ndarray | float = 1.0
    axes: Segment | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        moved = (points.astype(np.float64) - self.shift) / self.scale
        if self.axes is not None:
            # BLAS rounds a row by its place in the block, and copies have to stay equal.
            moved = np.einsum("ij,kj->ik", moved, self.axes.load())
        return moved.astype(points.dtype, copy=False)


def prepare(blocks: Blocks, settings: Points, seed: int) -> tuple[Blocks, dict[str, Any]]:
    """Points whose Euclidean distance is the one asked for, and what was done to them."""
    description: dict[str, Any] = {"metric": settings.metric}
    projection = None
    if settings.scale:
        progress.advance(0, "scaling columns")
        projection, description["scaled"] = _standardize(blocks), True
    if settings.pca:
        progress.advance(0, "finding principal components")
        projection, description["pca"] = _pca(
            blocks, projection or Projection(), settings.pca, seed
        )
    if projection is None and settings.metric == "euclidean":
        return blocks, description
    convert = partial(_convert, projection, settings.metric, blocks.spill)
    segments = blocks.map(convert, blocks.bounds[:-1].tolist())
    blocks.segments.clear()
    return replace(blocks, segments=segments, width=settings.pca or blocks.width), description


def _convert(
    projection: Projection | None,
    metric: str,
    spill: SpillStore,
    points: np.ndarray,
    first_row: int,
) -> Segment:
    points = projection(points) if projection else points
    return spill.put(TOPIC, in_metric(metric, points, first_row))


def _standardize(blocks: Blocks) -> Projection:
    import dask
    import dask.array as da
    from dask_ml.preprocessing import StandardScaler

    chunks = [
        da.from_delayed(dask.delayed(partial(_in_float64, segment))(), (rows, blocks.width), float)
        for segment, rows in zip(blocks.segments, np.diff(blocks.bounds).tolist(), strict=True)
    ]
    with blocks.runtime.as_default():
        scaler = StandardScaler().fit(da.concatenate(chunks))
    # The spread of a constant column is rounding error, which must not be blown up.
    is_constant = scaler.scale_ <= 1e-13 * np.abs(scaler.mean_)
    return Projection(scaler.mean_, np.where(is_constant, np.inf, scaler.scale_))


def _in_float64(segment: Segment) -> np.ndarray:
    return segment.load().astype(np.float64, copy=False)


def _pca(
    blocks: Blocks, before: Projection, count: int, seed: int
) -> tuple[Projection, dict[str, Any]]:
    """dask-ml's PCA holds all that it is given, so a large table gives it a sample."""
    import dask.array as da
    from dask_ml.decomposition import PCA

    if count > min(blocks.rows, blocks.width):
        raise InputError(
            f"points.pca is {count}, and the table has {blocks.rows:,} rows of {blocks.width:,} "
            f"coordinates. Set it to at most {min(blocks.rows, blocks.width):,}, or remove it."
        )
    numbers = min(4 * SAMPLE_NUMBERS, blocks.runtime.spare_memory // (8 * _PCA_COPIES))
    size, random = max(numbers // blocks.width, 2 * count), np.random.default_rng(seed)
    sample = before(blocks.take(draw(np.arange(blocks.rows), size, random)).astype(np.float64))
    solver = "full" if min(sample.shape) <= max(_FULL_SVD_WIDTH, 2 * count) else "randomized"
    model = PCA(count, svd_solver=solver, iterated_power=3, random_state=seed % 2**32)
    with blocks.runtime.as_default(), np.errstate(invalid="ignore"):
        model.fit(da.from_array(sample, chunks=-1))
    scale = np.where(np.isinf(before.scale), 0, before.scale)
    axes = blocks.spill.put("axes", np.ascontiguousarray(model.components_))
    kept = round(float(np.nan_to_num(model.explained_variance_ratio_).sum()), 4)
    description = {"components": count, "variance_kept": kept, "rows_used": len(sample)}
    return Projection(before.shift + scale * sample.mean(axis=0), before.scale, axes), description
