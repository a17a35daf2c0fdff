"""Deciding once, from a sample, how the input will be read.

Each format's reader is imported when it is needed, which keeps start-up short.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile, without_empty_parts
from eigencut.readers.formats import TABLE, detect_format
from eigencut.readers.names import STRENGTHS, WEIGHTS, plain
from eigencut.readers.text.lines import encoding_warnings, open_text

PART_BYTES = 64 * 2**20


def plan_reading(
    files: Sequence[InputFile], settings: Input, part_bytes: int = PART_BYTES
) -> Reading:
    """Parts of about `part_bytes` of input each, which tasks can read side by side."""
    files = without_empty_parts(files)
    kinds = [detect_format(file, settings) for file in files]
    for file, kind in zip(files[1:], kinds[1:], strict=True):
        if kind != kinds[0] or kind not in (TABLE, "parquet", "xlsx"):
            raise InputError(
                f"{file.place} ({kind}) cannot be joined to {files[0].name} ({kinds[0]}): only "
                "edge lists of one format come in parts. Narrow input.path to one graph"
            )
    if settings.weight is None:
        _check_partitions(files)
    return _plan(kinds[0], files, settings, part_bytes)


def _check_partitions(files: Sequence[InputFile]) -> None:
    """Spark and Hive move the column that they partition by into the names of folders."""
    folders = {pair for file in files for pair in re.findall(r"/(\w+)=([^/]*)(?=/)", file.url)}
    for name, count in Counter(name for name, _ in folders).items():
        if count > 1 and plain(name) in WEIGHTS + STRENGTHS:
            raise InputError(
                f"input.path: the parts keep {name!r} in their folders' names, which are not "
                "read. Save it as a column, or set input.weight (none ignores weights)"
            )


def _plan(kind: str, files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    if kind in (TABLE, "xlsx"):
        from eigencut.readers.delimited import plan_tables

        return plan_tables(files, kind, settings, part_bytes)
    if kind == "parquet":
        from eigencut.readers.tables.parquet import plan_parquet

        return plan_parquet(files, settings, part_bytes)
    if kind in ("npy", "npz", "mat"):
        from eigencut.readers.matrices.arrays import plan_array

        return plan_array(files[0], kind, settings, part_bytes)
    text = open_text(files[0], settings.encoding)
    if kind == "metis":
        from eigencut.readers.lists.metis import plan_metis

        return plan_metis(text, settings, part_bytes)
    if kind == "mtx":
        from eigencut.readers.matrices.matrix_market import plan_matrix_market

        return plan_matrix_market(text.sample(), settings, part_bytes)
    from eigencut.readers.documents.plan import plan_document

    reading = plan_document(text, kind, settings, part_bytes)
    guessed = encoding_warnings(text, settings.encoding) if kind in ("gml", "pajek") else []
    return replace(reading, warnings=(*guessed, *reading.warnings))
