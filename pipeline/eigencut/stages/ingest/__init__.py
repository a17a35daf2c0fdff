"""The first stage: from the user's files, or a stored graph of eigencut's own, to a stored graph.

Importing this package is cheap, so that a cached run pays only for `locate`.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eigencut.blocked.pieces import Piece
from eigencut.config.input import Input
from eigencut.config.model import GraphConfig
from eigencut.config.types import as_paths
from eigencut.errors import DamagedStoreError, InputError
from eigencut.job.job import Job, Stage
from eigencut.job.output import Output
from eigencut.readers.files import find_files, fingerprint, while_unchanged
from eigencut.readers.lakes import current_files
from eigencut.stages.ingest import reuse
from eigencut.stages.ingest.reuse import DETECTION_VERSION, Window, is_as_finished, is_current
from eigencut.store.columns import column_writers
from eigencut.store.entry import Entry, RunCalls, open_entry
from eigencut.store.folders import open_folder
from eigencut.store.graph import graph_source, write_piece
from eigencut.store.records import RECORD, check_version, parse_object
from eigencut.store.transaction import Manifest, Transaction
from eigencut.workers.runtime import Runtime

# The keys of graphs in released stores cover these settings. Any other counts only where it is
# set, so that those graphs are still found.
_ALWAYS_IN_KEY = {
    "format", "source", "target", "weight", "missing_weights", "delimiter", "decimal", "header",
    "skip_lines", "comments", "encoding", "bipartite", "variable", "repeats", "directions",
}  # fmt: skip
_HARMLESS = {"path", "repeats", "directions"}  # There is nothing left to merge.
_REMEDY = "Copy the stored graph again, or set `input.path` to the files that it was read from."


@dataclass(kw_only=True, eq=False)
class Ingested(Output):
    """A stored graph. docs/storage.md describes the fields."""

    nodes: int
    edges: int
    weighted: bool
    signed: bool
    negative_edges: int
    min_weight: float
    max_weight: float
    reading: dict[str, Any]
    counts: dict[str, int]
    warnings: list[str]


@dataclass(frozen=True)
class Ingest(Stage[Ingested]):
    job: Job
    config: GraphConfig
    files: Any  # what `locate` found
    fingerprint: str

    kind, record = "ingest", Ingested

    def inputs(self) -> Any:
        always = self.config.input.model_dump(include=_ALWAYS_IN_KEY)
        return self.fingerprint, always | self._changed

    def is_current(self, meta: dict[str, Any]) -> bool:
        return is_current(self.files, self.config.input, meta)

    def compute(self, key: str) -> Ingested:
        from eigencut.job.startup import check_input_is_shared

        assert self.job.cache is not None
        check_input_is_shared(self.job.runtime, self.files, self.fingerprint)
        with self.job.cache.transaction(self.kind, key) as transaction:
            return Ingested.of(self._write(transaction))

    @property
    def _changed(self) -> dict[str, Any]:
        return self.config.input.model_dump(exclude={"path"}, exclude_defaults=True)

    def _write(self, transaction: Transaction) -> Entry:
        return ingest(self.files, self.config.input, self.job.runtime, transaction)


@dataclass(frozen=True)
class IngestWindow(Stage[Ingested]):
    """Takes the place of ingest when the input is a window of days."""

    job: Job
    config: GraphConfig
    window: Window

    kind, record = "ingest", Ingested

    def inputs(self) -> Any:
        settings = self.config.input.model_dump(exclude={"path"}, exclude_defaults=True)
        zone = self.config.input.time and str(self.config.time_zone)
        partitions = [own.identity for own in self.window.partitions]
        return partitions, settings, self.config.date, zone, DETECTION_VERSION

    def is_current(self, meta: dict[str, Any]) -> bool:
        return not reuse.was_unfinished(meta)

    def compute(self, key: str) -> Ingested:
        from eigencut.stages.ingest.window import WindowIngest

        assert self.job.cache is not None
        with self.job.cache.transaction(self.kind, key) as transaction:
            entry = WindowIngest(self.job, self.config, self.window, transaction).write()
        return Ingested.of(entry)


class Neighbours(Ingest):
    """Takes the place of ingest when the input is a table of points."""

    kind, version = "neighbours", 2

    def inputs(self) -> Any:
        assert self.config.points is not None
        return self.fingerprint, self._changed, self.config.points.model_dump(), self.config.seed

    def is_current(self, meta: dict[str, Any]) -> bool:
        return is_as_finished(self.files, self.config.input, meta)

    def _write(self, transaction: Transaction) -> Entry:
        from eigencut.stages.ingest.neighbours import neighbours

        config = self.config
        assert config.points is not None
        return neighbours(
            self.files, config.input, config.points, config.seed, self.job.runtime, transaction
        )


def locate(settings: Input, run: RunCalls | None = None) -> tuple[Any, str]:
    """What `input.path` names, to be passed to `ingest`, and a fingerprint of its content."""
    if stored := find_stored_graph(settings):
        return stored, f"stored-{stored.content_hash}"
    if not (files := current_files(settings.path, find_files(settings.path))):
        raise InputError(f"{settings.path}: the current version of the table has no rows there")
    return files, fingerprint(files, run)


def ingest(files: Any, settings: Input, runtime: Runtime, transaction: Transaction) -> Entry:
    """Read the graph into the transaction and commit it."""
    if isinstance(files, Entry):
        return copy_graph(files, runtime, transaction)

    from eigencut.readers.detect import plan_reading
    from eigencut.stages.ingest.budget import Context
    from eigencut.stages.ingest.shuffle import shuffle

    context = Context(runtime, files, transaction)
    with while_unchanged(files):
        reading = plan_reading(files, settings, context.budget.part_bytes)
        written = shuffle(reading, settings, context)
    return context.commit(*written)


def find_stored_graph(settings: Input) -> Entry | None:
    """The ingest entry that `input.path` names, if it does."""
    paths = as_paths(settings.path)
    # A web server has no folders, and may answer any path with a page.
    if len(paths) != 1 or paths[0].startswith(("http://", "https://")) or "::" in paths[0]:
        return None
    folder = open_folder(paths[0])
    try:
        data = folder.read(RECORD)
    except OSError:
        return None  # The readers will say what is wrong with the path.
    if data is None:
        return None
    check_version(parse_object(data), f"the stored graph {folder.url}")
    entry = open_entry(folder.url)
    if entry is None:
        raise InputError(f"{folder.locate(RECORD)} is damaged. {_REMEDY}")
    if "pieces/0/indptr" not in entry or "edges" not in entry.meta:
        raise InputError(
            f"{folder.url} holds the output of the stage {entry.record.stage}, not a graph. Set "
            "`input.path` to a folder under entries/ingest."
        )
    if unused := settings.model_dump(exclude_defaults=True, exclude=_HARMLESS):
        raise InputError(
            f"input.{min(unused)}: {folder.url} is a stored graph, which is used as it is. "
            "Remove the key."
        )
    return entry


def copy_graph(stored: Entry, runtime: Runtime, transaction: Transaction) -> Entry:
    graph = graph_source(stored)
    calls = [
        partial(_copy_piece, piece, index, graph.nodes, stored.url, transaction)
        for index, piece in enumerate(graph.pieces)
    ]
    for name in filter(stored.__contains__, ("ids", "id_offsets", "id_text")):
        read = partial(stored.read, name)
        calls += column_writers(transaction, name, stored.shape(name)[0], stored.dtype(name), read)
    try:
        manifests = runtime.run(calls)
    except DamagedStoreError as error:
        # Recomputing cannot mend the user's own copy.
        raise InputError(f"the stored graph {stored.url} is damaged. {_REMEDY}") from error
    return transaction.commit(stored.meta, manifests)


def _copy_piece(
    piece: Piece, index: int, nodes: int, url: str, transaction: Transaction
) -> Manifest:
    indptr, indices, weights = matrix = piece.load()
    # The kernels trust these, and another program may have written the folder.
    if not (
        (indptr.dtype, indices.dtype, weights.dtype) == (np.int64, np.int32, np.float64)
        and (indptr[0], indptr[-1]) == (0, len(indices))
        and (np.diff(indptr) >= 0).all()
        and 0 <= indices.min(initial=0) <= indices.max(initial=0) < nodes
        and len(weights) in (0, len(indices))
        and np.isfinite(weights).all()
    ):
        raise InputError(f"piece {index} of the stored graph {url} is not valid CSR. {_REMEDY}")
    return write_piece(transaction, index, matrix)
