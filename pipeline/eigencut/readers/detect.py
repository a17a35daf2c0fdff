"""Which format the input has, by its content or else its extension, and how it will be read.

Each format's reader is imported when it is needed, which keeps start-up short.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.content import compression_of, zip_members
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile, without_empty_parts
from eigencut.readers.lakes import folder_keys, unfinished_warnings
from eigencut.readers.messages import IF_POINTS, distinct_warnings
from eigencut.readers.names import is_weight
from eigencut.readers.text.lines import detect_encoding, read_head
from eigencut.readers.unsupported import BINARY_FORMATS, TEXT_FORMATS, refuse

TABLE = "table"  # delimited text, which may hold edges, a matrix or lists of neighbours
PART_BYTES = 64 * 2**20


class Format(NamedTuple):
    # `module:function` below this package, from files, settings and a part's size to a Reading.
    planner: str
    suffixes: tuple[str, ...] = ()
    mark: str | None = None  # matches the start of its text
    in_parts: bool = False


_COMMENTS = r"(?:[ \t]*(?:[#%].*)?\n)*+[ \t]*"
_XML = r"(?s)\s*(?=<).*?<(\w+:)?"
# In the order in which their marks are tried.
FORMATS = {
    "mtx": Format(
        "formats.matrix_market:plan_matrix_market", (".mtx",), r"(?i)\s*%+\s*MatrixMarket"
    ),
    "graphml": Format("formats.xml_graphs:plan_graphml", (), _XML + r"graphml[\s>]"),
    "gexf": Format("formats.xml_graphs:plan_gexf", (), _XML + r"gexf[\s>]"),
    "gml": Format(
        "formats.documents:plan_gml", (".gml",),
        _COMMENTS + r'(?:\w+\s+(?:"[^"]*"|[\d.]+)\s+){0,9}graph\s*\[',
    ),
    "pajek": Format(
        "formats.documents:plan_pajek", (),
        "(?i)" + _COMMENTS + r"(\*(network|vertices)\s|(.*\n){1,50}? *\*vertices\s+\d[\d \t]*\n)",
    ),
    # The mark is that of KONECT, whose files may have any extension.
    TABLE: Format("formats.delimited:plan_delimited", (), r"%\s*(sym|asym|bip)\s", in_parts=True),
    "dimacs": Format(
        "formats.numbered:plan_dimacs", (),
        r"(?:c\b.*\n|\s*\n)*+p[ \t]+(?!w?cnf)[a-z]+[ \t]+\d+[ \t]+\d+",
    ),
    "jsonl": Format(
        "edge_tables.plan:plan_json_lines", (".jsonl", ".ndjson"),
        r'\s*\{\s*".*\}[ \t]*\n\s*\{|\s*\{[ \t]*"[^{}\[\n,]*+,[^{}\[\n]*+\}\s*$', in_parts=True,
    ),
    "json": Format("formats.json_graphs:plan_json", (), r'\s*(\[\s*)?\{\s*"|\s*\[\s*\['),
    "metis": Format("formats.numbered:plan_metis", (".graph", ".metis", ".mgraph")),
    "sif": Format("formats.delimited:plan_sif_or_table", (".sif",), in_parts=True),
    "adjlist": Format("formats.adjacency:plan_adjacency", in_parts=True),
    "parquet": Format("edge_tables.plan:plan_parquet", (".parquet",), in_parts=True),
    "xlsx": Format("formats.delimited:plan_sheets", (".xlsx",), in_parts=True),
    "npy": Format("formats.arrays:plan_npy", (".npy",)),
    "npz": Format("formats.arrays:plan_npz", (".npz",)),
    "mat": Format("formats.arrays:plan_mat"),
}  # fmt: skip
TABLE_FORMATS = (TABLE, "xlsx", "parquet", "jsonl")
POINT_FORMATS = (*TABLE_FORMATS, "npy", "npz", "mtx")
_MAGIC = {b"PAR1": "parquet", b"\x93NUMPY": "npy", b"MATLAB ": "mat"}


def detect_format(file: InputFile, settings: Input, noun: str = "graph") -> str:
    """One of the values of `input.format`, with TABLE for both edges and matrix."""
    if settings.format not in ("auto", "edges", "matrix"):
        return settings.format
    suffix = file.suffix
    if compression_of(file) == "zip":
        members = zip_members(file)
        if "[Content_Types].xml" in members:
            return "xlsx"
        if members and all(name.endswith(".npy") for name in members):
            return "npz"
        suffix = os.path.splitext(members[0].lower())[1] if members else suffix
    head = read_head(file)
    for magic, kind in _MAGIC.items():
        if head.startswith(magic) and b"\0" in head:
            return kind
    refuse(BINARY_FORMATS, file, head[:512].decode("latin-1"), suffix, noun)
    if settings.format != "auto" or not head:
        return TABLE
    text = head.decode(detect_encoding(head, settings.encoding), "replace").lstrip("\ufeff")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for kind, known in FORMATS.items():
        if known.mark and re.match(known.mark, text):
            return kind
    if not settings.skip_lines:  # with which a user cuts the edges out of another format
        refuse(TEXT_FORMATS, file, text, suffix, noun)
    if suffix == ".mat" and b"\0" in head:
        return "mat"  # version 4 has no mark
    return next((kind for kind, known in FORMATS.items() if suffix in known.suffixes), TABLE)


def common_format(files: Sequence[InputFile], settings: Input, noun: str = "graph") -> str:
    """The one format of all parts. `noun` is what they should hold."""
    kinds = [detect_format(file, settings, noun) for file in files]
    if set(kinds) == {"json", "jsonl"}:  # A part of one line is also one JSON value.
        return "jsonl"
    for file, kind in zip(files, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(
                f"{file.place} ({kind}) cannot be joined to {files[0].name} ({kinds[0]}). Narrow "
                "input.path to the parts of one table"
            )
    return kinds[0]


def plan_reading(
    files: Sequence[InputFile], settings: Input, part_bytes: int = PART_BYTES
) -> Reading:
    """Parts of about `part_bytes` of input each, which tasks can read side by side."""
    files = without_empty_parts(files)
    kind = common_format(files, settings)
    if len(files) > 1 and not FORMATS[kind].in_parts:
        raise InputError(
            f"{files[1].place} ({kind}) cannot be joined to {files[0].name}: only edge lists come "
            "in parts. Narrow input.path to one graph"
        )
    module, _, name = FORMATS[kind].planner.partition(":")
    planner = getattr(import_module(f"eigencut.readers.{module}"), name)
    try:
        reading = planner(files, settings, part_bytes)
    except InputError as error:
        if kind in POINT_FORMATS or IF_POINTS not in str(error):
            raise
        remedy = "If its rows are points, save them as CSV or .npy, which --points clusters"
        raise InputError(str(error).replace(IF_POINTS, remedy)) from None
    if settings.weight is None:
        _check_no_lost_weights(files, reading)
    warnings = [*unfinished_warnings(settings.path, files), *reading.warnings]
    return replace(reading, warnings=distinct_warnings(warnings))


def _check_no_lost_weights(files: Sequence[InputFile], reading: Reading) -> None:
    """Only tables take columns from the names of their folders."""
    for key, values in folder_keys(files).items():
        if is_weight(key) and len(set(values)) > 1 and not reading.weighted:
            raise InputError(
                f"input.path: the parts keep {key!r} in their folders' names, which are not "
                "read. Save it as a column, or set input.weight (none ignores weights)"
            )
