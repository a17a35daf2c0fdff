"""DataFrames, which hold a labelled matrix or a list of edges."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandas.api.types import is_float_dtype, is_integer_dtype, is_numeric_dtype

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import edge_columns as rules
from eigencut.readers import names as known
from eigencut.readers.bipartite import Sides, Tail, two_sides_warning
from eigencut.readers.edge_columns import WIDEST_EDGE_LIST, Columns
from eigencut.readers.edges import EdgeBatch
from eigencut.readers.memory.weights import Entries, as_id, as_weights, two_sided, weight_setting
from eigencut.readers.messages import for_python, reworded
from eigencut.readers.points.columns import is_coordinate
from eigencut.readers.table import Table
from eigencut.readers.values import non_missing

_NARROW = 3  # columns, which are two ends and a weight whatever their names
_SAMPLE_ROWS, _SAMPLE_CELLS = 2000, 60_000


def from_frame(
    frame: pd.DataFrame, weight: Hashable | None, bipartite: bool, warnings: list[str]
) -> Entries:
    if frame.empty:
        raise InputError("The DataFrame has no rows or no columns, so the graph has no edges.")
    rows, width = frame.shape
    if not bipartite:
        if width == rows + 1 > 2 and _same_labels(pd.Index(frame.iloc[:, 0]), frame.columns[1:]):
            return _from_matrix(frame.set_index(frame.columns[0]))
        if rows == width and _is_matrix(frame):
            return _from_matrix(frame)
    if _has_ends_in_index(frame, bipartite):
        frame = frame.reset_index(allow_duplicates=True)
    table = _sample(frame.infer_objects() if bipartite else frame)  # A pivot may hold objects.
    if bipartite and not _lists_two_sides(frame, table):
        return _from_rectangle(frame, warnings)
    return _from_edges(frame, table, weight, bipartite, warnings)


def _has_ends_in_index(frame: pd.DataFrame, bipartite: bool) -> bool:
    """As after `groupby`, where a file would have the index among its columns."""
    weights = sum(known.is_weight(str(n)) and is_numeric_dtype(k) for n, k in frame.dtypes.items())
    is_set = frame.index.nlevels > 1 or not (bipartite or frame.index.name is None)
    return is_set and frame.shape[1] - weights < 2


def _from_rectangle(frame: pd.DataFrame, warnings: list[str]) -> Entries:
    """As in a file, a first column of text labels the rows."""
    if frame.shape[1] > 1 and not is_numeric_dtype(frame.dtypes.iloc[0]):
        frame = frame.set_index(frame.columns[0])
    elif is_numbered(frame) and not is_unlabelled(frame.columns):
        warnings.append(
            "Took the DataFrame for a matrix, with a node for each row and for each column. Name "
            "its index to confirm it, or two columns source and target if it lists edges"
        )
    return two_sided(numbers_of(frame), frame.index.tolist(), frame.columns.tolist())


def _same_labels(rows: pd.Index, columns: pd.Index) -> bool:
    """`read_csv` gives numbers for the labels of rows, and text for those of columns."""
    return set(rows) == set(columns) or set(map(str, rows)) == set(map(str, columns))


def _is_matrix(frame: pd.DataFrame) -> bool:
    names, is_numeric = list(map(str, frame.columns)), all(map(is_numeric_dtype, frame.dtypes))
    if _same_labels(frame.index, frame.columns):
        return True
    if known.is_edge_header(names):
        return is_numeric and len(frame) > _NARROW and known.are_series(names)
    if is_numeric or len(frame) <= _NARROW:
        return is_numeric
    # An edge list may have as many rows as columns, but a matrix has no column of words.
    columns = map(non_missing, _sample(frame).cells)
    return all(not cells or any(map(is_coordinate, cells)) for cells in columns)


def is_unlabelled(labels: pd.Index) -> bool:
    return bool(labels.equals(pd.RangeIndex(len(labels))))


def is_numbered(frame: pd.DataFrame) -> bool:
    return frame.index.name is None and is_unlabelled(frame.index)


def _from_matrix(frame: pd.DataFrame) -> Entries:
    rows, columns = frame.index, frame.columns
    values = numbers_of(frame)
    if rows.equals(columns):
        return Entries(values, labels_of(rows))
    if _same_labels(rows, columns):
        if rows.has_duplicates:
            raise InputError(
                f"The DataFrame has the label {rows[rows.duplicated()][0]!r} twice, so its rows "
                "cannot be matched to its columns. Rename one."
            )
        if set(rows) != set(columns):
            rows, columns = rows.map(str), columns.map(str)
        return Entries(values[:, columns.get_indexer(rows)], labels_of(frame.index))
    if is_unlabelled(rows) or is_unlabelled(columns):
        return Entries(values, labels_of(columns if is_unlabelled(rows) else rows))
    raise InputError(
        f"The DataFrame has the label {min(set(rows) ^ set(columns), key=str)!r} on only one of "
        "its axes, and a weight matrix has the same on both. Relabel it, or pass X.to_numpy() to "
        'match rows to columns by position. For points, set affinity="nearest_neighbors". '
        "If rows and columns are two kinds of node, set bipartite=True."
    )


def labels_of(index: pd.Index) -> Sequence[Any]:
    return range(len(index)) if is_unlabelled(index) else list(index)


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


def _lists_two_sides(frame: pd.DataFrame, table: Table) -> bool:
    """Whether it lists the edges of a bipartite graph, and is no matrix such as a pivot table."""
    if len(names := table.names or []) < 2:
        return False
    ends = rules.likely_ends(table, bipartite=True)
    if ends[1] in table.texts:
        return True
    if rules.is_series_of_values(table, ends):
        return False
    if known.endpoints(names) or known.are_two_kinds(*(names[end] for end in ends)):
        return True
    if frame.index.name is not None or not is_integer_dtype(frame.index):
        return False
    are_floats = [is_float_dtype(frame.dtypes.iloc[end]) for end in ends]
    is_narrow = len(names) - min(ends) <= _NARROW and not any(are_floats)
    return is_narrow or rules.surely_lists_edges(table, ends, bipartite=not are_floats[1])


def _from_edges(
    frame: pd.DataFrame, table: Table, weight: Hashable | None, bipartite: bool, warnings: list[str]
) -> Entries:
    columns = _choose_columns(frame, table, weight, bipartite, warnings)
    if columns.weight is None:
        weights = np.ones(len(frame), bool)  # Their sum counts a pair once.
    else:
        weights = _weights_in(frame.iloc[:, columns.weight], warnings)
    ends = [frame.iloc[:, end] for end in (columns.source, columns.target)]
    doubts: list[str] = []
    with reworded(for_python):
        bipartite = bipartite or rules.has_two_sides(table, columns, doubts)
    if bipartite:
        (source, left), (target, right) = (_number_side(frame, ids) for ids in ends)
        matrix = sp.csr_array((weights, (source, target)), shape=(len(left), len(right)))
        return two_sided(matrix, left, right)
    codes, nodes = _number(frame, pd.concat(ends))
    source, target = codes.reshape(2, -1)
    if nodes.dtype == object and (twice := nodes[nodes.map(as_id).duplicated()]).size:
        doubts.append(
            f"The id {as_id(twice[0])} occurs as a number and as text, and so is two nodes. Give "
            "both columns one type if it is one"
        )
    if not doubts and is_integer_dtype(nodes):
        names = {"source": table.key(columns.source), "target": table.key(columns.target)}
        doubts = _two_sides_warning(
            EdgeBatch(source, target, weights), nodes.to_numpy(np.int64), names
        )
    warnings += doubts
    return Entries(sp.csr_array((weights, (source, target)), shape=(len(nodes),) * 2), list(nodes))


def _weights_in(column: pd.Series, warnings: list[str]) -> np.ndarray:
    if column.dtype.kind == "M":
        warnings.append(
            f"Took {column.name!r} as the weight, but it holds dates, which count as the time "
            "since 1970. Set weight=None to ignore it"
        )
    return as_weights(column, column.name)


def _choose_columns(
    frame: pd.DataFrame, table: Table, weight: Hashable | None, bipartite: bool, warnings: list[str]
) -> Columns:
    if (width := frame.shape[1]) > 1:
        ends = rules.likely_ends(table, bipartite)
        is_sure = bipartite or rules.surely_lists_edges(table, ends, bipartite)
        if is_sure or width <= WIDEST_EDGE_LIST or rules.has_two_ends(table):
            others = {i: name for i, name in enumerate(frame.columns) if i not in ends}
            settings = Input(path="", weight=weight_setting(weight, others), bipartite=bipartite)
            with suppress(InputError):
                return rules.choose_columns(table, settings, warnings)
    raise InputError(
        f"The DataFrame has shape {frame.shape}, so it is no square weight matrix, and no "
        "columns named source and target, so it is no list of edges. Rename two, or for "
        'samples and features set affinity="nearest_neighbors". If rows and columns are two '
        "kinds of node, set bipartite=True."
    )


def _sample(frame: pd.DataFrame) -> Table:
    names = list(map(str, frame.columns))
    top = frame.head(min(max(_SAMPLE_CELLS // max(len(names), 1), 20), _SAMPLE_ROWS))
    cells = [[*map(as_id, column.tolist())] for _, column in top.items()]
    texts = tuple(i for i, kind in enumerate(top.dtypes) if not is_numeric_dtype(kind))
    numbers = _weight_columns(frame, top, names)
    return Table("The DataFrame", names, cells, texts=texts, is_frame=True, numbers=numbers)


def _weight_columns(frame: pd.DataFrame, top: pd.DataFrame, names: list[str]) -> tuple[int, ...]:
    """Those of numbers, and failing a score among them, scores that come as text or decimals."""
    firsts = (column.iloc[column.notna().argmax()] for _, column in top.items())
    typed = [i for i, v in enumerate(firsts) if isinstance(v, Real) and not isinstance(v, bool)]
    scores = [i for i, name in enumerate(names) if known.is_weight(name)]
    texts = {} if {*scores} & {*typed} else {i: frame.iloc[:, i].astype(str) for i in scores}
    return *typed, *(i for i in texts if pd.to_numeric(texts[i], errors="coerce").notna().all())


def _number(frame: pd.DataFrame, ids: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """The index of each id among the sorted distinct ids, and those ids."""
    codes, nodes = pd.factorize(ids)
    if codes.min() < 0:
        row = frame.index[codes.argmin() % len(frame)]
        raise InputError(f"Row {row!r} of the DataFrame lacks a node. Mend it, or drop it.")
    try:
        order = np.asarray(nodes.argsort())
    except TypeError:  # Numbers among words have no order, and keep that of their appearance.
        order = np.arange(len(nodes))
    return np.argsort(order)[codes], nodes[order]


def _number_side(frame: pd.DataFrame, ids: pd.Series) -> tuple[np.ndarray, list[Any]]:
    codes, nodes = _number(frame, ids)
    merged, spelt = pd.factorize(pd.Series(map(as_id, nodes.tolist()), dtype=object))  # 7 and "7"
    return merged[codes], list(spelt)


def _two_sides_warning(edges: EdgeBatch, ids: np.ndarray, names: dict[str, Any]) -> list[str]:
    """Gathers the counts that ingest has for a file. The ends of `edges` are indices into `ids`."""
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
    tail = Tail(shared, sum(int(np.sum(end >= shared)) for end in ends))
    return two_sides_warning(sides, tail, counts, names)
