"""Deciding once how the files of points will be read."""

from collections.abc import Sequence

from eigencut.config.input import Input
from eigencut.config.points import Points
from eigencut.errors import InputError
from eigencut.readers.files import InputFile, without_empty_parts
from eigencut.readers.formats import TABLE, detect_format
from eigencut.readers.points.arrays import find_zarr, plan_numpy, plan_zarr
from eigencut.readers.points.batches import PointReading
from eigencut.readers.points.tables import plan_parquet, plan_text

_FOR_EDGES = {"source", "target", "weight", "missing_weights", "bipartite", "repeats", "directions"}
_FOR_TABLES = {"id", "columns", "ignore"}
_KINDS = (TABLE, "xlsx", "parquet", "npy", "npz")


def plan_points(
    files: Sequence[InputFile], source: Input, settings: Points, block_bytes: int
) -> PointReading:
    """Parts whose batches take about `block_bytes` at most."""
    if unused := source.model_dump(exclude_defaults=True, include=_FOR_EDGES):
        raise InputError(
            f"input.{min(unused)} is about edges, and the input is points. Remove it: points.id, "
            "points.columns and points.ignore choose the columns"
        )
    if store := find_zarr(source.path):
        _check_no_columns(store, settings)
        return plan_zarr(store, source.variable, block_bytes)
    files = without_empty_parts(files)
    kind = _common_format(files, source)
    if kind == "parquet":
        return plan_parquet(files, settings, block_bytes)
    if kind in (TABLE, "xlsx"):
        return plan_text(files, kind, source, settings, block_bytes)
    _check_no_columns(files[0], settings)
    return plan_numpy(files, kind, source.variable, block_bytes)


def _common_format(files: Sequence[InputFile], source: Input) -> str:
    kinds = [detect_format(file, source) for file in files]
    for file, kind in zip(files, kinds, strict=True):
        if kind not in _KINDS:
            raise InputError(
                f"{file.place} ({kind}) is not a table of points. Save points as CSV, Parquet, "
                ".npy, .npz or Zarr, or leave out `points` if it is a graph"
            )
        if kind != kinds[0]:
            raise InputError(
                f"{file.place} ({kind}) cannot be joined to {files[0].name} ({kinds[0]}). Narrow "
                "input.path to the parts of one table"
            )
    return kinds[0]


def _check_no_columns(file: InputFile, settings: Points) -> None:
    if unused := settings.model_dump(exclude_defaults=True, include=_FOR_TABLES):
        raise InputError(
            f"points.{min(unused)}: {file.place} is an array, whose columns are all coordinates "
            "and whose rows are numbered from 0. Remove the key, or save a table"
        )
