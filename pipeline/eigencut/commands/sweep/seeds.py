"""How well the runs that differ only by seed agree. Two labellings are in memory at a time."""

import math
from functools import lru_cache, partial
from itertools import combinations
from statistics import fmean

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from eigencut.errors import InputError
from eigencut.partition.agreement import scores
from eigencut.partition.numbering import Overlap
from eigencut.results.report.ranking import Agreement, Cell
from eigencut.store.folders import Folder, storage_errors

# All pairs of ten seeds. More seeds give about this many pairs, or one each.
_PAIRS = 45


def agreement_of(cell: Cell, root: Folder) -> Agreement | None:
    """None with fewer than two seeds that finished."""
    names = list({run.settings.get("seed"): run.name for run in cell.runs if run.summary}.values())
    if len(names) < 2:
        return None
    labels, found, is_same = lru_cache(2)(partial(_labels, root)), [], True
    for first, second in _pairs(names):
        if len(labels(first)) != len(labels(second)):
            raise InputError(f"the graph changed between the runs {first} and {second}")
        overlap = Overlap.of(labels(first), labels(second))
        found.append(scores(overlap))
        is_same &= _is_renumbering(overlap)
    ami, ari = (fmean(each[score] for each in found) for score in ("ami", "ari"))
    return Agreement(ami, ari, is_same)


def _pairs(names: list[str]) -> list[tuple[str, str]]:
    """All, or else each run with the next few in a ring, so that all runs count alike."""
    count = len(names)
    if math.comb(count, 2) <= _PAIRS:
        return list(combinations(names, 2))
    steps = range(1, max(_PAIRS // count, 1) + 1)
    return [(names[i], names[(i + step) % count]) for i in range(count) for step in steps]


def _is_renumbering(overlap: Overlap) -> bool:
    is_one_to_one = len(set(overlap.first)) == len(set(overlap.second)) == len(overlap.nodes)
    return is_one_to_one and np.array_equal(overlap.first < 0, overlap.second < 0)


def _labels(root: Folder, name: str) -> np.ndarray:
    path = f"{name}/labels.parquet"
    with storage_errors(root.url, "output"):
        content = root.read(path) or b""
    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read(["cluster"])
    except (pa.ArrowException, OSError):
        raise InputError(f"{root.locate(path)} is missing or damaged") from None
    return np.asarray(table["cluster"])
