"""What the rows of a table stand for, as far as its layout and its messages depend on that."""

from collections.abc import Callable
from typing import NamedTuple

from eigencut.readers.hints import IF_ADJACENCY
from eigencut.readers.names import is_edge_header
from eigencut.readers.text import headers
from eigencut.readers.text.delimiters import HeaderTest
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.lines import Sample


class Subject(NamedTuple):
    noun: str  # in the plural
    is_header: HeaderTest  # knows a header by its names alone
    has_header: Callable[[list[list[str]], str, list[str]], bool] = headers.has_header
    has_row_names: Callable[[list[str], list[list[str]], bool], bool] = headers.has_row_names
    adapt: Callable[[Sample, Dialect], Dialect] = lambda sample, dialect: dialect
    doubts_names: bool = True  # names change how a column is read, so guessed ones need care
    totals: str = ""  # matches the first cell of a last row that sums the table, and is refused
    if_ragged: str = ""  # what else a table may be whose rows differ in length
    one_line_ids: bool = False  # an id that runs over several lines is a fault
    strict_parts: bool = False  # other tables tend to lie beside the parts, and must be told apart
    reads_all: bool = False  # every column is wanted, even one that only later rows have


EDGES = Subject(
    "edges",
    is_edge_header,
    totals="Total:?|TOTAL|Grand [Tt]otal",
    if_ragged=f". {IF_ADJACENCY}",
    one_line_ids=True,
    strict_parts=True,
)
