"""Telling a file's format: by its content where that is marked, and else by its extension."""

import os
import re

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.compression import compression_of, zip_members
from eigencut.readers.files import InputFile
from eigencut.readers.text.lines import detect_encoding, read_head

TABLE = "table"  # delimited text, which may hold edges or a matrix

_MAGIC = {b"PAR1": "parquet", b"\x93NUMPY": "npy", b"MATLAB ": "mat"}
_FOREIGN = {
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code and is never loaded",
    rb"\xd0\xcf\x11\xe0": "an old Excel (.xls) or password-protected workbook",
    rb"\x89HDF": "an HDF5 file",
    rb"ARROW1": "an Arrow file",
    rb"SQLite format": "a database",
    rb"%PDF-": "a PDF",
    rb"(?s).{257}ustar": "a tar archive",
    rb"version https://git-lfs": "a Git LFS pointer, not the file that it stands for",
}
_COMMENTS = r"(?:[ \t]*(?:[#%].*)?\n)*+[ \t]*"
_TEXT_MARKS = {
    "mtx": r"(?i)\s*%+\s*MatrixMarket",
    "graphml": r"(?s)\s*(?=<).*?<(\w+:)?graphml[\s>]",
    "gexf": r"(?s)\s*(?=<).*?<(\w+:)?gexf[\s>]",
    "gml": _COMMENTS + r'(?:\w+\s+(?:"[^"]*"|[\d.]+)\s+){0,9}graph\s*\[',
    "pajek": "(?i)" + _COMMENTS + r"\*(network|vertices)\s",
    TABLE: r"%\s*(sym|asym|bip)\s",  # KONECT, which mirrors give all kinds of extensions
}
_FOREIGN_TEXT = {
    r"(?i)\s*<(\?xml|!doctype|html)": "HTML or XML, but neither GraphML nor GEXF",
    r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[': "JSON",
    r"\s*(strict\s+)?(di)?graph\b[^\n,]*\{": "a Graphviz file",
    r"#.*\n# GMT \w{3} ": "a NetworkX adjacency list",
    r"(?:c\b.*\n|\n)*+p +[a-z]+ +\d+ +\d+": "a DIMACS file",
    r"\s*\[?\([^(),\n]+, [^()\n]+\)(,? \(|,?\n)": "a printout of Python tuples",
}
_SUFFIXES = {
    ".graph": "metis", ".metis": "metis", ".mgraph": "metis", ".mtx": "mtx", ".gml": "gml",
    ".parquet": "parquet", ".npz": "npz", ".npy": "npy", ".xlsx": "xlsx",
}  # fmt: skip


def detect_format(file: InputFile, settings: Input) -> str:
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
    _refuse_foreign(file, [what for mark, what in _FOREIGN.items() if re.match(mark, head)])
    if settings.format != "auto" or not head:
        return TABLE
    text = head.decode(detect_encoding(head, settings.encoding), "replace").lstrip("\ufeff")
    text = text.replace("\r", "\n")
    for kind, pattern in _TEXT_MARKS.items():
        if re.match(pattern, text):
            return kind
    _refuse_foreign(file, [what for mark, what in _FOREIGN_TEXT.items() if re.match(mark, text)])
    if suffix == ".mat" and b"\0" in head:
        return "mat"  # version 4 has no mark
    return _SUFFIXES.get(suffix, TABLE)


def _refuse_foreign(file: InputFile, matches: list[str]) -> None:
    if matches:
        raise InputError(
            f"{file.place} is {matches[0]}. Save the graph as an edge list in CSV or Parquet, "
            "or as a SciPy .npz"
        )
