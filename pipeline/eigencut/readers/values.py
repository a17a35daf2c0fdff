"""From columns of text or typed values to exact ids, numbers and finite weights."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias, TypeVar
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import as_arrow, from_numpy, strings, to_mask, to_numpy
from eigencut.errors import InputError
from eigencut.readers.edges import EdgeBatch, Ids

T = TypeVar("T")
Place: TypeAlias = Callable[[int], str]  # from a row of a batch to its file and line

BLANKS = " \t\N{NO-BREAK SPACE}"
MISSING_WORDS = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "?", "-")
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d+)*[.,]?|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf", re.ASCII)
BRACKETS = (r"^\(([\d.]+)\)$", r"-\1")  # a negative number, as accountants write it
_INTEGER = re.compile(r"-?[0-9]{1,18}")
_MISSING = f"(?i)^({'|'.join(map(re.escape, MISSING_WORDS))})$"
_SPELLINGS = ((_MISSING, "nan"), ("(?i)^true$", "1"), ("(?i)^false$", "0"))
_CAST_FAULTS = pa.ArrowInvalid, pa.ArrowNotImplementedError


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_integer(cell: str) -> bool:
    return bool(_INTEGER.fullmatch(cell))


def is_fraction(cell: str) -> bool:
    return bool(re.fullmatch(r"-?\d*\.\d+([eE][-+]?\d+)?", cell)) and not float(cell).is_integer()


def non_missing(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.lower() not in MISSING_WORDS]


def gathered(items: Iterable[T], size: Callable[[T], int], enough: int) -> Iterator[list[T]]:
    """Consecutive items in groups, each of which ends once its total size reaches `enough`."""
    waiting, total = [], 0
    for item in items:
        waiting.append(item)
        if (total := total + size(item)) >= enough:
            yield waiting
            waiting, total = [], 0
    if waiting:
        yield waiting


def select(values: Ids, rows: np.ndarray) -> Ids:
    return values[rows] if isinstance(values, np.ndarray) else values.take(from_numpy(rows))


def as_text(values: np.ndarray | pa.Array) -> pa.StringArray:
    """Ids, or a column of any plain type, which is empty where null."""
    return decoded(as_arrow(values).cast(pa.string()))


def _offsets(column: pa.StringArray) -> np.ndarray:
    return np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, 4 * column.offset)


def _bytes(column: pa.StringArray) -> np.ndarray:
    offsets = _offsets(column)
    return np.frombuffer(column.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]


def is_empty(column: pa.StringArray) -> np.ndarray:
    return np.diff(_offsets(column)) == 0


def is_within(text: str, column: pa.StringArray) -> bool:
    """A quick test, which is false only if no cell holds the text."""
    wanted, data = text.encode(), _bytes(column).tobytes()
    # A single byte is sought many times faster, and among numbers settles it.
    return all(byte in data for byte in wanted) and wanted in data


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
    from eigencut.kernels.hashing import parse_canonical

    values = np.empty(len(column), np.int64)
    text = np.frombuffer(column.buffers()[2] or b"", np.uint8)
    return values if parse_canonical(_offsets(column), text, values) else None


def decoded(column: pa.Array) -> pa.Array:
    """A column's plain values. Text of any type becomes `string`, and is empty where null."""
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if column.type not in (pa.string(), pa.large_string(), pa.string_view()):
        return column
    column = column.cast(pa.string())
    return column.fill_null("") if column.null_count else column


def check_rows(is_faulty: np.ndarray, place: Place, fault: str) -> None:
    if is_faulty.any():
        raise InputError(f"{place(int(is_faulty.argmax()))}: {fault}")


def to_ids(column: pa.Array, place: Place, remedy: str = "Mend the row") -> Ids:
    """Exact ids from a column of any type."""
    column, missing = decoded(column), f"a node id is missing. {remedy}"
    if column.null_count:
        check_rows(to_mask(column.is_null()), place, missing)
    if pa.types.is_floating(column.type):
        return _from_floats(column, place, missing)
    column = getattr(column, "storage", column)  # of an extension type, such as UUID
    if column.type in (pa.binary(16), pa.binary(), pa.large_binary()):
        column = _from_bytes(column, place)
    if pa.types.is_decimal(column.type):  # as databases export their integers
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.decimal256(76, 0))
    is_huge = column.type == pa.uint64() and to_numpy(column, np.int64).min(initial=0) < 0
    if pa.types.is_integer(column.type) and not is_huge:
        return to_numpy(column.cast(pa.int64()), np.int64)
    column = _cast(column, pa.string(), place, "is no node id. Save ids as integers or text")
    if (integers := canonical_integers(column)) is not None:
        return integers
    check_rows(is_empty(column), place, missing)
    return column


def _from_floats(column: pa.Array, place: Place, missing: str) -> Ids:
    """A whole float is that integer, and a fraction is the text that Python prints."""
    values = to_numpy(column.cast(pa.float64()), np.float64)
    check_rows(np.isnan(values), place, missing)
    # Above this limit, neighbouring integers round to the same float.
    limit = 2 ** {16: 11, 32: 24, 64: 53}[column.type.bit_width]
    fault = "the float is too large to be an exact node id. Save ids as integers or text"
    check_rows(np.abs(values) >= limit, place, fault)
    if (values == values.round()).all():
        return values.astype(np.int64)
    return strings([str(value).removesuffix(".0") for value in (values + 0).tolist()])  # never -0


