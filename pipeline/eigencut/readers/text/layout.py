"""The title, header and width of a delimited table, judged from its first rows."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeAlias

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.table import Table
from eigencut.readers.text.fields import SPACE, Dialect, UnclosedQuoteError
from eigencut.readers.text.lines import Sample, Text
from eigencut.readers.text.sniffing import MAX_TITLE_ROWS, TableKind, has_numeric_ids, usual_width
from eigencut.readers.values import is_fraction, is_number

Record: TypeAlias = tuple[int, list[str]]  # a line of the sample and its fields

MAX_ROWS = 2000
_ROW_NAMES = (
    "The header is one name short, so the first column was taken for row names, as R writes "
    "them. Add the missing name if it is another column's"
)
_SHORT_HEADER = (
    ". The header is one name short. Add the name that it lacks. If the first column holds row "
    "names, as R writes them, set input.row_names to true"
)
_LINES_ABOVE = 3  # a rule of dashes or a blank line may come between
_PROSE = frozenset(("and", "by", "in", "no", "of", "over", "per", "the", "with", "without"))


@dataclass(frozen=True)
class TextTable:
    sample: Sample
    dialect: Dialect
    names: list[str] | None
    first_line: int  # of the sample; data starts at or after it
    rows: list[list[str]]  # data, padded or cut to the dialect's width
    warnings: tuple[str, ...] = ()
    names_are_doubtful: bool = False  # they come from a comment, which may be prose

    @property
    def body(self) -> Text:
        return self.sample.body(self.first_line)

    @property
    def table(self) -> Table:
        cells = [[row[index] for row in self.rows] for index in range(self.dialect.width)]
        place = self.sample.text.file.place
        return Table(place, self.names, cells, self.names_are_doubtful, self.dialect.name)

    def describe(self) -> dict[str, Any]:
        header, encoding = self.names is not None, self.sample.text.encoding
        return {"delimiter": self.dialect.name, "header": header, "encoding": encoding}


def detect_table(
    sample: Sample, dialect: Dialect, header: str | bool, kind: TableKind
) -> TextTable:
    """`header` is True, False or "auto"."""
    records = _records(sample, dialect)
    if not records:
        return TextTable(sample, dialect, None, 0, [])
    start, warnings = 0, []
    rows = [fields for _, fields in records]
    title = _title_rows(rows, header, kind)
    if title and header and not kind.doubts_names:
        title -= _names_last_column(*rows[title - 1 : title + 1])
    if title:
        warnings.append(
            f"Passed over {sample.lines[records[0][0]][:40]!r} in {sample.text.file.name} as a "
            "title. Set input.skip_lines to confirm it"
        )
        start = records[title - 1][0] + 1
    (line, first), rows = records[title], rows[title:]
    commented = _commented_header(sample, dialect, line, len(first), kind)
    names = None
    if commented and not kind.is_header(first):
        start, names = commented[0] + 1, commented[1]
    elif header is True or (
        header and (kind.is_header(first) or kind.has_header(rows, sample.place(line), warnings))
    ):
        rows = [row for row in rows if row != first]
        start = line + 1 + "".join(first).count("\n")
        names = _without_empty_names(first, rows)
        if rows and _data_width(rows) == len(names) + 1:
            is_quoted = [sample.lines[i].startswith('"') for i in (line, records[-1][0])]
            names, dialect = _with_row_names(names, rows, is_quoted, dialect, kind, warnings)
    if dialect.marked_rows == "by_numbers":
        start = max(start, line)
    width = len(names) if names else _data_width(rows)
    rows = [(row + [""] * width)[:width] for row in rows]
    return TextTable(sample, replace(dialect, width=width), names, start, rows, tuple(warnings))


def _records(sample: Sample, dialect: Dialect) -> list[Record]:
    # Lines that may be comments or rows are checked later, when the body is read.
    lenient = dialect if dialect.marked_rows == "row" else replace(dialect, marked_rows="comment")
    records: list[Record] = []
    try:
        records.extend(islice(lenient.records(sample.lines, sample.place), MAX_ROWS))
    except UnclosedQuoteError:
        if sample.complete:
            raise
    return records


def _data_width(rows: list[list[str]]) -> int:
    """The usual width, less the empty columns that trailing delimiters make."""
    width = usual_width(rows)
    while width > 1 and not any(row[width - 1] for row in rows if len(row) >= width):
        width -= 1
    return width


def _title_rows(rows: list[list[str]], header: str | bool, kind: TableKind) -> int:
    """How many rows stand above the header or, without one, above the data."""
    top, body = rows[:MAX_TITLE_ROWS], rows[min(len(rows) // 2, MAX_TITLE_ROWS) :]
    usual, width, is_numeric = usual_width(body), _data_width(body), has_numeric_ids(rows)
    like_data = 0
    for index, row in enumerate(top):
        if header and kind.is_header(row) and (index == 0 or abs(len(row) - usual) <= 1):
            return index
        like_data += len(row) == usual and all(row[:2])
        if (len(row) > 1 and all(map(is_number, row[:2]))) or like_data > 1:
            break
    if width < 2:
        return 0
    if header and (index := _words_above_numbers(top, body[:MAX_TITLE_ROWS], width)):
        return index
    for index, row in enumerate(top[:-1]):
        filled = [cell for cell in row if cell]
        is_alone = len(filled) == 1 and not (len(row) > 1 and is_number(filled[0]))
        is_prose = is_numeric and len(row) > usual and not any(map(is_number, row[:2]))
        if not (is_alone or is_prose):
            return index
    return len(top) - 1


def _names_last_column(row: list[str], below: list[str]) -> bool:
    """Whether a lone name heads the one column beside the labels of rows, as in pandas and R."""
    fits = bool(row[-1]) and len(row) >= len(below) - 1
    return fits and is_number(below[-1]) and not is_fraction(below[0])


def _words_above_numbers(top: list[list[str]], body: list[list[str]], width: int) -> int:
    """The row that names the columns of numbers, if no row above it is as wide. Else 0."""

    def numbers(row: list[str]) -> set[int]:
        return {index for index, cell in enumerate(row) if is_number(cell)}

    numeric = set.intersection(*map(numbers, body))
    sizes = [sum(map(bool, row)) for row in top]
    data = (i for i, row in enumerate(top) if sizes[i] == width and numeric <= numbers(row))
    above = next(data, 0) - 1
    if not numeric or above < 1 or numbers(top[above]) or not 0 <= width - sizes[above] <= 1:
        return 0
    return 0 if {width, sizes[above]} & {*sizes[:above]} else above


def _commented_header(
    sample: Sample, dialect: Dialect, line: int, width: int, kind: TableKind
) -> Record | None:
    """Column names in a comment just above the data, as SNAP and NumPy write them."""
    for above in range(line - 1, max(line - 4, -1), -1):
        text = sample.lines[above].strip()
        if not text.startswith(tuple(dialect.comments)):
            continue
        for splitter in (dialect, Dialect(SPACE)):
            fields = [field.strip() for field in splitter.split(text.lstrip("#% \t"))]
            # Prose such as "from x to" has the words too, but not side by side at the front.
            leads = width == 2 or known.endpoints(fields) in ((0, 1), (1, 0), (1, 2))
            if len(fields) == width and leads and kind.is_header(fields):
                return above, fields
    return None


def _without_empty_names(names: list[str], rows: list[list[str]]) -> list[str]:
    while len(names) > 1 and not names[-1] and not any(any(row[len(names) - 1 :]) for row in rows):
        names = names[:-1]
    return names


def _with_row_names(
    names: list[str],
    rows: list[list[str]],
    is_quoted: list[bool],  # the start of the header, and that of a row
    dialect: Dialect,
    kind: TableKind,
    warnings: list[str],
) -> tuple[list[str], Dialect]:
    """Adds a name for R's row names to a short header. If there are none, rows are refused."""
    if dialect.row_names is True:
        return ["", *names], dialect
    if dialect.row_names is False or not kind.has_row_names(names, rows, is_quoted[1]):
        return names, replace(dialect, if_ragged=_SHORT_HEADER)
    if kind.doubts_names and not is_quoted[0] and names != [row[0] for row in rows]:
        warnings.append(_ROW_NAMES)
    return ["", *names], dialect


