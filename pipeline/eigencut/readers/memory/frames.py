"""DataFrames, which hold a labelled matrix or a list of edges."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandas.api.types import is_float_dtype, is_integer_dtype, is_numeric_dtype

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.bipartite import Sides, Tail, two_sides_warning
from eigencut.readers.edge_tables.columns import (
    Columns,
    check_one_numbering,
    has_two_id_spaces,
    likely_ends_first,
)
from eigencut.readers.edges import EdgeBatch
from eigencut.readers.formats.dense_table import WIDEST_EDGE_LIST
from eigencut.readers.memory.weights import (
    Entries,
    as_id,
    as_weights,
    choose_weight,
    two_sided_entries,
)
from eigencut.readers.sample import Table, overlap
from eigencut.readers.values import is_number

WIDEST_BARE_EDGE_LIST = 3  # without the usual names for its ends
_SAMPLE_ROWS = 2000
_JUDGED_COLUMNS = 30


def from_frame(
    frame: pd.DataFrame, weight: Hashable | None, bipartite: bool, warnings: list[str]
) -> Entries:
    if bipartite:
        is_matrix = not looks_like_edges(frame)
        return (
            _from_rectangle(frame, warnings)
            if is_matrix
            else from_edges(frame, weight, True, warnings)
        )
    rows, width = frame.shape
    if width == rows + 1 > 2 and _same_labels(pd.Index(frame.iloc[:, 0]), frame.columns[1:]):
        return Entries(*_from_matrix(frame.set_index(frame.columns[0])))
    if rows == width and _is_matrix(frame):
        return Entries(*_from_matrix(frame))
    return from_edges(frame, weight, False, warnings)


def _from_rectangle(frame: pd.DataFrame, warnings: list[str]) -> Entries:
    """As in a file, a first column of text labels the rows."""
    if frame.shape[1] > 1 and not is_numeric_dtype(frame.dtypes.iloc[0]):
        frame = frame.set_index(frame.columns[0])
    elif (
        frame.index.name is None
        and _is_unlabelled(frame.index)
        and not _is_unlabelled(frame.columns)
    ):
        warnings.append(
            "Took the DataFrame for a matrix, with a node for each row and for each column. Name "
            "its index to confirm it, or two columns source and target if it lists edges."
        )
    return two_sided_entries(numbers_of(frame), frame.index.tolist(), frame.columns.tolist())


def _same_labels(rows: pd.Index, columns: pd.Index) -> bool:
    """`read_csv` gives numbers for the labels of rows, and text for those of columns."""
    return set(rows) == set(columns) or set(map(str, rows)) == set(map(str, columns))


def _is_matrix(frame: pd.DataFrame) -> bool:
    if _same_labels(frame.index, frame.columns):
        return True
    if known.is_edge_header(list(map(str, frame.columns))):
        return False
    return len(frame) > WIDEST_BARE_EDGE_LIST or all(map(is_numeric_dtype, frame.dtypes))


def _is_unlabelled(labels: pd.Index) -> bool:
    return bool(labels.equals(pd.RangeIndex(len(labels))))


def _from_matrix(frame: pd.DataFrame) -> tuple[np.ndarray, Sequence[Any]]:
    rows, columns = frame.index, frame.columns
    values = numbers_of(frame)
    if rows.equals(columns):
        return values, labels_of(rows)
    if _same_labels(rows, columns):
        if rows.has_duplicates:
            raise InputError(
                f"The DataFrame has the label {rows[rows.duplicated()][0]!r} twice, so its rows "
                "cannot be matched to its columns. Rename one."
            )
        if set(rows) != set(columns):
            rows, columns = rows.map(str), columns.map(str)
        return values[:, columns.get_indexer(rows)], labels_of(frame.index)
    if _is_unlabelled(rows) or _is_unlabelled(columns):
        return values, labels_of(columns if _is_unlabelled(rows) else rows)
    raise InputError(
        f"The DataFrame has the label {min(set(rows) ^ set(columns), key=str)!r} on only one of "
        "its axes, and a weight matrix has the same on both. Relabel it, or pass X.to_numpy() to "
        'match rows to columns by position. For points, set affinity="nearest_neighbors". '
        "If rows and columns are two kinds of node, set bipartite=True."
    )


def labels_of(index: pd.Index) -> Sequence[Any]:
    return range(len(index)) if _is_unlabelled(index) else list(index)


def numbers_of(frame: pd.DataFrame) -> np.ndarray:
    """The values, with NaN where one is missing. Columns of one NumPy type are not copied."""
    kinds = set(frame.dtypes)
    if len(kinds) == 1 and all(isinstance(k, np.dtype) and k.kind in "biufc" for k in kinds):
        return np.asarray(frame.to_numpy())
    values = np.empty(frame.shape)
    for index, (name, column) in enumerate(frame.items()):
        try:
            if column.dtype.kind in "mM":
                raise TypeError("it holds times")
            values[:, index] = column.to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Column {name!r} of the DataFrame does not hold numbers ({error}). Drop it, or "
                "make it the index if it names the rows."
            ) from None
    return values


def looks_like_edges(frame: pd.DataFrame) -> bool:
    """As opposed to a matrix of any shape, such as a pivot table."""
    names, width = list(map(str, frame.columns)), frame.shape[1]
    if width < 2:
        return False
    table = _sample(frame)
    ends = _likely_ends(frame, table)
    if known.endpoints(names) or known.are_two_kinds(*(names[end] for end in ends)):
        return True
    first, second = (frame.iloc[:, end] for end in ends)
    if not is_numeric_dtype(second):
        return True
    if frame.index.name is not None or not is_integer_dtype(frame.index):
        return False
    if _is_narrow(frame, ends) or _are_named_as_ends(frame, ends):
        return True
    # A few more named columns may describe the edges, unless the first labels rows or holds flags.
    is_few = width <= WIDEST_EDGE_LIST and not any(map(is_number, names))
    are_labels = first.is_unique and not is_numeric_dtype(first)
    return is_few and is_integer_dtype(second) and not are_labels and second.nunique() > 2


def from_edges(
    frame: pd.DataFrame, weight: Hashable | None, bipartite: bool, warnings: list[str]
) -> Entries:
    table = _sample(frame)
    ends = _ends(frame, table, bipartite, warnings)
    if frame.empty:
        raise InputError("The DataFrame has no rows, so the graph has no edges.")
    columns, weights = Columns(*ends, None), _weights(frame, ends, weight, warnings)
    if bipartite or has_two_id_spaces(table, columns):
        (source, left), (target, right) = (_number_side(frame, end) for end in ends)
        matrix = sp.csr_array((weights, (source, target)), shape=(len(left), len(right)))
        return two_sided_entries(matrix, left, right)
    codes, nodes = _number(frame, pd.concat([frame.iloc[:, end] for end in ends]))
    source, target = codes.reshape(2, -1)
    doubts = _check_numbering(table, columns, nodes)
    if not doubts and is_integer_dtype(nodes):
        edges = EdgeBatch(source, target, weights)
        doubts = _two_sides_warning(edges, nodes.to_numpy(np.int64), [table.key(i) for i in ends])
    warnings += map(_for_python, doubts)
    return Entries(sp.csr_array((weights, (source, target)), shape=(len(nodes),) * 2), list(nodes))


def _sample(frame: pd.DataFrame) -> Table:
    """Cells of the first columns, and of those that are named as ends."""
    names, top = list(map(str, frame.columns)), frame.head(_SAMPLE_ROWS)
    judged = {*range(_JUDGED_COLUMNS), *(known.endpoints(names) or ())}
    cells = [
        [*map(as_id, top.iloc[:, i].tolist())] if i in judged else [] for i in range(len(names))
    ]
    return Table("The DataFrame", names, cells)


def _ends(frame: pd.DataFrame, table: Table, is_sure: bool, warnings: list[str]) -> tuple[int, int]:
    """`is_sure` says that the frame has been found to list edges."""
    if named := known.endpoints(table.names or []):
        return named
    width = frame.shape[1]
    ends = _likely_ends(frame, table)
    are_words = width > 1 and not any(is_numeric_dtype(frame.dtypes.iloc[end]) for end in ends)
    fits = width > 1 and (are_words or _is_narrow(frame, ends) or _are_named_as_ends(frame, ends))
    if not (fits or is_sure):
        raise InputError(
            f"The DataFrame has shape {frame.shape}, so it is no square weight matrix, and no "
            "columns named source and target, so it is no list of edges. Rename two, or for "
            'samples and features set affinity="nearest_neighbors". If rows and columns are two '
            "kinds of node, set bipartite=True."
        )
    if not are_words or ends != (0, 1):
        first, second = (frame.columns[end] for end in ends)
        warnings.append(
            f"Took {first!r} and {second!r} as the ends of edges. Name them source and target to "
            'confirm it. For points, set affinity="nearest_neighbors".'
        )
    return ends


def _likely_ends(frame: pd.DataFrame, table: Table) -> tuple[int, int]:
    """The first two, unless one is named as a row id or a time is, and others fit better."""
    if len(names := table.names or []) < 3:
        return 0, 1
    order = likely_ends_first(table, names, list(range(min(len(names), _JUDGED_COLUMNS))))
    ends = min(order[:2]), max(order[:2])
    fit = overlap(*(table.cells[end] for end in ends)) or _are_named_as_ends(frame, ends)
    passed = [names[index] for index in {0, 1} - {*ends}]
    return ends if fit and all(known.is_index(n) or known.is_time(n) for n in passed) else (0, 1)


def _is_narrow(frame: pd.DataFrame, ends: tuple[int, int]) -> bool:
    has_floats = any(is_float_dtype(frame.dtypes.iloc[end]) for end in ends)
    return frame.shape[1] - min(ends) <= WIDEST_BARE_EDGE_LIST and not has_floats


def _are_named_as_ends(frame: pd.DataFrame, ends: tuple[int, int]) -> bool:
    names = [frame.columns[end] for end in ends]
    return all(isinstance(name, str) and len(name) > 2 and known.is_end(name) for name in names)


def _weights(
    frame: pd.DataFrame, ends: tuple[int, int], weight: Hashable | None, warnings: list[str]
) -> np.ndarray:
    others = {name: c for i, (name, c) in enumerate(frame.items()) if i not in ends}
    samples = {
        name: column.iloc[column.notna().to_numpy().argmax()]
        for name, column in others.items()
        if name == weight or not known.is_time(str(name))
    }
    name = choose_weight(samples, weight, warnings, guess=True)
    if name is None:  # Without weights, a pair that is listed again counts once.
        return np.ones(len(frame), bool)
    return as_weights(others[name].to_numpy(na_value=np.nan), name)


def _number(frame: pd.DataFrame, ids: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """The place of each id among the distinct ones, and those in their order."""
    codes, nodes = pd.factorize(ids)
    if codes.min() < 0:
        row = frame.index[codes.argmin() % len(frame)]
        raise InputError(f"Row {row!r} of the DataFrame lacks a node. Mend it, or drop it.")
    try:
        order = np.asarray(nodes.argsort())
    except TypeError:  # Numbers among words have no order, and keep that of their appearance.
        order = np.arange(len(nodes))
    return np.argsort(order)[codes], nodes[order]


def _number_side(frame: pd.DataFrame, end: int) -> tuple[np.ndarray, list[Any]]:
    codes, nodes = _number(frame, frame.iloc[:, end])
    merged, ids = pd.factorize(pd.Series(map(as_id, nodes.tolist()), dtype=object))  # 7 and "7"
    return merged[codes], list(ids)


def _check_numbering(table: Table, columns: Columns, nodes: pd.Index) -> list[str]:
    doubts: list[str] = []
    try:
        check_one_numbering(table, columns, doubts)
    except InputError as error:
        raise InputError(_for_python(str(error))) from None
    if nodes.dtype == object and (twice := nodes[nodes.map(as_id).duplicated()]).size:
        doubts.append(
            f"The id {as_id(twice[0])} occurs as a number and as text, and so is two nodes. Give "
            "both columns one type if it is one"
        )
    return doubts


def _two_sides_warning(edges: EdgeBatch, ids: np.ndarray, names: list[int | str]) -> list[str]:
    """`edges` has places among the ids. The evidence is that which ingest gathers from a file."""
    sides, (source, target, weight, *_) = Sides(), edges
    sides.add(EdgeBatch(ids[source], ids[target], None))
    is_kept = (source != target) & (weight != 0)
    ends = source[is_kept], target[is_kept]
    pairs = sp.csr_array((np.ones(len(ends[0]), bool), ends), shape=(len(ids),) * 2)
    counts = {
        "self_loops": int(np.count_nonzero(source == target)),
        "repeats": len(ends[0]) - pairs.nnz,
        "both_directions": pairs.multiply(pairs.T).nnz // 2,
    }
    shared = int(np.searchsorted(ids, sides.shorter, "right"))
    tail = Tail(shared, sum(int(np.sum(own >= shared)) for own in ends))
    return two_sides_warning(sides, tail, counts, {"source": names[0], "target": names[1]})


def _for_python(message: str) -> str:
    return re.sub(r"input\.bipartite( to true)?", "bipartite=True", message) + "."
