"""From columns of text to exact ids and finite weights."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import from_numpy, to_numpy
from eigencut.errors import InputError
from eigencut.readers.edges import EdgeBatch, Ids
from eigencut.readers.files import InputFile

Place: TypeAlias = Callable[[int], str]  # from a row of a batch to its file and line

BLANKS = " \t\N{NO-BREAK SPACE}"
_MISSING_WORDS = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "?", "-")
MAX_NODES = 2**31 - 1
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d+)*[.,]?|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf", re.ASCII)
_INTEGER = re.compile(r"-?[0-9]{1,18}")
_MISSING = f"(?i)^({'|'.join(map(re.escape, _MISSING_WORDS))})$"


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_integer(cell: str) -> bool:
    return bool(_INTEGER.fullmatch(cell))


def present(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.lower() not in _MISSING_WORDS]


def batch_size(part_bytes: int) -> int:
    return min(max(part_bytes // 64, 16), 2**20)


def check_node_count(nodes: int, file: InputFile) -> None:
    """Refuse a declared size before anything is allocated for it."""
    if nodes > MAX_NODES:
        raise InputError(
            f"{file.place} declares {nodes:,} nodes, and the limit is {MAX_NODES:,}. "
            "Check its header"
        )
    if nodes > max(10**7, 20 * file.size):
        raise InputError(
            f"{file.place} declares {nodes:,} nodes in only {file.size:,} bytes, so nearly all "
            "would be isolated. Check its header, or give the edges as an edge list"
        )


def select(values: Ids, rows: np.ndarray) -> Ids:
    return values[rows] if isinstance(values, np.ndarray) else values.take(from_numpy(rows))


def as_text(ids: Ids) -> pa.StringArray:
    return from_numpy(ids).cast(pa.string()) if isinstance(ids, np.ndarray) else ids


def _offsets(column: pa.StringArray) -> np.ndarray:
    return np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, 4 * column.offset)


def _bytes(column: pa.StringArray) -> np.ndarray:
    offsets = _offsets(column)
    return np.frombuffer(column.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]


def is_empty(column: pa.StringArray) -> np.ndarray:
    return np.diff(_offsets(column)) == 0


def first_with(column: pa.StringArray, character: str) -> int | None:
    """The first row that holds an ASCII character."""
    hits = _bytes(column) == ord(character)
    if not hits.any():
        return None
    offsets = _offsets(column)
    return int(np.searchsorted(offsets, offsets[0] + hits.argmax(), side="right")) - 1


def trim(column: pa.StringArray) -> pa.StringArray:
    # As signed bytes, blanks and everything beyond ASCII sort at or below the space.
    if _bytes(column).view(np.int8).min(initial=127) > ord(" "):
        return column
    return pc.utf8_trim(column, BLANKS)


def canonical_integers(column: pa.StringArray) -> np.ndarray | None:
    """The column as int64 if printing those integers gives it back exactly."""
    from eigencut.kernels.integers import parse_canonical

    values = np.empty(len(column), np.int64)
    text = np.frombuffer(column.buffers()[2] or b"", np.uint8)
    return values if parse_canonical(_offsets(column), text, values) else None


def to_ids(column: pa.StringArray, place: Place) -> Ids:
    if (integers := canonical_integers(column)) is not None:
        return integers
    if (empty := is_empty(column)).any():
        raise InputError(f"{place(int(empty.argmax()))}: a node id is missing. Mend the row")
    return column


def _cast(column: pa.Array, kind: pa.DataType, place: Place, complaint: str) -> pa.Array:
    try:
        return column.cast(kind)
    except pa.ArrowInvalid:
        low, high = 0, len(column)
    while high - low > 1:  # Arrow does not say which row failed
        middle = (low + high) // 2
        try:
            column[low:middle].cast(kind)
            low = middle
        except pa.ArrowInvalid:
            high = middle
    raise InputError(f"{place(low)}: {str(column[low].as_py())[:60]!r} {complaint}")


def to_node_numbers(column: pa.StringArray, nodes: int, place: Place) -> np.ndarray:
    """Indices of a format that counts its nodes from 1."""
    complaint = f"is not a node number from 1 to {nodes}. Mend the line or the header"
    numbers = to_numpy(_cast(column, pa.int64(), place, complaint), np.int64)
    if len(numbers) and (numbers.min() < 1 or numbers.max() > nodes):
        row = int(((numbers < 1) | (numbers > nodes)).argmax())
        raise InputError(f"{place(row)}: {numbers[row]} {complaint}")
    return numbers


def to_floats(column: pa.StringArray, place: Place, decimal: str = ".") -> np.ndarray:
    """Numbers, with NaN where a value is missing."""
    complaint = (
        f"is not a weight with the decimal mark {decimal!r}. "
        "Mend it, or set input.decimal or input.weight (none ignores weights)"
    )
    if decimal == ",":
        if (row := first_with(column, ".")) is not None:
            raise InputError(f"{place(row)}: {column[row].as_py()[:60]!r} {complaint}")
        column = pc.replace_substring(column, ",", ".")
    try:
        return to_numpy(column.cast(pa.float64()), np.float64)
    except pa.ArrowInvalid:
        column = pc.replace_substring_regex(column, _MISSING, "nan")
        column = pc.replace_substring(column, "\N{MINUS SIGN}", "-")
        return to_numpy(_cast(column, pa.float64(), place, complaint), np.float64)


@dataclass(frozen=True)
class WeightRule:
    """What becomes of weights that are missing, which readers mark as NaN."""

    missing: str | float = "error"

    def batch(self, source: Ids, target: Ids, weight: np.ndarray | None, place: Place) -> EdgeBatch:
        if weight is None or np.isfinite(weight).all():
            return EdgeBatch(source, target, weight)
        if (infinite := np.isinf(weight)).any():
            raise InputError(
                f"{place(int(infinite.argmax()))}: the weight is infinite. "
                "Mend it, or set input.weight to none"
            )
        absent = np.isnan(weight)
        count = int(absent.sum())
        if self.missing == "error":
            raise InputError(
                f"{place(int(absent.argmax()))}: the weight is missing or NaN. Set "
                "input.missing_weights to drop or to a number, or input.weight to none"
            )
        if self.missing == "drop":
            kept = np.flatnonzero(~absent)
            counts = {"missing_weights_dropped": count}
            return EdgeBatch(select(source, kept), select(target, kept), weight[kept], counts)
        filled = np.where(absent, self.missing, weight)
        return EdgeBatch(source, target, filled, {"missing_weights_filled": count})


def on_side(ids: Ids, side: str) -> pa.StringArray:
    """Ids of one side of a bipartite graph, made distinct from the other side's."""
    return pc.binary_replace_slice(as_text(ids), 0, 0, f"{side}:")
