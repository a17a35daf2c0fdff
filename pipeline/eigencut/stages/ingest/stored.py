"""eigencut's own stored graph as an input format."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from eigencut.errors import DamagedStoreError, InputError
from eigencut.store.columns import column_writers
from eigencut.store.entry import Entry, open_entry
from eigencut.store.folders import open_folder
from eigencut.store.graph import graph_source, write_piece
from eigencut.store.records import RECORD, check_version, parse_object
from eigencut.store.transaction import Manifest, Transaction

if TYPE_CHECKING:
    from eigencut.blocked.pieces import Piece
    from eigencut.config.input import Input
    from eigencut.workers.runtime import Runtime

_HARMLESS = {"path", "repeats", "directions"}  # There is nothing left to merge.
_REMEDY = "Copy the stored graph again, or set `input.path` to the files that it was read from."


def find_stored_graph(settings: Input) -> Entry | None:
    """The ingest entry that `input.path` names, if it does."""
    paths = [settings.path] if isinstance(settings.path, str) else settings.path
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
