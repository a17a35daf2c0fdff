"""Which column or attribute is the weight, and how its numbers are written."""

from collections.abc import Iterable, Sequence

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edge_tables.times import are_times, check_not_times, elapsed_time_warning
from eigencut.readers.hints import IF_ADJACENCY, IF_POINTS
from eigencut.readers.sample import Table, counts_up, is_numeric, is_unique
from eigencut.readers.values import is_number, non_missing

_SAMPLE_VALUES = 2000
_MANY_COLUMNS = 3  # of numbers beside the first two, for a table to suggest points


def weight_column(table: Table, endpoints: tuple[int, int], warnings: list[str]) -> int | None:
    if table.names is None:
        weight = _by_place(table, range(max(endpoints) + 1, len(table.cells)), warnings)
    else:
        weight = _by_name(table, endpoints, warnings)
    if weight is not None and not (table.names and known.is_weight(table.names[weight])):
        source, target = (table.cells[index] for index in endpoints)
        warnings += elapsed_time_warning(table.label(weight), source, target, table.cells[weight])
    return weight


def _by_name(table: Table, endpoints: tuple[int, int], warnings: list[str]) -> int | None:
    names = table.names or []
    others = [index for index in range(len(names)) if index not in endpoints]
    if known.are_paired(*(names[index] for index in endpoints)) and min(endpoints) > 0:
        others = [index for index in others if not _describes_an_end(names, index)]
    if table.names_are_doubtful:
        named = [i for i in others if known.is_weight(names[i]) and is_numeric(table.cells[i])]
        if len(named) != 1 and (named or min(endpoints) == 0):
            after = [i for i in others if i > max(endpoints) and not known.is_time(names[i])]
            return _by_place(table, after, warnings)
    cells = [table.cells[index] for index in others]
    chosen = _among_named(table.place, [names[index] for index in others], cells, warnings)
    return None if chosen is None else others[chosen]


def _describes_an_end(names: list[str], index: int) -> bool:
    """Where the ends are A and B, other such pairs of columns are about those nodes."""
    name = names[index]
    is_paired = any(known.are_paired(name, x) or known.are_paired(x, name) for x in names)
    return is_paired and not known.is_weight(known.plain(name)[:-1])


def _by_place(table: Table, others: Sequence[int], warnings: list[str]) -> int | None:
    others = [index for index in others if any(table.cells[index])]
    if not others:
        return None
    weight, cells = others[0], table.cells[others[0]]
    lists = f". {IF_ADJACENCY}" if is_unique(table.cells[0]) else ""
    if non_missing(cells) and not any(map(is_number, cells)):
        warnings.append(
            f"Every edge has weight 1, since {table.label(weight)} holds no numbers. "
            f"Set input.weight to name a weight column{lists}"
        )
        return None
    check_not_times(table.place, table.label(weight), weight, cells)
    numeric = [i for i in others if is_numeric(table.cells[i]) and not are_times(table.cells[i])]
    if set(numeric) - {weight}:
        points = f". {IF_POINTS}" if len(numeric) >= _MANY_COLUMNS else ""
        warnings.append(
            f"Took {table.label(weight)} as the weight and ignored the numbers after it. "
            f"Set input.weight to choose{lists}{points}"
        )
    return weight


def weight_attribute(
    place: str, edges: Iterable[dict[str, str]], settings: Input, warnings: list[str]
) -> str | None:
    """The weight among attributes, which each edge may have or lack."""
    if settings.ignores_weights:
        return None
    values: dict[str, list[str]] = {}
    for attributes in edges:
        for name, value in attributes.items():
            if len(cells := values.setdefault(name, [])) < _SAMPLE_VALUES:
                cells.append(value.strip())
    names, columns = list(values), list(values.values())
    if settings.weight is None:
        index = _among_named(place, names, columns, warnings)
        return None if index is None else names[index]
    if not names:
        raise InputError(f"{place}: its edges have no attributes. Leave input.weight out")
    return names[Table(place, names, columns).find("input.weight", settings.weight)]


def _among_named(
    place: str, names: Sequence[str], cells: Sequence[list[str]], warnings: list[str]
) -> int | None:
    """The weight among named columns or attributes, none of which is an endpoint."""
    plain = [known.plain(name) for name in names]
    numeric = [i for i, column in enumerate(cells) if is_numeric(column)]
    candidates = [i for i, name in enumerate(plain) if name in known.WEIGHTS]
    is_certain = bool(candidates)
    candidates = candidates or [i for i in numeric if plain[i] in known.STRENGTHS]
    is_guess = not candidates
    candidates = candidates or [
        i
        for i in numeric
        if not (known.is_index(names[i]) or known.is_time(names[i]) or known.is_category(names[i]))
        and not (i == 0 and len(cells[i]) > 20 and counts_up(cells[i]))
    ]
    if not candidates:
        return None
    if len(candidates) > 1:
        raise InputError(
            f"{place}: any of {', '.join(names[i] for i in candidates[:10])} may be the weight. "
            "Set input.weight to one of them, or to none"
            + (f". {IF_POINTS}" if len(candidates) >= _MANY_COLUMNS else "")
        )
    name = names[candidates[0]]
    if not is_certain:
        check_not_times(place, repr(name), name, cells[candidates[0]])
    if is_guess:
        warnings.append(
            f"Took {name!r} as the weight: the larger it is, the closer the nodes. "
            "Set input.weight to none to ignore it"
        )
    return candidates[0]
