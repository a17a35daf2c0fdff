"""Which format the input has, by its content or else its extension, and how it will be read.

Each format's reader is imported when it is needed, which keeps start-up short. Formats that are not
read are recognized too, or they would be taken for edge lists or refused unclearly.
"""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from itertools import groupby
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
from eigencut.readers.text.source import is_tuple
from eigencut.readers.values import is_number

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
        "formats.matrices:plan_matrix_market", (".mtx",), r"(?i)\s*%+\s*MatrixMarket"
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
        "formats.edge_table:plan_json_lines", (".jsonl", ".ndjson"),
        r'\s*\{\s*".*\}[ \t]*\n\s*\{|\s*\{[ \t]*"[^{}\[\n,]*+,[^{}\[\n]*+\}\s*$', in_parts=True,
    ),
    "json": Format("formats.json_graphs:plan_json", (), r'\s*(\[\s*)?\{\s*"|\s*\[\s*\['),
    "metis": Format("formats.numbered:plan_metis", (".graph", ".metis", ".mgraph")),
    "sif": Format("formats.delimited:plan_sif_or_table", (".sif",), in_parts=True),
    "adjlist": Format("formats.adjacency:plan_adjacency", in_parts=True),
    "parquet": Format("formats.edge_table:plan_parquet", (".parquet",), in_parts=True),
    "xlsx": Format("formats.delimited:plan_sheets", (".xlsx",), in_parts=True),
    "npy": Format("formats.matrices:plan_npy", (".npy",)),
    "npz": Format("formats.matrices:plan_npz", (".npz",)),
    "mat": Format("formats.matrices:plan_mat"),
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
    _refuse(_REFUSED_BINARY, file, head[:512].decode("latin-1"), suffix, noun)
    if settings.format != "auto" or not head:
        return TABLE
    text = head.decode(detect_encoding(head, settings.encoding), "replace").lstrip("\ufeff")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for kind, known in FORMATS.items():
        if known.mark and re.match(known.mark, text):
            return kind
    if not settings.skip_lines:  # with which a user cuts the edges out of another format
        _refuse(_REFUSED_TEXT, file, text, suffix, noun)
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
    may_lack_weights = settings.weight is None and not reading.weighted
    for key, values in folder_keys(files).items():  # Only tables take columns from these.
        if may_lack_weights and is_weight(key) and len(set(values)) > 1:
            raise InputError(
                f"input.path: the parts keep {key!r} in their folders' names, which are not "
                "read. Save it as a column, or set input.weight (none ignores weights)"
            )
    warnings = [*unfinished_warnings(settings.path, files), *reading.warnings]
    return replace(reading, warnings=distinct_warnings(warnings))


_ANY_TABLE = "Save the graph as an edge list in CSV or Parquet, or as a SciPy .npz"
_GEPHI = "Save the graph as GraphML, which Gephi can do"
_IGRAPH = "Save the graph as GraphML, for example with igraph's Graph.{}(path).write_graphml(new)"
_NETWORKX = "Save the graph with NetworkX: write_graphml({}(path), new)"
_GRAPH6 = _NETWORKX.format("read_graph6")
_PANDAS = "Save the graph as Parquet, for example with pandas' {}(path).to_parquet(new)"
_EXPORT = "Export the table that holds the graph, for example with {}"
_SQLITE = 'sqlite3 -header -csv DATABASE "SELECT * FROM name" > name.csv'
_DUCKDB = "duckdb DATABASE \"COPY name TO 'name.parquet'\""
_CONFIG = "Give it to `eigencut run`, and give this command the file that it names as input.path"
_ARFF = "Set input.skip_lines to {} to read the rows below its @data"
_PREAMBLE = r"(?:[ \t]*(?:(?:[#%]|//).*)?\n|/\*(?s:.*?)\*/)*+\s*"  # comments, also as in C


class Refusal(NamedTuple):
    name: str
    mark: str | Callable[[str, str], bool]  # a pattern for its start, or a test of start and suffix
    remedy: str = _ANY_TABLE
    suffixes: tuple[str, ...] = ()  # one of which it must have as well


