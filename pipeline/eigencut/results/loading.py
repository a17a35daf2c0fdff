"""Reading a result back from its folder, whichever release wrote it, and comparing two."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from eigencut.errors import InputError
from eigencut.formulas import as_written
from eigencut.partition.numbering import Overlap
from eigencut.results.earlier import result_at
from eigencut.results.result import Contents, Result
from eigencut.results.tables import numbers_of, table_of, with_each_text
from eigencut.store.folders import Folder, open_folder, storage_errors
from eigencut.store.records import read_versioned
from eigencut.store.results import MARK, latest_in

if TYPE_CHECKING:
    import pandas as pd

_MOST_DENSE_CELLS = 10**7
# CSV has no types. Columns are text by their name, floats by its last word, and else integers.
_TEXTS = ("name", "central", "class", "colour", "event")
_FLOATS = (
    "weight", "volume", "cut", "value", "positive", "negative", "inside",
    "share", "lift", "mean", "z", "stability",
)  # fmt: skip


def load(folder: str | os.PathLike[str]) -> Result:
    """The result in a folder or at a URL. Of a folder of dated results, the latest.

    Results of releases 1.0 and 1.1 have only the labels for `nodes`, only the sizes for `clusters`,
    and no `links`.
    """
    return Result(read_result(os.fspath(folder)))


def read_result(place: str) -> Contents:
    root = open_folder(place)
    with storage_errors(root.url, "folder"):
        root = latest_in(root)  # Even if an earlier release left a plain result beside it.
        if "sizes" not in (summary := read_versioned(root, MARK)):
            raise InputError(
                f"{root.url} holds no clustering: it has no {MARK} of one. Name the output folder "
                "of a finished `eigencut cluster` or `eigencut run`."
            )
        tables, sizes = summary.get("tables", ()), np.array(summary["sizes"])
        numbers = np.array(summary.get("numbers", range(len(sizes))))
        clusters = table_of({"cluster": numbers, "size": sizes})
        links = table_of({"source": sizes[:0], "target": sizes[:0], "weight": np.empty(0)})
        return Contents(
            summary,
            read_parquet(root, "nodes.parquet" if "nodes.parquet" in tables else "labels.parquet"),
            read_csv(root, "clusters.csv") if "clusters.csv" in tables else clusters,
            read_csv(root, "links.csv") if "links.csv" in tables else links,
            (root.read("report.html") or b"The result has no report.html.").decode(),
            events=read_csv(root, "lineage.csv") if "lineage.csv" in tables else None,
        )


def read_nodes(place: str, columns: list[str]) -> pa.Table | None:
    """An earlier result's nodes.parquet, if it has one."""
    root = result_at(place)
    has_nodes = "nodes.parquet" in read_versioned(root, MARK).get("tables", ())
    return read_parquet(root, "nodes.parquet", columns) if has_nodes else None


@contextmanager
def _opened(root: Folder, path: str) -> Iterator[pa.Buffer]:
    remedy = "Copy the whole result again, or run its job again."
    if (data := root.read(path)) is None:
        raise InputError(f"{root.locate(path)} is missing. {remedy}")
    # Arrow's threads may drop a buffer late, which aborts an exiting process if Python owns it.
    copy = pa.BufferOutputStream()
    copy.write(data)
    try:
        yield copy.getvalue()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{root.locate(path)} is damaged: {error}. {remedy}") from None


def read_parquet(root: Folder, name: str, columns: list[str] | None = None) -> pa.Table:
    """One file, or a folder of parts."""
    parts = [f"{name}/{part}" for part in root.names(name) if part.startswith("part-")]
    tables = []
    for path in parts or [name]:
        with _opened(root, path) as data:
            tables.append(pq.ParquetFile(pa.BufferReader(data)).read(columns))
    return pa.concat_tables(tables)


def read_csv(root: Folder, name: str) -> pa.Table:
    parsing = pyarrow.csv.ParseOptions(newlines_in_values=True)
    with _opened(root, name) as data:
        names = pyarrow.csv.open_csv(data, parse_options=parsing).schema.names
        options = pyarrow.csv.ConvertOptions(column_types={each: _type(each) for each in names})
        return with_each_text(pyarrow.csv.read_csv(data, None, parsing, options), as_written)


def _type(column: str) -> pa.DataType:
    ending = column.replace("_given", "").rpartition("_")[2]
    if column in _TEXTS or ending == "top":
        return pa.string()
    return pa.float64() if ending in _FLOATS else pa.int64()


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of two results, over the `nodes` that have a cluster in both."""

    ami: float
    ari: float
    nodes: int
    table: "pd.DataFrame" = field(repr=False)  # clusters of the first against those of the second


def compare(a: Result | str | os.PathLike[str], b: Result | str | os.PathLike[str]) -> Comparison:
    """How alike two results or their folders are. Nodes are matched by id.

    It has `ami`, `ari`, and a `table` that counts the nodes in each pair of clusters.
    """
    import pandas as pd
    import pyarrow.compute as pc
    from scipy.sparse import coo_array

    from eigencut.partition.agreement import scores

    first, second = map(_labels, (a, b))
    rows = pc.index_in(first["node"], value_set=second["node"].combine_chunks())
    first, second = first.filter(rows.is_valid()), second.take(rows.drop_null())
    if not len(first):
        raise InputError("The two results have no clustered node in common. Check their ids.")
    (left, i), (right, j) = (
        np.unique(numbers_of(each, "cluster", np.int64), return_inverse=True)
        for each in (first, second)
    )
    cells = Overlap.of(i, j)
    counts = coo_array((cells.nodes, (cells.first, cells.second)))
    names = pd.Index(left, name="a"), pd.Index(right, name="b")
    if len(left) * len(right) <= _MOST_DENSE_CELLS:
        table = pd.DataFrame(counts.toarray(), *names)
    else:
        table = pd.DataFrame.sparse.from_spmatrix(counts, *names)
    found = scores(cells)
    return Comparison(found["ami"], found["ari"], len(first), table)


def _labels(result: Result | str | os.PathLike[str]) -> pa.Table:
    """Of the clustered nodes. Ids are text, which `id_type` may have made of integers."""
    import pyarrow.compute as pc

    if not isinstance(result, Result | str | os.PathLike):
        raise InputError(
            f"compare takes two results or their folders, and got a {type(result).__name__}. "
            "The result of a fitted model is its result_."
        )
    nodes = (result if isinstance(result, Result) else load(result))._contents.node_table()
    labels = pa.table({"node": nodes["node"].cast(pa.large_string()), "cluster": nodes["cluster"]})
    return labels.filter(pc.greater_equal(labels["cluster"], 0))
