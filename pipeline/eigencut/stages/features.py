"""Reading the nodes' features, and reducing them. The graph plays no part, so nights share it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut import progress
from eigencut.errors import InputError
from eigencut.job.job import Job, Stage
from eigencut.job.output import Output
from eigencut.job.startup import check_input_is_shared
from eigencut.kernels.threads import spans
from eigencut.readers.files import InputFile, check_unchanged, find_files, fingerprint
from eigencut.stages.graph import Graph, join_tasks
from eigencut.stages.node_table import read_table, write_table
from eigencut.store.columns import Column, HeldColumn
from eigencut.store.entry import Entry
from eigencut.store.spill import SpillStore
from eigencut.store.transaction import Manifest, Transaction

if TYPE_CHECKING:
    from eigencut.features.reduction import Reduction, Rows
    from eigencut.readers.points.arrays import PointPart
    from eigencut.readers.tables.blocks import Block

_IDS = "ids/{}.arrow"  # for each of the parts
_ARRAY_ROWS = 2**16


@dataclass(kw_only=True, eq=False)
class Features(Output):
    """A reduced vector for each row of the user's table. In memory, `node_rows` matches them."""

    figures: dict[str, Any]  # `rows`, `columns`, `dimensions`, `scaling` and `reading`
    parts: list[tuple[str, int]] = field(default_factory=list)  # stored arrays, and their rows

    @property
    def vectors(self) -> Column:
        return self.columns.get("vectors") or _StoredVectors(self.stored, self.parts)


@dataclass(frozen=True)
class _StoredVectors:
    entry: Entry
    parts: list[tuple[str, int]]

    def read(self, start: int, stop: int) -> np.ndarray:
        vectors, first = np.empty((stop - start, self.entry.shape(self.parts[0][0])[1]), "f4"), 0
        for name, rows in self.parts:
            if (low := max(start, first)) < (high := min(stop, first + rows)):
                part = self.entry.read(name, low - first, high - first)
                vectors[low - start : high - start] = part
            first += rows
        return vectors


def node_rows(features: Features, graph: Graph) -> np.ndarray:
    """The row of each node, or -1."""
    if not (entry := features.entry):
        return features.arrays["node_rows"]
    from eigencut.readers.features import rows_of_nodes
    from eigencut.readers.tables.blocks import Block

    files = entry.record.files
    listed = [
        Block(partial(read_table, entry, name), rows, files[name].size)
        for number, (_, rows) in enumerate(features.parts)
        if (name := _IDS.format(number)) in files
    ]
    with join_tasks(graph.job, str(graph.job.settings.features.path), graph.nodes) as tasks:
        count = features.figures["rows"]
        return rows_of_nodes(listed, count, graph.ids, graph.nodes, graph.bipartite, tasks)


@dataclass(frozen=True)
class ReadFeatures(Stage[Features]):
    job: Job

    kind, record, version = "features", Features, 2

    @property
    def _files(self) -> list[InputFile]:
        assert self.job.settings.features.path is not None
        return find_files(self.job.settings.features.path)

    def inputs(self) -> Any:
        settings = self.job.settings
        columns = settings.features.model_dump(exclude={"path", "weight"})
        return fingerprint(self._files), columns, settings.seed

    def compute(self, key: str) -> Features:
        from eigencut.features.reduction import SAMPLE_NUMBERS
        from eigencut.readers.features import each_once, plan_features

        job, files, seed = self.job, self._files, self.job.settings.seed
        assert job.cache is not None
        check_input_is_shared(job.runtime, files, fingerprint(files), "features.path")
        reading = plan_features(files, job.settings.features)
        for text in reading.warnings:
            progress.warn(text)
        parts, numbers = list(enumerate(reading.parts)), SAMPLE_NUMBERS // len(reading.parts)
        samples = job.runtime.run([partial(_sample, part, numbers, (seed, i)) for i, part in parts])
        reduction = _fitted([rows for own in samples for rows in own], seed)
        with (
            job.cache.transaction(self.kind, key) as transaction,
            join_tasks(job, str(job.settings.features.path)) as tasks,
        ):
            reduce = partial(_reduce, reduction, job.spill, transaction)
            done = job.runtime.run([partial(reduce, *each) for each in parts])
            check_unchanged(files)
            arrays, manifests, ids = (list(chain(*column)) for column in zip(*done, strict=True))
            # The rows of a Matrix Market file go by their order, as those of any matrix.
            if ids and reading.description["format"] != "mtx":
                each_once(ids, 0, tasks)
                calls = [partial(_write_ids, transaction, *each) for each in enumerate(ids)]
                manifests += tasks.run(calls)
            figures = _figures(sum(rows for _, rows in arrays), reading.width, reduction)
            figures["reading"] = reading.description
            meta = {"figures": figures, "parts": arrays, "remarks": {"warnings": reading.warnings}}
            return Features.of(transaction.commit(meta, manifests))


