"""Reading a result back from its folder, whichever release wrote it."""

import os
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from eigencut.errors import InputError
from eigencut.results.result import Result
from eigencut.results.tables import table_of
from eigencut.store.folders import Folder, is_inside, open_folder, storage_errors
from eigencut.store.records import check_version, parse_object
from eigencut.store.results import MARK, published_names

_TEXT_COLUMNS = ("name", "central", "class")


def load(folder: str | os.PathLike[str]) -> Result:
    """The result in a folder or at a URL. Of a folder of dated results, the latest.

    Results of releases 1.0 and 1.1 have only the labels for `nodes`, only the sizes for `clusters`,
    and no `links`.
    """
    root = open_folder(os.fspath(folder))
    with storage_errors(root.url, "folder"):
        latest = parse_object(root.read("latest.json")).get("folder")
        if MARK not in root.names() and isinstance(latest, str) and is_inside(latest):
            root = root / latest
        summary = parse_object(root.read(MARK))
        check_version(summary, root.locate(MARK))
        if "sizes" not in summary:
            raise InputError(
                f"{root.url} holds no clustering: it has no {MARK} of one. Name the output folder "
                "of a finished `eigencut cluster` or `eigencut run`."
            )
        return _result(root, summary)


def _result(root: Folder, summary: dict[str, Any]) -> Result:
    ours, sizes = published_names(root.url), np.array(summary["sizes"])
    if (nodes := read_nodes(root.url)) is None and (
        nodes := _parquet(root, "labels.parquet")
    ) is None:
        raise InputError(f"{root.locate('labels.parquet')} is missing. Run the job again.")
    clusters = table_of(
        {"cluster": np.array(summary.get("numbers", range(len(sizes)))), "size": sizes}
    )
    links = table_of({"source": sizes[:0], "target": sizes[:0], "weight": np.empty(0)})
    if "clusters.csv" in ours:
        clusters = _csv(root, "clusters.csv")
    if "links.csv" in ours:
        links = _csv(root, "links.csv") if summary["k"] > 1 and summary["cut_weight"] else links
    return Result.of_tables(
        summary, nodes, clusters, links, (root.read("report.html") or b"").decode()
    )


def read_nodes(place: str, columns: list[str] | None = None) -> pa.Table | None:
    """A result's nodes.parquet, if it has one."""
    root = open_folder(place)
    if "nodes.parquet" not in published_names(place):
        return None
    parts = [
        f"nodes.parquet/{name}" for name in root.names("nodes.parquet") if name.startswith("part-")
    ]
    tables = [_parquet(root, path, columns) for path in parts or ["nodes.parquet"]]
    return pa.concat_tables(tables)


def _parquet(root: Folder, path: str, columns: list[str] | None = None) -> pa.Table | None:
    if (data := root.read(path)) is None:
        return None
    try:
        return pq.ParquetFile(pa.BufferReader(data)).read(columns)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{root.locate(path)} is damaged: {error}. Run the job again.") from None


def _csv(root: Folder, name: str) -> pa.Table:
    """Without the apostrophes that keep a spreadsheet from running text."""
    import pyarrow.compute as pc

    data, parsing = root.read(name) or b"", pyarrow.csv.ParseOptions(newlines_in_values=True)
    try:
        names = pyarrow.csv.open_csv(pa.BufferReader(data), parse_options=parsing).schema.names
        texts = {
            each: pa.string() for each in names if each in _TEXT_COLUMNS or each.endswith("_top")
        }
        options = pyarrow.csv.ConvertOptions(column_types=texts)
        table = pyarrow.csv.read_csv(pa.BufferReader(data), None, parsing, options)
    except pa.ArrowException as error:
        raise InputError(f"{root.locate(name)} is damaged: {error}. Run the job again.") from None
    for each in texts:
        plain = pc.replace_substring_regex(table[each], r"^'('*[=+\-@\t\r])", r"\1")
        table = table.set_column(names.index(each), each, plain)
    return table
