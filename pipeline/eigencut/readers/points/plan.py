"""Deciding once how the files of points will be read."""

from collections.abc import Sequence

from eigencut.config.input import Input
from eigencut.config.points import Points
from eigencut.errors import InputError
from eigencut.readers.files import InputFile, without_empty_parts
from eigencut.readers.formats import POINT_FORMATS, TABLE_FORMATS, common_format
from eigencut.readers.hints import distinct_warnings
from eigencut.readers.lakes import unfinished_warnings
from eigencut.readers.points.arrays import find_zarr, plan_matrix_market, plan_numpy, plan_zarr
from eigencut.readers.points.batches import PointReading
from eigencut.readers.points.tables import plan_table

_FOR_EDGES = {"source", "target", "weight", "missing_weights", "bipartite", "repeats", "directions"}
_FOR_TABLES = {"id", "columns", "ignore"}


def plan_points(
    files: Sequence[InputFile], source: Input, settings: Points, block_bytes: int
) -> PointReading:
    """Parts whose batches take about `block_bytes` at most."""
    if unused := source.model_dump(exclude_defaults=True, include=_FOR_EDGES):
        raise InputError(
            f"input.{min(unused)} is about edges, and the input is points. Remove it: points.id, "
            "points.columns and points.ignore choose the columns"
        )
    reading = _plan(files, source, settings, block_bytes)
    warnings = [*unfinished_warnings(source.path, files), *reading.warnings]
    return reading._replace(warnings=distinct_warnings(warnings))


def _plan(
    files: Sequence[InputFile], source: Input, settings: Points, block_bytes: int
) -> PointReading:
    if store := find_zarr(source.path):
        _check_no_columns(store, settings)
        return plan_zarr(store, source.variable, block_bytes)
    files = without_empty_parts(files)
    kind = common_format(files, source, "points")
    if kind in TABLE_FORMATS:
        return plan_table(files, kind, source, settings, block_bytes)
    if kind not in POINT_FORMATS:
        raise InputError(
            f"{files[0].place} ({kind}) is not a table of points. Save points as CSV, Parquet, "
            ".npy, .npz or Zarr, or leave out `points` if it is a graph"
        )
    _check_no_columns(files[0], settings)
    if kind == "mtx":
        if len(files) > 1:
            raise InputError(f"{files[1].place} is a second matrix. Narrow input.path to one")
        return plan_matrix_market(files[0], source, block_bytes)
    return plan_numpy(files, kind, source.variable, block_bytes)


def _check_no_columns(file: InputFile, settings: Points) -> None:
    if unused := settings.model_dump(exclude_defaults=True, include=_FOR_TABLES):
        raise InputError(
            f"points.{min(unused)}: {file.place} is an array, whose columns are all coordinates "
            "and whose rows are numbered. Remove the key, or save a table"
        )
