"""The delimiter and comments of a delimited table, judged from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.names import is_edge_header
from eigencut.readers.text.fields import SPACE, Dialect
from eigencut.readers.text.lines import Sample
from eigencut.readers.values import is_number

HeaderTest: TypeAlias = Callable[[Sequence[str]], bool]

MAX_TITLE_ROWS = 12
_NAMES = {"\t": "tab", SPACE: "space"}
DELIMITERS = "\t;|, "  # the rarer in ids and numbers, the earlier
_QUOTED = re.compile(r'(?<![^\n\t;|, ])"(?:[^"]|"")*+"')
_LINES = 200


class Fit(NamedTuple):
    """How well a delimiter suits a table, most telling first."""

    finds_header: bool
    finds_numbers: bool
    is_not_space: bool  # words have spaces between them too, however regular
    regularity: float


def delimiter_name(delimiter: str) -> str:
    return _NAMES.get(delimiter, delimiter)


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width > 1), default=0)


def has_numeric_ids(rows: Sequence[Sequence[str]]) -> bool:
    body = rows[min(len(rows) // 2, MAX_TITLE_ROWS) :]
    numeric = sum(len(row) > 1 and is_number(row[0]) and is_number(row[1]) for row in body)
    return numeric > 0.8 * len(body)


def named_dialect(settings: Input) -> Dialect:
    """What the settings say, with a delimiter that may still be "auto"."""
    comments = {"auto": "#%", "none": ""}.get(settings.comments, settings.comments)
    delimiter = {name: d for d, name in _NAMES.items()}.get(settings.delimiter, settings.delimiter)
    return Dialect(delimiter, 0, comments, quotes=settings.quotes, row_names=settings.row_names)


def detect_dialect(
    sample: Sample, settings: Input, warnings: list[str], is_header: HeaderTest = is_edge_header
) -> Dialect:
    dialect = named_dialect(settings)
    if dialect.delimiter == "auto":
        chosen = _choose_delimiter(sample, dialect.comments, warnings, is_header)
        dialect = replace(dialect, delimiter=chosen)
    if settings.comments != "auto":
        return dialect
    lines = [line for line in sample.lines[: 10 * _LINES] if not _is_plain_comment(line)]
    rows = _split(lines, dialect.delimiter)
    width = usual_width(rows)
    rows = [row for row in rows if len(row) == width > 1]
    if any(re.match(r"[#%]\w", row[1]) for row in rows):
        return replace(dialect, width=width, marked_rows="row")
    is_numeric = has_numeric_ids([row for row in rows if row[0][:1] not in ("#", "%")])
    return replace(dialect, width=width, marked_rows="by_numbers" if is_numeric else "error")


def _is_plain_comment(line: str) -> bool:
    return bool(re.match(r"\s*[#%]+(\s|$)", line))


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Rows, with whatever could be a delimiter masked inside quotes."""
    text = _QUOTED.sub(lambda quoted: re.sub(r'[\s;|,"]', "", quoted[0]), "\n".join(lines))
    separator = None if delimiter == SPACE else delimiter
    rows = ([field.strip() for field in line.split(separator)] for line in text.split("\n"))
    return [row for row in rows if any(row)]


def _fit(rows: list[list[str]], delimiter: str, is_header: HeaderTest) -> Fit | None:
    parted = [row for row in rows if len(row) > 1]
    if not parted:
        return None
    width = usual_width(parted)
    regularity = sum(len(row) == width for row in rows) / len(rows)
    top = [row for row in rows[:MAX_TITLE_ROWS] if len(row) == width]
    if delimiter == SPACE:  # Free text between other delimiters may have a header's words.
        top = [row for row in top if not re.search(r"\w[;|,]\w", " ".join(row))]
    finds_header = regularity > 0.2 and any(map(is_header, top))
    if 2 * len(parted) < len(rows) and not finds_header:
        return None
    return Fit(finds_header, has_numeric_ids(rows), delimiter != SPACE, regularity)


def _choose_delimiter(
    sample: Sample, comments: str, warnings: list[str], is_header: HeaderTest
) -> str:
    lines = [line for line in sample.lines if line.strip()[:1] not in comments][:_LINES]
    lines = lines or [line for line in sample.lines[:_LINES] if not _is_plain_comment(line)]
    tables = {delimiter: _split(lines, delimiter) for delimiter in DELIMITERS}
    fits = {d: fit for d, rows in tables.items() if (fit := _fit(rows, d, is_header))}
    if SPACE in fits and any(_parts_free_text(tables, delimiter) for delimiter in fits):
        del fits[SPACE]
    if not fits:
        return ","
    best = max(fits, key=fits.__getitem__)
    if fits[best].finds_header:
        return best
    if best == "," and not fits[best].finds_numbers and _has_decimal_commas(tables[SPACE]):
        raise InputError(
            f"{sample.text.file.place}: the comma in {lines[-1][:60]!r} may part fields or be a "
            "decimal mark. Set input.delimiter to ',' or to space"
        )
    rivals = [d for d in ";|," if d != best and d in fits and fits[d].regularity == 1]
    if rivals and not _has_decimal_commas(tables[best]):
        warnings.append(
            f"Split the rows at {delimiter_name(best)!r}, though each also has {rivals[0]!r}. "
            "Set input.delimiter if that is wrong"
        )
    return best


def _parts_free_text(tables: dict[str, list[list[str]]], delimiter: str) -> bool:
    """Whether it splits all rows alike, and the first has fewer spaces than the rest.

    Words in a column can then look like a header or like numeric ids, and are neither.
    """
    widths, words = set(map(len, tables[delimiter])), tables[SPACE]
    return delimiter != SPACE and len(widths) == 1 and len(words[0]) < usual_width(words)


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether there are commas, and only inside numbers after the first two fields."""
    commas = [(i, cell) for row in rows for i, cell in enumerate(row) if "," in cell]
    return bool(commas) and all(index > 1 and is_number(cell) for index, cell in commas)
