"""Which columns of a table are the endpoints, and whether their ids are sound."""

import re
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edge_weights import are_times, weight_column
from eigencut.readers.messages import IF_ADJACENCY, IF_POINTS
from eigencut.readers.table import Table, counts_up, is_numeric, is_unique, overlap
from eigencut.readers.values import is_integer, is_number, non_missing

WIDEST_EDGE_LIST = 8  # a wider table of nothing but numbers is taken for a matrix
_MAX_PAIRED = 30  # columns among which a pair of names is sought


class Columns(NamedTuple):
    source: int
    target: int
    weight: int | None


def choose_columns(table: Table, settings: Input, warnings: list[str]) -> Columns:
    """The same rules serve text, Parquet, JSON and DataFrames."""
    if len(table.cells) < 2:
        raise InputError(
            f"{table.place} has one column, and an edge needs two. "
            "Check the file, or set input.delimiter"
        )
    weight = None if settings.ignores_weights else settings.weight
    roles = {"source": settings.source, "target": settings.target, "weight": weight}
    given = {key: table.find(f"input.{key}", to) for key, to in roles.items() if to is not None}
    if len(set(given.values())) < len(given):
        raise InputError(
            f"{table.place}: input.source, input.target and input.weight must name different "
            "columns. Numbers count from 0"
        )
    ends = _endpoints(table, given, settings.bipartite, warnings)
    if settings.weight is not None:
        return Columns(*ends, given.get("weight"))
    # A bipartite DataFrame gets here only if it is known not to be a matrix.
    is_sure = len(given) == 2 or (table.is_frame and settings.bipartite)
    is_sure = is_sure or surely_lists_edges(table, ends, settings.bipartite)
    return Columns(*ends, weight_column(table, ends, is_sure, warnings))


def surely_lists_edges(table: Table, ends: tuple[int, int], bipartite: bool) -> bool:
    """Whether the ends rule out a matrix and points, however many other columns hold numbers."""
    names, (first, second) = table.names or [], (table.cells[end] for end in ends)
    is_wide = len(names) > WIDEST_EDGE_LIST
    if table.holds_words(ends[1]) and (bipartite or table.holds_words(ends[0])):
        return True
    if is_series_of_values(table, ends):
        return False
    if known.endpoints(names) or _are_named_as_ends(table, ends):
        return True
    if not bipartite or is_wide or any(map(is_number, names)):
        return False
    # An incidence table has labels in its first column, and flags in its second.
    are_labels = is_unique(first) and table.holds_words(ends[0])
    return not are_labels and all(map(is_integer, second)) and len(set(second)) > 2


def has_two_ends(table: Table) -> bool:
    """Whether an edge list with many columns of scores starts with its two columns of nodes."""
    first, second = table.cells[:2]
    if non_missing(second) and not any(map(is_number, second)):
        return not is_unique(first) or overlap(first, second) > 0
    if not table.names or not known.are_paired(*table.names[:2]):
        return False
    # Features and the labels of a matrix go on counting: x1, x2, x3.
    is_series = known.plain(table.names[2])[:-1] == known.plain(table.names[0])[:-1]
    return not is_series and all(map(is_integer, first + second)) and len(set(first + second)) > 2


def is_series_of_values(table: Table, ends: tuple[int, int]) -> bool:
    """Whether columns such as V1, V2, V3 are those of a matrix. R names an edge list so too."""
    names, (first, second) = table.names or [], (table.cells[end] for end in ends)
    if not known.are_series(names):
        return False
    if any(map(table.holds_fractions, ends)):
        return True
    has_the_shape = len(names) > WIDEST_EDGE_LIST or len(names) - len(first) in (0, 1)
    return has_the_shape and (not table.is_frame or {*first, *second} <= {"0", "1"})


def _are_named_as_ends(table: Table, ends: Sequence[int]) -> bool:
    names = [table.key(end) for end in ends]
    return all(isinstance(n, str) and len(n) > 2 and known.is_end(n) for n in names)


def likely_ends(table: Table, bipartite: bool) -> tuple[int, int]:
    """The columns that `choose_columns` will take, in a table that has names."""
    first, second, *_ = _ranked(table, list(range(len(table.cells))), bipartite)
    return known.endpoints(table.names or []) or (min(first, second), max(first, second))


