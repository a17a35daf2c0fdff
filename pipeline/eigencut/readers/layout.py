"""The delimiter, title and header of a delimited table, judged from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

from eigencut.config.model import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.columns import Table, is_number, present
from eigencut.readers.fields import SPACE, Dialect, UnclosedQuoteError
from eigencut.readers.text import Sample, Text

Record: TypeAlias = tuple[int, list[str]]  # a line of the sample and its fields
HeaderTest: TypeAlias = Callable[[Sequence[str]], bool]

DELIMITER_NAMES = {"\t": "tab", SPACE: "space"}
_DELIMITERS = ("\t", ";", "|", ",", SPACE)  # the rarer in ids and numbers, the earlier
_MAX_ROWS = 2000
_MAX_TITLE_ROWS = 12


@dataclass(frozen=True)
class Layout:
    sample: Sample
    dialect: Dialect
    names: list[str] | None
    first_line: int  # of the sample; data starts at or after it
    rows: list[list[str]]  # data, padded or cut to the dialect's width

    @property
    def body(self) -> Text:
        return self.sample.body(self.first_line)

    @property
    def table(self) -> Table:
        cells = [[row[index] for row in self.rows] for index in range(self.dialect.width)]
        return Table(self.sample.text.file.place, self.names, cells)


def names_endpoints(fields: Sequence[str]) -> bool:
    return known.endpoints(fields, short=False) is not None


def detect_dialect(
    sample: Sample, settings: Input, warnings: list[str], is_header: HeaderTest = names_endpoints
) -> Dialect:
    comments = {"auto": "#%", "none": ""}.get(settings.comments, settings.comments)
    spellings = {name: delimiter for delimiter, name in DELIMITER_NAMES.items()}
    delimiter = spellings.get(settings.delimiter, settings.delimiter)
    if delimiter == "auto":
        delimiter = _choose_delimiter(sample, comments, warnings, is_header)
    dialect = Dialect(delimiter, comments=comments)
    if settings.comments != "auto":
        return dialect
    lines = [line for line in sample.lines[:_MAX_ROWS] if not re.match(r"\s*[#%]+(\s|$)", line)]
    rows = [[field.strip() for field in dialect.split(line)] for line in lines if line.strip()]
    width = _usual_width(rows)
    plain = [row for row in rows if len(row) == width and row[0][:1] not in ("#", "%")]
    if any(re.match(r"[#%]\w", row[1]) for row in rows if len(row) == width > 1):
        return replace(dialect, width=width, marked_rows="row")
    return dialect if _starts_with_numbers(plain) else replace(dialect, marked_rows="error")


def detect_layout(
    sample: Sample,
    dialect: Dialect,
    header: str | bool,
    warnings: list[str],
    is_header: HeaderTest = names_endpoints,
) -> Layout:
    records = _records(
        sample, replace(dialect, marked_rows="comment") if not dialect.width else dialect
    )
    if not records:
        return Layout(sample, dialect, None, len(sample.lines), [])
    title = _title_rows([fields for _, fields in records], header, is_header)
    if title:
        warnings.append(
            f"Passed over the title of {sample.text.file.name}, from "
            f"{sample.lines[records[0][0]][:40]!r}. Set input.skip_lines to say how long it is"
        )
    after_title = records[title - 1][0] + 1 if title else 0
    records = records[title:]
    (line, first), rows = records[0], [fields for _, fields in records]
    commented = _commented_header(sample, dialect, line, len(first), is_header)
    if header == "auto":
        header = not commented and _has_header(rows, sample.place(line), warnings, is_header)
    elif header and commented and not is_header(first):
        header = False
    names: list[str] | None
    if header:
        rows = rows[1:]
        names = _align_names(first, rows)
        start, width = line + 1 + "".join(first).count("\n"), len(names)
    else:
        names = commented[1] if commented else None
        start = commented[0] + 1 if commented else after_title
        width = len(names) if names else _data_width(rows)
    rows = [(row + [""] * width)[:width] for row in rows if row != first or not header]
    return Layout(sample, replace(dialect, width=width), names, start, rows)


def _records(sample: Sample, dialect: Dialect) -> list[Record]:
    records: list[Record] = []
    with suppress(UnclosedQuoteError):  # the sample may end inside a field
        for record in dialect.records(sample.lines, sample.place):
            records.append(record)
            if len(records) == _MAX_ROWS:
                break
    return records


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width > 1), default=0)


def _data_width(rows: list[list[str]]) -> int:
    """The usual width, less the empty columns that trailing delimiters make."""
    width = _usual_width(rows)
    while width > 1 and not any(row[width - 1] for row in rows if len(row) >= width):
        width -= 1
    return width


def _starts_with_numbers(rows: Sequence[Sequence[str]]) -> bool:
    body = rows[min(len(rows) // 2, _MAX_TITLE_ROWS) :]
    numeric = sum(len(row) > 1 and is_number(row[0]) and is_number(row[1]) for row in body)
    return numeric > 0.8 * len(body)


def _choose_delimiter(
    sample: Sample, comments: str, warnings: list[str], is_header: HeaderTest
) -> str:
    marks = tuple(comments)
    lines = [line for line in sample.lines if line.strip() and not line.lstrip().startswith(marks)]
    lines = lines[:200] or [line for line in sample.lines[:200] if re.match(r"[#%]\w", line)]
    top = sample._replace(lines=lines)
    scores: dict[str, tuple[bool, bool, bool, float]] = {}
    tables = {}
    for delimiter in _DELIMITERS:
        rows = [fields for _, fields in _records(top, Dialect(delimiter, comments=""))]
        width = _usual_width([row for row in rows if len(row) > 1])
        named = any(len(row) == width and is_header(row) for row in rows[:_MAX_TITLE_ROWS])
        if not width or (2 * sum(len(row) > 1 for row in rows) < len(rows) and not named):
            continue
        share = sum(len(row) == width for row in rows) / len(rows)
        # Words have spaces between them too, so regularity alone does not speak for spaces.
        scores[delimiter] = (
            named and share > 0.2,
            _starts_with_numbers(rows),
            delimiter != SPACE,
            share,
        )
        tables[delimiter] = rows
    best = max(scores, key=scores.__getitem__, default=SPACE)
    if not scores:
        return "," if any(" " in line.strip() for line in lines) else SPACE
    if best == "," and not any(scores[best][:2]) and _has_decimal_commas(tables.get(SPACE, [])):
        raise InputError(
            f"{sample.text.file.place}: the comma in {lines[-1][:60]!r} may part fields or be a "
            "decimal mark. Set input.delimiter to ',' or to space"
        )
    rivals = [d for d in scores if d not in (best, SPACE, "\t") and scores[d][3] == 1]
    if rivals and not scores[best][0] and not _has_decimal_commas(tables[best]):
        warnings.append(
            f"Split the rows at {DELIMITER_NAMES.get(best, repr(best))}, though each also has "
            f"{rivals[0]!r}. Set input.delimiter if that is wrong"
        )
    return best


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether there are commas, and only inside numbers after the first two fields."""
    commas = [(i, cell) for row in rows for i, cell in enumerate(row) if "," in cell]
    return bool(commas) and all(index > 1 and is_number(cell) for index, cell in commas)


