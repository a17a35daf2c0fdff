"""Points in blocks of rows, which wait between tasks in memory or in the store.

They are checked for signs of a misread table, and then scaled, projected and put in their metric.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from eigencut import progress
from eigencut.config.input import Points
from eigencut.errors import InputError
from eigencut.readers.points.arrays import PointReading
from eigencut.store.spill import Segment, SpillStore
from eigencut.workers.runtime import Runtime

T = TypeVar("T")

# Numbers in a sample that the driver holds. It is fixed, so that no result depends on the memory.
SAMPLE_NUMBERS = 2**22
# A task holds its queries in two precisions, a block to search, and the products between them.
_BLOCKS_IN_TASK = 6
TOPIC = "features"
_PCA_COPIES = 8  # of its sample, at the peak
_FULL_SVD_WIDTH = 500
_DOMINANT = 0.99  # of the variance
_FEWEST_ROWS = 8  # among which none is the sum of the others by chance


def block_bytes(runtime: Runtime) -> int:
    """Half the memory is for the tasks that run at once."""
    share = runtime.spare_memory // (2 * runtime.threads * _BLOCKS_IN_TASK)
    return min(max(share, 2**16), 2**26)


@dataclass(frozen=True)
class Blocks:
    segments: list[Segment]  # of finite float32 or float64 rows
    bounds: np.ndarray  # the first row of each block, and the number of rows
    width: int
    runtime: Runtime
    spill: SpillStore

    @property
    def rows(self) -> int:
        return int(self.bounds[-1])

    @property
    def spans(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.bounds.tolist())]

    def map(self, function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
        """A task for each block, which is given the block and its own of each of the arguments."""
        own = zip(self.segments, *arguments, strict=True)
        return self.runtime.run([partial(_on_loaded, function, *values) for values in own])

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Some rows, whose numbers ascend."""
        own = np.split(rows, np.searchsorted(rows, self.bounds[1:-1]))
        local = [numbers - span.start for numbers, span in zip(own, self.spans, strict=True)]
        return np.concatenate(self.map(partial(np.take, axis=0), local))


def draw(rows: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """At most `count` of the rows, ascending."""
    return rows if count >= len(rows) else np.sort(random.choice(rows, count, replace=False))


def _on_loaded(function: Callable[..., T], segment: Segment, *arguments: Any) -> T:
    return function(segment.load(), *arguments)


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
        scaling = projection or Projection()
        projection, description["pca"] = _pca(blocks, scaling, settings.pca, seed)
    if projection is None and settings.metric == "euclidean":
        return blocks, description
    convert = partial(_convert, projection, settings.metric, blocks.spill)
    segments = blocks.map(convert, blocks.bounds[:-1].tolist())
    blocks.segments.clear()
    return replace(blocks, segments=segments, width=settings.pca or blocks.width), description


def _convert(
    project: Projection | None, metric: str, spill: SpillStore, points: np.ndarray, first_row: int
) -> Segment:
    return spill.put(TOPIC, in_metric(metric, project(points) if project else points, first_row))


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


def row_warnings(blocks: Blocks, table: PointReading, dropped: Mapping[str, int]) -> list[str]:
    """Whether the rows that were read are those that the file has, and are all points."""
    if table.declared_rows not in (None, blocks.rows):
        raise InputError(
            f"input.path: the first line declares {table.declared_rows:,} vectors, and the file "
            f"has {blocks.rows:,}. Copy it again, or pass over that line with input.skip_lines"
        )
    warnings = _sum_warning(blocks) if table.labels and blocks.rows >= _FEWEST_ROWS else []
    if count := dropped.get("commented_rows"):
        warnings.append(
            f"Lines that start with # or % were taken for comments, and {count:,} of them look "
            "like rows. Set input.comments to none if they are, and else to '#%'"
        )
    return warnings


def _sum_warning(blocks: Blocks) -> list[str]:
    """A row of totals may have any name, or none. It need not sum every column."""
    totals = np.sum(blocks.map(partial(np.sum, axis=0, dtype=np.float64)), axis=0)
    first, last = blocks.take(np.array([0, blocks.rows - 1])).astype(np.float64)
    for name, row, key in ("first", first, ""), ("last", last, ", or set input.skip_footer to 1,"):
        sums = np.count_nonzero(np.abs(totals - 2 * row) < 0.005 * np.abs(row))
        if 2 * sums > np.count_nonzero(row) and sums >= min(2, blocks.width):
            return [f"The {name} row is the sum of the others. Remove it{key} if it is no point"]
    return []


def dominance_warning(blocks: Blocks, table: PointReading) -> list[str]:
    """Columns in different units, or a stray id or time, leave the distance to one column."""
    if not 1 < len(table.labels) <= 1000:
        return []
    sample = blocks.take(draw(np.arange(blocks.rows), 1000, np.random.default_rng(0)))
    variances = sample.var(axis=0, dtype=np.float64)
    if np.count_nonzero(variances) < 2 or variances.max() <= _DOMINANT * variances.sum():
        return []
    return [
        f"More than {_DOMINANT:.0%} of the variance lies in {table.labels[variances.argmax()]}, "
        "so the others hardly count. Set points.scale to true, or put it in points.ignore"
    ]