def features_in_memory(job: Job, X: Rows, node_rows: np.ndarray) -> Features:
    from eigencut.features.reduction import SAMPLE_NUMBERS, sample_rows

    runtime, seed = job.runtime, job.settings.seed
    runs = spans(X.shape[0], max(2**20 * X.shape[0] // max(X.size, 1), 1))
    random = np.random.default_rng((seed, 0))
    reduction = _fitted(sample_rows((X[run] for run in runs), SAMPLE_NUMBERS, random), seed)
    vectors = np.concatenate(runtime.run([partial(_reduced, reduction, X, run) for run in runs]))
    return Features(
        figures=_figures(X.shape[0], X.shape[1], reduction) | {"reading": {}},
        arrays={"node_rows": node_rows},
        columns={"vectors": HeldColumn(vectors)},
    )


def _reduced(reduction: Reduction, X: Rows, rows: slice) -> np.ndarray:
    return reduction(X[rows])


def _fitted(samples: Sequence[Rows], seed: int) -> Reduction:
    from eigencut.features.reduction import Reduction

    if not sum(rows.shape[0] for rows in samples):
        raise InputError("features: the table has no rows. Check the file.")
    if not (reduction := Reduction.fitted(samples, seed)).dimensions:
        raise InputError(
            "features: no column tells some nodes from the others. Check the table, or leave the "
            "features out."
        )
    return reduction


def _figures(rows: int, width: int, reduction: Reduction) -> dict[str, Any]:
    scaling = "tf-idf" if reduction.is_counts else "standardized"
    return {"rows": rows, "columns": width, "dimensions": reduction.dimensions, "scaling": scaling}


def _sample(part: PointPart, numbers: int, seed: tuple[int, int]) -> list[Rows]:
    from eigencut.features.reduction import sample_rows
    from eigencut.readers.features import naming_features

    with naming_features():
        batches = (batch.points for batch in part.batches())
        return sample_rows(batches, numbers, np.random.default_rng(seed))


def _reduce(
    reduction: Reduction, spill: SpillStore, transaction: Transaction, number: int, part: PointPart
) -> tuple[list[tuple[str, int]], list[Manifest], list[Block]]:
    """The names and lengths of the arrays that were written, their manifests, and the ids."""
    from eigencut.readers.tables.blocks import id_table, put
    from eigencut.readers.values import gathered, join_ids

    arrays, manifests, ids = list[tuple[str, int]](), [], []
    reduced = ((reduction(b.points), b.ids) for b in part.batches() if b.points.shape[0])
    for batches in gathered(reduced, lambda batch: len(batch[0]), _ARRAY_ROWS):
        vectors, listed = zip(*batches, strict=True)
        arrays.append((f"vectors/{number}-{len(arrays)}", sum(map(len, vectors))))
        manifests.append(transaction.write(arrays[-1][0], np.concatenate(vectors)))
        if listed[0] is not None:
            ids += put([id_table(join_ids(listed))], spill)
    return arrays, manifests, ids


def _write_ids(transaction: Transaction, number: int, ids: Block) -> Manifest:
    return write_table(transaction, _IDS.format(number), ids.load())
