"""How the layout of a table of points differs from that of other tables."""

from eigencut.readers.points.columns import is_coordinate, is_vector
from eigencut.readers.sample import counts_up
from eigencut.readers.text.subject import Subject
from eigencut.readers.values import is_fraction, is_integer, non_missing


def _has_header(rows: list[list[str]], place: str, warnings: list[str]) -> bool:
    """Whether the first row has a word above numbers, or only numbers its columns."""
    if len(rows) < 2:
        return not all(map(is_coordinate, rows[0]))
    first, second = rows[0], rows[1]
    for name, cell in zip(reversed(first), reversed(second), strict=False):
        if non_missing([name]) and _is_data(cell) and not _is_data(name):
            return True
    numbered = first[1:] if not first[0] or not _is_data(first[0]) else first
    if len(numbered) < 2 or not counts_up(numbered, 0):
        return not any(map(_is_data, first))
    if len(first) < 4 and first[0] and all(is_integer(cell) for row in rows[:20] for cell in row):
        warnings.append(
            f"Took {', '.join(first)} for a point. Set input.header if it names columns"
        )
        return False
    return True


def _is_data(cell: str) -> bool:
    return is_coordinate(cell) or is_vector(cell)


def _has_row_names(names: list[str], rows: list[list[str]], is_quoted: bool) -> bool:
    return not any(is_fraction(row[0]) for row in rows)


POINTS = Subject(
    "points",
    lambda _: False,
    _has_header,
    _has_row_names,
    doubts_names=False,
    totals=r"(?i:(grand |sub-?)?totals?):?|(S(um|UM)|M(ean|EAN)|A(verage|VERAGE)):?",
)
