"""Signs of a misread table that only all of its points show."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from eigencut.errors import InputError
from eigencut.points.blocks import Blocks, draw
from eigencut.readers.points.batches import PointReading

_DOMINANT = 0.99  # of the variance
_FEWEST_ROWS = 8  # among which none is the sum of the others by chance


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
    for name, row, key in (
        ("first", first, ""),
        ("last", last, ", or set input.skip_footer to 1,"),
    ):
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