def _title_rows(rows: list[list[str]], header: str | bool, is_header: HeaderTest) -> int:
    """How many rows stand above the header or, without one, above the data."""
    top = rows[: _MAX_TITLE_ROWS + 1]
    width = _data_width(rows[len(top) // 2 :])
    for index, row in enumerate(top):
        if len(row) > 1 and all(map(is_number, row[:2])):
            break
        if (
            header is not False
            and is_header(row)
            and width - 1 <= len(row) <= _longest(rows, index)
        ):
            return index
    if width < 2 or header is False:
        return 0
    count = 0
    if _starts_with_numbers(rows):
        while count < len(top) - 1 and not (all(top[count][:2]) and _is_data(top[count], width)):
            count += 1
        last = top[count - 1]
        return count - (
            count > 0 and sum(map(bool, last)) > 1 and len(last) <= _longest(rows, count - 1)
        )
    while count < len(top) - 1 and sum(map(bool, top[count])) == 1:
        count += 1
    return count


def _longest(rows: list[list[str]], index: int) -> int:
    """The most fields that a header at `index` could have. Rows may leave out their last."""
    below = max(map(len, rows[index + 1 :]), default=len(rows[index]))
    return max(below, len(rows[index])) if known.endpoints(rows[index]) and index == 0 else below


def _is_data(row: list[str], width: int) -> bool:
    """Whether a row above rows of numbers is one of them, and not words."""
    if len(row) < 2:
        return False
    numbers = sum(map(is_number, row[:width]))
    return all(map(is_number, row[:2])) or (numbers > 0 and len(row) == width)


def _commented_header(
    sample: Sample, dialect: Dialect, line: int, width: int, is_header: HeaderTest
) -> Record | None:
    """Column names in a comment just above the data, as SNAP and NumPy write them."""
    for above in range(line - 1, max(line - 4, -1), -1):
        text = sample.lines[above].strip()
        if not text.startswith(tuple(dialect.comments)):
            continue
        for splitter in (dialect, Dialect(SPACE)):
            fields = [field.strip() for field in splitter.split(text.lstrip("#% \t"))]
            first_named = known.endpoints(fields) in ((0, 1), (1, 0), (1, 2))
            if len(fields) == width and is_header(fields) and (first_named or width == 2):
                return above, fields
    return None


def _has_header(
    rows: list[list[str]], place: str, warnings: list[str], is_header: HeaderTest
) -> bool:
    first, body = rows[0], [row for row in rows[1:] if row != rows[0]]
    if is_header(first) or (len(first) > 2 and not first[0] and all(first[1:])):
        return True
    if not body:
        return False
    columns = [present([row[i] for row in body if i < len(row)]) for i in range(len(first))]
    numeric = [i for i, cells in enumerate(columns) if cells and all(map(is_number, cells))]
    ids = {cell for cells in columns[:2] for cell in cells}
    recurs = any(cell in ids for cell in first[:2])
    if first == [str(i) for i in range(len(first))] and not any(map(is_number, ids)):
        return True  # what pandas calls columns that have no names
    if any(is_number(cell) for cell in first):
        return False
    if any(present([first[i]]) for i in numeric):
        return True
    if recurs or numeric:
        return False
    if known.endpoints(first):
        return True
    shapes = {_shape(cell) for cell in ids}
    is_pair = len(first) > 1 and first[0][:-1] == first[1][:-1] != "" and first[0][-1] in "1aA"
    if (is_pair and not any(cell.startswith(first[0][:-1]) for cell in ids)) or (
        len(body) >= 10 and not any(_shape(cell) in shapes for cell in first[:2])
    ):
        warnings.append(f"Took {', '.join(first[:5])} for column names. Set input.header if not")
        return True
    if any(char.isdigit() for cell in first[:2] for char in cell):
        return False
    raise InputError(
        f"{place}: {', '.join(first[:5])} may be column names or the first row. "
        "Set input.header to true or false"
    )


def _shape(cell: str) -> tuple[bool, ...]:
    return any(map(str.isdigit, cell)), cell.isupper(), cell.islower()


def _align_names(names: list[str], rows: list[list[str]]) -> list[str]:
    while len(names) > 1 and not names[-1] and not any(any(row[len(names) - 1 :]) for row in rows):
        names = names[:-1]
    # R leaves the column of row names out of the header.
    if rows and _data_width(rows) == len(names) + 1:
        labels = [row[0] for row in rows]
        numbered = labels == [str(i + 1) for i in range(len(rows))]
        if numbered or labels == names[: len(labels)]:
            return ["", *names]
    return names