def _endpoints(
    table: Table, given: dict[str, int], bipartite: bool, warnings: list[str]
) -> tuple[int, int]:
    if "source" in given and "target" in given:
        return given["source"], given["target"]
    free = [index for index in range(len(table.cells)) if index not in given.values()]
    named = known.endpoints(table.names or [])
    if named:
        free = [index for index in named if index in free] + [i for i in free if i not in named]
    elif table.names:
        free = _ranked(table, free, bipartite)
    goes_by_place = not named and (not table.names or table.names_are_doubtful)
    if goes_by_place and given.keys() <= {"weight"} and len(free) > 1:
        if not table.names or free[:2] == [0, 1]:
            _check_first_columns(table)
        warnings += _other_ends_warning(table, free)
    if len(free) + len(given.keys() - {"weight"}) < 2:
        raise InputError(f"{table.place}: input.weight names an endpoint. Numbers count from 0")
    source = given["source"] if "source" in given else free.pop(0)
    target = given["target"] if "target" in given else free.pop(0)
    if not named:
        if table.is_frame or not given:
            source, target = sorted((source, target))
        warnings += _guessed_ends_warning(table, (source, target), bipartite)
    elif fractions := _unlikely_ends(table, (source, target)):
        warnings.append(f"Took the fractions in {table.label(fractions[0])} for ids. {IF_POINTS}")
    return source, target


def _ranked(table: Table, free: list[int], bipartite: bool) -> list[int]:
    """Named columns, with the likeliest ends first. The table's own order is the fallback."""
    ranked = _by_role(table, table.names or [], free)
    if len(free) < 3 or table.names_are_doubtful or {*ranked[:2]} == {*free[:2]}:
        return ranked
    is_kept = table.is_frame and _keeps_its_order(table, ranked[:2], bipartite)
    return free if is_kept or _unlikely_ends(table, ranked[:2]) else ranked


def _keeps_its_order(table: Table, ends: list[int], bipartite: bool) -> bool:
    """Whether a DataFrame's first two columns are its ends, though two others rank higher."""
    names, first = table.names or [], (0, 1)
    is_narrow = len(names) == 3 and not any(map(table.holds_fractions, first))
    weights = [index for index in table.numbers if known.is_weight(names[index])]
    if 0 in weights or not (is_narrow or surely_lists_edges(table, first, bipartite)):
        return False
    shared, are_named = overlap(*(table.cells[i] for i in ends)), _are_named_as_ends(table, ends)

    def is_no_end(index: int) -> bool:
        if index in weights:
            return are_named or shared > 0.5
        is_other = known.is_index(names[index]) or known.is_time(names[index])
        return is_other and (are_named or shared > 0)

    return not all(is_no_end(index) for index in first if index not in ends)


def _by_role(table: Table, names: list[str], free: list[int]) -> list[int]:
    """Indexes, times and weights go last. A pair such as gene1, gene2 leads if it shares ids."""
    shares = [overlap(a, b) for a, b in pairwise(table.cells[:3])]
    starts_with_other = shares[-1] > max(shares[0], 0.1) and _has_other_role(table, 0)
    if starts_with_other or not table.names_are_doubtful:
        free = sorted(free, key=lambda index: _has_other_role(table, index))
    if len(free) < 3 or overlap(table.cells[free[0]], table.cells[free[1]]):
        return free
    for a, b in combinations(free[:_MAX_PAIRED], 2):
        if known.are_paired(names[a], names[b]) and overlap(table.cells[a], table.cells[b]):
            if a == free[0] or (a == free[1] and is_unique(table.cells[free[0]])):
                return [a, b, *(index for index in free if index not in (a, b))]
            break
    return free


def _other_ends_warning(table: Table, free: list[int]) -> list[str]:
    """The two ends of edges share many ids. A time, row id or relation shares few with either."""
    if len(free) < 3:
        return []
    first, second, third = (table.cells[index] for index in free[:3])
    if overlap(first, second) > 0.1 and all(map(is_number, second)):
        return []
    fewest = min(len(set(first)), len(set(third)))
    is_other = fewest >= 2 * len(set(second)) or not (is_numeric(third) or overlap(first, second))
    if overlap(second, third) >= 0.5 and len(set(third)) >= 5 and overlap(first, second) <= 0.1:
        a, b = free[1:3]
    elif overlap(first, third) >= 0.5 and fewest >= 5 and is_other:
        a, b = free[0], free[2]
    else:
        return []
    return [
        f"Took the first two columns as the endpoints, but columns {a} and {b} (from 0) have more "
        f"ids in common. Set input.source and input.target to {a} and {b} if those are the nodes"
    ]


def _has_other_role(table: Table, index: int) -> bool:
    name, cells = table.name(index), table.cells[index]
    if _is_stacked(table, table.names or []):
        return index == 2
    if counts_up(cells) and index == 0 and known.plain(name) != "id":
        return known.is_index(name) or len(cells) > 20
    if known.is_index(name):
        return is_unique(cells)
    return known.is_time(name) or known.is_weight(name)


