"""Column names of any kind behind a comment mark, such as `#user_a<TAB>user_b<TAB>time`.

A comment may also be prose that happens to have as many words as the rows have fields. So unless
`input.header` vouches for these names, they only advise: see `Table.names_are_doubtful`.
"""

from dataclasses import replace

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.text.fields import SPACE, Dialect
from eigencut.readers.text.lines import Sample
from eigencut.readers.text.subject import Subject
from eigencut.readers.text.text_table import TextTable, detect_table
from eigencut.readers.values import is_number

_LINES_ABOVE = 3  # a rule of dashes or a blank line may come between
_PROSE = frozenset(("and", "by", "in", "no", "of", "over", "per", "the", "with", "without"))


def under_commented_names(
    sample: Sample, dialect: Dialect, header: str | bool, subject: Subject
) -> TextTable | None:
    """The table, if the comment just above its rows names their columns and no row does."""
    marks = tuple(dialect.comments)
    if header is False or not marks or dialect.marked_rows == "row":
        return None
    first = next((i for i, x in enumerate(sample.lines) if x.strip()[:1] not in ("", *marks)), 0)
    above = range(first - 1, max(first - 1 - _LINES_ABOVE, -1), -1)
    line = next((i for i in above if any(map(str.isalpha, sample.lines[i]))), None)
    if line is None or not (layout := _without_header(sample, dialect, line, subject)):
        return None
    comment = sample.lines[line].strip()
    names = [name.strip() for name in dialect.split(comment.lstrip(dialect.comments + " \t"))]
    if dialect.delimiter == SPACE and "\t" in comment:
        names = [name.strip() for name in comment.lstrip(dialect.comments + " \t").split("\t")]
    if len(names) != layout.dialect.width or len(set(names)) < 2 or any(map(is_number, names)):
        return None
    is_doubted = header is not True and subject.doubts_names
    if is_doubted and not _is_a_list(comment, names, sample.lines[first], dialect):
        return None
    if header is not True and not subject.doubts_names and not _PROSE.isdisjoint(names):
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
    sample: Sample, dialect: Dialect, line: int, subject: Subject
) -> TextTable | None:
    try:
        layout = detect_table(sample, dialect, "auto", subject)
    except InputError:
        # The first row may be names too. A mark with no blank after it is seldom prose.
        has_no_blank = sample.lines[line].strip()[1:2] not in " \t"
        return detect_table(sample, dialect, False, subject) if has_no_blank else None
    return layout if layout.names is None and layout.rows else None


def _name_a_pair(names: list[str]) -> bool:
    return known.are_paired(*names[:2]) or all(len(name) == 1 for name in names[:2])


def _is_a_list(comment: str, names: list[str], row: str, dialect: Dialect) -> bool:
    """Whether the comment is parted as the rows are, in a way that prose is not."""
    if _name_a_pair(names):
        return True
    if dialect.delimiter != SPACE:
        spaced = dialect.delimiter + " "
        return spaced not in comment or spaced in row or not any(" " in name for name in names)
    if "\t" in comment or names[0] == names[1] or all("_" in name for name in names[:2]):
        return True
    has_no_blank = comment[1] != " " and names[0].islower()
    return (has_no_blank or names[2:3] in (["time"], ["timestamp"])) and _PROSE.isdisjoint(names)
