"""Whether a table of text is a matrix, and whether it has labels."""

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.sample import counts_up, is_unique, overlap
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.lines import Sample
from eigencut.readers.text.text_table import TextTable, detect_table
from eigencut.readers.values import is_integer, is_number, non_missing

WIDEST_EDGE_LIST = 8  # a wider table of nothing but numbers is taken for a matrix


def matrix_layout(sample: Sample, dialect: Dialect, settings: Input) -> TextTable | None:
    """The table as a matrix, if it is said to be one or cannot well be an edge list."""
    if settings.format == "edges" or settings.source is not None or settings.target is not None:
        return None
    labelled = detect_table(sample, dialect, True)
    names, rows = labelled.names or [], labelled.rows
    is_forced = settings.format == "matrix"
    if not rows or (known.is_edge_header(names) and not is_forced):
        return None
    if settings.header is not False and has_square_labels(labelled):
        return labelled
    has_spare_row = len(rows) == len(names) or not sample.complete
    has_header = not all(map(is_number, names)) and not _is_first_row(names)
    has_header = has_header or (counts_up(names, 0, 1) and has_spare_row)
    has_header = has_header or _is_row_of_ids(labelled)
    if settings.header != "auto":
        has_header = settings.header
    if settings.bipartite and has_header and _is_incidence_table(labelled):
        return labelled
    layout = labelled if has_header else detect_table(sample, dialect, False)
    return layout if is_forced or _is_matrix(layout) else None


def _is_row_of_ids(layout: TextTable) -> bool:
    """Whether a first row of distinct integers, in any order, is one too many for a square."""
    names = layout.names or []
    is_distinct = len(set(names)) == len(names) > WIDEST_EDGE_LIST and all(map(is_integer, names))
    if not is_distinct or layout.sample.complete:
        return is_distinct and len(layout.rows) == len(names)
    return max(map(int, names)) <= len(names) and len(set(layout.rows[0])) < len(names)


def _is_first_row(cells: list[str]) -> bool:
    """Numbers with gaps are data, unless the one gap is the corner above the row labels."""
    return all(map(is_number, non_missing(cells))) and not counts_up(cells[1:], 0, 1)


def has_square_labels(layout: TextTable) -> bool:
    names, labels = layout.names or [], [row[0] for row in layout.rows]
    if len(names) < 3 or len(set(labels)) < len(labels) or is_number(names[0]):
        return False
    # pandas heads an edge list that has no names with ",0,1" too, but it has more rows.
    is_short = layout.sample.complete and len(labels) < len(names) - 1 and bool(names[0])
    return set(labels) <= set(names[1:]) and not is_short and _is_numeric(layout.rows, 1)


def _is_numeric(rows: list[list[str]], first_column: int) -> bool:
    cells = non_missing([cell for row in rows[:20] for cell in row[first_column:][:200]])
    return sum(map(is_number, cells)) > 0.7 * len(cells)


def _is_incidence_table(layout: TextTable) -> bool:
    """A row for each of one kind of thing, with zeros where an edge list would have its targets."""
    labels, second = layout.table.cells[:2] if layout.dialect.width > 3 else ([], [])
    is_sparse = 5 * sum(cell in ("0", "0.0") for cell in second) >= max(len(second), 1)
    return is_sparse and is_unique(labels) and _is_numeric(layout.rows, 1)


def _has_two_ends(layout: TextTable) -> bool:
    """Whether an edge list with many columns of scores starts with its two columns of nodes."""
    first, second = layout.table.cells[:2]
    if non_missing(second) and not any(map(is_number, second)):
        return not is_unique(first) or overlap(first, second) > 0
    if not layout.names or not known.are_paired(*layout.names[:2]):
        return False
    # Features and the labels of a matrix go on counting: x1, x2, x3.
    is_series = known.plain(layout.names[2])[:-1] == known.plain(layout.names[0])[:-1]
    return not is_series and all(map(is_integer, first + second)) and len(set(first + second)) > 2


def _is_matrix(layout: TextTable) -> bool:
    rows, width = layout.rows, layout.dialect.width
    if width < 3 or not _is_numeric(rows, 1 if layout.names else 0):
        return False
    if _has_two_ends(layout):
        return False
    if layout.names and not layout.names[0] and not any(is_number(row[0]) for row in rows):
        return True  # an edge list's unnamed index would be numbers
    is_binary = {cell for row in rows for cell in row[1:]} <= {"0", "1"}
    if width > WIDEST_EDGE_LIST or (width > 3 and is_binary):
        return True
    if len(rows) != width:
        return False
    is_symmetric = all(rows[i][j] == rows[j][i] for i in range(width) for j in range(i))
    diagonal = {rows[i][i] for i in range(width)}
    if len(diagonal) == 1 and (is_symmetric or width > 3 or diagonal <= {"0", "0.0"}):
        return True
    if is_symmetric or width > 4:
        raise InputError(
            f"{layout.sample.text.file.place}: a table of {width} x {width} numbers may be a "
            "matrix or an edge list. Set input.format to matrix or edges"
        )
    return False