def _is_stacked(table: Table, names: list[str]) -> bool:
    """pandas stacks a matrix into two levels of index, which may lack names, and its values."""
    if len(names) != 3 or not is_numeric(table.cells[2]):
        return False
    unnamed, (first, second, _) = sum(map(known.is_unnamed, names[:2])), table.cells
    return unnamed == 2 or (unnamed == 1 and not is_numeric(first) and overlap(first, second) > 0)


def _check_first_columns(table: Table) -> None:
    """Refuses to take the first two for the ends if one looks like an index, time or relation."""
    if len(table.cells) < 3:
        return
    first, second = table.cells[:2]
    a, b, c = map(set, table.cells[:3])
    # A path or ring also counts up in its first column, but then its second has no repeats.
    if len(first) >= 5 and counts_up(first) and not is_unique(second) and len(c) > 2 and b & c:
        raise InputError(
            f"{table.place}: the first column counts the rows, so it may be an index or the "
            "source. Set input.source and input.target: 1 and 2 for an index, else 0 and 1. "
            + IF_ADJACENCY
        )
    # Contact data comes as time, source, target.
    if are_times(first) and len(first[0]) >= 9 and max(map(len, second)) < 9:
        raise InputError(
            f"{table.place}: the first column looks like timestamps ({first[0]}). Set "
            "input.source and input.target: 1 and 2 to pass over it, else 0 and 1"
        )
    # Triples and Cytoscape's SIF put the kind of an edge between its ends, and others an arrow.
    is_apart = a & c and not b & (a | c) and not any(map(is_number, b))
    if is_apart and (len(b) == 1 or not any(map(is_number, c))):
        raise InputError(
            f"{table.place}: the second column ({second[0][:40]}) looks like a relation between "
            "the first and third. Set input.source and input.target: 0 and 2 if it is, else 0 and "
            "1. Quote any ids that hold the delimiter"
        )


def _unlikely_ends(table: Table, ends: Sequence[int]) -> list[int]:
    """Those that hold fractions, unless their names or their type say that they are ids."""
    fractions = [end for end in ends if table.holds_fractions(end) and end not in table.texts]
    return [] if _are_named_as_ends(table, ends) else fractions


def _guessed_ends_warning(table: Table, ends: tuple[int, int], bipartite: bool) -> list[str]:
    if (numbers := _unlikely_ends(table, ends)) and not (table.is_frame and bipartite):
        raise InputError(
            f"{table.place}: {table.label(numbers[0])} holds fractions, which are unlikely node "
            f"ids. {IF_POINTS}. Else set input.source and input.target, or input.format to matrix"
        )
    if not table.names:
        return []
    names = [table.names[end] for end in ends]
    if table.is_frame:  # Numbers in memory are as often a matrix or points.
        is_doubted = len(table.names) > 2 and any(_has_other_role(table, end) for end in ends)
        is_plain = ends == table.texts[:2] == (0, 1) and not is_doubted
    else:
        is_plain = len(table.names) == 2 or table.names_are_doubtful or known.are_paired(*names)
    has_fractions = any(map(table.holds_fractions, ends))
    if is_plain and not has_fractions and "weight" not in map(known.plain, names):
        return []
    return [
        f"Took {table.label(ends[0])} and {table.label(ends[1])} as the endpoints. "
        "Set input.source and input.target if they are not"
    ]


def has_two_sides(table: Table, columns: Columns, warnings: list[str]) -> bool:
    """Neo4j's :START_ID(User) and :END_ID(Film) say so. Otherwise both must number nodes alike."""
    pair = table.name(columns.source), table.name(columns.target)
    if len(set(re.findall(r":(?:START|END)_ID\((.+?)\)", " ".join(pair)))) == 2:
        return True
    sides = [set(table.cells[index]) for index in (columns.source, columns.target)]
    for whole, floats in (sides, sides[::-1]):
        both = sorted(cell for cell in whole if f"{cell}.0" in floats)
        if both and all(map(is_integer, whole)) and not any(map(is_integer, floats)):
            raise InputError(
                f"{table.place}: one column spells a node {both[0]} and the other {both[0]}.0, "
                "which would make two nodes of it. Save both columns as integers, or set "
                "input.bipartite if they are two kinds of node"
            )
    if sides[0] & sides[1] and known.are_two_kinds(*pair):
        warnings.append(
            f"The same id under {pair[0]} and {pair[1]} was read as one node. "
            "Set input.bipartite to true if they are numbered apart"
        )
    return False