def under_commented_names(
    sample: Sample, dialect: Dialect, header: str | bool, kind: TableKind
) -> TextTable | None:
    """The table, if a comment such as `#user_a<TAB>user_b` names its columns and no row does.

    The comment may also be prose with as many words as the rows have fields. So unless
    `input.header` is true, its names are only hints: see `Table.names_are_doubtful`.
    """
    marks = tuple(dialect.comments)
    if header is False or not marks or dialect.marked_rows == "row":
        return None
    first = next((i for i, x in enumerate(sample.lines) if x.strip()[:1] not in ("", *marks)), 0)
    above = range(first - 1, max(first - 1 - _LINES_ABOVE, -1), -1)
    line = next((i for i in above if any(map(str.isalpha, sample.lines[i]))), None)
    if line is None or not (layout := _without_header(sample, dialect, line, kind)):
        return None
    comment = sample.lines[line].strip()
    text = comment.lstrip(dialect.comments + " \t")
    is_tabbed = dialect.delimiter == SPACE and "\t" in comment
    names = [name.strip() for name in (text.split("\t") if is_tabbed else dialect.split(text))]
    if len(names) != layout.dialect.width or len(set(names)) < 2 or any(map(is_number, names)):
        return None
    is_doubted = header is not True and kind.doubts_names
    if is_doubted and not _is_a_list(comment, names, sample.lines[first], dialect):
        return None
    if header is not True and not kind.doubts_names and not _PROSE.isdisjoint(names):
        return None
    if is_doubted and dialect.marked_rows == "error" and not _name_a_pair(names):
        # Among text ids, `#news,ann` may be the edge of a hashtag. It is if ann is a node.
        if any(names[1] in row[:2] for row in layout.rows):
            return None
        doubt = f"Took {comment[:60]!r} for column names. Set input.comments to none if it is a row"
        layout = replace(layout, warnings=(*layout.warnings, doubt))
    start = max(layout.first_line, line + 1)
    return replace(layout, names=names, first_line=start, names_are_doubtful=header is not True)


def _without_header(
    sample: Sample, dialect: Dialect, line: int, kind: TableKind
) -> TextTable | None:
    try:
        layout = detect_table(sample, dialect, "auto", kind)
    except InputError:
        # The first row may be names too. A mark with no blank after it is seldom prose.
        has_no_blank = sample.lines[line].strip()[1:2] not in " \t"
        return detect_table(sample, dialect, False, kind) if has_no_blank else None
    return layout if layout.names is None and layout.rows else None


def _name_a_pair(names: list[str]) -> bool:
    return known.are_paired(*names[:2]) or all(len(name) == 1 for name in names[:2])


def _is_a_list(comment: str, names: list[str], row: str, dialect: Dialect) -> bool:
    """Whether the comment is delimited as the rows are, and so is unlikely to be prose."""
    if _name_a_pair(names):
        return True
    if dialect.delimiter != SPACE:
        spaced = dialect.delimiter + " "
        return spaced not in comment or spaced in row or not any(" " in name for name in names)
    if "\t" in comment or names[0] == names[1] or all("_" in name for name in names[:2]):
        return True
    has_no_blank = comment[1] != " " and names[0].islower()
    return (has_no_blank or names[2:3] in (["time"], ["timestamp"])) and _PROSE.isdisjoint(names)