def _from_bytes(column: pa.Array, place: Place) -> pa.StringArray:
    """Sixteen bytes are a UUID, unless they are text. Any others must be text."""
    with suppress(pa.ArrowInvalid):
        if first_with(text := column.cast(pa.string()), "\0") is None:
            return text
    distinct = column.dictionary_encode()
    ids = list(map(_spell_bytes, distinct.dictionary.to_pylist()))
    if None in ids:
        remedy = "Save the ids as text, such as their hexadecimal digits"
        is_binary = to_numpy(distinct.indices, np.int32) == ids.index(None)
        check_rows(is_binary, place, f"the id is binary, and neither text nor a UUID. {remedy}")
    return strings(list(map(str, ids))).take(distinct.indices)


def _spell_bytes(value: bytes) -> str | None:
    with suppress(UnicodeDecodeError):
        if b"\0" not in value or len(value) != 16:
            return value.decode()
    return str(UUID(bytes=value)) if len(value) == 16 else None


def factorize(values: Ids) -> np.ndarray:
    """A code for each distinct value, counting up in the order of first appearance."""
    return to_numpy(as_arrow(values).dictionary_encode().indices, np.int32)


def join_ids(columns: Sequence[Ids]) -> Ids:
    if all(isinstance(column, np.ndarray) for column in columns):
        return np.concatenate(columns)
    return pa.concat_arrays(list(map(as_text, columns)))


def _cast(column: pa.Array, kind: pa.DataType, place: Place, complaint: str) -> pa.Array:
    is_exact = kind != pa.float64()  # Large integers may be rounded to floats.
    with suppress(*_CAST_FAULTS):
        return column.cast(kind, is_exact)
    low, high = 0, len(column)
    while high - low > 1:  # Arrow does not say which row failed
        middle = (low + high) // 2
        try:
            column[low:middle].cast(kind, is_exact)
            low = middle
        except _CAST_FAULTS:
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


class Numbers(NamedTuple):
    """How some numbers are written, and what to say of a cell that holds none."""

    decimal: str = "."
    noun: str = "weight"
    remedy: str = "Mend it, or set input.decimal or input.weight (none ignores weights)"
    spellings: tuple[tuple[str, str], ...] = ()  # further patterns, and what they stand for

    def read(self, column: pa.Array, place: Place) -> np.ndarray:
        """Floats from a column of any type, with NaN where a value is missing."""
        complaint = f"is not a {self.noun} with the decimal mark {self.decimal!r}. {self.remedy}"
        if (column := decoded(column)).type == pa.string():
            return self._parse(column, place, complaint)
        column = column.cast(pa.int64()) if pa.types.is_duration(column.type) else column
        values = to_numpy(_cast(column, pa.float64(), place, complaint), np.float64)
        return np.where(to_mask(column.is_null()), np.nan, values) if column.null_count else values

    def _parse(self, column: pa.StringArray, place: Place, complaint: str) -> np.ndarray:
        if self.decimal == ",":
            if (row := first_with(column, ".")) is not None:
                raise InputError(f"{place(row)}: {column[row].as_py()[:60]!r} {complaint}")
            column = pc.replace_substring(column, ",", ".")
        with suppress(pa.ArrowInvalid):
            return to_numpy(column.cast(pa.float64()), np.float64)
        column = pc.replace_substring(trim(column), "\N{MINUS SIGN}", "-")
        for pattern, number in (*_SPELLINGS, *self.spellings):
            column = pc.replace_substring_regex(column, pattern, number)
        return to_numpy(_cast(column, pa.float64(), place, complaint), np.float64)


to_floats = Numbers().read


class WeightRule(NamedTuple):
    """What becomes of weights that are missing, which readers mark as NaN."""

    missing: str | float = "error"
    decimal: str = "."
    if_no_id: str = "Mend the row, or set input.missing_ids to drop"

    def convert(self, columns: Sequence[pa.Array], place: Place) -> EdgeBatch:
        """Edges from columns of source, target and perhaps weight."""
        source, target = (to_ids(column, place, self.if_no_id) for column in columns[:2])
        weight = self.read(columns[2], place) if columns[2:] else None
        return self.batch(source, target, weight, place)

    def read(self, column: pa.Array, place: Place) -> np.ndarray:
        return Numbers(self.decimal).read(column, place)

    def batch(self, source: Ids, target: Ids, weight: np.ndarray | None, place: Place) -> EdgeBatch:
        if weight is None or np.isfinite(weight).all():
            return EdgeBatch(source, target, weight)
        remedy = "input.weight to none"
        check_rows(np.isinf(weight), place, f"the weight is infinite. Mend it, or set {remedy}")
        absent = np.isnan(weight)
        count = int(absent.sum())
        if self.missing == "error":
            remedy = f"Set input.missing_weights to drop or to a number, or {remedy}"
            check_rows(absent, place, f"the weight is missing or NaN. {remedy}")
        if self.missing == "drop":
            kept = np.flatnonzero(~absent)
            counts = {"missing_weights_dropped": count}
            return EdgeBatch(select(source, kept), select(target, kept), weight[kept], counts)
        filled = np.where(absent, self.missing, weight)
        return EdgeBatch(source, target, filled, {"missing_weights_filled": count})
