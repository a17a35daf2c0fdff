"""Edges as JSON objects or arrays, seen as a table with a column for each key."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edges import EdgeBatch
from eigencut.readers.hints import IF_POINTS
from eigencut.readers.sample import Table
from eigencut.readers.tables.columns import choose_columns
from eigencut.readers.tables.ids import check_one_numbering
from eigencut.readers.values import Place, WeightRule, on_side, to_floats, to_ids

_SAMPLE_RECORDS = 2000
# Libraries keep an edge's own keys, or its attributes, one level down under these.
_WRAPPERS = ("data", "attributes", "properties", "metadata")

# Numbers stay as they are spelt, so that no id is rounded.
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)


def flatten(record: Any, place: Place, row: int) -> dict[str, Any]:
    """An object's values by key, such as `start.id`, or an array's by position."""
    if isinstance(record, list):
        has_attributes = bool(record) and isinstance(record[-1], dict)
        items = {str(i): value for i, value in enumerate(record[: len(record) - has_attributes])}
        return items | (record[-1] if has_attributes else {})
    if not isinstance(record, dict):
        raise InputError(f"{place(row)}: expected a JSON object or array for an edge. Mend it")
    if dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            prefix = "" if key in _WRAPPERS else f"{key}."
            flat |= {prefix + inner: item for inner, item in value.items()}
    return flat | {key: value for key, value in record.items() if not isinstance(value, dict)}


def spell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):  # NetworkX's tuple nodes
        return f"({', '.join(map(spell, value))})"
    return "" if value is None else json.dumps(value)


@dataclass(frozen=True)
class Keys:
    """Which keys of the records make an edge, and how."""

    names: tuple[str, ...]  # source, target and perhaps weight
    rule: WeightRule
    bipartite: bool

    @property
    def weighted(self) -> bool:
        return len(self.names) > 2

    def describe(self) -> dict[str, Any]:
        roles = zip(("source", "target", "weight"), (*self.names, None), strict=False)
        return {**dict(roles), "bipartite": self.bipartite}

    def batch(self, records: Sequence[dict[str, Any]], place: Place) -> EdgeBatch:
        try:
            columns = [strings([spell(r.get(name)) for r in records]) for name in self.names]
        except UnicodeEncodeError as error:
            raise InputError(
                f"{place(0)} or after: {error.object!a} is not text. Mend it"
            ) from None
        source, target = (to_ids(column, place) for column in columns[:2])
        if self.bipartite:
            source, target = on_side(source, "left"), on_side(target, "right")
        weight = to_floats(columns[2], place) if self.weighted else None
        return self.rule.batch(source, target, weight, place)


def choose_keys(
    place: str, records: Sequence[dict[str, Any]], settings: Input, warnings: list[str]
) -> Keys:
    names = list(dict.fromkeys(key for record in records for key in record))
    if len(names) < 2:
        raise InputError(f"{place}: the JSON has no edges with a source and a target. Check it")
    sample = records[:_SAMPLE_RECORDS]
    cells = [[spell(record.get(name)) for record in sample] for name in names[:1000]]
    is_positional = names == [str(i) for i in range(len(names))]
    table = Table(place, None if is_positional else names[:1000], cells)
    is_told = settings.source is not None and settings.target is not None
    if not (is_told or names[:2] == ["0", "1"] or _has_ends(names)):
        raise InputError(
            f"{place}: cannot tell the ends of an edge among the JSON keys "
            f"{', '.join(names[:20])[:200]}. Set input.source and input.target"
        )
    columns = choose_columns(table, settings, warnings)
    if not settings.bipartite:
        check_one_numbering(table, columns, warnings)
    wanted = tuple(names[index] for index in columns.wanted)
    if not known.endpoints(names) and any(isinstance(sample[0].get(n), list) for n in wanted):
        raise InputError(
            f"{place}: a JSON list stands where one node or weight should. Save a record for each "
            f"edge. {IF_POINTS}"
        )
    return Keys(wanted, WeightRule(settings.missing_weights), settings.bipartite)


def _has_ends(names: list[str]) -> bool:
    """The order of an object's keys means little, so it decides only among a few."""
    return len(names) <= 3 or known.endpoints(names) is not None or known.are_twins(*names[:2])