def _is_lgl(text: str, suffix: str) -> bool:
    """`# node`, and then each of its neighbours on a line, with or without a weight."""
    rows = [line.split() for line in text.split("\n")[:-1][:2000] if line.strip()]
    if not rows or rows[0][0] != "#" or any(len(row) > 2 or row == ["#"] for row in rows):
        return False
    nodes: set[str] = set()
    neighbours: set[str] = set()
    node, groups = "", 0
    for is_node, group in groupby(rows, lambda row: row[0] == "#"):
        lines = list(group)
        if is_node:
            node = lines[-1][1]
            nodes |= {line[1] for line in lines}
            continue
        # An edge list with a comment above each node's edges starts those with the node.
        others = [line[0] for line in lines]
        if others[0] == node or not all(is_number(w) for line in lines for w in line[1:]):
            return False
        if len(set(others)) < len(others) and suffix != ".lgl":
            return False
        neighbours, groups = neighbours | set(others), groups + 1
    return suffix == ".lgl" or (groups > 2 and 3 * len(nodes & neighbours) >= len(nodes))


def _is_tgf(text: str, suffix: str) -> bool:
    """A line for each node, a lone `#`, and then a line for each edge."""
    above, mark, below = re.sub(r"(?m)^#[ \t]+$", "#", text).partition("\n#\n")
    rows = [line.split() for line in above.split("\n")[: None if mark else -1] if line.strip()]
    nodes = {row[0] for row in rows}
    if not rows or len(nodes) < len(rows) or any(node[0] in "#%" for node in nodes):
        return False
    if not mark:  # which may lie beyond the start that was read
        return suffix == ".tgf" and len(text) > 2**15
    ends = [word for line in below.split("\n")[:-1] for word in line.split()[:2]]
    is_edge_like = all(len(row) > 1 and row[1] in nodes - {row[0]} for row in rows[:50])
    return bool(ends) and nodes.issuperset(ends) and (suffix == ".tgf" or not is_edge_like)


def _is_printout(text: str, suffix: str) -> bool:
    """Several tuples on a line, or tuples that hold more than ids and numbers."""
    line = text.lstrip()[:10_000].partition("\n")[0]
    starts = r"\[\([^()]+,|\([^(),]+, [^()]+\),? \(|\(.*[)\]}]\),?$|Row\(\w+="
    return "\t" not in line and bool(re.match(starts, line)) and not is_tuple(line)


def _is_config(text: str, suffix: str) -> bool:
    mark = r"(input|cases):" if suffix in (".yaml", ".yml") else r"input:[\s{]+path:"
    return bool(re.search(f"(?m)^{mark}", text))


