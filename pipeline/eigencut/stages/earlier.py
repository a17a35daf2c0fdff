"""Reading an earlier result over today's nodes. It is not cached, as it changes with every run."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.config.input import LabelColumns
from eigencut.errors import InputError
from eigencut.results.earlier import (
    Earlier,
    EarlierClusters,
    coded,
    earlier_errors,
    graph_size,
    labels_file,
    summary_at,
)
from eigencut.stages.graph import Graph
from eigencut.store.columns import Column, SpilledColumn
from eigencut.store.spill import SpillStore

if TYPE_CHECKING:
    import pyarrow as pa


def read_earlier(
    graph: Graph, key: str, place: str, chosen: LabelColumns, with_levels: bool
) -> Earlier:
    """The result folder or labels file that the config's `key` names."""
    call = partial(_read, key, place, chosen, with_levels, graph.ids, graph.nodes, graph.job.spill)
    with earlier_errors():
        return graph.job.read_on_worker(call, 32 * graph.nodes)


def _read(
    key: str,
    place: str,
    chosen: LabelColumns,
    with_levels: bool,
    column: Column,
    nodes: int,
    spill: SpillStore,
) -> Earlier:
    from eigencut.arrow import from_numpy
    from eigencut.readers.joining import classes_of
    from eigencut.stages.ingest.ids import SpilledIds

    path, ids, summary = labels_file(place), column.read(0, nodes), summary_at(place)
    # A result folder has eigencut's own columns.
    classes = classes_of(path, ids, chosen if path == place else LabelColumns(), "label_columns")
    try:
        numbers = np.array([*map(int, classes.names), -1], np.int64)
    except (ValueError, OverflowError):
        raise InputError(
            f"{key}: the clusters in {path} are not whole numbers. Name an earlier result."
        ) from None
    gone = np.flatnonzero(numbers[classes.unknown_codes] >= 0)
    clusters, gone_codes = _clusters(
        numbers[classes.codes], numbers[classes.unknown_codes][gone], summary, spill
    )
    gone_ids = SpilledIds.put(
        spill, "earlier", classes.unknown_ids.take(from_numpy(gone)).cast("large_string")
    )
    levels, kept = (
        _levels(place, summary.get("levels") or [], ids, spill) if with_levels else ([], 0)
    )
    return Earlier(
        place,
        clusters,
        graph_size(summary),
        levels,
        kept,
        gone_ids,
        spill.put("earlier", gone_codes),
    )


def _clusters(
    labels: np.ndarray, gone: np.ndarray, figures: dict[str, Any], spill: SpillStore
) -> tuple[EarlierClusters, np.ndarray]:
    codes, gone, numbers = coded(labels, gone)
    next_number = max(int(numbers.max(initial=-1)) + 1, figures.get("next_number") or 0)
    return EarlierClusters(
        SpilledColumn.put(spill, codes), numbers, int(codes.max()) + 1, next_number, figures
    ), gone


def _levels(
    place: str, figures: list[dict[str, Any]], ids: pa.Array, spill: SpillStore
) -> tuple[list[EarlierClusters], int]:
    from eigencut.arrow import to_numpy
    from eigencut.readers.joining import match_ids
    from eigencut.results.loading import read_nodes

    names = [f"level_{number}" for number in range(len(figures))]
    if not names or (table := read_nodes(place, ["node", *names])) is None:
        return [], 0
    rows, levels = match_ids(table["node"].combine_chunks(), ids)[1], []
    for name, own in zip(names, figures, strict=True):
        labels = to_numpy(table[name].cast("int64").combine_chunks(), np.int64)
        levels.append(_clusters(np.append(labels, -1)[rows], labels[:0], own, spill)[0])
    return levels, next(number for number, own in enumerate(figures) if own["kept"])