_REFUSED_BINARY = (
    Refusal("a Python pickle, which could run code and is never loaded", r"\x80[\x02-\x05]"),
    Refusal("an old Excel (.xls) or password-protected workbook", r"\xd0\xcf\x11\xe0"),
    Refusal("an HDF5 file", r"\x89HDF"),
    Refusal("an Arrow file", "ARROW1", _PANDAS.format("read_feather")),
    Refusal("an ORC file", r"(?s)ORC.{0,20}\x00", _PANDAS.format("read_orc")),
    Refusal("an Avro file", r"Obj\x01"),
    Refusal("an R data file", r"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]"),
    Refusal("a graph-tool file", r"\xe2\x9b\xbe gt", "Save the graph as GraphML"),
    Refusal("an SQLite database", "SQLite format", _EXPORT.format(_SQLITE)),
    Refusal("a DuckDB database", r"(?s).{8}DUCK.\x00", _EXPORT.format(_DUCKDB)),
    Refusal("an eigencut config", r'(?s)\s*\{.*"input"\s*:\s*\{\s*"path"', _CONFIG),
    Refusal("a PDF", "%PDF-"),
    Refusal("a tar archive", r"(?s).{257}ustar"),
    Refusal("a Git LFS pointer, not the file that it stands for", "version https://git-lfs"),
)
_REFUSED_TEXT = (
    Refusal("an eigencut config", _is_config, _CONFIG),
    Refusal("HTML or XML, but neither GraphML nor GEXF", r"(?i)\s*<(\?xml|!doctype|html)"),
    Refusal(
        "a Graphviz file",
        _PREAMBLE + r"(strict\s+)?(di)?graph\b[^\n,]*\s*\{",
        _NETWORKX.format("nx_pydot.read_dot"),
    ),
    Refusal(
        "a NetworkX multiline adjacency list",
        r"#.*\n# GMT \w{3} (?s:.*?)\n\S+ \{",
        _NETWORKX.format("read_multiline_adjlist"),
    ),
    Refusal("a DIMACS formula (CNF), not a graph", r"(?:c\b.*\n|\n)*+p +w?cnf +\d"),
    Refusal("a printout of Python tuples, and not of one edge on each line", _is_printout),
    Refusal("JSON below comments", _PREAMBLE + r'(\[\s*)?\{\s*"', "Save the graph without them"),
    Refusal(
        "a printout of a Python dictionary",
        r"\s*\[?\{\s*('[^'\n]*'|\d+): ",
        "Save the graph with json.dump",
    ),
    Refusal("a GDF file (GUESS, Gephi)", "(?i)" + _PREAMBLE + "(node|edge)def>", _GEPHI),
    Refusal("a UCINET DL file", r"(?is)\s*dl[\s,]+((n[rcm]?|format)\s*=|n\s.*?data\s*:)", _GEPHI),
    Refusal("a Netdraw VNA file", r"(?i)\s*\*(node|tie) +(data|properties)", _GEPHI),
    Refusal("a Tulip (TLP) file", r"\s*\(tlp\s", _GEPHI),
    Refusal("a LEDA graph", _PREAMBLE + r"LEDA\.GRAPH", _NETWORKX.format("read_leda")),
    Refusal("an LGL file (Large Graph Layout)", _is_lgl, _IGRAPH.format("Read_Lgl")),
    Refusal(
        "in Trivial Graph Format (TGF)",
        _is_tgf,
        "Save the graph as the lines below its #, or pass over the others with input.skip_lines "
        "and set input.format to edges",
    ),
    Refusal("a graph6 or sparse6 file", r">>(graph|sparse|digraph)6<<", _GRAPH6),
    Refusal("a graph6 or sparse6 file", r"[:&]?[?-~]+\s*\n", _GRAPH6, (".g6", ".s6", ".d6")),
    Refusal("an hMETIS hypergraph", r"(%.*\n)*+\s*\d+ +\d+", suffixes=(".hgr",)),
    Refusal(
        "a Harwell-Boeing or Rutherford-Boeing matrix",
        r".*\n(\s+\d+){4,5}\s*\n(?i:[rcpi][suhzr][ae])(\s+\d+){3}",
        "Save the graph as Matrix Market, with SciPy's io.hb_read and io.mmwrite",
    ),
    Refusal("a gSpan set of graphs", r"t +(# +)?\d+.*\nv +\d+ .*\nv +\d+ "),
    Refusal("a SteinLib (STP) file", r"(?i)33D32945 |SECTION Graph\s+Nodes "),
    Refusal("a TSPLIB file", r"NAME *:.*\n(?:[A-Z_]+ *:.*\n)+"),
    Refusal("a Network Workbench (NWB) file", "(?i)" + _PREAMBLE + r"\*nodes\b.*\nid\*int"),
    Refusal("a Mermaid diagram", r"\s*(graph|flowchart) +(TD|TB|BT|LR|RL);?\s*\n.*--"),
    Refusal("an RDF Turtle file", "(?i)" + _PREAMBLE + r"@?(prefix +[\w-]*:|base) *<"),
    Refusal("an ARFF table", "(?i)" + _PREAMBLE + r"@relation\s.*\n(?s:.*?)@attribute\s", _ARFF),
    Refusal("an SQL or Cypher script", r"(?:--.*\n|\n)*+(CREATE|MERGE|INSERT) +(\(|TABLE |INTO )"),
    Refusal("a mesh (PLY or OFF)", r"ply\s+format |OFF\s+\d+ \d+ \d+\s"),
)  # fmt: skip


def _refuse(known: Sequence[Refusal], file: InputFile, text: str, suffix: str, noun: str) -> None:
    """`text` is the start of the file, which should hold a `noun`."""
    for name, mark, remedy, suffixes in known:
        if suffixes and suffix not in suffixes:
            continue
        if re.match(mark, text) if isinstance(mark, str) else mark(text, suffix):
            raise InputError(f"{file.place} is {name}. {_fitted(remedy, text, noun)}")


def _fitted(remedy: str, text: str, noun: str) -> str:
    """The remedies are written for graphs, and only some suit other tables too."""
    if remedy == _ARFF:
        if data := re.search(r"(?im)^\s*@data\b.*\n\s*[^\s{]", text):  # Sparse rows start with {.
            return remedy.format(text.count("\n", 0, data.end() - 1))
        remedy = _ANY_TABLE
    if noun == "graph" or re.search("pandas|DATABASE|eigencut", remedy):
        return remedy.replace("the graph", f"the {noun}")
    return f"Save the {noun} as CSV or Parquet, with a row for each"
